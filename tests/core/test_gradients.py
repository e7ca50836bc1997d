"""Every derivative agrees with finite differences or is refused. `derivatives.py` has the list."""

import dataclasses
import functools
import inspect
import re
import typing

import jax
import numpy as np
import pytest

from jaxsurv import core, losses
from tests import designs
from tests.core import derivatives
from tests.core.derivatives import CASES, PADDING, SIZE, WEIGHTLESS

STEP = 1e-6
# These parts of a fit have NaN for a derivative, as the manual says.
UNKNOWN = {".cov", ".df", ".influence", ".joint_cov", ".intercept_df"}
NOT_FLOATS = {"event", "left_censored", "covariate_event", "cluster", "key", "statistic"}
WORKING = [case for case in CASES if case.works]
PUBLIC = [getattr(module, name) for module in (core, losses) for name in module.__all__]


def directions(case):
    """A random move of each input alone. Weights of zero and values that are not finite stay."""
    rng, values = np.random.default_rng(0), case.values(case.works)
    still = jax.tree.map(np.zeros_like, values)
    moves = {}
    for name, leaves in values.items():
        moved = [rng.normal(size=v.shape) * (np.isfinite(v) & (v != 0)) for v in leaves]
        moves[name] = still | {name: moved}
    if case.at_zero:
        moves["zero weights"] = still | {"weights": [rng.uniform(0.5, 1, SIZE) * WEIGHTLESS]}
    return values, moves


@functools.cache
def in_64_bits(case):
    """For each move, the forward derivative and the finite difference, from one program."""
    values, moves = directions(case)
    program, found = jax.jit(lambda at, move: jax.jvp(case, (at,), (move,))), {}

    def along(move, step):
        with jax.enable_x64(True):
            return jax.device_get(
                program(jax.tree.map(lambda v, m: v + step * m, values, move), move)
            )

    for name, move in moves.items():
        value, derivative = along(move, 0.0)
        ends = (STEP / 10, 0.0) if name == "zero weights" else (STEP, -STEP)
        up, down = (along(move, step)[0] for step in ends)
        with np.errstate(invalid="ignore"):
            difference = {part: (up[part] - down[part]) / (ends[0] - ends[1]) for part in value}
        found[name] = derivative, difference
    return value, found


def known(case, result):
    return {k: v for k, v in result.items() if not (case.function is core.fit and k in UNKNOWN)}


@pytest.mark.parametrize("case", WORKING, ids=repr)
def test_forward_derivatives_in_64_bits_are_finite_differences(case):
    value, found = in_64_bits(case)
    for name, (derivative, difference) in found.items():
        largest = 0
        for part, level in known(case, value).items():
            finite = np.isfinite(level)
            assert finite.any(), part
            wanted, size = difference[part][finite], np.abs(level[finite]).max()
            largest = max(largest, np.abs(wanted).max() / max(size, 1e-3))
            tolerance = 1e-3 * np.abs(wanted).max() + 1e-7 * size + 1e-9
            message = f"{part or 'the result'} in {name}"
            np.testing.assert_allclose(
                derivative[part][finite], wanted, 0, tolerance, err_msg=message
            )
        # A step function's finite differences would agree with a silent zero.
        assert (largest > 1e-5) != (name in case.unused), name
        for part in value.keys() - known(case, value).keys():
            assert np.isnan(derivative[part]).all(), part


@pytest.mark.parametrize("case", WORKING, ids=repr)
def test_reverse_derivatives_in_32_bits_are_finite_differences(case):
    (values, moves), (value, found) = directions(case), in_64_bits(case)
    rng = np.random.default_rng(1)
    # Each part of the result has about the same say.
    mix = {}
    for part, level in known(case, value).items():
        finite = np.isfinite(level)
        mix[part] = rng.normal(size=level.shape) * finite / max(np.abs(level[finite]).max(), 1e-3)

    def pulled_back(at):
        return jax.vjp(lambda at: known(case, case(at)), at)[1](jax.tree.map(np.float32, mix))[0]

    if case.costly:
        shapes = jax.tree.leaves(jax.eval_shape(pulled_back, values))
        assert {leaf.dtype for leaf in shapes} == {np.dtype("float32")}
        return
    program = jax.jit(pulled_back)
    gradient = jax.device_get(program(values))
    for name, move in moves.items():
        pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(move), strict=True)
        derivative = sum((one * other).sum() for one, other in pairs)
        terms = np.concatenate([(mix[k] * found[name][1][k])[mix[k] != 0] for k in mix])
        tolerance = 0.01 * np.linalg.norm(terms) + 1e-5
        assert derivative == pytest.approx(terms.sum(), abs=tolerance), name
    if case.function is core.pad or "weights" not in values:
        return
    for name in gradient.keys() & {"x", "y", "entry", "weights", "prediction"}:
        assert not gradient[name][0][PADDING].any(), name
    # With weight, the padding is invalid. The result is NaN, and its gradient must not be zero.
    spoilt = program(values | {"weights": [values["weights"][0] + PADDING]})
    assert np.isnan(spoilt["weights"][0]).any(), "an invalid row"


