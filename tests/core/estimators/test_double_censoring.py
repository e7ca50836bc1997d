"""Double censoring: the curve, Ren & Gu's masses and fit, and the fits by conditional means."""

import json
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import designs, slow_double, stepwise
from tests.reference import DATA
from tests.rows import SIZE, awkward

pytestmark = pytest.mark.usefixtures("x64")

REFERENCE = json.loads((DATA / "doubly_censored.json").read_text())
ROWS = 120
SLOPES = np.array([1.0, -0.5])
PSI = {
    "least-squares": (core.BuckleyJames(), lambda u: u),
    "huber": (core.Huber(c=1.0), lambda u: np.clip(u, -1, 1)),
}


def tied(seed, **options):
    """Few distinct times and covariates, uneven weights, and padding."""
    rows, rng = awkward(seed, **options), np.random.default_rng([1, seed])
    left = rng.random(SIZE) < 0.25
    return SimpleNamespace(
        x=rows.x[:, :1], y=rows.y, event=rows.event & ~left, left=left, weights=rows.weights
    )


def cohort(seed, p=2, *, censored=True):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, (ROWS, p))
    life = x @ SLOPES[:p] + rng.normal(size=ROWS)
    low = rng.normal(-0.7, 1.2, ROWS) if censored else np.full(ROWS, -np.inf)
    high = low + 1 + rng.exponential(2.4, ROWS) if censored else -low
    return SimpleNamespace(
        x=x,
        y=np.clip(life, low, high),
        event=(low < life) & (life <= high),
        left=life <= low,
        weights=np.where(rng.random(ROWS) < 0.1, 0, rng.uniform(0.5, 2, ROWS)),
    )


def changed(rows, **columns):
    return SimpleNamespace(**vars(rows) | columns)


def outcomes(rows):
    return rows.y, rows.event, rows.left, rows.weights


def as_sample(rows):
    """With rubbish in the padding, which nothing may read."""
    spoil = np.where(rows.weights == 0, np.nan, 0)
    x, y = rows.x + spoil[:, None], rows.y + spoil
    return core.Sample(x, y, rows.event, left_censored=rows.left, weights=rows.weights)


def curve_of(rows, **options):
    y = as_sample(rows).y
    curve = core.doubly_censored_curve(y, rows.event, rows.left, weights=rows.weights, **options)
    return jax.device_get(curve)


def least_squares(rows):
    root = np.sqrt(rows.weights)
    design = np.column_stack([np.ones_like(root), rows.x]) * root[:, None]
    return np.linalg.lstsq(design, rows.y * root)[0]


def line_of(result):
    return np.append(result.intercept, result.coef)


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("bits", [64, 32])
def test_curves_match_the_reference(name, bits):
    time, status = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1).T
    time, status, weights = (np.pad(c, (0, 432 - c.size)) for c in (time, status, time * 0 + 1))
    with jax.enable_x64(bits == 64):
        curve = core.doubly_censored_curve(time, status == 1, status == 2, weights=weights)
    curve, expected = jax.device_get(curve), REFERENCE[name]
    assert curve.survival.dtype.itemsize * 8 == bits
    ours = curve.survival_at(expected["times"])
    np.testing.assert_allclose(ours, expected["survival"], atol=1e-6, rtol=0)
    tolerance = {"abs": 1e-6} if bits == 64 else {"rel": 1e-7}
    assert curve.log_likelihood == pytest.approx(expected["log_likelihood"], **tolerance)


@pytest.mark.parametrize("seed", range(20))
def test_the_curve_is_the_limit_of_em(seed):
    rows = tied(seed)
    times, curve = np.unique(rows.y[rows.weights > 0]), curve_of(rows)
    np.testing.assert_array_equal(curve.time[: times.size], times)
    expected = slow_double.survival(times, *outcomes(rows))
    np.testing.assert_allclose(curve.survival[: times.size], expected, atol=1e-6)


@pytest.mark.parametrize("weight_type", ["sampling", "frequency"])
def test_right_censoring_alone_gives_the_product_limit_curve(weight_type):
    for seed in range(5):
        rows = changed(tied(seed, whole_weights=True), left=np.zeros(SIZE, bool))
        ours = curve_of(rows, weight_type=weight_type)
        plain = jax.device_get(
            core.product_limit(rows.y, rows.event, weights=rows.weights, weight_type=weight_type)
        )
        real = np.isfinite(plain.time)
        alive = real & (plain.survival > 0)
        for name in ("time", "survival", "cumulative_hazard", "at_risk", "events"):
            np.testing.assert_allclose(
                getattr(ours, name)[real], getattr(plain, name)[real], atol=1e-6
            )
        np.testing.assert_allclose(ours.se[alive], plain.se[alive], atol=1e-6)


