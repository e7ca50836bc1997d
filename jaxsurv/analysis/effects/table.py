"""The lines of a paper's table: one for each level or slope, and one for a whole spline."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.analysis.checks.slopes import tests_of
from jaxsurv.analysis.effects.words import Wording, Words
from jaxsurv.analysis.fit.record import RATIO_COLUMNS, SLOPE_COLUMNS, FitRecord
from jaxsurv.design.formula.matrix import DesignSpec
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.text import suggestion


class Line(NamedTuple):
    words: Words
    kind: Literal["slope", "reference", "curve"]
    of_scale: bool
    counts: tuple[int, int] | None = None  # the rows and their events
    numbers: tuple[float, ...] = (np.nan,) * 3  # the estimate and its limits
    p_value: float = np.nan
    slopes: int = 1
    nonlinear_p_value: float = np.nan


def table_lines(fit: FitRecord, alpha: float, labels: Mapping[str, str] | None) -> list[Line]:
    model, summary = fit.with_estimates().predictor.model, fit.summary(alpha)
    _check_labels(labels, [spec for spec in (model.design, model.scale) if spec])
    shown = RATIO_COLUMNS if "time_ratio" in summary else SLOPE_COLUMNS
    lines = [*_lines(fit, model.design, summary[[*shown, "p_value"]], labels)]
    if (scale := fit.scale_summary(alpha)) is not None and model.scale is not None:
        spreads = pd.DataFrame(np.exp(scale[SLOPE_COLUMNS]))
        lines += _lines(fit, model.scale, spreads.join(scale["p_value"]), labels)
    return lines


def _check_labels(labels: object, specs: list[DesignSpec]) -> None:
    if labels is not None and not isinstance(labels, Mapping):
        raise DataError(f"labels must be a dict, as in {{'sex': 'Sex'}}, not {labels!r}.")
    known = list(dict.fromkeys(part.label for spec in specs for part in spec.parts))
    for name in labels or {}:
        if name not in known:
            raise DataError(
                f"In {option('labels')}, the table has no term {name!r}. {suggestion(name, known)}"
            )


def _lines(
    fit: FitRecord, spec: DesignSpec, numbers: pd.DataFrame, labels: Mapping[str, str] | None
) -> Iterator[Line]:
    wording, of_scale = Wording(spec, fit.counts, labels), spec is not fit.predictor.spec
    tests = {} if of_scale else curve_p_values(fit)
    for term in spec.structure:
        if term.has_basis:
            p, bent = tests.get(term.name, [np.nan, np.nan])
            whole = (fit.n, fit.events) if len(term.parts) == 1 else None
            line = Line(wording.of_whole(term), "curve", of_scale, whole, slopes=len(term.slopes))
            yield line._replace(p_value=p, nonlinear_p_value=bent)
            continue
        words = [wording.of(slope) for slope in term.slopes]
        counts: list[tuple[int, int] | None] = [None] * (len(words) + 1)
        if term.name in fit.counts:
            counts = [(one.rows, one.events) for one in fit.counts[term.name]]
        elif len(term.parts) == 1 and words[0].reference is None:
            counts = [(fit.n, fit.events)] * 2
        for place, (slope, own) in enumerate(zip(term.slopes, words, strict=True)):
            is_new = place == 0 or own._replace(level="") != words[place - 1]._replace(level="")
            if is_new and own.reference is not None:
                yield Line(own._replace(level=own.reference), "reference", of_scale, counts[0])
            *ends, p = numbers.loc[slope].to_numpy().tolist()
            yield Line(own, "slope", of_scale, counts[place + 1], tuple(ends), p)


def curve_p_values(fit: FitRecord) -> dict[str, list[float]]:
    """For each term with a spline or polynomial: that of no effect, and that of a straight line."""
    if fit.context is None or fit.context.cov is None:
        return fit.saved_tests
    terms = (term for term in fit.predictor.spec.structure if term.has_basis)
    return {term.name: [test.p_value for test in tests_of(fit, term)] for term in terms}
