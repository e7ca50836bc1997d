"""What a saved fit must hold. JSON has no NaN or infinity, so null stands for them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from jaxsurv.io.limits import MOST_COLUMNS, MOST_LEVELS
from jaxsurv.io.saved.file import PLAIN_VERSION

Shapes = list[tuple[Any, tuple[int, ...]]]


def listed(values: Any) -> Any:
    """An array or a number, as JSON holds it."""
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class Numeric(_Part):
    column: str


class Factor(Numeric):
    levels: list[str | bool | int | float] = Field(min_length=2, max_length=MOST_LEVELS)
    ordered: bool


class Learnt(_Part, extra="allow"):
    """The other fields are the call's means, knots and the like."""

    __pydantic_extra__: dict[str, list[float]]
    call: str


class SavedFormula(_Part):
    formula: str
    variables: list[Numeric | Factor] = Field(max_length=MOST_COLUMNS)
    learnt: list[Learnt]
    terms: list[str]


class SavedCurve(_Part):
    residuals: list[float]
    levels: list[Annotated[float, Field(ge=0, le=1)]]
    start: float | None
    end: float

    @model_validator(mode="after")
    def _falls(self) -> Self:
        _check_sizes([(self.levels, (len(self.residuals),))])
        if (np.diff(self.levels) > 0).any() or (np.diff(self.residuals) <= 0).any():
            raise ValueError("its curve does not fall")
        return self


class SavedChanges(_Part):
    grid: list[float]
    changes: list[list[float]]
    smooth_residuals: list[float]  # empty in format 1, where they follow from the curve
    smooth_levels: list[float]

    def shapes(self, moves: list[list[float]], slopes: int) -> Shapes:
        return [
            (moves, (len(self.changes), slopes)),
            (self.changes, (len(moves), len(self.grid))),
            (self.smooth_levels, (len(self.smooth_residuals),)),
        ]


class SavedPerturbations(SavedChanges):
    moves: list[list[float]]


class SavedStratum(_Part):
    label: list[str | bool | int | float]
    curve: SavedCurve
    perturbations: SavedChanges | None


class SavedStrata(_Part):
    columns: list[str] = Field(min_length=1, max_length=MOST_COLUMNS)
    moves: list[list[float]] | None
    curves: list[SavedStratum]

    def shapes(self, slopes: int) -> Shapes:
        labels = [tuple(one.label) for one in self.curves]
        if len(set(labels)) < len(labels) or len(set(self.columns)) < len(self.columns):
            raise ValueError("a stratum or one of their columns is repeated")
        shapes: Shapes = [(label, (len(self.columns),)) for label in labels]
        if self.moves is not None:
            shapes.append((self.moves, (len(self.moves), slopes)))
        for one in self.curves:
            shapes += (
                one.perturbations.shapes(self.moves or [], slopes) if one.perturbations else []
            )
        return shapes


class SavedPaths(_Part):
    subject: str
    entry: str
    origin: str | None
    unit: Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"] | None
    date_format: str | None


class SavedScale(_Part):
    formula: SavedFormula
    coef: list[float]
    df: list[float | None]
    joint_cov: list[list[float | None]]
    pivot: float


class SavedModel(_Part):
    """What sets a fit apart from the plain linear model."""

    offset: str | None = Field(min_length=1)
    strata: SavedStrata | None
    paths: SavedPaths | None
    scale: SavedScale | None


PLAIN = SavedModel(offset=None, strata=None, paths=None, scale=None)


class SavedProfile(_Part):
    values: list[float] = Field(min_length=1)
    z: list[Annotated[float, Field(ge=0)]]


class SavedSpread(_Part):
    values: list[float] = Field(min_length=1)
    typical: float
    is_whole: bool


class SavedCount(_Part):
    level: str | bool | int | float
    rows: int = Field(strict=False, ge=0)
    events: int = Field(strict=False, ge=0)


class SavedCovariates(_Part):
    spreads: dict[str, SavedSpread]
    counts: dict[str, list[SavedCount]]
    tests: dict[str, Annotated[list[float | None], Field(min_length=2, max_length=2)]]


class SavedFit(_Part, extra="ignore"):
    version: int = Field(strict=False)
    method: dict[str, JsonValue]
    formula: SavedFormula
    transform: Literal["log", "log10", "identity"]
    time: str
    n: int = Field(strict=False)
    events: int = Field(strict=False)
    description: str
    notes: list[str]
    warnings: list[str]
    coef: list[float]
    intercept: float | None
    intercept_se: Annotated[float, Field(ge=0)] | None = None
    intercept_df: Annotated[float, Field(gt=0)] | None = None
    cov: list[list[float | None]]
    df: list[float | None]
    replicates: list[list[float | None]] | None
    centre: list[float]
    curve: SavedCurve | None  # null with strata, which have their own
    perturbations: SavedPerturbations | None
    profiles: list[SavedProfile] | None
    covariates: SavedCovariates | None = None
    model: SavedModel = PLAIN

    @model_validator(mode="after")
    def _suits_its_model(self) -> Self:
        model = self.model
        if (self.version > PLAIN_VERSION) == (model == PLAIN):
            raise ValueError("its model is not one of its format version")
        if (self.curve is None) == (model.strata is None) or (model.strata and self.perturbations):
            raise ValueError("it must have one curve, or else strata")
        if model.paths and (model.scale or self.transform != "log"):
            raise ValueError("paths need the log scale, and no changing scale")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        p, scale, strata = len(self.formula.terms), self.model.scale, self.model.strata
        k = len(scale.formula.terms) if scale else 0
        shapes: Shapes = [(self.coef, (p,)), (self.df, (p,)), (self.cov, (p, p))]
        shapes.append((self.centre, (p + k,)))
        if scale:
            shapes += [(scale.coef, (k,)), (scale.df, (k,)), (scale.joint_cov, (p + k, p + k))]
        if strata:
            shapes += strata.shapes(p + k)
        if self.replicates is not None:
            shapes.append((self.replicates, (len(self.replicates), p)))
        if drawn := self.perturbations:
            shapes += drawn.shapes(drawn.moves, p + k)
        if self.profiles is not None:
            shapes.append(([0] * len(self.profiles), (p,)))
            shapes += [(profile.z, (len(profile.values),)) for profile in self.profiles]
        _check_sizes(shapes)
        for cov in (self.cov, *([scale.joint_cov] if scale else [])):
            if (np.diag(np.array(cov, float)) < 0).any():
                raise ValueError("a variance is negative")
        if any((np.diff(profile.values) <= 0).any() for profile in self.profiles or []):
            raise ValueError("a score profile is out of order")
        return self


def _check_sizes(shapes: Shapes) -> None:
    if any(np.shape(values) != shape for values, shape in shapes):
        raise ValueError("its parts differ in size")
