"""Strata, against the sum of their own scores and against the plain fit."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core, datasets
from jaxsurv.core import blocks
from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.equation.choice import equation_of
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import GehanWeighting
from jaxsurv.core.inference.resampling import multipliers
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.risk.segments import Segments, running
from tests import designs, model_designs, slow_models, stepwise
from tests.core.equation.test_score import METHODS, coef_for
from tests.rows import SIZE, as_sample, awkward

pytestmark = pytest.mark.usefixtures("x64")


def cohort(strata, seed=0):
    return model_designs.stratified(np.random.default_rng(seed), 200, strata=strata)


def veteran():
    rows = datasets.load("veteran")
    x, cells = rows[["trt", "karno"]].astype(float), pd.factorize(rows["celltype"])[0]
    entry = np.full(len(rows), -np.inf)  # so that it shares the other tests' programs
    return core.Sample(x, np.log(rows["time"]), rows["event"], entry=entry, stratum=cells)


@pytest.mark.parametrize(
    ("name", "closed", "weight_type"),
    [("gehan", True, "frequency"), ("peto", False, "sampling"), ("paper", True, "frequency")],
)
def test_the_score_is_the_sum_of_the_stratas_own(name, closed, weight_type):
    (method, weight, taper), frequency = METHODS[name], weight_type == "frequency"
    for seed in range(30):
        rows, coef = awkward(seed, whole_weights=frequency), coef_for(seed)
        stratum = 7 * np.random.default_rng(seed).integers(-1, seed, SIZE)
        sample = as_sample(rows, stratum=stratum, closed_entry=closed, weight_type=weight_type)
        options = {"closed": closed, "taper": taper, "frequency": frequency}
        expected = slow_models.stratified_score(weight, coef, stratum, **vars(rows), **options)
        assert_allclose(core.score(method, coef, sample), expected, atol=1e-9)


def test_the_binned_score_is_the_sum_of_the_stratas_own_and_sums_by_cell_agree(monkeypatch):
    monkeypatch.setattr(blocks, "_VALUES_IN_CACHE", 1)  # several blocks, and the last overlaps

    @jax.jit
    def all_ways(sample):
        problem = standard_problem(sample, Centring.EVENTS, structured=True)
        coef, matrix = np.array([0.37, -0.81]), np.array([[1.0, 2.0], [-0.5, 3.0]])
        rows, axis, found = problem.outcomes, fitted_axis(problem.residuals(coef)), []
        for few_rows in np.inf, 0:
            equation = equation_of(problem, GehanWeighting(), few_rows=few_rows)
            here, influence = equation.linearise(coef, axis), equation.influence(coef, axis, matrix)
            found.append((here.score, here.pairs, here.jacobian(matrix), influence))

        def alone(number):
            own = replace(rows.only(rows.strata.number == number), strata=None)
            score = Equation(GehanWeighting(), problem.model, own).score(coef, axis)
            return score / own.weights.sum()

        return found, jax.lax.map(alone, np.arange(3)).sum(axis=0)

    for seed in range(0, 15, 3):
        parts = [as_sample(awkward(seed + k), stratum=np.full(SIZE, k)) for k in range(3)]
        found, summed = all_ways(
            jax.tree.map(lambda *columns: np.concatenate(columns)[:-1], *parts)
        )
        chex.assert_trees_all_close(*found, rtol=1e-8, atol=1e-8)
        assert_allclose(found[0][0], summed, rtol=1e-8)


@pytest.mark.parametrize("reverse", [False, True])
def test_running_sums_of_many_strata_keep_their_digits_in_32_bits(reverse):
    values = np.random.default_rng(0).random((100_000, 3), np.float32)
    starts = np.tile([True, False, False], len(values))
    sums = jax.jit(lambda v, s: running(v, Segments.starting_at(s), reverse=reverse))
    order = slice(None, None, -1 if reverse else 1)
    expected = values[:, order].cumsum(axis=1)[:, order]
    assert_allclose(sums(values.ravel(), starts), expected.ravel(), atol=1e-6)


def test_veteran_has_the_reference_values():
    sample = veteran()
    assert_allclose(core.score(core.Gehan(), [0, 0], sample), [3.45959, -878.936], rtol=1e-6)
    gehan, logrank = (stepwise.fit(method, sample) for method in (core.Gehan(), core.LogRank()))
    assert_allclose(gehan.se, [0.17, 0.0043], rtol=0.03)
    assert (abs(gehan.coef - [-0.03, 0.0357]) < 0.03 * gehan.se).all()
    assert (abs(logrank.coef - [-0.124, 0.0313]) < 0.03 * logrank.se).all()


@pytest.mark.parametrize("method", [core.Gehan(), core.Peto()], ids=lambda method: method.name)
def test_one_stratum_gives_the_plain_fit(method):
    sample = cohort(1)
    one, plain = (stepwise.fit(method, rows) for rows in (sample, replace(sample, stratum=None)))
    assert_allclose([one.coef, one.se], [plain.coef, plain.se], atol=1e-8)


@pytest.mark.parametrize("strata", [4, 100])
@pytest.mark.parametrize("method", [core.Gehan(), core.LogRank()], ids=lambda method: method.name)
def test_shifting_a_stratum_or_adding_one_with_no_events_changes_nothing(method, strata):
    sample = cohort(strata)
    fit, shift = stepwise.fit(method, sample), 30.0 * (sample.stratum == 1)
    assert fit.converged
    shifted = replace(sample, y=sample.y + shift, entry=sample.entry + shift)
    eventless = jax.tree.map(lambda column: column[:20], sample)
    eventless = replace(eventless, event=np.zeros(20, bool), stratum=np.full(20, -5))
    for other in shifted, jax.tree.map(lambda *pair: np.concatenate(pair), eventless, sample):
        again = stepwise.fit(method, other)
        assert_allclose([again.coef, again.se], [fit.coef, fit.se], atol=1e-8)


def test_the_errors_of_pairs_are_those_of_their_own_terms():
    """Each pair's term of Gehan's score is independent of the others'."""
    sample = cohort(100)
    fit = stepwise.fit(core.Gehan(), sample)

    def terms(coef):
        y, entry = ((t - sample.x @ coef).reshape(2, -1) for t in (sample.y, sample.entry))
        first = sample.event.reshape(2, -1) & (entry[::-1] < y) & (y <= y[::-1])
        return (1.0 * first[0] - first[1])[:, None] * (sample.x[:100] - sample.x[100:]) / 2

    here, by_pair = terms(fit.coef), fit.influence[:100] + fit.influence[100:]
    inverse, *_ = np.linalg.lstsq(here, by_pair / np.sqrt(2))
    assert (abs(here.sum(axis=0) @ inverse) < 0.3 * fit.se).all()
    # A few pairs change order between the root and the point at which the influence is taken.
    assert np.mean(np.isclose(here @ inverse, by_pair / np.sqrt(2), atol=0.02 * fit.se)) > 0.9
    assert_allclose(np.diag(by_pair.T @ by_pair / 2) ** 0.5, fit.se, rtol=1e-6)
    rises = [terms(fit.coef + 2 * e) - terms(fit.coef - 2 * e) for e in np.diag(fit.se)]
    jacobian = np.sum(rises, axis=1) / (4 * fit.se[:, None])
    assert_allclose(np.diag(-inverse @ jacobian), 1, atol=0.25)


