"""Plots, HTML and narrow terminals."""

import base64
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxsurv as js
from jaxsurv.api.result import record_of
from jaxsurv.render.blocks import table
from jaxsurv.render.figures.canvas import image
from jaxsurv.render.report import python_call
from tests import designs
from tests.frames import DELAYED, refused, shell

ODD = ["_naïve", "$5 < x < $9", "<script>&amp;"]
OUTCOME = ["--time", "exit", "--event", "died", "--entry", "entry"]


@pytest.fixture(scope="module")
def frame():
    rows = designs.frame(np.random.default_rng(0), 250)
    return rows.assign(arm=np.array(ODD)[np.arange(250) % 3])


@pytest.fixture(scope="module")
def fit(frame):
    return js.aft(frame, "arm", **DELAYED)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn_text(svg):
    """Mathematics would be split into a span for each letter, and so not be found."""
    nodes = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return " ".join(node.text or "" for node in nodes)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.sources = "", set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_numbers_at_risk_are_those_at_that_very_time(ax):
    rows = pd.DataFrame(
        {"entry": [60, 63, 64, 64, 65], "exit": [62, 70, 72, 75, 78], "died": [1, 1, 0, 1, 0]}
    )
    with pytest.warns(js.DataWarning):
        curve = js.survival_curve(rows, **DELAYED)
    times = [59, 61, 62.5, 64, 66, 76]
    assert curve.plot(times=times, ax=ax) is ax
    cells = [(text.xy[0], text.get_text()) for text in ax.texts if text.get_gid() == "at_risk"]
    assert cells == list(zip(times, "010141", strict=True))
    assert ax.get_xticks().tolist() == times
    assert ax.lines[0].get_xydata()[:2].tolist() == [[60, 1], [62, 0]]


def test_the_channing_men_are_marked_in_the_plot(tmp_path):
    command = ["curve", "channing", *OUTCOME, "--by", "sex", "--plot"]
    shell(*command, tmp_path / "a.svg")
    assert "Falls to 0 with only 1 at risk" in drawn_text((tmp_path / "a.svg").read_bytes())
    shell(*command, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ".png, .svg or .pdf" in shell(*command, tmp_path / "a.csv", status=2).stderr


def test_the_forest_plot_draws_the_summary(fit, ax):
    assert fit.plot(alpha=0.2, ax=ax) is ax
    summary = fit.summary(alpha=0.2)
    np.testing.assert_allclose(ax.lines[1].get_xdata(), summary["time_ratio"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, summary[["ratio_lower", "ratio_upper"]])
    assert "80% interval" in ax.get_xlabel()


def test_predicted_curves_are_the_predictions(fit, frame, ax):
    new = frame.iloc[:2]
    assert fit.plot_survival(new, given=0.5, bands=False, ax=ax) is ax
    times, levels = ax.lines[1].get_data()
    assert (times[0], levels[0]) == pytest.approx((0.5, 1))
    np.testing.assert_allclose(levels, fit.predict_survival(new, times, given=0.5).iloc[1])


def test_influence_is_drawn_in_standard_errors(fit, ax):
    term, rows = fit.coef.index[1], fit.residuals()
    assert fit.plot_influence(term=term, ax=ax) is ax
    expected = np.column_stack([rows["residual"], fit.influence()[term] / fit.se[term]])
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), expected[rows["event"]])


def test_residual_curves_of_a_number_s_thirds_share_one_start(frame, ax):
    assert js.aft(frame, "x0 + x1", **DELAYED).plot_residuals(by="x1", ax=ax) is ax
    low, high = (f"{cut:.3g}" for cut in np.sort(frame["x1"])[[83, 166]])
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [f"up to {low}", f"{low} to {high}", f"over {high}"]
    assert len({tuple(line.get_xydata()[0]) for line in ax.lines}) == 1


