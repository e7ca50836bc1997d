"""Frames and helpers that the front end's tests share."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv.cli import app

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


def doubly_censored(rng, n, p):
    """Every slope is 1. About a fifth of the rows are left censored, and a quarter right."""
    x = rng.uniform(0, 2, (n, p))
    life, low = x.sum(axis=1) + rng.normal(size=n), rng.normal(p - 1.4, 1.2, n)
    high = low + 1 + rng.exponential(2.4, n)
    outcome = {"died": (low < life) & (life <= high), "early": life <= low}
    return pd.DataFrame(x).add_prefix("x").assign(exit=np.exp(life.clip(low, high)), **outcome)


def as_flags(options):
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def shell(*words, status=0):
    result = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