def test_the_curves_errors_are_the_infinitesimal_jackknifes():
    rows = tied(0)
    times, curve = np.unique(rows.y[rows.weights > 0]), curve_of(rows)

    def nudged(row, step):
        weights = rows.weights * (1 + step * (np.arange(SIZE) == row))
        return slow_double.survival(times, *outcomes(changed(rows, weights=weights)))

    influence = [(nudged(row, 1e-3) - nudged(row, -1e-3)) / 2e-3 for row in range(SIZE)]
    np.testing.assert_allclose(curve.se[: times.size], np.linalg.norm(influence, axis=0), atol=1e-5)


def test_tied_limits_and_curves_of_one_kind_of_row():
    """`T <= 1` and `T > 1` have no time in common."""
    first = np.arange(SIZE) < 12
    rows = changed(
        tied(0), y=np.ones(SIZE), event=np.zeros(SIZE, bool), left=first, weights=np.ones(SIZE)
    )
    for left, expected in ((first, 0.75), (first & False, 1), (first | True, 0)):
        assert curve_of(changed(rows, left=left)).survival[0] == pytest.approx(expected, abs=1e-9)


def test_invalid_rows_give_no_numbers():
    rows = cohort(0, 1)
    both = changed(rows, left=rows.left | rows.event)
    assert (
        core.fit(core.RenGu(PSI["huber"][0]), as_sample(both)).status == core.Status.INVALID_INPUT
    )
    rows = tied(0)
    both = changed(rows, left=rows.left | rows.event)
    assert np.isnan(core.signed_masses(as_sample(both)).mass).all()
    for bad in (both, changed(rows, weights=0 * rows.weights)):
        assert not curve_of(bad).converged
        assert np.isnan(curve_of(bad).survival).all()


@pytest.mark.parametrize("seed", range(8))
def test_signed_masses_are_equation_4_3(seed):
    rows = tied(seed)
    x, y, mass = slow_double.signed_masses(rows.x[:, 0], *outcomes(rows))
    ours = jax.device_get(core.signed_masses(as_sample(rows)))
    np.testing.assert_array_equal(ours.x[np.isfinite(ours.x)], x)
    np.testing.assert_array_equal(ours.y[np.isfinite(ours.y)], y)
    expected = np.pad(mass, ((0, SIZE - x.size), (0, SIZE - y.size)))
    np.testing.assert_allclose(ours.mass, expected, atol=1e-6)
    assert mass.min() < 0


@pytest.mark.parametrize("name", PSI)
def test_ren_gu_solves_equation_4_4(name):
    score, psi = PSI[name]
    for seed in range(3):
        rows = cohort(seed, 1)
        rows.x = np.round(4 * rows.x) / 4
        x, y, mass = slow_double.signed_masses(rows.x[:, 0], *outcomes(rows))
        result = core.fit(core.RenGu(score), as_sample(rows))
        expected = slow_double.m_functional(psi, x, y, mass)
        np.testing.assert_allclose(line_of(result), expected, atol=1e-5)
        assert result.cov is None


def test_complete_data_give_least_squares():
    rows = cohort(0, 1, censored=False)
    result = core.fit(core.RenGu(core.BuckleyJames()), as_sample(rows))
    np.testing.assert_allclose(line_of(result), least_squares(rows), atol=1e-7)

    rows = cohort(0, censored=False)
    result, line = core.fit(core.BuckleyJames(), as_sample(rows)), least_squares(rows)
    np.testing.assert_allclose(line_of(result), line, atol=1e-7)
    design = np.column_stack([np.ones(ROWS), rows.x])
    weighted = design.T * rows.weights
    influence = np.linalg.solve(weighted @ design, weighted * (rows.y - design @ line))
    np.testing.assert_allclose(result.joint_cov, influence @ influence.T, rtol=1e-5)


@pytest.mark.parametrize("name", PSI)
@pytest.mark.parametrize("seed", range(3))
def test_conditional_means_cross_zero_at_the_fit(name, seed):
    (method, psi), rows = PSI[name], cohort(seed)
    result = jax.device_get(core.fit(method, as_sample(rows)))

    def score(coef):
        return slow_double.conditional_score(psi, coef, result.intercept, rows.x, *outcomes(rows))

    assert result.status == core.Status.ROOT
    assert score(result.coef)[0] == pytest.approx(0, abs=1e-6)
    for step in np.diag(0.1 * result.se):
        assert score(result.coef - step)[1] @ step > 0 > score(result.coef + step)[1] @ step


