"""What `fit`, the bootstrap and the reports ask of an estimator."""

import abc
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple, TypeGuard

import equinox as eqx

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.knots import KnotRule
from jaxsurv.core.distributions.masses import Location
from jaxsurv.core.equation.crossfit import Pilots
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Columns, Count, Flag, Rows, Setting, Vector
from jaxsurv.core.solver.diagnostics import Suspects
from jaxsurv.core.solver.root import Solution
from jaxsurv.core.solver.status import Diagnosis


class Needs(NamedTuple):
    """What a sample and a model ask of an estimator."""

    truncation: bool
    left_censoring: bool
    other_models: bool
    slopes: int
    rows: int
    strata: bool = False
    subjects: bool = False
    scale: bool = False
    intervals: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Needs":
        model, needs = problem.model, cls.of_rows(problem.outcomes, problem.origin.size)
        return needs._replace(other_models=not model.linear, scale=model.split is not None)

    @classmethod
    def of_rows(cls, rows: Outcomes, slopes: int) -> "Needs":
        truncated, doubly = rows.entry is not None, rows.left is not None
        structure = rows.strata is not None, rows.subjects is not None
        ends = rows.lower is not None
        return cls(truncated, doubly, False, slopes, rows.y.size, *structure, intervals=ends)


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What an estimator supports. Anything else is refused before its algorithm runs.

    Attributes:
        truncation: Delayed entry, and so right truncation, which is the same in reversed time.
        left_censoring: Left-censored rows.
        intervals: Interval-censored rows. These, and any left-censored ones, are then taken only in
            the linear model, with no strata.
        other_models: A `Model` of the user's own.
        strata: An error distribution for each stratum.
        subjects: Several rows for a subject, whose covariates change.
        scale: The `LocationScale` model.
        sandwich: Its `Estimate` has an `influence`. If not, only the bootstrap gives errors.
        score: Score tests and smooth fits. This is for the rank and M-estimators.
        several_slopes: More than one slope.
        negative_covariates: Covariates below zero. If not, the estimator must check their values.
        most_rows: A limit on the rows, for a method whose time grows as their square. Padding
            counts, so make it a power of two.
        hint: How to lift a limit that is due to a setting.
    """

    truncation: bool = False
    left_censoring: bool = False
    intervals: bool = False
    other_models: bool = False
    strata: bool = False
    subjects: bool = False
    scale: bool = False
    sandwich: bool = False
    score: bool = False
    several_slopes: bool = True
    negative_covariates: bool = True
    most_rows: int | None = None
    hint: str = ""

    def refusal(self, needs: Needs) -> str | None:
        """The end of a sentence that says what is not supported, or None if all is."""
        if needs.intervals and not self.intervals:
            return "does not take interval censoring"
        if needs.left_censoring and not self.left_censoring:
            return "does not take left censoring"
        if needs.left_censoring and self.intervals and (needs.strata or needs.other_models):
            return "takes left and interval censoring only in the linear model, with no strata"
        if needs.strata and not self.strata:
            return "does not take strata"
        if needs.subjects and not self.subjects:
            return "does not take time-varying rows"
        if needs.scale and not self.scale:
            return "does not take a changing scale"
        if needs.truncation and not self.truncation:
            return "does not take truncation"
        if needs.other_models and not self.other_models:
            return "takes only the linear model"
        if needs.slopes > 1 and not self.several_slopes:
            return f"takes one covariate, with one slope, not {needs.slopes}"
        if self.most_rows is not None and needs.rows > self.most_rows:
            return f"takes at most {self.most_rows:,} rows, not {needs.rows:,}"
        return None


class Estimate(eqx.Module):
    """What an estimator found, in the standardised coefficients of its `Problem`.

    Attributes:
        coef: The coefficients.
        converged: False makes a failed fit, as does a coefficient that is not finite.
        influence: `(p, n)`: each row's weight times the derivative of `coef` in that weight.
    """

    coef: Vector
    _: KW_ONLY
    converged: Flag | bool = True
    influence: Columns | None = None
    # The rest is for the package's own estimators.
    sandwich: Sandwich | None = None  # that of independent rows, if it is summed already
    diagnoses: Sequence[Diagnosis] = ()
    location: Location | None = None
    intercept_influence: Rows | None = None  # it includes what a row does through the slopes
    pilot: Pilots | None = None
    steps: Count | int = 0
    fallback: Flag | bool = False
    inflation: Setting = 1.0
    strayed: Suspects | bool = False  # the coefficients that ended far from the pilot's
    solution: Solution | None = None


class Estimator(eqx.Module):
    """The base of every method. For one with an algorithm of its own, define `estimate`.

    Settings are fields. Numbers among them are leaves, so changing one compiles nothing.

    Attributes:
        name: What comparisons and the command line call it. By default, the class's name.
        title: The heading of its report.
        supports: Its `Capabilities`. By default, right-censored rows and the linear model.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    supports: ClassVar[Capabilities] = Capabilities()

    # The rest is for the package's own estimators.
    centring: ClassVar[Centring] = Centring.ROWS
    intercept_is: ClassVar[str] = "mean"
    knot_rule: ClassVar[KnotRule] = KnotRule()  # for the estimate of the errors' score
    # Whether `estimate` is made of stages, and heeds a mask of free coefficients.
    staged: ClassVar[bool] = False
    # Whether a report's intervals and p-values come from the score test, where there is one.
    tests_by_score: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass is another method, so it must not be reported under its parent's name.
        for member, default in (("name", cls.__name__), ("title", f"{cls.__name__} regression")):
            if member not in vars(cls):
                setattr(cls, member, default)
        if "estimate" in vars(cls) and "staged" not in vars(cls):
            cls.staged = False

    @abc.abstractmethod
    def estimate(self, problem: Problem) -> Estimate:
        """Runs under `jit` and `vmap`. It must heed the rows' weights, which may be zero."""

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterable[str]:
        """Warnings about a converged fit. `complete` rows are neither censored nor truncated."""
        return ()

    def sticks_at_ties(self, *, complete: bool) -> bool:
        """Whether heavily tied times pull its estimate towards a few values."""
        return False

    def rival(self, *, left_censored: bool) -> str:
        """The name of a method to check it against: one that weighs the rows differently."""
        return "huber" if left_censored else "logrank"


def is_estimator(value: object) -> TypeGuard[Estimator]:
    """An instance, and not a class or a name."""
    return hasattr(type(value), "supports")


def checked_estimator(method: object) -> Estimator:
    if not is_estimator(method):
        raise TypeError(f"method must be an estimator such as core.Gehan(), not {method!r}.")
    return method
