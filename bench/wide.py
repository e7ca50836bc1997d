"""Penalised fits of more columns than rows: their error, their curves, their speed and memory."""

import jax
import numpy as np
from scipy import stats

from bench.machine import in_new_process, peak_megabytes, seconds_in_r, timed
from bench.replicates import print_header, print_row
from bench.studies import run
from jaxsurv import core
from jaxsurv.sklearn import AFTRegressorCV, outcome
from tests import designs, slow_penalised

# The first two are those on which the algorithm was developed.
DESIGNS = {
    "Ten slopes": {"entries": False},
    "Ten slopes, entries": {},
    "400 rows, twenty smaller slopes, entries": {"n": 400, "true": 20, "size": 0.3},
    "Three slopes, 100 columns, entries": {"p": 100, "true": 3},
}


def fitted(rows):
    entry = None if rows.entry is None else np.exp(rows.entry)
    return AFTRegressorCV().fit(rows.x, outcome(np.exp(rows.y), rows.event, entry))


def errors(replicates=100):
    """The error is the variance of a new row's prediction about the truth."""
    titles = (
        "With no slope",
        "At the best penalty",
        "At the chosen one",
        "Ratio",
        "True, false kept",
    )
    print_header("Design", *titles)
    for name, options in DESIGNS.items():
        found = []
        for seed in range(replicates):
            rows = designs.wide(np.random.default_rng([1, seed]), **options)
            model, true = fitted(rows), rows.slopes != 0
            along, chosen = (
                ((c - rows.slopes) ** 2).sum(-1) for c in (model.coef_path_, model.coef_)
            )
            kept = (np.count_nonzero(model.coef_[own]) for own in (true, ~true))
            found.append([along[0], along.min(), chosen, *kept])
        none, best, chosen, *kept = np.transpose(found)
        ratio = chosen.mean() / best.mean()
        print_row(
            name,
            *(f"{values.mean():.2f}" for values in (none, best, chosen)),
            f"{ratio:.3f} ± {stats.sem(chosen - ratio * best) / best.mean():.3f}",
            ", ".join(f"{count.mean():.1f}" for count in kept),
        )


def curves(replicates=50):
    """How many new rows' times lie between their predicted 10th and 90th percentiles."""
    print_header("Residuals", "Inside, %")
    shares = []
    for seed in range(replicates):
        rng = np.random.default_rng([2, seed])
        model = fitted(rows := designs.wide(rng, entries=False))
        errors = rng.normal(scale=np.sqrt(1 + ((model.coef_ - rows.slopes) ** 2).sum()), size=10**4)
        own = jax.device_get(core.residual_curve(rows.x @ model.coef_, rows.y, rows.event))
        ends = [[curve.quantile(0.0, q) for q in (0.1, 0.9)] for curve in (model.curve_, own)]
        shares.append([np.mean((errors > low) & ~(errors > high)) for low, high in ends])
    for name, share in zip(("Held out", "The fit's own"), np.transpose(shares), strict=True):
        print_row(name, f"{100 * share.mean():.1f} ± {100 * stats.sem(share):.1f}")


def optimum(replicates=5):
    """The worst excess of the lasso's objective over a linear programme's, at 60 rows."""
    shares = [0.8, 0.65, 0.5, 0.3]
    print_header("Columns", "Entries", *(f"At {share} of the top, %" for share in shares))
    for p, entries in ((80, False), (8, False), (80, True), (8, True)):
        found = []
        for seed in range(replicates):
            rng = np.random.default_rng([3, seed])
            rows = designs.wide(rng, 60, p=p, true=4, size=1, entries=entries)
            penalties = core.penalised_path(rows.sample()).penalties[0] * np.array(shares)
            path = jax.device_get(core.penalised_path(rows.sample(), penalties=penalties))
            entry = rows.entry if entries else np.full(60, -np.inf)
            columns = rows.x, rows.y, rows.event, entry, np.ones(60)
            found.append(
                [
                    slow_penalised.excess(coef, penalty * rows.x.std(axis=0), *columns)
                    if ok
                    else np.nan
                    for coef, penalty, ok in zip(
                        path.coef, path.penalties, path.converged, strict=True
                    )
                ]
            )
        worst, ended = 100 * np.fmax.reduce(found), np.isnan(found).sum(axis=0)
        cells = (f"{w:.3f}" + f" ({e} ended)" * bool(e) for w, e in zip(worst, ended, strict=True))
        print_row(p, "yes" if entries else "no", *cells)


def _timed(p, entries):
    rows = designs.wide(np.random.default_rng(0), p=p, entries=entries)
    return *timed(lambda: fitted(rows).coef_)[:2], peak_megabytes()


def speed():
    """Of `AFTRegressorCV().fit`, at 200 rows. glmnet's short path has 42 penalties, to a tenth."""
    titles = "First, s", "Compiled, s", "Peak, MB", "`cv.glmnet`, s", "Its short path, s"
    print_header("Columns", "Entries", *titles)
    for p, entries in ((1000, False), (1000, True), (20_000, False), (20_000, True)):
        first, again, peak = in_new_process(_timed, p, entries)
        rows, peers = designs.wide(np.random.default_rng(0), p=p, entries=entries), ["", ""]
        if p == 1000:
            entry = np.exp(rows.entry) if entries else 0 * rows.y
            columns = entry, np.exp(rows.y), rows.event, rows.x
            peers = [
                f"{seconds_in_r('glmnet', name, columns):.2f}" for name in ("default", "short")
            ]
        cells = f"{first:.1f}", f"{again:.2f}", f"{peak:,.0f}"
        print_row(f"{p:,}", "yes" if entries else "no", *cells, *peers)


if __name__ == "__main__":
    run(__doc__, {"errors": errors, "curves": curves, "optimum": optimum, "speed": speed})
