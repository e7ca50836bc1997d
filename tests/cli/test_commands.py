import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv import core
from jaxsurv.cli import app
from tests import designs
from tests.frames import DELAYED, as_frame, two_arms

OUTCOME = "--time exit --event died --entry entry"


def run(command, *more):
    return CliRunner().invoke(app, [*command.split(), *map(str, more)], catch_exceptions=False)


def words(text):
    return " ".join(text.split())


@pytest.fixture
def saved(tmp_path):
    def saved(frame):
        frame.to_csv(tmp_path / "cohort.csv", index=False)
        return tmp_path / "cohort.csv"

    return saved


@pytest.mark.slow
def test_the_first_command_in_a_new_process():
    command = [sys.executable, "-m", "jaxsurv", *f"fit channing --formula sex {OUTCOME}".split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str(js.aft(js.datasets.load("channing"), "sex", **DELAYED))
    assert done.stdout in (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:The data barely identify")  # this taper discards much
def test_flags_reach_the_fit(saved):
    rows = js.datasets.load("channing").assign(w=np.arange(457) % 3 + 1, home=np.arange(457) // 2)
    flags = (
        "--method grho --rho 0.5 --taper c=0.05,lam=0.05 --transform log10 --weights w --cluster "
        "home --closed-entry --rounded-to 1 --seed 3 --event-value 2 --json"
    )
    result = run(f"fit --formula sex {OUTCOME} {flags}", saved(rows.eval("died = died + 1")))
    method = core.GRho(0.5, taper=core.PaperTaper(c=0.05, lam=0.05))
    options = {"weights": "w", "cluster": "home", "closed_entry": True, "rounded_to": 1, "seed": 3}
    fit = js.aft(rows, "sex", **DELAYED, method=method, transform="log10", **options)
    printed = json.loads(result.stdout)
    assert (printed["coef"], printed["se"]) == (fit.coef.to_dict(), fit.se.to_dict())
    assert (printed["n"], printed["events"], printed["converged"]) == (457, 175, True)


def test_a_failed_fit_exits_with_3_and_strict_json(saved):
    rows = as_frame(designs.flat_hazard(np.random.default_rng(0)), back=np.asarray)
    result = run(f"fit --formula x0+x1 {OUTCOME} --transform identity --json", saved(rows))
    assert result.exit_code == 3
    assert "The fit failed" in result.stderr
    assert json.loads(result.stdout)["coef"] == {"x0": None, "x1": None}


def test_bad_input_exits_with_2_and_names_the_line_and_the_flag(saved):
    rows = two_arms()
    rows.loc[3, "arm"] = None
    result = run(f"fit --formula arm {OUTCOME}", saved(rows))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "'arm' in line 5" in words(result.stderr)
    assert "--missing drop" in words(result.stderr)
    cured = run(f"fit --formula arm {OUTCOME} --missing drop", saved(rows))
    assert "Left out: 1 row missing 'arm'" in words(cured.stdout)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("chaning", "no file 'chaning'"),
        ("channing --method cox", "'gehan'"),
        ("channing --rho 2", "--rho does not apply"),
        ("channing --method grho --rho -1", "rho must be 0 or more"),
        ("channing --taper some", "--taper must look like"),
        ("channing --weights min_at_risk", "no column 'min_at_risk'"),
    ],
)
def test_bad_flags(arguments, expected):
    result = run(f"fit {arguments} --formula sex {OUTCOME}")
    assert result.exit_code == 2
    assert expected in words(result.stderr)


def test_curve():
    warned = run(f"curve channing {OUTCOME} --by sex")
    assert "--start" in warned.stderr
    assert "Warning" not in warned.stdout
    command = f"curve channing {OUTCOME} --start 815.5 --at 900 --at 1300"
    assert "0.849" in run(command).stdout
    printed = json.loads(run(command, "--json").stdout)
    assert printed["median"] == {"all": 1019}
    assert [row["survival"] for row in printed["curve"]] == [pytest.approx(0.848992314), None]


def test_help_version_and_datasets():
    assert "(entry, exit]" in words(run("fit --help").stdout)
    assert js.__version__ in run("--version").stdout
    assert "Hyde" in run("datasets").stdout


def test_the_manuals_table_of_methods_is_what_the_estimators_declare():
    manual = (Path(__file__).parents[2] / "docs" / "which-method.md").read_text(encoding="utf-8")
    assert f"```text\n{run('methods').stdout}```" in manual


@pytest.mark.slow
def test_the_help_loads_neither_jax_nor_pandas():
    code = (
        "import sys; from jaxsurv.cli import app; app(['fit', '--help'], standalone_mode=False); "
        "sys.exit('jax' in sys.modules or 'pandas' in sys.modules)"
    )
    assert "--left-censored" in subprocess.check_output([sys.executable, "-c", code], text=True)
