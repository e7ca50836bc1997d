"""The front end's error and warnings."""

import inspect
import warnings
from collections.abc import Collection


class DataError(ValueError):
    """The input cannot be used as it is. The message names the cause and the cure."""


class DataWarning(UserWarning):
    """There is a result, but something in the data could make it misleading."""


class ConvergenceWarning(UserWarning):
    """The fit failed, and has no estimates."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warns at the user's own line, however deep in the package the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxsurv."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, as 0.05 does for 95%, not {alpha!r}.")
