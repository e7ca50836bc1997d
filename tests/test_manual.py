"""The manual's shell commands and flags. Its Python examples run as doctests."""

import re
import shlex
import tomllib
from pathlib import Path

from tests import flags
from tests.frames import shell

ROOT = Path(__file__).parents[1]


def test_the_commands_run_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in sorted((ROOT / "docs").glob("*.md"), reverse=True):
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            for command in block.replace("\\\n", "").splitlines():
                assert shell(*shlex.split(command)[1:]).stdout
    pictures = {"adjusted.png", "channing.png", "haemoglobin.png"}
    assert {path.name for path in tmp_path.iterdir()} == {
        "fit.json",
        "report.html",
        "table.tex",
    } | pictures
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.index("In doubt: risk sets") < report.index("<h2>")
    assert "falls to 0 at 781, with only 1 row at risk" in report


def test_every_flag_is_listed():
    assert flags.MANUAL.read_text(encoding="utf-8").endswith(flags.OPENING + flags.listed())


def test_every_page_is_in_the_navigation():
    nav = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    listed = set(re.findall(r"[\w-]+\.md", str(nav)))
    assert listed == {path.name for path in (ROOT / "docs").glob("*.md")}
