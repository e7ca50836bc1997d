"""The Brier score and calibration with entries, against the untruncated population's."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxsurv as js
from bench.replicates import print_header, print_row
from bench.studies import run
from jaxsurv import losses
from tests import designs

GIVEN, TIMES = -1.0, np.array([-0.5, 0.5, 1.5])


def brier(replicates=2000):
    """At 500 rows. Each cell is the mean of the samples, with its Monte Carlo error."""
    rng, found = np.random.default_rng(1), []
    everyone, chances = designs.scored(rng, 4 * 10**6, TIMES, GIVEN, seen=False)
    truth = (((everyone.y[:, None] > TIMES) - chances) ** 2).mean(axis=1)
    for _ in range(replicates):
        rows, chances = designs.scored(rng, 500, TIMES, GIVEN)
        found.append(
            [
                [
                    losses.brier(own, rows.y, rows.event, times=TIMES, entry=entry, given=GIVEN)
                    for entry in (rows.entry, None)
                ]
                for own in chances
            ]
        )
    print_header("Model", "Log time", "Population", "With entries", "Entries ignored")
    for model, name in enumerate(("True", "Twice the slope")):
        for place, time in enumerate(TIMES):
            draws = np.array(found)[:, model, :, place].T
            cells = (f"{own.mean():.4f} ± {stats.sem(own):.4f}" for own in draws)
            print_row(name, time, f"{truth[model, place]:.4f}", *cells)


def calibration(replicates=500):
    """At 2,000 rows and log time 0.5, under the true model."""
    rng, tables = np.random.default_rng(2), []
    times = {"at": np.exp(TIMES[1]), "given": np.exp(GIVEN)}
    for _ in range(replicates):
        rows, chances = designs.scored(rng, 2000, TIMES, GIVEN)
        frame = pd.DataFrame(
            {"exit": np.exp(rows.y), "died": rows.event, "entry": np.exp(rows.entry)}
        )
        with warnings.catch_warnings(action="ignore", category=js.DataWarning):
            found = js.calibration(
                frame, chances[0, :, 1], **times, time="exit", event="died", entry="entry"
            )
        tables.append(found.table)
    print_header("Group", "Observed less predicted", "Interval holds the prediction, %")
    for group, own in pd.concat(tables).groupby("group"):
        gap, held = (
            own["observed"] - own["predicted"],
            own["predicted"].between(own["lower"], own["upper"]),
        )
        print_row(group, f"{gap.mean():.4f} ± {gap.sem():.4f}", f"{100 * held.mean():.1f}")


if __name__ == "__main__":
    run(__doc__, {"brier": brier, "calibration": calibration})
