"""The front end's error and warnings."""

import inspect
import warnings
from collections.abc import Collection
from numbers import Integral, Real

from jaxsurv.options import by_interface, option


class DataError(ValueError):
    """The input cannot be used as it is. The message names the cause and a remedy."""


class DataWarning(UserWarning):
    """There is a result, but something in the data could make it misleading."""


class ConvergenceWarning(UserWarning):
    """The fit failed, and has no estimates."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warns at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    ours = "jaxsurv.", "contextlib"  # the second holds the frames of our decorators
    while frame is not None and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise DataError(f"{option(name)} must be one of {listed}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise DataError(
            f"{option('alpha')} must lie between 0 and 1, as 0.05 does for 95%, not {alpha!r}."
        )


def share(q: object) -> float:
    if not (isinstance(q, Real) and 0 < float(q) < 1):
        name = by_interface("q", option("quantile"))
        raise DataError(f"{name} must be a share between 0 and 1, as 0.5 is the median, not {q!r}.")
    return float(q)


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and int(value) >= least and (most is None or int(value) <= most):
        return int(value)
    bounds = f", {least} or more" if most is None else f" from {least} to {most:,}"
    raise DataError(f"{option(name)} must be a whole number{bounds}, not {value!r}.")
