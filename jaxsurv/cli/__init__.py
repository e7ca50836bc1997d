"""The command line: flags to front-end calls, and nothing more.

Commands import the front end in their bodies, so that `--help` loads neither JAX nor pandas.
"""

import os
from functools import partial

import typer

import jaxsurv
from jaxsurv.cli import effects
from jaxsurv.cli.curve import curve
from jaxsurv.cli.fit import fit
from jaxsurv.cli.flags import command
from jaxsurv.cli.predict import predict
from jaxsurv.cli.process import run_interruptibly
from jaxsurv.cli.shell import keep_all_characters
from jaxsurv.render.blocks import table

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for function in (fit, curve, predict, effects.table, effects.effect, effects.contrast):
    app.command()(command(function))


@app.command()
def datasets() -> None:
    """Describe the bundled data sets, with their credit."""
    typer.echo("\n".join(map(jaxsurv.datasets.describe, jaxsurv.datasets.names())), nl=False)


@app.command("methods")
def list_methods() -> None:
    """List the methods, and what each supports."""
    from jaxsurv.render.methods import methods_table

    typer.echo(table(methods_table()))


@app.callback(invoke_without_command=True)
def options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Regression for censored and truncated data, with no assumed error distribution.

    Exit status: 0, 2 for bad input, 3 for a fit that failed, 130 after Ctrl-C.

    Compiled programs are kept in your cache folder. Set JAXSURV_CACHE to another, or to 'off'.
    """
    keep_all_characters()
    if version:
        typer.echo(f"jaxsurv {jaxsurv.__version__}")
        raise typer.Exit


def main() -> None:
    # JAX would reserve three quarters of a GPU's memory, however small the data.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # On Windows, typer would replace the formula "a*b" by the names of the files that match it.
    run_interruptibly(partial(app, prog_name="jaxsurv", windows_expand_args=False))
