"""A predictor to and from its parts of a saved fit."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.prediction.baseline import Baseline, CurveChanges, Perturbations
from jaxsurv.analysis.prediction.paths import PathColumns
from jaxsurv.analysis.prediction.predictor import Loaded, Predictor
from jaxsurv.analysis.prediction.rows import ModelSpec
from jaxsurv.design.formula.saved import spec_from_saved
from jaxsurv.errors import warn
from jaxsurv.io.saved.schema import SavedChanges, SavedCurve, SavedFit, listed

_MOST_CURVES_WITH_ERRORS = 1000  # each takes about 20 kB


def predictor_to_json(predictor: Predictor) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of every format, and those of the `model` but for its scale."""
    model, exact = predictor.model, predictor.source.baseline
    base, drawn = exact.gridded(), _perturbations(predictor)
    curves = [_fields(curve, SavedCurve) for curve in base.curves]
    each_drawn = drawn.curves if drawn else [None] * len(curves)
    changes = [_fields(one, SavedChanges) if one else None for one in each_drawn]
    moves = drawn and listed(drawn.moves)
    common = {"centre": listed(base.centre), "curve": None, "perturbations": None}
    parts = {"offset": model.offset, "strata": None, "paths": model.paths and asdict(model.paths)}
    if not model.strata:
        only = changes[0] and {"moves": moves, **changes[0]}
        return common | {"curve": curves[0], "perturbations": only}, parts
    each = [
        {"label": label, "curve": curve, "perturbations": change}
        for label, curve, change in zip(base.strata, curves, changes, strict=True)
    ]
    return common, parts | {"strata": {"columns": model.strata, "moves": moves, "curves": each}}


def _perturbations(predictor: Predictor) -> Perturbations | None:
    base, drawn = predictor.source.baseline, predictor.source.perturbations
    if drawn and len(drawn.curves) > _MOST_CURVES_WITH_ERRORS and any(drawn.curves):
        warn(
            f"{len(drawn.curves):,} strata have curves, and a file holds the errors of at most "
            f"{_MOST_CURVES_WITH_ERRORS:,}. The saved fit predicts, but with no limits."
        )
        return replace(drawn, curves=(None,) * len(drawn.curves))
    return drawn and drawn.gridded(base)


def _fields(holder: object, kind: Any) -> dict[str, Any]:
    return {name: listed(getattr(holder, name)) for name in kind.model_fields}


def predictor_from_saved(saved: SavedFit) -> Predictor:
    scale, strata, paths = saved.model.scale, saved.model.strata, saved.model.paths
    model = ModelSpec(
        spec_from_saved(saved.formula),
        saved.transform,
        scale=spec_from_saved(scale.formula) if scale else None,
        offset=saved.model.offset,
        strata=tuple(strata.columns) if strata else (),
        paths=PathColumns(**dict(paths)) if paths else None,
    )
    parts: Any = strata.curves if strata else [saved]
    base = Baseline(
        np.array(saved.centre),
        tuple(_curve(one.curve) for one in parts),
        events=(saved.events,) if saved.version == 1 else None,
        strata=tuple(tuple(one.label) for one in strata.curves) if strata else (),
        pivot=scale.pivot if scale else 0.0,
    )
    holder, drawn = strata or saved.perturbations, None
    if holder and holder.moves:
        changes = [one.perturbations and _changes(one.perturbations) for one in parts]
        if saved.version == 1:
            changes = [CurveChanges.of(base.curves[0], changes[0].grid, changes[0].changes)]
        drawn = Perturbations(np.array(holder.moves), tuple(changes), on_grid=saved.version > 1)
    coef = np.array(saved.coef + (scale.coef if scale else []))
    return Predictor(model, coef, Loaded(base, drawn))


def _curve(stored: SavedCurve) -> core.ResidualCurve:
    start = -np.inf if stored.start is None else stored.start
    steps: Any = map(np.array, (stored.residuals, stored.levels, start, stored.end))
    return core.ResidualCurve(*steps)


def _changes(stored: SavedChanges) -> CurveChanges:
    return CurveChanges(*(np.array(getattr(stored, name)) for name in SavedChanges.model_fields))
