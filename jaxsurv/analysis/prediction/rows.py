"""New rows, as a fit's model sees them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.prediction.clocks import Clocks, PathClocks, Places, SteadyClocks
from jaxsurv.analysis.prediction.paths import PathColumns
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignSpec
from jaxsurv.design.transform import Transform


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """The columns that a fit reads from new rows, and the part that each plays."""

    design: DesignSpec
    transform: Transform
    scale: DesignSpec | None = None
    offset: str | None = None
    strata: tuple[str, ...] = ()
    paths: PathColumns | None = None

    @classmethod
    def of(cls, context: FitContext) -> Self:
        roles, paths = context.cohort.roles, None
        if roles.subject is not None:
            assert roles.entry is not None
            clock = roles.origin, roles.unit, roles.date_format
            paths = PathColumns(roles.subject, roles.entry, *clock)
        scale, strata = context.scale.spec if context.scale else None, tuple(roles.strata or ())
        return cls(context.design.spec, context.transform, scale, roles.offset, strata, paths)

    @property
    def is_plain(self) -> bool:
        return not (self.scale or self.offset or self.strata or self.paths)

    @property
    def columns(self) -> list[str]:
        """Those of a row whose covariates never change."""
        scale, offset = self.scale.columns if self.scale else [], filter(None, [self.offset])
        return list(dict.fromkeys([*self.design.columns, *scale, *offset, *self.strata]))


@dataclass(frozen=True)
class NewRows:
    """The rows or paths to answer for. A path has several pieces, and a row is one."""

    transform: Transform
    index: "pd.Index[Any]"
    reached: Floats  # the time that each is known to have outlived, on the model's scale
    curve: Places  # which of the baseline's curves each follows
    # By piece:
    x: Floats  # centred, as `z` is
    z: Floats | None  # the covariates of the scale
    offset: Floats  # with the scale's pivot
    # As in `PathClocks`, if they are paths:
    begins: Floats | None = None
    firsts: Places | None = None

    def clocks(self, coef: Floats) -> Clocks:
        slopes = self.x.shape[1]
        fitted = self.x @ coef[:slopes] + self.offset
        if self.begins is not None and self.firsts is not None:
            return PathClocks(self.transform, fitted, self.begins, self.firsts)
        spread = None if self.z is None else np.exp(self.z @ coef[slopes:])
        return SteadyClocks(self.transform, fitted, spread)

    def take(self, chosen: Places) -> "NewRows":
        pieces, rows = chosen, self
        if self.begins is not None and self.firsts is not None:
            sizes = np.diff(self.firsts, append=len(self.begins))[chosen]
            firsts = np.cumsum(sizes) - sizes
            pieces = np.repeat(self.firsts[chosen] - firsts, sizes) + np.arange(sizes.sum())
            rows = replace(self, begins=self.begins[pieces], firsts=firsts)
        return replace(
            rows,
            index=self.index[chosen],
            reached=self.reached[chosen],
            curve=self.curve[chosen],
            x=self.x[pieces],
            z=None if self.z is None else self.z[pieces],
            offset=self.offset[pieces],
        )

    def by_curve(self) -> Iterator[tuple[int, Places, "NewRows"]]:
        """Each curve that is needed, the places of its rows, and those rows."""
        order = np.argsort(self.curve, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(self.curve[order])) + 1):
            yield int(self.curve[own[0]]), own, self if len(own) == len(order) else self.take(own)

    @property
    def leading(self) -> Places:
        """The first piece of each."""
        return np.arange(len(self.index)) if self.firsts is None else self.firsts

    @property
    def steady(self) -> Any:
        """Whether the covariates of each never change."""
        changes = np.append(False, (np.diff(self.x, axis=0) != 0).any(axis=1))
        changes[self.leading] = False
        return ~np.logical_or.reduceat(changes, self.leading)
