"""Frames and helpers that the front end's tests share."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

CENSORED = {"time": "exit", "event": "died"}
DELAYED = {**CENSORED, "entry": "entry"}


def two_arms():
    """Twenty rows. Arm b is arm a with every time doubled."""
    a = pd.DataFrame(
        {
            "entry": [0, 0, 0, 1, 2, 4, 6, 7, 9, 10],
            "exit": [3, 5, 8, 12, 14, 17, 23, 30, 36, 41],
            "died": [1, 1, 0, 1, 1, 1, 0, 1, 1, 0],
        }
    )
    b = a.assign(entry=2 * a["entry"], exit=2 * a["exit"])
    return pd.concat([a.assign(arm="a"), b.assign(arm="b")], ignore_index=True)


def as_frame(cohort, *, back=np.exp):
    """A simulated cohort on its own clock, with covariates x0, x1, ..."""
    frame = pd.DataFrame(cohort.x).add_prefix("x").assign(exit=back(cohort.y), died=cohort.event)
    return frame if cohort.entry is None else frame.assign(entry=back(cohort.entry))


@contextmanager
def refused(*words):
    """Expects a DataError whose message holds all of `words`."""
    with pytest.raises(js.DataError) as caught:
        yield caught
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)
