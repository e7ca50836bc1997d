"""What an analyst waits for, here and in any release: compilation, the cache and the start.

Every figure comes from a new process, and the versions take turns.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bench.recording import recording
from bench.replicates import print_header, print_row
from tests import designs

ROOT = Path(__file__).parents[1]
SCRIPT = str(ROOT / "bench" / "analyst.py")
OUTCOME = ["--time", "exit", "--event", "died", "--entry", "entry"]


def timed(package, cache, *arguments, patience=None):
    """The seconds and the output of Python, with the `package` folder first on its path."""
    settings = {**os.environ, "PYTHONPATH": str(package), "JAXSURV_CACHE": str(cache)}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    try:
        output = subprocess.check_output(command, cwd=package, env=settings, timeout=patience)
    except subprocess.TimeoutExpired:
        return np.inf, None
    return time.perf_counter() - began, output


def write_cohort(path, n):
    rows = designs.base(np.random.default_rng(0), n, p=8)
    frame = pd.DataFrame(rows.x, columns=[*"abcdefgh"])
    frame = frame.assign(entry=np.exp(rows.entry), exit=np.exp(rows.y), died=rows.event)
    frame.to_csv(path, index=False)
    return str(path)


def analysis(package, scratch):
    def once(cache):
        return timed(package, cache, "-P", SCRIPT, "analysis", scratch / "report.html")[0]

    cold, warm = once("off"), np.nan
    if (Path(package) / "jaxsurv" / "runtime").exists():  # the first release has no cache in Python
        _, warm = once(scratch), once(scratch)
    return {"The analysis, with no cache": cold, "The same, with a warm cache": warm}


def formulas(package, scratch):
    data = write_cohort(scratch / "rows.csv", 8000)
    return json.loads(timed(package, "off", "-P", SCRIPT, "formulas", data)[1])


def check(package, scratch):
    data = write_cohort(scratch / "rows.csv", 500)
    return json.loads(timed(package, "off", "-P", SCRIPT, "check", data)[1])


def start(package, scratch):
    fit = ["-m", "jaxsurv", "fit", "channing", "--formula", "sex", *OUTCOME]
    first = timed(package, scratch, *fit)[0]
    runs = (["-c", "import jax, pandas"], fit)
    laps = [[timed(package, scratch, *run)[0] for run in runs] for _ in range(5)]
    imports, second = np.median(laps, axis=0)
    return {
        "`import jax, pandas`": imports,
        "`jaxsurv fit` on Channing House, first run": first,
        "Its second run": second,
    }


def million(package, scratch):
    data = write_cohort(scratch / "rows.csv", 10**6)
    fit = ["-m", "jaxsurv", "fit", data, "--formula", "a + b + c + d + e", *OUTCOME]
    checked = [*fit, "--check", "--report", scratch / "report.html"]
    return {
        "`jaxsurv fit` on 10⁶ rows, with no cache": timed(package, "off", *fit)[0],
        "The same with `--check --report`": timed(package, "off", *checked, patience=600)[0],
    }


def tests(package, scratch):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    # By file on both sides, because a release's tests may have no groups.
    timed(package, "off", "-m", "pytest", "-n", "2", "--dist", "loadfile")
    return {"The tests, CPU": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before}


PARTS = {part.__name__: part for part in (analysis, formulas, check, start, million, tests)}


def unpacked(commit, folder):
    files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", help="a commit of this repository, to compare with")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS)[:-1])
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        packages = {chosen.release: unpacked(chosen.release, folder)} if chosen.release else {}
        packages["Now"] = ROOT
        print_header("Seconds", *packages)
        for name in chosen.parts:
            found = []
            for package in packages.values():
                with tempfile.TemporaryDirectory() as scratch:
                    found.append(PARTS[name](package, Path(scratch)))
            for label in found[-1]:
                print_row(label, *(f"{one[label]:.3g}" for one in found))


if __name__ == "__main__":
    with recording():
        main()