def test_right_censoring_alone_gives_the_usual_buckley_james():
    rows = cohort(0)
    rows = changed(rows, event=rows.event | rows.left, left=np.zeros(ROWS, bool))
    ours = core.fit(core.BuckleyJames(), as_sample(rows))
    usual = stepwise.fit(
        core.BuckleyJames(), core.Sample(rows.x, rows.y, rows.event, weights=rows.weights)
    )
    assert np.abs((ours.coef - usual.coef) / usual.se).max() < 0.02
    np.testing.assert_allclose(ours.se, usual.se, rtol=0.1)
    np.testing.assert_allclose(ours.intercept_se, usual.intercept_se, rtol=0.1)


@pytest.mark.parametrize("name", PSI)
def test_conditional_means_are_unbiased_and_their_errors_are_their_spread(name):
    fits = [core.fit(PSI[name][0], as_sample(cohort(seed))) for seed in range(150)]
    coef, se = (np.array([getattr(result, name) for result in fits]) for name in ("coef", "se"))
    spread = coef.std(axis=0)
    # Each bound is 3.5 Monte Carlo errors.
    assert np.abs((coef.mean(axis=0) - SLOPES) / spread).max() < 0.29
    np.testing.assert_allclose(se.mean(axis=0), spread, rtol=0.2)


@pytest.mark.parametrize(("method", "p"), [(core.RenGu(), 1), (core.Huber(), 2)], ids=["rg", "h"])
@pytest.mark.usefixtures("side_by_side")
def test_origins_units_batches_and_32_bits_change_nothing(method, p):
    rows = cohort(0, p)
    usual = stepwise.fit(method, as_sample(rows))
    moved = changed(rows, x=100 * (rows.x + 5), y=3 * rows.y - 2, weights=9 * rows.weights)
    samples = designs.stacked([as_sample(rows), as_sample(moved)])
    with jax.enable_x64(False):
        fits = jax.device_get(jax.jit(jax.vmap(lambda s: core.fit(method, s)))(samples))
    assert fits.coef.dtype == np.float32
    # The standard errors are about 0.2.
    np.testing.assert_allclose(fits.coef * [[1], [100 / 3]], [usual.coef] * 2, atol=0.005)
    intercept = 3 * usual.intercept - 2 - 15 * usual.coef.sum()
    np.testing.assert_allclose(fits.intercept, [usual.intercept, intercept], atol=0.05)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_level_that_is_always_censored_one_way_is_unidentified(side):
    rows = cohort(0)
    level = rows.left if side == "left" else ~rows.left & ~rows.event
    rows.x[:, 1] = level & (np.arange(ROWS) % 2 == 0)
    result = core.fit(core.BuckleyJames(), as_sample(rows))
    assert result.status == core.Status.UNIDENTIFIED
    assert result.suspect.tolist() == [False, True]


def test_ren_gu_reports_tails_that_are_never_seen():
    rows, method = cohort(0, 1, censored=False), core.RenGu(PSI["huber"][0])
    window = changed(rows, y=np.clip(rows.y, 0, 2), event=np.abs(rows.y - 1) < 1, left=rows.y <= 0)
    outside = np.average(~window.event, weights=rows.weights)
    assert core.fit(method, as_sample(window)).unseen_tail == pytest.approx(outside)
    assert core.fit(method, as_sample(rows)).unseen_tail == 0


def test_what_is_not_supported_is_refused():
    sample, many = as_sample(cohort(0)), np.arange(4097.0)
    for call in (core.signed_masses, lambda sample: core.fit(core.RenGu(), sample)):
        with pytest.raises(ValueError, match="at most 4,096 rows, not 4,097"):
            call(core.Sample(many, many, many > 5, left_censored=many < 3))
        with pytest.raises(ValueError, match=r"one covariate.*BuckleyJames"):
            call(sample)
    for method in (core.LogRank(), core.MinDistance(), core.Huber(taper=core.MTaper())):
        with pytest.raises(ValueError, match="does not take left censoring"):
            core.fit(method, sample)
    with pytest.raises(ValueError, match="score must be"):
        core.RenGu(core.Gehan())
    with pytest.raises(ValueError, match="entry and left_censored"):
        core.Sample(many, many, many > 5, entry=many - 1, left_censored=many < 3)
    rows = tied(0)
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.grad(lambda y: core.doubly_censored_curve(y, rows.event, rows.left).survival[3])(rows.y)