def test_copies_of_rows_do_not_shorten_the_difference_that_gives_the_jacobian_of_pairs():
    @jax.jit
    def jacobian(sample):
        problem, coef = standard_problem(sample, structured=True), np.array([-0.2, 0.3])
        axis = fitted_axis(problem.residuals(coef))
        return equation_of(problem, GehanWeighting()).linearise(coef, axis).jacobian(np.eye(2))

    twice = jax.tree.map(lambda column: np.concatenate([column, column]), cohort(100))
    each = [jacobian(replace(twice, weights=np.repeat([1.0, copy], 200))) for copy in (0, 1)]
    assert_allclose(2 * each[0], each[1])


@pytest.mark.parametrize("strata", [4, 100])
def test_a_covariate_that_is_constant_within_strata_is_unidentified(strata):
    sample = cohort(strata)
    fit = stepwise.fit(core.Gehan(), replace(sample, x=np.c_[sample.x, 0.1 * sample.stratum]))
    assert (fit.status, fit.suspect.tolist()) == (core.Status.UNIDENTIFIED, [False, False, True])


@pytest.mark.usefixtures("side_by_side")
def test_one_program_fits_a_batch_of_large_strata_and_of_pairs_in_32_bits():
    samples = [cohort(4), cohort(100)]
    batch = designs.stacked(samples)
    with jax.enable_x64(False):
        fits = jax.vmap(lambda sample: core.fit(core.Gehan(), sample))(batch)
    for coef, se, sample in zip(fits.coef, fits.se, samples, strict=True):
        expected = stepwise.fit(core.Gehan(), sample)
        assert (abs(coef - expected.coef) < 0.05 * expected.se).all()
        assert_allclose(se, expected.se, rtol=0.05)


def test_many_tiny_strata_are_resampled_whole_and_a_cluster_needs_no_inflation():
    @jax.jit
    def drawn(sample):
        rows = unpack(sample, structured=True)[1]
        cluster = cluster_numbers(sample.cluster, rows)
        return multipliers(jax.random.key(0), 0, rows, cluster, "exponential"), rows.strata

    stratum = np.append(np.arange(60) // 2, np.full(40, 99))
    sample = core.Sample(np.zeros(100), np.ones(100), np.ones(100), stratum=stratum)
    weights, strata = drawn(sample)
    assert (weights[:60:2] == weights[1:60:2]).all()
    assert len(np.unique(weights)) == 30 + 40
    assert_allclose(strata.inflation**2, np.where(stratum < 99, 2, 40 / 39) * 99 / 100)
    _, strata = drawn(replace(sample, cluster=np.arange(100) // 2))
    assert_allclose(strata.inflation**2, np.where(stratum < 99, 1, 20 / 19 * 49 / 50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: core.fit(core.Huber(), s), "Huber does not take strata.*Gehan"),
        (lambda s: core.score(core.BuckleyJames(), [0, 0], s), "does not take strata.*Gehan"),
        (lambda s: core.fit(core.Gehan(), s, smooth=True), "exact core.fit"),
        (lambda s: core.fit(core.Gehan(), s, model=core.LocationScale(1)), "linear model"),
        (lambda s: core.spline_score([0, 0], s), "no stratum or subject"),
        (lambda s: core.goodness_of_fit(jax.random.key(0), [0, 0], s), "no stratum or subject"),
        (lambda s: core.fit(core.Gehan(), replace(s, stratum=s.y)), "integer labels"),
    ],
)
def test_what_cannot_allow_for_strata_refuses_them(call, message):
    with pytest.raises(ValueError, match=message):
        call(cohort(4))
