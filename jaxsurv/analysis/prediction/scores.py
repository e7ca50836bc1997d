"""Survival curves from a model's predictions of log time, and the curve of its residuals."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.prediction import queries
from jaxsurv.analysis.prediction.baseline import Baseline
from jaxsurv.analysis.prediction.predictor import Loaded, Predictor
from jaxsurv.analysis.prediction.queries import Tail
from jaxsurv.analysis.prediction.rows import ModelSpec, NewRows
from jaxsurv.design.arrays import one_for_each_row
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import build_design
from jaxsurv.design.formula.parse import parse_formula


@cache
def _model() -> ModelSpec:
    formula = parse_formula("prediction", ["prediction"])
    return ModelSpec(build_design(formula, pd.DataFrame({"prediction": [0.0, 1.0]})).spec, "log")


class Scored:
    """New rows of a fit whose one covariate is the prediction, with a slope of 1."""

    def __init__(self, curve: core.ResidualCurve, predictions: Floats, given: Any) -> None:
        steps = np.isfinite(curve.residuals)
        curve = replace(curve, residuals=curve.residuals[steps], levels=curve.levels[steps])
        source = Loaded(Baseline(np.zeros(1), (curve,), None), None)
        self._predictor = Predictor(_model(), np.ones(1), source)
        self._new, self._given = pd.DataFrame({"prediction": predictions}), given
        if np.ndim(given):
            self._new["given"] = one_for_each_row("given", given, len(predictions))
            self._given = "given"

    def survival(self, times: Any, tail: Tail) -> Floats:
        found = self._predictor.survival(self._new, times, self._given, None, tail)
        return np.array(found, float)

    def quantile(self, q: float) -> Floats:
        return np.array(self._predictor.quantile(self._new, q, self._given, None, "nan"), float)

    def functions(self) -> list["StepFunction"]:
        rows = self._predictor.read(self._new, self._given)
        self._predictor.check_starts([rows], conditional=self._given is not None)
        places = np.arange(len(self._new))[:, None]
        return [StepFunction(self._predictor, rows.take(place)) for place in places]


@dataclass(frozen=True, eq=False, repr=False)
class StepFunction:
    """One row's survival curve, to call with times. It steps to the values `y` at the times `x`."""

    _predictor: Predictor
    _row: NewRows

    def __call__(self, times: Any) -> Any:
        query = self._predictor.survival_query(self._predictor.times("times", times))
        found = self._predictor.estimate(queries.with_tail(query.ask, "flat"), self._row)
        return found.reshape(np.shape(times))[()]

    @property
    def x(self) -> Floats:
        return np.asarray(np.exp(self._predictor.times_of(self._row, lambda c: c.residuals)[0]))

    @property
    def y(self) -> Floats:
        return np.asarray(self(self.x))
