"""Every public function of `core` and `losses`, with what it does about each float input.

`test_gradients.py` checks each case. `python -m tests.core.derivatives` rewrites the manual's copy.
"""

import re
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv import core, losses
from tests import designs

MANUAL = Path(__file__).parents[2] / "docs" / "gradients.md"
TABLE = re.compile(r"^\| Call \| Has derivatives in .*?\n(?=\n)", re.MULTILINE | re.DOTALL)
EVERYTHING = "everything"


class Case:
    """One call. Its inputs are all the floats in its arguments, so none can be forgotten.

    Args:
        function: What is called, with the `arguments` as keywords.
        refuses: The inputs that raise a `TypeError`. The others agree with finite differences.
        note: What the manual adds to the function's name. Cases with one note share a row.
        then: Takes the result, and the further arguments in `also`, to what is differentiated.
        unused: The inputs on which the result truly does not depend.
        declared: The input whose gradient is by definition not that of the value.
        at_zero: Whether to check the derivative in a weight of zero. A smooth form does by default.
        costly: It takes so long to compile that in 32 bits it is only traced.
        called: What else a message may call it, when it offers it as an alternative.
    """

    def __init__(
        self,
        function,
        /,
        *,
        refuses="",
        note="",
        then=None,
        also=None,
        unused="",
        declared="",
        at_zero=None,
        costly=False,
        called=None,
        **arguments,
    ):
        self.function, self.arguments, self.then, self.note = function, arguments, then, note
        self.paths, self.structure = jax.tree.flatten_with_path((arguments, also or {}))
        self.inputs = {}
        for place, (path, leaf) in enumerate(self.paths):
            if isinstance(leaf, float) or (isinstance(leaf, np.ndarray) and leaf.dtype == float):
                self.inputs.setdefault(_input_name(path), []).append(place)
        self.refuses = list(self.inputs) if refuses == EVERYTHING else refuses.split()
        self.unused, self.declared, self.called = unused.split(), declared.split(), called
        self.works = [name for name in self.inputs if name not in self.refuses + self.declared]
        self.costly = costly
        self.smooth = arguments.get("smooth", False)
        self.at_zero = self.smooth if at_zero is None else at_zero
        module = "losses" if function.__module__ == losses.__name__ else "core"
        self.name = f"{module}.{function.__qualname__}"
        self.call = self.name + "(..., smooth=True)" * self.smooth

    def __repr__(self):
        method = self.arguments.get("method", self.arguments.get("score"))
        parts = self.name, "smooth" * self.smooth, type(method).__name__ * (method is not None)
        return "-".join(filter(None, (*parts, re.sub(r"\W+", "_", self.note).strip("_")[:24])))

    def values(self, names):
        return {name: [np.asarray(self.paths[at][1]) for at in self.inputs[name]] for name in names}

    def __call__(self, values):
        """The result's floats, by name, with `values` in the place of some inputs."""
        leaves = [leaf for _, leaf in self.paths]
        for name, given in values.items():
            for place, leaf in zip(self.inputs[name], given, strict=True):
                leaves[place] = leaf
        arguments, also = jax.tree.unflatten(self.structure, leaves)
        if self.then is gradient:
            result = gradient(self.function, **arguments)
        else:
            result = self.function(**arguments)
            result = result if self.then is None else self.then(result, **also)
        return {
            jax.tree_util.keystr(path): leaf
            for path, leaf in jax.tree.leaves_with_path(result)
            if jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        }


def _input_name(path):
    first, *fields = path[1].key, *(key.name for key in path[2:] if hasattr(key, "name"))
    if first in ("sample", "method", "score"):
        return ".".join(fields)
    return first if first in ("fit", "self") else ".".join([first, *fields])


def gradient(loss, prediction, **rest):
    return jax.grad(lambda at: loss(prediction=at, **rest))(prediction)


def _single(values):
    """The same numbers serve in 32 and 64 bits."""
    return np.asarray(values, np.float32).astype(float)


