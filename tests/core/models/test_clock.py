"""Time-varying rows, against the clock's integral and against the plain fit."""

from dataclasses import replace
from types import SimpleNamespace

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core, datasets
from jaxsurv.core import blocks
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.equation.choice import equation_of
from jaxsurv.core.equation.weighting import GehanWeighting
from jaxsurv.core.inference.resampling import multipliers
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.models.residuals import sample_residuals
from jaxsurv.core.risk.binned import fitted_axis
from tests import designs, model_designs, slow_models, stepwise
from tests.core.equation.test_score import METHODS
from tests.rows import spoilt

pytestmark = pytest.mark.usefixtures("x64")

ROWS = 96


def paths(seed):
    """Shuffled rows at whole times, with gaps, delayed entries, history, weights and padding."""
    rng, table, subject = np.random.default_rng(seed), [], 0
    while len(table) < ROWS - 12:
        stop, count = rng.integers(0, 3), rng.integers(1, 4 if subject else 12)
        before, subject = rng.integers(0, count), subject + 1
        for row in range(count):
            start = stop + (rng.random() < 0.2)
            stop, last = start + rng.integers(1, 4), row == count - 1
            table.append((subject, start, stop, last and rng.random() < 0.8, row < before, last))
    real = np.arange(ROWS) < len(table)
    order = rng.permutation(ROWS)
    subject, start, stop, event, history, last = np.resize(table, (ROWS, 6))[order].T
    weights = rng.uniform(0.5, 2, ROWS) * real[order]
    with np.errstate(divide="ignore"):
        times = {"y": np.log(stop), "entry": np.log(start)}
    rows = SimpleNamespace(x=rng.normal(size=(ROWS, 2)), event=event == 1, weights=weights, **times)
    sample = core.Sample(**vars(spoilt(rows)), subject=5 - 3 * subject, history=history)
    return rows, sample, last


def heart(**options):
    rows = datasets.load("heart")
    x = rows[["transplant", "age", "surgery"]]
    with np.errstate(divide="ignore"):
        y, entry = np.log(rows["exit"]), np.log(rows["entry"])
    return core.Sample(x, y, rows["event"], entry=entry, subject=rows["id"], **options)


def split(sample):
    """Each row as two, of which the second comes later in the sample."""
    middle = np.logaddexp(sample.y, sample.entry) - np.log(2)
    subject = np.arange(len(middle)) if sample.subject is None else sample.subject
    halves = (
        replace(sample, y=middle, event=0 * sample.event, subject=subject),
        replace(sample, entry=middle, event=1 * sample.event, subject=subject),
    )
    return jax.tree.map(lambda *columns: np.concatenate(columns), *halves)


@pytest.mark.parametrize(("name", "strata"), [("peto", False), ("gehan", True)])
def test_the_score_is_that_of_the_clocks_integral(name, strata):
    method, weight, taper = METHODS[name]
    for seed in range(20):
        rows, sample, last = paths(seed)
        coef = np.random.default_rng(seed).normal(size=2) * (seed % 4 > 0)
        y, entry = slow_models.clock(coef, rows.x, rows.y, rows.entry, sample.subject, rows.weights)
        if not coef.any():  # the times tie, and the integral's rounding must not part them
            y, entry = rows.y, rows.entry
        at_risk = {"y": y, "entry": entry, "weights": rows.weights * (sample.history == 0)}
        stratum, total = sample.subject % 4 * strata, rows.weights * last
        expected = slow_models.stratified_score(
            weight, 0 * coef, stratum, total=total, taper=taper, **vars(rows) | at_risk
        )
        found = core.score(method, coef, replace(sample, stratum=stratum if strata else None))
        assert_allclose(found, expected, atol=1e-9)


def test_both_derivatives_pass_through_the_clock():
    (rows, sample, _), coef = paths(0), np.array([0.4, -0.7])
    real = rows.weights > 0

    def slow(at):
        return slow_models.clock(at, rows.x, rows.y, rows.entry, sample.subject, rows.weights)[0]

    expected = np.array([(slow(coef + e) - slow(coef - e)) / 2e-6 for e in 1e-6 * np.eye(2)]).T
    for mode in jax.jacfwd, jax.jacrev:
        found = jax.jit(mode(lambda at: sample_residuals(at, sample).y))(coef)
        assert_allclose(found[real], expected[real], atol=1e-7)


