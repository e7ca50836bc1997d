"""An option is a keyword in Python and a flag in the shell. Messages spell it as its user would."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import field, fields
from typing import Any, TypeVar

from jaxsurv.text import quoted

Group = TypeVar("Group")

_in_shell = ContextVar("in_shell", default=False)


def described(help: str, *, default: Any = None, metavar: str | None = None) -> Any:
    """A field in a dataclass of options. The command line makes a flag of each such field."""
    return field(default=default, metadata={"help": help, "metavar": metavar})


def gathered(group: type[Group], arguments: Mapping[str, Any]) -> Group:
    """A dataclass of options, from a call's arguments of the same names."""
    names = (one.name for one in fields(group))  # type: ignore[arg-type]
    return group(**{name: arguments[name] for name in names if name in arguments})


@contextmanager
def spelt_as_flags() -> Iterator[None]:
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def by_interface(in_python: str, in_shell: str) -> str:
    """For a remedy that is more than an option."""
    return in_shell if _in_shell.get() else in_python


def option(name: str, value: str | None = None) -> str:
    """An option, with any value of our own choosing: `missing="drop"`, or `--missing drop`."""
    if not _in_shell.get():
        return name if value is None else f'{name}="{value}"'
    flag = "--" + name.replace("_", "-")
    return flag if value is None else f'{flag} "{value}"' if " " in value else f"{flag} {value}"


def option_with(name: str, value: object) -> str:
    """An option with a value from the user's call or data, quoted so that it can be pasted."""
    text = quoted(value)
    if not _in_shell.get():
        return f"{name}={text}"
    plain = not isinstance(value, str) or text == f"'{value}'"
    return f"{option(name)} {text if plain else shlex.quote(str(value))}"
