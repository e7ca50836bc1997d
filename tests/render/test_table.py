"""The table for a paper, and what plots and sentences say of splines and interactions."""

import base64
import csv
import io
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsurv as js
from jaxsurv.api.result import record_of
from jaxsurv.render.export import latex_text
from jaxsurv.render.figures.curves import observed
from tests import predicting
from tests.frames import DELAYED, as_flags, refused, shell
from tests.predicting import any_warnings, cohort
from tests.render.test_figures import Page, drawn_text

ODD = ["=1+1", "50% & $5_{x}^~\\", "[<b>]"]
ROWS = cohort(8, 250).assign(odd=np.array(ODD)[np.arange(250) % 3])
ROWS["centre"] = ROWS["centre"].replace("tiny", "south")
PAPER = "relevel(centre, ref='south') * center(dose) + arm + ns(x, df=2)"


@cache
def fitted(formula=PAPER, **options):
    with any_warnings():
        return js.aft(ROWS, formula, **DELAYED, weights="w", **options)


def test_the_table_has_references_counts_and_one_line_for_a_spline():
    fit = fitted()
    table, dose = fit.table(digits=2), f"{ROWS['dose'].mean():.4g}"
    spline, north = fit.term_tests().loc["ns(x, df=2)"], fit.summary().iloc[0]
    assert table[["Term", "Level"]].to_numpy().tolist() == [
        [f"centre (at dose = {dose})", "south"],
        [f"centre (at dose = {dose})", "north"],
        ["dose (at centre = south)", "per unit"],
        ["arm", "0"],
        ["arm", "1"],
        ["x", f"spline, 2 df; non-linear p = {spline['nonlinear_p_value']:.2f}"],
        ["centre \N{MULTIPLICATION SIGN} dose", "north \N{MULTIPLICATION SIGN} per unit"],
    ]
    counts = ROWS.groupby("centre")["died"].agg(["size", "sum"]).astype(str)
    assert table.iloc[0, 2:].tolist() == [*counts.loc["south"], "1", "reference", ""]
    ratio, interval = (
        f"{north.time_ratio:.2f}",
        f"({north.ratio_lower:.2f}, {north.ratio_upper:.2f})",
    )
    assert table.iloc[1, 2:6].tolist() == [*counts.loc["north"], ratio, interval]
    assert table.iloc[5, 4:].tolist() == ["", "", "<0.001"]


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (
            "centre + centre:dose",
            ["centre (at dose = 0)", "dose (at centre = north)", "dose (at centre = south)"],
        ),
        ("arm * bs(x, df=3)", [f"arm (at x = {ROWS['x'].min():.4g})", "x (at arm = 0)"]),
        ("arm * poly(x, 2)", ["arm (averaged over x)", "x (at arm = 0)"]),
        ("dose * I(x > 0)", ["dose (where x > 0 is False)", "x > 0 (at dose = 0)"]),
        ("x + I(x**2)", ["x (with x ** 2 held fixed)", "x ** 2 (with x held fixed)"]),
    ],
)
def test_each_slope_says_where_it_holds(formula, terms):
    assert fitted(formula).table()["Term"].unique()[: len(terms)].tolist() == terms


def test_rounding_keeps_a_narrow_interval_apart():
    table = fitted("arm + I(1000 * x)").table()
    lower, upper = map(float, table["95% interval"].iloc[-1].strip("()").split(", "))
    assert 1 < lower < float(table["Time ratio"].iloc[-1]) < upper < 1.001
    assert re.fullmatch(r"\d\.\d{3}", table["Time ratio"].iloc[1])


def test_other_models_tables():
    rows, fit = predicting.varying()
    ever = rows.groupby("arm")["id"].nunique().astype(str).tolist()
    assert fit.table()["Subjects"].tolist() == [str(fit.n), *ever]
    scaled = predicting.scaled()[1]
    spread = scaled.table(digits=2).query("Measure == 'ratio of spreads' and Level == '1'")
    assert spread["Estimate"].item() == f"{np.exp(scaled.scale.loc['arm', 'coef']):.2f}"
    assert fitted("arm", transform="identity").table()["Difference"].iloc[0] == "0"
    assert fitted("arm", variance=None).table().iloc[1, -2:].tolist() == ["", ""]


