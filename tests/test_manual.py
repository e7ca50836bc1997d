"""The manual's shell commands. Its Python examples run as doctests."""

import re
import shlex
import tomllib
from pathlib import Path

from tests.frames import shell

ROOT = Path(__file__).parents[1]


def test_the_commands_run_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in ("command-line", "checks", "figures", "strata", "time-varying"):
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for command in re.findall(r"^jaxsurv (.+)$", text, re.MULTILINE):
            assert shell(*shlex.split(command)).stdout
    assert {path.name for path in tmp_path.iterdir()} == {"fit.json", "channing.png", "report.html"}
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.index("In doubt: risk sets") < report.index("<h2>")
    assert "falls to 0 at 781, with only 1 row at risk" in report


def test_every_page_is_in_the_navigation():
    nav = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    listed = set(re.findall(r"[\w-]+\.md", str(nav)))
    assert listed == {path.name for path in (ROOT / "docs").glob("*.md")}
