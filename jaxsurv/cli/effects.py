"""`jaxsurv table`, `effect` and `contrast`, which read a saved fit; and standardising in `fit`."""

import re
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

import jaxsurv
from jaxsurv.cli import flags, shell
from jaxsurv.errors import DataError
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.options import described, option

if TYPE_CHECKING:
    import pandas as pd

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")  # not that of a comparison, as in "age >= 60"

Kind = Annotated[
    Literal["auto", "normal"], Option(help="'normal' takes every interval from standard errors.")
]


def table(
    fit: flags.SavedFit,
    *,
    labels: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=NAME", help="The name to print for a column. May be repeated."),
    ] = None,
    digits: Annotated[int | None, Option(help="The decimals. [default: 2, or more]")] = None,
    alpha: flags.Alpha = 0.05,
    save: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Write it as .csv, .html or .tex. May be repeated."),
    ] = None,
) -> None:
    """Print a saved fit's table for a paper."""
    from jaxsurv.render.table import save_table

    names = {name: given[-1] for name, given in _pairs("labels", labels, "hgb=Haemoglobin").items()}
    found = jaxsurv.load_fit(fit).table(labels=names, digits=digits, alpha=alpha)
    for path in save or []:
        save_table(found, path)
    typer.echo(repr(found))


def effect(
    fit: flags.SavedFit,
    column: Annotated[str, Argument(help="A column of the formula.")],
    *,
    values: Annotated[
        list[str] | None,
        Option(
            metavar="VALUE",
            help="A value to compare. May be repeated. [default: the levels, or a grid]",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="VALUE",
            help="What to compare with. [default: the reference level, or the median]",
        ),
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Give the effect at each level of this.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Hold another column there. May be repeated."),
    ] = None,
    alpha: flags.Alpha = 0.05,
    kind: Kind = "auto",
    plot: flags.Plot = None,
) -> None:
    """Print, as CSV, the time ratio of each value of a column against a reference value."""
    model = jaxsurv.load_fit(fit)
    held = {k: v[0] if len(v) == 1 else v for k, v in _pairs("at", at, "age=70").items()}
    options: dict[str, Any] = {"values": values, "reference": reference, "by": by, "at": held}
    found = model.effect(column, **options, alpha=alpha, kind=kind)
    shell.save_plot(partial(model.plot_effect, column, **options, alpha=alpha, kind=kind), plot)
    shell.print_csv(found)


def contrast(
    fit: flags.SavedFit,
    data: flags.Data,
    reference: Annotated[str, Argument(help="A file of one row, or of one for each row.")],
    *,
    alpha: flags.Alpha = 0.05,
    kind: Kind = "auto",
    file_options: FileOptions,
) -> None:
    """Print, as CSV, new rows with the time ratio of each against a reference row."""
    model, new = jaxsurv.load_fit(fit), shell.read(data, file_options)
    found = model.contrast(new, shell.read(reference, file_options), alpha=alpha, kind=kind)
    shell.print_csv(shell.beside(new, {str(name): found[name] for name in found}))


def _pairs(name: str, given: list[str] | None, example: str) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for pair in given or []:
        column, *value = _EQUALS.split(pair, maxsplit=1)
        if not value:
            raise DataError(f"{option(name)} must look like {example}, not {pair!r}.")
        pairs.setdefault(column.strip(), []).append(value[0].strip())
    return pairs


@dataclass(frozen=True)
class StandardiseFlags:
    standardise: str | None = described(
        "Average the predictions over the cohort, with this column set to each of its levels.",
        metavar="COLUMN",
    )
    at: list[float] | None = described(
        "With --standardise: survival to this time. May be repeated.", metavar="TIME"
    )
    restricted_mean: list[float] | None = described(
        "With --standardise: the mean time, up to this horizon. May be repeated.", metavar="HORIZON"
    )
    plot: str | None = described(
        "With --standardise: draw the curves, as .png, .svg or .pdf.", metavar="FILE"
    )
    given: str | None = described(
        "With --standardise: a time known to be outlived, or a column of them.", metavar="TIME"
    )
    values: list[str] | None = described(
        "With --standardise: a value to set the column to. May be repeated.", metavar="VALUE"
    )
    tail: Literal["nan", "flat"] = described(
        "With --standardise: 'flat' holds a curve at its last value.", default="nan"
    )

    def __post_init__(self) -> None:
        others = [name for name, value in vars(self).items() if value not in (None, "nan", [])]
        if self.standardise is None and others:
            raise DataError(f"{option(others[0])} needs --standardise, the column of groups.")
        if self.standardise is not None and not (self.at or self.restricted_mean or self.plot):
            raise DataError("--standardise needs --at, --restricted-mean or --plot.")

    def results(self, fit: "jaxsurv.AFTFit") -> dict[str, "pd.DataFrame"]:
        """By the name of the fit's method that gives each. It also draws any plot."""
        import pandas as pd

        if (column := self.standardise) is None:
            return {}
        options: dict[str, Any] = {"values": self.values, "tail": self.tail}
        options["given"] = shell.time_or_column(self.given)
        found = {}
        if self.at:
            found["standardised_survival"] = fit.standardised_survival(column, self.at, **options)
        if horizons := self.restricted_mean:
            means = {one: fit.standardised_mean(column, one, **options) for one in horizons}
            whole = pd.concat(means, names=["horizon"]).set_index("group", append=True)
            found["standardised_mean"] = whole.droplevel(1).swaplevel().reset_index()
        shell.save_plot(partial(fit.plot_standardised, column, **options), self.plot)
        return found