def censored_pair(seed):
    """Tied, weighted and padded rows, and where their covariate was seen."""
    rows, rng = awkward(seed), np.random.default_rng([2, seed])
    x = rng.integers(0, 9, SIZE) / 4
    spoil = np.where(rows.weights == 0, np.nan, 0)
    sample = core.Sample(x + spoil, rows.y + x + spoil, rows.event, weights=rows.weights)
    return sample, rng.random(SIZE) < 0.75


def slow_masses(sample, seen, weights=None):
    x, y = np.nan_to_num([sample.x, sample.y])
    return slow_double.dabrowska(
        x, seen, y, sample.event, sample.weights if weights is None else weights
    )


@pytest.mark.parametrize("seed", range(6))
def test_dabrowskas_masses_are_her_product_formula(seed):
    sample, seen = censored_pair(seed)
    x, y, mass = slow_masses(sample, seen)
    ours = jax.device_get(core.dabrowska_masses(sample, seen))
    np.testing.assert_array_equal(ours.x[np.isfinite(ours.x)], x)
    np.testing.assert_array_equal(ours.y[np.isfinite(ours.y)], y)
    expected = np.pad(mass, ((0, SIZE - x.size), (0, SIZE - y.size)))
    np.testing.assert_allclose(ours.mass, expected, atol=1e-12)
    assert mass.min() < 0

    everything = np.ones(SIZE, bool)
    complete = core.dabrowska_masses(replace(sample, event=everything), everything)
    shares = ((sample.x == x[:, None]) * sample.weights) @ (sample.y[:, None] == y)
    np.testing.assert_allclose(complete.mass[: x.size, : y.size], shares / shares.sum(), atol=1e-12)


def test_the_functional_is_the_root_of_3_10_on_any_grid():
    score, psi = PSI["huber"]
    for seed in range(3):
        masses = jax.device_get(core.dabrowska_masses(*censored_pair(seed)))
        x, y, mass = slow_masses(*censored_pair(seed))
        inside = np.outer((x >= 0.25) & (x <= 1.5), y <= 3)
        region = {"x_range": (0.25, 1.5), "y_range": (-np.inf, 3)}
        backwards = core.SignedMasses(masses.x[::-1], masses.y[::-1], 3 * masses.mass[::-1, ::-1])
        line = core.m_functional(score, backwards, **region)
        expected = slow_double.m_functional(psi, x, y, mass * inside)
        np.testing.assert_allclose([line.intercept, line.slope], expected, atol=1e-7)
    one_value = core.m_functional(score, masses, **region | {"x_range": (0.5, 0.5)})
    assert not one_value.converged
    assert np.isnan(one_value.slope)


def test_a_censored_covariates_fit_and_influence_are_the_functionals():
    (sample, seen), (score, psi) = censored_pair(0), PSI["huber"]
    method = core.CensoredCovariate(1.0 * seen, score=score)
    result = jax.device_get(core.fit(method, sample, influence=True))

    def line(weights):
        return slow_double.m_functional(psi, *slow_masses(sample, seen, weights))

    np.testing.assert_allclose(line_of(result), line(sample.weights), atol=1e-7)
    steps = 1e-4 * np.diag(sample.weights)
    influence = (
        np.array([line(sample.weights + h) - line(sample.weights - h) for h in steps]) / 2e-4
    )
    np.testing.assert_allclose(result.influence[:, 0], influence[:, 1], atol=1e-6)
    ratios = result.joint_cov / (influence.T @ influence)
    np.testing.assert_allclose(ratios, ratios[1, 1], rtol=1e-4)  # the factor for a small sample

    for codes, status in [(2 * seen, "INVALID_INPUT"), (0 * seen, "UNIDENTIFIED")]:
        method = core.CensoredCovariate(1.0 * codes, score=score)
        assert core.fit(method, sample, influence=True).status == core.Status[status]


def test_the_functionals_default_scale_is_the_median_deviation_about_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=SIZE - 1), rng.standard_t(2, SIZE - 1)
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    c = 1.345 * np.median(np.abs(residuals - np.median(residuals))) / 0.6745
    line = core.m_functional(core.Huber(), core.SignedMasses(x, y, mass := np.eye(SIZE - 1)))
    expected = slow_double.m_functional(lambda u: np.clip(u, -c, c), x, y, mass)
    np.testing.assert_allclose([line.intercept, line.slope], expected, atol=1e-7)
