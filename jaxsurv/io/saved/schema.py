"""What a saved fit must hold. JSON has no NaN or infinity, so null stands for them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from jaxsurv.io.limits import MOST_COLUMNS, MOST_LEVELS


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


class SavedPerturbations(_Part):
    moves: list[list[float]]
    grid: list[float]
    changes: list[list[float]]
    smooth_residuals: list[float]  # empty in format 1, where they follow from the curve
    smooth_levels: list[float]


class SavedProfile(_Part):
    values: list[float] = Field(min_length=1)
    z: list[Annotated[float, Field(ge=0)]]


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
    curve: SavedCurve
    perturbations: SavedPerturbations | None
    profiles: list[SavedProfile] | None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        p, curve = len(self.formula.terms), self.curve
        shapes: list[tuple[Any, tuple[int, ...]]] = [
            *((vector, (p,)) for vector in (self.coef, self.df, self.centre)),
            (self.cov, (p, p)),
            (curve.levels, (len(curve.residuals),)),
        ]
        if self.replicates is not None:
            shapes.append((self.replicates, (len(self.replicates), p)))
        if drawn := self.perturbations:
            shapes.append((drawn.moves, (len(drawn.changes), p)))
            shapes.append((drawn.changes, (len(drawn.moves), len(drawn.grid))))
            shapes.append((drawn.smooth_levels, (len(drawn.smooth_residuals),)))
        if self.profiles is not None:
            shapes.append(([0] * len(self.profiles), (p,)))
            shapes += [(profile.z, (len(profile.values),)) for profile in self.profiles]
        if any(np.shape(values) != shape for values, shape in shapes):
            raise ValueError("its parts differ in size")
        if (np.diag(np.array(self.cov, float)) < 0).any():
            raise ValueError("a variance is negative")
        if (np.diff(curve.levels) > 0).any() or (np.diff(curve.residuals) <= 0).any():
            raise ValueError("its curve does not fall")
        if any((np.diff(profile.values) <= 0).any() for profile in self.profiles or []):
            raise ValueError("a score profile is out of order")
        return self
