"""Bias and coverage under strata, time-varying rows, a changing scale and an Emax curve."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from scipy import stats

from bench.replicates import covered, fit_all, print_header, print_row, span
from bench.studies import run
from jaxsurv import core
from jaxsurv.analysis.wald import wald_test
from jaxsurv.core.inference.scale_test import one_step_scale
from tests import model_designs as designs
from tests.designs import first_seen, stacked
from tests.model_designs import EMAX, GAMMA, SLOPES

SIZES = 200, 1000
SCALE = core.LocationScale(1)
CURVE = {"model": core.Nonlinear(designs.emax), "start": np.array([0.5, 0.5])}


def _strata(size):
    return lambda rng, n: designs.stratified(rng, n, strata=n // size)


def _varying_in_strata(rng, n):
    sample = designs.time_varying(rng, n)
    level = sample.subject % 4
    return replace(sample, y=sample.y + level, entry=sample.entry + level, stratum=level)


def _unequal_strata(rng, n):
    """One stratum holds half of the rows, and the others three each, on average."""
    return designs.stratified(rng, n, strata=1 + n // 6, shares=[0.5, *[0.5 / (n // 6)] * (n // 6)])


# Each design, with the options of its fit.
MODELS = {
    "4 strata": (partial(designs.stratified, strata=4), {}),
    "Strata of 20": (_strata(20), {}),
    "Strata of 5": (_strata(5), {}),
    "Pairs": (_strata(2), {}),
    "One large stratum, many tiny": (_unequal_strata, {}),
    "Time-varying": (designs.time_varying, {}),
    "Time-varying in 4 strata": (_varying_in_strata, {}),
    "Scale": (designs.stretched, {"model": SCALE}),
    "Emax": (designs.dosed, CURVE),
}


def drawn(design, n, replicates):
    rng = np.random.default_rng(n)
    return [design(rng, n) for _ in range(replicates)]


def truth(name, fits):
    if name == "Scale":
        return designs.at_the_pivot(fits.pivot)
    return np.broadcast_to(EMAX if name == "Emax" else SLOPES[:2], fits.coef.shape)


def coverage(name, fits, intervals):
    return span(100 * covered(intervals, truth(name, fits))[fits.converged].mean(axis=0), ".1f")


def summary(name, fits, intervals):
    """The share that converged, the worst bias in standard deviations, and the coverage."""
    errors = (fits.coef - truth(name, fits))[fits.converged]
    bias = np.abs(errors.mean(axis=0) / errors.std(axis=0)).max()
    return f"{100 * fits.converged.mean():.1f}", f"{bias:.2f}", coverage(name, fits, intervals)


def ignored(name, method, samples):
    """The bias of the exposure's effect in a plain fit, in that fit's standard deviations."""
    effect = SLOPES[0]
    if name.startswith("Time-varying"):
        samples = [
            replace(one, weights=one.weights * ~one.history, subject=None, history=None)
            for one in samples
        ]
    elif name == "Scale":  # at the lower quartile
        samples = [replace(one, x=one.x[:, :2]) for one in samples]
        effect += np.expm1(GAMMA) * 0.6 * stats.norm.ppf(0.25)
    elif name == "Emax":  # of a dose of 1
        effect = EMAX[0] / 2
    fits, _ = fit_all(method, [replace(one, stratum=None) for one in samples])
    errors = fits.coef[fits.converged, 0] - effect
    return f"{abs(errors.mean()) / errors.std():.1f}"


def models(replicates=1000):
    print_header(
        "Design", "n", "Method", "Converged, %", "Bias", "Coverage, %", "By the score test, %",
        "Bias if ignored",
    )  # fmt: skip
    for name, (design, options) in MODELS.items():
        for n in SIZES:
            samples = drawn(design, n, replicates)
            for method in core.Gehan(), core.LogRank():
                found = summary(name, *fit_all(method, samples, **options))
                by_score = ""
                if not options and n == SIZES[0]:
                    by_score = coverage(name, *fit_all(method, samples, by_score=True))
                print_row(name, n, method.name, *found, by_score, ignored(name, method, samples))


def methods(replicates=500):
    print_header("Design, n = 400", "Method", "Converged, %", "Bias", "Coverage, %")
    ranks = [core.Peto(), core.NormalScores(), core.AdaptiveRank()]
    others = [core.BuckleyJames(), core.Huber(), core.AdaptiveM(), core.AdaptiveKernelM()]
    for name in "4 strata", "Pairs", "Time-varying", "Scale", "Emax":
        design, options = MODELS[name]
        samples = drawn(design, 400, replicates)
        for method in ranks + others * (name in ("Time-varying", "Emax")):
            print_row(name, method.name, *summary(name, *fit_all(method, samples, **options)))


def _weighted(rng, sample):
    unit = np.arange(len(sample.y)) if sample.subject is None else sample.subject
    weights = rng.choice([1.0, 3.0], len(unit))[unit]
    return replace(sample, weights=weights * (1 if sample.weights is None else sample.weights))


def _twinned(rng, sample):
    """Each subject twice, in one cluster."""
    rows = len(sample.y)
    twice = jax.tree.map(lambda column: np.concatenate([column, column]), sample)
    if sample.subject is None:
        return replace(twice, cluster=np.tile(np.arange(rows), 2))
    subject = np.concatenate([sample.subject, sample.subject + rows])
    return replace(twice, subject=subject, cluster=twice.subject)


def sampling(replicates=500):
    print_header("Gehan, n = 400", "Sampling weights", "Clusters of twins", "Bootstrap")
    for name, (design, options) in MODELS.items():
        samples, rng, found = drawn(design, 400, replicates), np.random.default_rng(0), []
        for change in _weighted, _twinned:
            changed = [change(rng, sample) for sample in samples]
            found.append(coverage(name, *fit_all(core.Gehan(), changed, **options)))
        refit = partial(core.bootstrap, jax.random.key(0), core.Gehan(), **options, replicates=200)
        intervals = np.array([refit(sample).conf_int() for sample in samples])
        fits, _ = fit_all(core.Gehan(), samples, **options)
        print_row(name, *found, coverage(name, fits, intervals))


def history(replicates=500):
    print_header("Weibull shape, n = 1,000", "History", "Converged, %", "Bias", "Coverage, %")
    for shape in 1.5, 2, 6.7:
        samples = drawn(partial(designs.time_varying, shape=shape), 1000, replicates)
        lost = [replace(one, weights=one.weights * ~one.history) for one in samples]
        for label, rows in ("given", samples), ("assumed", lost):
            print_row(shape, label, *summary("Time-varying", *fit_all(core.Gehan(), rows)))


@jax.jit
def _one_step_tests(samples):
    def one(sample):
        plain = core.fit(core.Gehan(), replace(sample, x=sample.x[:, :2]), variance=False)
        return one_step_scale(SCALE, plain.coef, sample)

    return jax.lax.map(one, samples)


def scale_test(replicates=2000):
    print_header("Errors", "n", "True gamma", "After a scale fit, %", "In check(), %")
    cases = [(errors, n, 0) for errors in ("normal", "extreme-value", "t3") for n in SIZES]
    for errors, n, gamma in [*cases, ("normal", 200, GAMMA)]:
        samples = drawn(partial(designs.stretched, gamma=gamma, errors=errors), n, replicates)
        fits, _ = fit_all(core.Gehan(), samples, model=SCALE)
        step, sandwich = jax.device_get(_one_step_tests(stacked(samples)))
        by_fit = [part[fits.converged] for part in (fits.coef, fits.cov[:, 2:], fits.df)]
        rates = []
        for found in [part[..., 2:] for part in by_fit], (step, sandwich.cov, sandwich.df):
            p = np.array([wald_test(*one, n).p_value for one in zip(*found, strict=True)])
            rates.append(f"{100 * np.mean(p < 0.05):.1f}")
        print_row(errors, n, gamma, *rates)


def offsets(replicates=1000):
    """The exposure goes with a confounder, whose curved effect is an offset: true, or fitted."""
    rng, whole, truths = np.random.default_rng(0), [], []
    for _ in range(replicates):
        w = rng.uniform(-1, 1, 1500)
        exposed = rng.random(1500) < 0.5 + 0.45 * np.sin(3 * w)
        x = np.column_stack([exposed, np.tanh(3 * w[:, None] - np.linspace(-3, 3, 6))])
        life = SLOPES[0] * exposed + np.sin(3 * w) + 0.6 * rng.normal(size=1500)
        entry = rng.normal(-2, 1, 1500)
        end = np.logaddexp(entry, rng.normal(0.9, 1, 1500))
        whole.append(first_seen(500, x, life, entry, end, None).sample())
        truths.append(np.sin(3 * w)[life > entry][:500])
    joint = fit_all(core.Gehan(), whole)
    fitted = [one.x[:, 1:] @ coef[1:] for one, coef in zip(whole, joint[0].coef, strict=True)]
    found = {"Fitted with the exposure": joint}
    for label, values in ("True offset", truths), ("Fitted offset", fitted):
        pairs = zip(whole, values, strict=True)
        less = [replace(s, x=s.x[:, :1], y=s.y - v, entry=s.entry - v) for s, v in pairs]
        found[label] = fit_all(core.Gehan(), less)
    print_header("The confounder's curve, n = 500", "Coverage of the exposure's slope, %")
    for label, (fits, intervals) in found.items():
        print_row(label, f"{100 * covered(intervals[fits.converged, 0], SLOPES[0]).mean():.1f}")


def starts(replicates=200):
    """Emax fits of one cohort of 1,000 rows, from starts up to 3 from the truth."""
    rng = np.random.default_rng(0)
    sample = designs.dosed(rng, 1000)
    best = core.fit(core.Gehan(), sample, **CURVE)
    fits = [
        core.fit(core.Gehan(), sample, model=CURVE["model"], start=start)
        for start in EMAX + rng.uniform(-3, 3, (replicates, 2))
    ]
    right = [np.all(abs(fit.coef - best.coef) < 0.1 * best.se) for fit in fits if fit.converged]
    print_header("Starts", "Reached the root", "Reached another", "Failed")
    print_row(replicates, sum(right), len(right) - sum(right), replicates - len(right))


if __name__ == "__main__":
    tables = models, methods, sampling, history, scale_test, offsets, starts
    run(__doc__, {table.__name__: table for table in tables})