def test_the_profile_s_region_is_the_score_interval(fit, ax):
    term = fit.coef.index[1]
    assert fit.plot_score_profile(term=term, ax=ax) is ax
    shaded = np.concatenate([path.vertices[:, 0] for path in ax.collections[0].get_paths()])
    ends = fit.score_interval().loc[term]
    np.testing.assert_allclose([shaded.min(), shaded.max()], ends, atol=0.1 * fit.se[term])


def test_odd_labels_stay_text_in_plots(fit, frame):
    curve = js.survival_curve(frame, **DELAYED, by="arm", start=0.5)
    plots = [
        lambda: curve.plot(at_risk=False),
        lambda: fit.plot_survival(frame.iloc[:3], given=0.5, bands=False),
        fit.plot_residuals,
        js.compare(dict.fromkeys(ODD, fit)).plot,
    ]
    for plot in plots:
        text = drawn_text(image(plot, "svg"))
        assert [label for label in ODD if label not in text] == []


def test_bad_requests_for_plots(fit, frame, ax):
    with refused("no slope 'arms'"):
        fit.plot_influence(term="arms")
    with refused("no column or term 'x0'"):
        fit.plot_residuals(by="x0")
    with refused("12 rows", "250"):
        fit.plot_survival(frame)
    with refused("one matplotlib Axes"):
        fit.plot(ax=[ax])


def test_the_report_is_one_page_with_the_labels_as_text(frame, tmp_path):
    data, path = tmp_path / "cohort.csv", tmp_path / "report.html"
    frame.to_csv(data, index=False)
    shell("fit", data, "--formula", "arm", *OUTCOME, "--seed", 2, "--report", path)
    page = Page(path.read_text(encoding="utf-8"))
    assert not page.tags & {"script", "link"}
    call = f"jaxsurv fit {data} --formula arm {' '.join(OUTCOME)} --seed 2 --report {path}"
    expected = [*ODD, call, js.__version__, "250 rows", "time ratio", "Goodness of fit"]
    assert [text for text in expected if text not in page.text] == []
    assert "Not drawn" not in page.text
    prefix = "data:image/svg+xml;base64,"
    assert [source[: len(prefix)] for source in page.sources] == [prefix] * 3
    text = " ".join(drawn_text(base64.b64decode(s.removeprefix(prefix))) for s in page.sources)
    labels = ["Time ratio", "at risk", "coincide", "Dotted where under 10"]
    assert [label for label in labels if label not in text] == []


def test_the_reported_call_makes_the_fit_again(frame):
    options = {"method": "logrank", "transform": "log10", "rounded_to": 1 / 128, "seed": 4}
    fit = js.aft(frame, "x0 + x1", **DELAYED, **options, missing="drop")
    assert eval(python_call(record_of(fit)), {"js": js, "data": frame}).coef.equals(fit.coef)


def test_html_holds_what_the_text_does(fit, frame):
    results = [
        fit,
        js.survival_curve(frame, **DELAYED, by="arm", start=0.5),
        js.compare([fit, fit]),
        fit.independence_test(),
    ]
    for result in results:
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert "".join(page.text.split()) == "".join(str(result).split())


@pytest.mark.parametrize("width", [36, 60, 80])
def test_a_narrow_terminal_cuts_no_number(fit, monkeypatch, width):
    def numbers(text):
        return sorted(re.findall(r"-?\d+\.\d+", text))

    wide = str(fit)
    monkeypatch.setenv("COLUMNS", str(width))
    assert max(map(len, str(fit).splitlines())) <= width
    assert numbers(str(fit)) == numbers(wide)


def test_tables_align_wide_letters_and_escape_line_breaks():
    lines = table({"g": ["東京", "e\u0301", "a\nb"], "n": ["1", "2", "3"]}).splitlines()
    assert lines == ["g     n", "東京  1", "e\u0301     2", "a\\nb  3"]


@pytest.mark.slow
def test_a_fit_imports_none_of_the_slow_libraries():
    code = "import sys, jaxsurv as js; js.aft, js.survival_curve; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "pydantic", "jinja2"} & set(done.stdout.split())