def test_sums_by_cell_give_the_general_equation(monkeypatch):
    monkeypatch.setattr(blocks, "_VALUES_IN_CACHE", 1)  # subjects then span several blocks

    @jax.jit
    def both(sample):
        problem = standard_problem(sample, Centring.EVENTS, structured=True)
        coef, matrix = np.array([0.37, -0.81]), np.array([[1.0, 2.0], [-0.5, 3.0]])
        axis, found = fitted_axis(problem.residuals(coef)), []
        for few_rows in np.inf, 0:
            equation = equation_of(problem, GehanWeighting(), few_rows=few_rows)
            here, influence = equation.linearise(coef, axis), equation.influence(coef, axis, matrix)
            found.append((here.score, here.pairs, here.jacobian(matrix), influence))
        return found

    for seed in range(5):
        chex.assert_trees_all_close(*both(paths(seed)[1]), rtol=1e-8, atol=1e-8)


def test_heart_has_the_reference_values():
    score = core.score(core.Gehan(), [0.1, -0.05, 1], heart())
    assert_allclose(score, [10, -2449.336, -232], rtol=1e-6)
    for method, coef, se in [
        (core.Gehan(), [0.10, -0.040, 1.79], [0.40, 0.019, 0.69]),
        (core.LogRank(), [-0.02, -0.057, 1.81], [0.48, 0.032, 0.67]),
    ]:
        fit = stepwise.fit(method, heart())
        assert (abs(fit.coef - coef) < 0.03 * fit.se).all()
        assert_allclose(fit.se, se, rtol=0.03)


@pytest.mark.parametrize(
    "method", [core.Gehan(), core.LogRank(), core.Huber()], ids=lambda method: method.name
)
def test_rows_split_with_constant_covariates_give_the_plain_fit(method):
    rng = np.random.default_rng(0)
    sample = designs.base(rng, 128).sample(weights=rng.uniform(1, 2, 128))
    plain, joined = stepwise.fit(method, sample), stepwise.fit(method, split(sample))
    assert plain.converged
    assert_allclose([joined.coef, joined.se], [plain.coef, plain.se], atol=1e-8)
    assert_allclose(joined.df, plain.df, rtol=1e-6)
    assert_allclose(joined.influence, np.vstack([0 * plain.influence, plain.influence]), atol=1e-8)
    if plain.intercept is not None:
        assert joined.intercept == pytest.approx(plain.intercept, abs=1e-8)
        assert joined.intercept_se == pytest.approx(plain.intercept_se, rel=0.01)


@pytest.mark.parametrize("weight_type", ["sampling", "frequency"])
def test_resampling_draws_one_weight_for_each_subject(weight_type):
    @jax.jit
    def drawn(sample):
        rows = unpack(sample, structured=True)[1]
        return multipliers(jax.random.key(0), 0, rows, None, "exponential")

    sample = heart(weight_type=weight_type)
    by_subject = pd.Series(np.asarray(drawn(sample))).groupby(sample.subject)
    assert (by_subject.nunique() == 1).all()
    assert by_subject.first().nunique() == 103


@pytest.mark.usefixtures("side_by_side")
def test_a_batch_of_fits_in_32_bits_fails_just_where_rows_are_inconsistent():
    good = model_designs.time_varying(np.random.default_rng(0), 80)
    good = replace(good, cluster=good.subject // 2)
    exposed_in_study = (good.weights > 0) & (good.x[:, 0] == 1) & ~good.history
    row = np.flatnonzero(exposed_in_study & ~np.roll(good.history, 1) & (np.arange(240) % 3 == 2))[
        0
    ]
    here, before = np.arange(240) == row, np.arange(240) == row - 1
    faulty = [
        replace(good, entry=good.entry - 0.01 * here),
        replace(good, event=good.event | before),
        replace(good, history=good.history | here, event=good.event & ~here),
        replace(good, cluster=good.cluster + here),
        replace(good, history=np.where(here, 2, good.history)),
    ]
    batch = designs.stacked([good, *faulty])
    with jax.enable_x64(False):
        fits = jax.vmap(lambda sample: core.fit(core.Gehan(), sample))(batch)
    assert (fits.status[1:] == core.Status.INVALID_INPUT).all()
    expected = stepwise.fit(core.Gehan(), replace(good, cluster=None))
    assert (abs(fits.coef[0] - expected.coef) < 0.03 * expected.se).all()


def test_what_cannot_be_joined_is_refused():
    sample = heart()
    for options, message in [
        ({"entry": None}, "Give entry"),
        ({"closed_entry": True}, "no closed_entry"),
        ({"subject": None, "history": sample.event}, "needs subject"),
    ]:
        with pytest.raises(ValueError, match=message):
            replace(sample, **options)
    with pytest.raises(ValueError, match=r"time-varying rows\. Without a taper"):
        core.fit(core.Huber(taper=core.MTaper(c=0.1)), sample)
    with pytest.raises(ValueError, match="Nonlinear takes no stratum or subject"):
        core.fit(core.Gehan(), sample, model=core.Nonlinear(model_designs.emax), start=[1, 0])