# Every 20th row is padding that holds NaN, and the row after it is valid but has weight zero.
SIZE = 180
PADDING, WEIGHTLESS = np.arange(SIZE) % 20 == 0, np.arange(SIZE) % 20 == 1
_RNG = np.random.default_rng(3)
_COHORT = designs.base(_RNG, SIZE, p=2)
X, EVENT = _single(np.where(PADDING[:, None], np.nan, _COHORT.x)), _COHORT.event
Y = _single(np.where(PADDING, np.nan, _COHORT.y))
ENTRY = _single(np.where(np.arange(SIZE) % 9, _COHORT.entry, -np.inf))
WEIGHTS = _single(_RNG.uniform(0.5, 2, SIZE) * ~(PADDING | WEIGHTLESS))
EQUAL = 1.0 * (WEIGHTS > 0)
CLUSTER, LEFT = np.arange(SIZE) // 3, ~EVENT & (np.arange(SIZE) % 2 == 0)
UPPER = np.where(EVENT, Y + 0.5, np.inf)
COEF, PILOT = _single([0.4, -0.6]), _single([0.5, -0.45])

ROWS = {"y": Y, "event": EVENT, "entry": ENTRY, "weights": WEIGHTS}
BATCH = {"prediction": _single(X @ COEF), **ROWS}
SAMPLE = core.Sample(X, **ROWS)
COUNTED = replace(SAMPLE, weight_type="frequency")
ONE_SLOPE = core.Sample(X[:, 1], Y, EVENT, weights=WEIGHTS)
AT_COEF = {"coef": COEF, "sample": SAMPLE}
FEW = {"key": jax.random.key(0), "replicates": 19}
NEW = {"new_prediction": _single([-0.2, 0.3]), "given": -0.75}
TIMES = _single([-0.5, 0.3, 1.0])
FIT = core.Fit(
    **dict.fromkeys(["intercept", "unseen_tail", "early_collapse"]),
    coef=COEF,
    cov=np.eye(2) / 64,
    df=np.array([20.0, 80.0]),
    status=np.int32(0),
    suspect=np.zeros(2, bool),
    steps=np.int32(1),
    fallback=np.False_,
    pilot=COEF,
    influence=_single(_RNG.normal(size=(SIZE, 2)) / 100 * EQUAL[:, None]),
)
MASSES = core.SignedMasses(
    _single(np.arange(4) / 2), _single(np.arange(5) / 1.5), _single(_RNG.random((4, 5)) / 10)
)
CHANCES = _single(np.where(PADDING[:, None], np.nan, _RNG.uniform(0.1, 0.9, (SIZE, 3))))
TAPER, PAPER_TAPER = core.Taper(lower=1.5, upper=6.5), core.PaperTaper(c=0.05, lam=0.3)
M_TAPER = core.MTaper(c=0.1, d=0.1)
TIMES_AND_SLOPES = "coef x y entry"


class Saturating(core.Model):
    """The second covariate's effect levels off at `limit`."""

    limit: float

    def residuals(self, coef, x, y):
        return y - coef[0] * x[:, 0] - self.limit * jnp.tanh(coef[1] * x[:, 1] / self.limit)


MODEL = {"model": Saturating(2.0), "start": PILOT}


def quantile(curve, q):
    return curve.quantile(q)


def predictions(curve, new_prediction, times, q, given):
    survival = curve.survival(new_prediction, times, given=given)
    return survival, curve.quantile(new_prediction, q, given=given), curve.start, curve.end


def spline_at(score, residuals):
    return score, score(residuals)


def kernel_at(estimate, residuals):
    return [read(residuals) for read in (estimate.hazard, estimate.density, estimate.score)]


def bump(level):
    return 1 + level * (1 - level)


def smooth_fit(method, sample=COUNTED, **more):
    return Case(core.fit, method=method, sample=sample, smooth=True, **more)


def smooth_score(method, sample=COUNTED, **more):
    return Case(core.score, method=method, coef=COEF, sample=sample, smooth=True, **more)


def refused(function, **arguments):
    return Case(function, refuses=EVERYTHING, **arguments)


# A weight that leaves zero brings its row into the random halves, which are then drawn anew.
HALVED = {"at_zero": False}
COSTLY = {"costly": True, "variance": False}
# A taper counts rows, so with sampling weights it jumps as a weight leaves zero.
TAPERED = {"at_zero": False}
PREDICTED = {"then": predictions, "also": {**NEW, "times": TIMES, "q": 0.4}}
SPLINE_AT = {"then": spline_at, "also": {"residuals": TIMES}}
KERNEL_AT = {"then": kernel_at, "also": {"residuals": TIMES}, "bandwidth": 1.25}
PETO = {"method": core.Peto(taper=TAPER)}
YANG = {"method": core.MinDistance(end=1.5), **AT_COEF}

