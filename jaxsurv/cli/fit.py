"""`jaxsurv fit`."""

import shlex
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal

import typer
from typer import Option

import jaxsurv
from jaxsurv.api.result import record_of
from jaxsurv.cli import flags, methods, shell
from jaxsurv.cli.effects import StandardiseFlags
from jaxsurv.design.roles import Roles
from jaxsurv.errors import DataError
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.render.blocks import as_text, table
from jaxsurv.text import number


def fit(
    context: typer.Context,
    data: flags.Data,
    *,
    formula: Annotated[str, Option(help="The covariates, such as 'age + sex'.")],
    roles: Roles,
    scale: Annotated[
        str | None, Option(metavar="FORMULA", help="The covariates that change the errors' scale.")
    ] = None,
    method_flags: methods.MethodFlags,
    transform: Annotated[
        Literal["log", "log10", "identity"], Option(help="The model's time scale.")
    ] = "log",
    variance: Annotated[
        Literal["auto", "bootstrap", "none"], Option(help="Standard errors.")
    ] = "auto",
    replicates: Annotated[int | None, Option(help="How many bootstrap replicates.")] = None,
    resampling: Annotated[
        Literal["exponential", "multinomial"], Option(help="The bootstrap's weights.")
    ] = "exponential",
    rounded_to: Annotated[
        float | None, Option(help="The unit that times were rounded up to.")
    ] = None,
    seed: Annotated[int, Option(help="Makes all that is random repeatable.")] = 0,
    file_options: FileOptions,
    score_intervals: Annotated[
        bool, Option("--score-intervals", help="Add score intervals, if they are not the default.")
    ] = False,
    distance_intervals: Annotated[
        bool, Option("--distance-intervals", help="For min-distance: add its confidence region.")
    ] = False,
    distance_test: Annotated[
        list[str] | None,
        Option(metavar="TERM=VALUE", help="For min-distance: test these slopes. Give each one."),
    ] = None,
    goodness_of_fit: Annotated[
        bool, Option("--goodness-of-fit", help="Add both tests of fit: ours, and Yang's own.")
    ] = False,
    save: Annotated[str | None, Option(metavar="FILE", help="Save the fit, as JSON.")] = None,
    check: Annotated[
        bool, Option("--check", help="Refit by a second method, and check the model.")
    ] = False,
    report: Annotated[
        str | None,
        Option(metavar="FILE", help="Write the table, checks and figures as one HTML page."),
    ] = None,
    start: Annotated[
        float | None, Option(metavar="TIME", help="With --report: draw the curves from this time.")
    ] = None,
    standardising: StandardiseFlags,
    json: flags.Json = False,
) -> None:
    """Fit an accelerated failure time model."""
    if start is not None and report is None:
        raise DataError("--start is for the curves of --report, and changes no fit.")
    method, tested = methods.estimator(method_flags), _slopes(distance_test or [])
    result = jaxsurv.aft(
        shell.read(data, file_options),
        formula,
        **vars(roles),
        scale=scale,
        method=method,
        transform=transform,
        variance=None if variance == "none" else variance,
        replicates=replicates,
        resampling=resampling,
        rounded_to=rounded_to,
        seed=seed,
    )
    ends: dict[Any, Any] = {}
    if score_intervals and result.converged:
        ends |= result.score_interval().add_prefix("score_").to_dict()
    if distance_intervals and result.converged:
        ends |= result.conf_int(kind="distance").add_prefix("distance_").to_dict()
    tests: dict[str, Any] = {}
    if tested and result.converged:
        tests["distance_test"] = result.distance_test(tested)
    if goodness_of_fit and result.converged:
        tests["goodness_of_fit"] = result.goodness_of_fit()
    if result.replicates is not None:
        ends |= result.conf_int(kind="percentile").add_prefix("percentile_").to_dict()
    if save is not None and result.converged:
        result.save(save)
    if not json:
        _print(result, ends)
        for test in tests.values():
            typer.echo(f"\n{test}")
    averages = standardising.results(result) if result.converged else {}
    for frame in [] if json else averages.values():
        from jaxsurv.render.effects import standardised_blocks

        blocks = standardised_blocks(frame, str(standardising.standardise), standardising.given)
        typer.echo(f"\n{as_text(blocks)}")
    checks = result.check() if (check or report is not None) and result.converged else None
    if checks is not None and not json:
        from jaxsurv.render.checks import overview

        typer.echo(f"\n{checks if check else as_text([overview(record_of(checks))])}")
    if checks is not None and report is not None:
        from jaxsurv.render.report import write_report

        write_report(
            record_of(result), record_of(checks), report, start=start, call=_command(context)
        )
    if json:
        facts = _facts(result, checks) | {name: asdict(test) for name, test in tests.items()}
        facts |= {name: frame.to_dict("records") for name, frame in averages.items()}
        shell.print_json({**result.summary().to_dict(), **ends, **facts})
    if not result.converged:
        raise typer.Exit(shell.FAILED_FIT)


def _slopes(pairs: list[str]) -> dict[str, float]:
    slopes = {}
    for pair in pairs:
        term, _, value = (part.strip() for part in pair.rpartition("="))
        try:
            slopes[term] = float(value)
        except ValueError:
            raise DataError(f"--distance-test must look like age=0.5, not {pair!r}.") from None
    if len(slopes) < len(pairs):
        raise DataError("--distance-test names a term twice. Give one value for each.")
    return slopes


def _print(result: "jaxsurv.AFTFit", ends: dict[str, Any]) -> None:
    typer.echo(replace(result, warnings=()))  # they have gone to standard error
    if ends:
        columns = {end: [*map(number, by_term.values())] for end, by_term in ends.items()}
        typer.echo("\n" + table({"term": list(result.coef.index), **columns}))


def _facts(result: "jaxsurv.AFTFit", checks: "jaxsurv.Checks | None") -> dict[str, Any]:
    names = ("intercept", "intercept_se", "n", "events", "converged", "transform", "warnings")
    facts = {name: getattr(result, name) for name in names}
    ends = (None, None) if result.intercept is None else result.intercept_interval()
    facts["intercept_lower"], facts["intercept_upper"] = ends
    if result.scale is not None:
        facts |= _scale_facts(result.scale, record_of(result).context)
    if result.replicates is not None:
        facts["failed_replicates"] = int(result.replicates.iloc[:, 0].isna().sum())
    if checks is not None:
        facts["checks"] = checks.summary().to_dict("index")
        if (comparison := checks.comparison) is not None:
            second = comparison.tests.index[0]
            facts["comparison"] = {"method": second, **comparison.slopes.loc[second].to_dict()}
        if facts["checks"]["terms"]["status"] != "not run":
            facts["term_tests"] = result.term_tests().to_dict()
    return {**facts, "method": result.method.name, "kind": record_of(result).kind}


def _scale_facts(table: Any, context: Any) -> dict[str, Any]:
    from jaxsurv.analysis.fit.scale import constancy_test, pivot_time

    facts = {"scale": table.to_dict(), "pivot": pivot_time(context)}
    if context.cov is not None and context.fit.converged:
        names = "statistic", "df", "p_value", "reference"
        facts["scale_test"] = dict(zip(names, constancy_test(context), strict=True))
    return facts


def _command(context: typer.Context) -> str:
    """The command line, less the flags that were left at their defaults."""
    words = ["jaxsurv", "fit", context.params["data"]]
    for flag in context.command.params:
        value = context.params[str(flag.name)]
        if flag.name != "data" and value not in (flag.default, ()):
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [flag.opts[0]] if one is True else [flag.opts[0], str(one)]
    return shlex.join(words)
