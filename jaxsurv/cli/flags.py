"""Makes a command of a function, with a flag for each field of a dataclass that it takes."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import wraps
from inspect import Parameter
from typing import Annotated, Any, get_args

from typer import Argument, Option

import jaxsurv
from jaxsurv.cli.shell import messages_to_stderr
from jaxsurv.options import gathered
from jaxsurv.runtime.progress import progress

Data = Annotated[
    str,
    Argument(
        help="A CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, or the name of a bundled data "
        "set (see 'jaxsurv datasets')."
    ),
]
SavedFit = Annotated[str, Argument(help="A file from 'jaxsurv fit --save'.")]
Alpha = Annotated[float, Option(help="One less the intervals' level.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the report.")]


@dataclass(frozen=True)
class Without:
    """In `Annotated[Group, Without(names)]`: the group's fields that a command has no flag for."""

    names: str


def command(function: Callable[..., None]) -> Callable[..., None]:
    """The dataclasses are the ones that Python's keywords fill, so the two cannot drift apart."""
    parameters = inspect.signature(function).parameters
    groups: dict[str, Any] = {}
    absent: list[str] = []
    for name, parameter in parameters.items():
        kind, *notes = get_args(parameter.annotation) or [parameter.annotation]
        if is_dataclass(kind):
            groups[name] = kind
            absent += [field for note in notes for field in note.names.split()]

    @wraps(function)
    def run(**given: Any) -> None:
        with messages_to_stderr():
            with progress("Starting"):
                jaxsurv.enable_cache()
            given |= {name: gathered(group, given) for name, group in groups.items()}
            function(**{name: given[name] for name in parameters})

    flags: list[Parameter] = []
    for name, parameter in parameters.items():
        flags += map(_flag, fields(groups[name])) if name in groups else [parameter]
    flags = [flag.replace(kind=Parameter.KEYWORD_ONLY) for flag in flags if flag.name not in absent]
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def _flag(one: Any) -> Parameter:
    kind = str | None if one.type is object else one.type  # the shell has only text
    annotation: Any = Annotated[kind, Option("--" + one.name.replace("_", "-"), **one.metadata)]
    default = Parameter.empty if one.default is MISSING else one.default
    return Parameter(one.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