CASES = [
    smooth_fit(core.GRho(0.5, taper=PAPER_TAPER), **MODEL, influence=True, unused="start"),
    smooth_fit(
        core.Huber(window=(-1.0, 1.5)), **COSTLY, called="core.Huber(), sample, smooth=True"
    ),
    smooth_fit(core.AdaptiveM(), SAMPLE, **COSTLY, **HALVED),
    refused(core.fit, method=core.GRho(0.5), sample=SAMPLE, **MODEL),
    *(
        refused(core.fit, method=method, sample=ONE_SLOPE)
        for method in (core.MinDistance(), core.WeightedLeastSquares(), core.RenGu())
    ),
    refused(core.fit, method=core.Gehan(), sample=replace(SAMPLE, upper=UPPER)),
    refused(core.Fit.conf_int, self=FIT, alpha=0.125),
    smooth_score(core.Gehan(), SAMPLE),
    smooth_score(core.CustomRank(bump, taper=TAPER), pilot=PILOT, unused="pilot"),
    smooth_score(core.BuckleyJames(taper=M_TAPER)),
    smooth_score(core.Huber(c=1.25, location=0.25), pilot=PILOT, unused="pilot"),
    smooth_score(core.CustomM(jnp.tanh, scale=0.75), pilot=PILOT),
    smooth_score(core.AdaptiveRank(bandwidth=1.25), pilot=PILOT, costly=True, **HALVED),
    Case(
        core.score,
        note="of a rank method or `BuckleyJames`",
        refuses=TIMES_AND_SLOPES,
        method=core.GRho(0.5, taper=PAPER_TAPER),
        coef=COEF,
        sample=COUNTED,
    ),
    Case(
        core.score,
        note="of a rank method or `BuckleyJames`",
        refuses=TIMES_AND_SLOPES,
        method=core.BuckleyJames(taper=M_TAPER),
        coef=COEF,
        sample=COUNTED,
    ),
    *(
        refused(function, note="of a method that learns", method=core.Huber(c=1.25), **arguments)
        for function in (core.score, core.score_variance, core.score_statistic)
        for arguments in [{"coef": COEF, "sample": COUNTED, "pilot": PILOT}]
    ),
    Case(core.score_variance, refuses=TIMES_AND_SLOPES, **PETO, **AT_COEF),
    Case(
        core.score_statistic,
        refuses=TIMES_AND_SLOPES,
        **PETO,
        coef=COEF,
        sample=replace(SAMPLE, weights=EQUAL),
    ),
    refused(core.score_interval, **PETO, fit=FIT, sample=SAMPLE, alpha=0.125),
    refused(core.bootstrap, **FEW, **PETO, sample=SAMPLE, **MODEL),
    refused(core.penalised_path, sample=SAMPLE, l1_ratio=0.5, penalties=TIMES + 1),
    Case(core.smooth_survival, times=TIMES, **ROWS | {"entry": None}, at_zero=True),
    Case(core.smooth_survival, times=TIMES, **ROWS),
    Case(
        core.residual_curve,
        **BATCH | {"entry": _single(_COHORT.entry)},
        weight_type="frequency",
        smooth=True,
        **PREDICTED,
    ),
    refused(core.residual_curve, **BATCH, **PREDICTED),
    refused(core.residual_curve, **BATCH, upper=UPPER, **PREDICTED),
    *(
        Case(core.product_limit, refuses="y entry start", **ROWS | rows, start=-1.0, taper=TAPER)
        for rows in ({"weights": EQUAL}, {"cluster": CLUSTER})
    ),
    Case(
        core.product_limit,
        note="then `.survival_at`",
        refuses="y entry times",
        **ROWS,
        weight_type="frequency",
        then=lambda curve, times: (curve, curve.survival_at(times)),
        also={"times": TIMES},
    ),
    refused(core.product_limit, note="then `.quantile`", **ROWS, then=quantile, also={"q": 0.4}),
    refused(core.doubly_censored_curve, y=Y, event=EVENT, left_censored=LEFT, weights=WEIGHTS),
    Case(core.spline_score, **AT_COEF, smooth=True, **SPLINE_AT, **HALVED),
    Case(core.spline_score, refuses=TIMES_AND_SLOPES, **AT_COEF, **SPLINE_AT),
    Case(core.kernel_score, coef=COEF, sample=COUNTED, smooth=True, **KERNEL_AT),
    Case(core.kernel_score, refuses=TIMES_AND_SLOPES, **AT_COEF, **KERNEL_AT),
    Case(core.conditional_tau, refuses="y entry", unused="x", sample=SAMPLE),
    Case(core.conditional_tau, note="with a fit", refuses="x y entry fit", sample=SAMPLE, fit=FIT),
    Case(
        core.distance,
        refuses=TIMES_AND_SLOPES,
        called="measure='lebesgue'",
        method=core.MinDistance(end=1.5, curve_matrix=_single(np.nan_to_num(X) ** 3)),
        coef=COEF,
        sample=COUNTED,
    ),
    Case(
        core.distance,
        note='with `measure="estimated"`',
        refuses=f"{TIMES_AND_SLOPES} end",
        method=core.MinDistance(measure="estimated", end=1.5),
        **AT_COEF,
    ),
    Case(core.generalised_product_limit, refuses="y entry", **ROWS),
    refused(core.goodness_of_fit, **FEW, **YANG),
    refused(core.distance_test, **FEW, **YANG),
    refused(core.distance_interval, **FEW, **YANG, alpha=0.125),
    refused(core.signed_masses, sample=ONE_SLOPE),
    Case(core.dabrowska_masses, refuses="x y", sample=ONE_SLOPE, covariate_event=~LEFT),
    Case(
        core.m_functional,
        note="with a fixed scale",
        refuses="x_range y_range",
        called="Huber(c=1.5)|in the masses",
        score=core.Huber(c=1.5),
        masses=MASSES,
        x_range=_single([-1, 9]),
        y_range=_single([-1, 9]),
    ),
    refused(core.m_functional, note="with a learnt scale", score=core.Huber(), masses=MASSES),
    Case(core.pad, sample=SAMPLE),
    refused(core.shard_rows, sample=SAMPLE),
    Case(losses.gehan, **BATCH, at_zero=True),
    Case(losses.gehan, note="its gradient", refuses="prediction y entry", **BATCH, then=gradient),
    Case(losses.stand_in, declared="prediction", **PETO, **BATCH, smooth=True, **TAPERED),
    Case(
        losses.stand_in,
        note="its gradient",
        method=core.BuckleyJames(),
        **BATCH,
        smooth=True,
        then=gradient,
    ),
    Case(
        losses.stand_in,
        declared="prediction",
        refuses="y entry weights taper.lower taper.upper",
        **PETO,
        **BATCH,
    ),
    refused(losses.stand_in, note="its gradient", **PETO, **BATCH, then=gradient),
    refused(losses.concordance, **BATCH),
    *(
        Case(
            score, refuses="y entry times given", survival=CHANCES, times=TIMES, given=-0.75, **ROWS
        )
        for score in (losses.brier, losses.integrated_brier)
    ),
]


def table():
    """The manual's, in which a method's settings are one item."""
    rows = {}
    for case in CASES:
        title = f"`{case.call}`" + f", {case.note}" * bool(case.note)
        works, refuses = rows.setdefault(title, ({}, {}))
        for name, (place, *_) in case.inputs.items():
            argument = case.paths[place][0][1].key
            shown = {"sample": name, "self": "fit"}.get(argument, argument)
            (refuses if name in case.refuses else works)[f"`{shown}`"] = None
    lines = ["| Call | Has derivatives in | Refuses them in |", "|---|---|---|"]
    for title, (works, refuses) in rows.items():
        assert not works.keys() & refuses.keys() - {"`method`"}, title
        refusals = ", ".join(refuses) if works else "every input"
        lines.append(f"| {title} | {', '.join(works)} | {refusals} |".replace("  ", " "))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    MANUAL.write_text(TABLE.sub(lambda _: table(), MANUAL.read_text("utf-8")), "utf-8")