def offers(message, alternative, name):
    """Whether a refusal of the input `name` offers a case, for an input in which that one works."""
    phrases = [alternative.call, *(alternative.called.split("|") if alternative.called else [])]
    named = any(re.search(re.escape(phrase) + r"(?![\w(])", message) for phrase in phrases)
    says_in_what = any(f"in the {one.split('.')[0]}" in message for one in alternative.works)
    return named and (name not in alternative.refuses or says_in_what)


@pytest.mark.parametrize("case", [case for case in CASES if case.refuses], ids=repr)
@pytest.mark.parametrize("bits", [32, 64])
def test_a_refusal_names_an_alternative_that_works(case, bits):
    for name in case.refuses:
        # Without jit, a function that refuses at its first line is not traced to its end.
        at_once = jax.disable_jit(not case.works and case.then is None)
        with jax.enable_x64(bits == 64), at_once, pytest.raises(TypeError) as refusal:
            jax.eval_shape(lambda at: jax.jvp(case, (at,), (at,)), case.values([name]))
        assert refusal.traceback[-1].path.name == "tracing.py", name
        message = str(refusal.value)
        assert any(offers(message, other, name) for other in WORKING), (name, message)


def may_hold_floats(kind):
    if typing.get_origin(kind) is typing.Literal:
        return False
    if parts := typing.get_args(kind):
        return any(map(may_hold_floats, parts))
    return kind not in (bool, int, str, type(None), typing.Any)


@pytest.mark.parametrize(
    "function", [*filter(inspect.isfunction, PUBLIC)], ids=lambda f: f.__name__
)
def test_the_list_has_every_float_argument(function):
    cases = [case for case in CASES if case.function is function]
    parameters = inspect.signature(function).parameters
    wanted = {name for name, one in parameters.items() if may_hold_floats(one.annotation)}
    for smooth in (False, True) if "smooth" in parameters else (False,):
        paths = [
            case.paths[places[0]][0]
            for case in cases
            for places in case.inputs.values()
            if case.smooth == smooth
        ]
        exempt = NOT_FLOATS | ({"upper"} if smooth else set())  # no smooth form takes it
        assert wanted - exempt <= {path[1].key for path in paths}, f"smooth={smooth}"


def test_the_list_has_every_setting():
    def settings(kind):
        """Each is named after the class that declares it."""
        fields = (field for field in dataclasses.fields(kind) if not field.metadata.get("static"))
        return {
            field.name: next(
                c for c in kind.__mro__[::-1] if field.name in inspect.get_annotations(c)
            )
            for field in fields
            if "float" in repr(field.type).lower() and field.name not in NOT_FLOATS
        }

    def objects(value):
        if dataclasses.is_dataclass(value):
            yield value
            for field in dataclasses.fields(value):
                yield from objects(getattr(value, field.name))

    kinds = core.Estimator | core.Taper | core.PaperTaper | core.MTaper
    classes = [one for one in PUBLIC if inspect.isclass(one) and issubclass(one, kinds)]
    wanted = {item for kind in classes for item in settings(kind).items()}
    given = [one for case in CASES for value in case.arguments.values() for one in objects(value)]
    listed = {
        (name, owner)
        for one in given
        for name, owner in settings(type(one)).items()
        if getattr(one, name) is not None
    }
    assert ("rho", core.GRho) in wanted
    assert wanted <= listed


def test_the_manuals_table_is_the_list():
    found = derivatives.TABLE.search(derivatives.MANUAL.read_text("utf-8")).group()
    assert found == derivatives.table(), "Run python -m tests.core.derivatives"


def test_a_smooth_fits_second_derivative_follows_the_trend_of_its_first():
    """In 32 bits, and reverse over reverse. Linear sharing would be 31% too high here."""
    rng = np.random.default_rng(0)
    rows = designs.base(rng, 400, p=2)
    noise = rng.normal(size=rows.x.shape) * [0, 1]

    def slope(size, event):
        sample = core.Sample(rows.x + size * noise, rows.y, event, entry=rows.entry)
        return core.fit(core.Gehan(), sample, smooth=True, variance=False).coef[1]

    both, sizes = jax.jit(jax.value_and_grad(jax.grad(slope))), np.linspace(-0.1, 0.1, 41)
    first, second = np.array([both(size, rows.event) for size in sizes]).T
    rise = np.append(0, np.cumsum((second[1:] + second[:-1]) / 2 * np.diff(sizes)))
    np.testing.assert_allclose(rise, first - first[0], atol=0.03 * np.ptp(first))
    assert np.isnan(both(sizes[0], np.zeros(400, bool))[0]), "a failed fit"


def test_a_batch_of_smooth_fits_can_be_differentiated():
    """Stretching a sample's x shrinks its slope as much."""
    samples = [designs.base(np.random.default_rng(seed), 80, p=1).sample() for seed in range(2)]

    def slope(stretch, sample):
        stretched = dataclasses.replace(sample, x=stretch * sample.x)
        return core.fit(core.Gehan(), stretched, smooth=True).coef[0]

    def total(stretches):
        slopes = jax.vmap(slope)(stretches, designs.stacked(samples))
        return slopes.sum(), slopes

    gradient, slopes = jax.jit(jax.grad(total, has_aux=True))(np.ones(2))
    np.testing.assert_allclose(gradient, -slopes, rtol=1e-3)
