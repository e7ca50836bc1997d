"""Brings the content of an older format up to the present one."""

from typing import Any


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Rounding made some files hold steps beyond the last row, at null residuals. Those go."""
    curve, drawn = content["curve"], content["perturbations"]
    real = [residual is not None for residual in curve["residuals"]]
    curve = curve | {name: _only(real, curve[name]) for name in ("residuals", "levels")}
    if drawn is not None:
        real = [residual is not None for residual in drawn["grid"]]
        changes = [_only(real, change) for change in drawn["changes"]]
        drawn = drawn | {"grid": _only(real, drawn["grid"]), "changes": changes}
        drawn |= {"smooth_residuals": [], "smooth_levels": []}
    method = content["method"]
    if method["name"] == "adaptive":  # its splines were all linear
        method = method | {"degree": 1}
    return content | {"method": method, "curve": curve, "perturbations": drawn, "profiles": None}


def _only(kept: list[bool], values: list[Any]) -> list[Any]:
    return [value for wanted, value in zip(kept, values, strict=True) if wanted]
