"""What a message advises exists, and is written for the interface in use."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest
import typer

import jaxsurv as js
from jaxsurv import cli
from tests.frames import DELAYED, as_flags, shell

FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts}
    for name, command in typer.main.get_command(cli.app).commands.items()
}
CSV = "t,e,code,text,day,arm\n2,1,2,1,2001-05-31,a\n,0,1,2,2001-05-31,b\n0,0,1,x,2001-05-31,NA\n"


def test_every_option_in_a_message_is_a_flag():
    named = {
        node.args[0].value
        for path in Path(js.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("option", "option_with")
        and isinstance(node.args[0], ast.Constant)
    }
    assert "censored_at" in named
    assert {"--" + name.replace("_", "-") for name in named} <= set().union(*FLAGS.values())


def assert_written_for_the_shell(command, text):
    """A flag belongs to the command that was run, or to one that the message has just named."""
    for paragraph in re.split(r"\n(?=\S)(?=Warning|Error)|\n\n", text):
        own = command
        for other, flag in re.findall(r"jaxsurv\s+(fit|curve)|(?<![\w-])(--[a-z-]+)", paragraph):
            own = other or own
            assert other or flag in FLAGS[own], paragraph
    assert not re.search(r"df\[|\.dt\.|survival_curve|\baft\b|\b[a-z]+_[a-z]+=", text)


@pytest.mark.parametrize("command", ["fit --formula arm", "curve --by arm"])
@pytest.mark.parametrize(
    "flags",
    [
        "--time t --event e",
        "--time t --missing drop --event code",
        "--time code --event text",
        "--time text",
        "--time day",
        "--time code --weights day",
        "--time e-code",
        "--time e --entry e",
        "--time t --censored-at 2001-05-31",
        "--time t --censored-at -1",
    ],
)
def test_errors_are_written_for_the_command(tmp_path, command, flags):
    (tmp_path / "a.csv").write_text(CSV)
    result = shell(*command.split(), tmp_path / "a.csv", *flags.split(), status=2)
    assert_written_for_the_shell(command.split()[0], result.stderr)


def test_a_checks_advice_names_the_command_that_takes_it():
    outcome = as_flags(DELAYED)
    report = shell("fit", "channing", "--formula", "sex", *outcome, "--check").stdout
    assert "--start" in report
    assert_written_for_the_shell("fit", report)
    assert_written_for_the_shell(
        "fit", shell("fit", "channing", "--formula", "1", *outcome, status=2).stderr
    )


def test_dropping_is_not_advised_where_it_would_leave_nothing(tmp_path):
    (tmp_path / "a.csv").write_text("t,e,none\n1,1,\n2,0,\n")
    for flags in (["--by", "none"], ["--entry", "t"]):
        error = shell("curve", tmp_path / "a.csv", "--time", "t", *flags, status=2).stderr
        assert "--missing" not in error


def test_the_advice_to_censor_works(tmp_path):
    (tmp_path / "a.csv").write_text("t,e\n2,1\n4,1\n7,1\n" + ",0\n" * 5)
    command = "curve", tmp_path / "a.csv", "--time", "t", "--event", "e", "--at", 7
    assert "--censored-at" in shell(*command, status=2).stderr
    assert "0.625" in shell(*command, "--censored-at", 10).stdout


def test_the_advice_on_a_stata_files_label_works(tmp_path):
    pd.DataFrame({"t": [1, 2, 3], "g": ["a", "NA", "b"]}).to_stata(tmp_path / "a.dta")
    command = "curve", tmp_path / "a.dta", "--time", "t", "--by", "g", "--missing", "drop"
    assert "--missing-marks" in shell(*command).stderr
    assert shell(*command, "--missing-marks", "NA").stderr == ""