def test_users_text_stays_text():
    table = fitted("odd").table(labels={"odd": "@SUM(A1)"}).rename(columns={"p": "p_1"})
    cells = [row[:2] for row in csv.reader(io.StringIO(table.to_csv()))][1:]
    assert cells == [["'@SUM(A1)", level] for level in (ODD[1], f"'{ODD[0]}", ODD[2])]
    for html in table.to_html(), table._repr_html_():
        page = Page(html)
        assert "b" not in page.tags
        assert [level for level in ODD if level not in page.text] == []
    latex = table.to_latex()
    assert r"50\% \& \$5\_\{x\}\textasciicircum{}\textasciitilde{}\textbackslash{} &" in latex
    assert r"{[}\textless{}b\textgreater{}] &" in latex
    assert r"95\% interval & p\_1 \\" in latex
    assert "$5_{x}" in table.to_latex(escape=False)
    assert latex_text("a--b\n\nc") == "a-{}-b  c"
    assert pickle.loads(pickle.dumps(table)).to_csv() == table.to_csv()
    with refused("no term 'od'", "Did you mean 'odd'"):
        fitted("odd").table(labels={"od": "Odd"})


def test_the_shell_writes_each_kind_but_replaces_no_other_file(tmp_path):
    fit, saved = fitted("arm + I(x >= 0)"), tmp_path / "fit.json"
    fit.save(saved)
    files = [tmp_path / f"table.{kind}" for kind in ("csv", "html", "tex")]
    command = (
        "table",
        saved,
        "--labels",
        "x >= 0=High = 1",
        *(w for f in files for w in ("--save", f)),
    )
    table = fit.table(labels={"x >= 0": "High = 1"})
    assert shell(*command).stdout == shell(*command).stdout == f"{table}\n"
    for file, export in zip(files, (table.to_csv, table.to_html, table.to_latex), strict=True):
        assert file.read_text("utf-8").endswith(export())
    files[0].write_text("id,age\n")
    assert "not a file of this kind" in " ".join(shell(*command, status=2).stderr.split())


def test_no_plot_or_sentence_calls_a_splines_slope_a_ratio():
    fit = fitted("ns(x, df=2) + arm * centre")
    lines = str(fit).splitlines()
    assert [len(line.split("]")) for line in lines if line.startswith("ns(")] == [3, 3]
    assert "where arm is 1 than where it is 0, at centre = north," in " ".join(lines)
    labels = [label.get_text() for label in fit.plot(ax=Figure().add_subplot()).get_yticklabels()]
    assert labels == [
        "arm\n(at centre = north)",
        "centre[T.south]\n(at arm = 0)",
        "arm:centre[T.south]",
    ]
    alone = fitted("ns(x, df=2)")
    assert "Times are" not in str(alone)
    assert "time ratio  " not in str(alone)
    assert alone.plot(ax=Figure().add_subplot()).get_xlabel().startswith("Slope")


def figures(path):
    page = Page(path.read_text("utf-8"))
    return page, [drawn_text(base64.b64decode(source.partition(",")[2])) for source in page.sources]


def test_the_report_leads_with_the_result_and_draws_the_spline(tmp_path):
    fit, path = fitted("arm + ns(x, df=2)"), tmp_path / "report.html"
    fit.report(path)
    page, drawn = figures(path)
    ratio = f"time ratio {fit.summary().loc['arm', 'time_ratio']:.4g}, 95% interval"
    assert page.text.index(ratio) < page.text.index("Result") < page.text.index("Checks")
    assert "arm: 1 against 0" in drawn[0]
    assert "Against x = " in drawn[1]
    start = float(re.search(r"given (\S+) is reached", drawn[2])[1])
    at_risk = ROWS.query(f"entry < {start} + 1e-9 <= exit").groupby("arm").size()
    assert 10 <= at_risk.min() < 0.3 * ROWS.groupby("arm").size().min()
    with refused("nobody left at start=50"):
        fit.report(path, start=50)


def test_the_report_marks_a_small_group_and_an_influential_row(tmp_path):
    rows = ROWS.assign(rare=ROWS.index.isin(ROWS.query("died and exit > 1").index[:5]))
    rows.to_csv(data := tmp_path / "rows.csv", index=False)
    command = "fit", data, "--formula", "rare", *as_flags(DELAYED), "--weights", "w", "--start", 0.9
    shell(*command, "--report", tmp_path / "report.html")
    page, drawn = figures(tmp_path / "report.html")
    assert "never has over 5 rows at risk" in page.text
    assert "given 0.9 is reached" in drawn[1]
    assert any("Influence" in text for text in drawn)
    assert "--report" in shell(*command, status=2).stderr


def test_few_rows_are_dotted_and_asked_times_keep_the_other_ticks():
    rows = pd.DataFrame({"exit": np.arange(1.0, 21)})
    curves = record_of(js.survival_curve(rows, time="exit"))
    usual = observed(curves, Figure().add_subplot()).get_xticks().tolist()
    ax = observed(curves, Figure().add_subplot(), also=[10.1], marked=True)
    assert ax.get_xticks().tolist() == sorted([*usual, 10.1])
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert ("10.1" in labels, "10" in labels, "5" in labels) == (True, False, True)
    solid, dotted = (line.get_xdata() for line in ax.lines)
    assert (np.nanmax(solid), np.nanmin(dotted), np.nanmax(dotted)) == (11, 11, 20)
