"""What a first call costs: the command line's start, and compilations for many small data sets."""

import os
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.machine import print_device
from tests import designs

CHANNING = "-m jaxsurv fit channing --formula sex --time exit --event died --entry entry"


def seconds(arguments, cache):
    began = time.perf_counter()
    settings = {**os.environ, "JAXSURV_CACHE": cache}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=settings)
    return time.perf_counter() - began


def command_line():
    laps = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            runs = ["-c", "import jax, pandas"], CHANNING.split(), CHANNING.split()
            laps.append([seconds(arguments, cache) for arguments in runs])
    imports, first, second = np.median(laps, axis=0)
    print(f"import jax, pandas: {imports:.2f} s")
    print(f"jaxsurv fit, first run ever: {first:.2f} s, {first / imports:.1f} times that")
    print(f"jaxsurv fit, second run: {second:.2f} s, {second / imports:.1f} times that")


def compilations():
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, seconds, **about: events.append((name, about.get("fun_name", "")))
    )
    began = time.perf_counter()
    for n in np.linspace(200, 2000, 50).astype(int):
        rows = designs.base(np.random.default_rng(n), n, p=5)
        frame = pd.DataFrame(rows.x, columns=[*"abcde"])
        frame = frame.assign(entry=np.exp(rows.entry), exit=np.exp(rows.y), died=rows.event)
        js.aft(frame, "a + b + c + d + e", time="exit", event="died", entry="entry")
    compiled = [function for name, function in events if name.endswith("backend_compile_duration")]
    print(
        f"50 data sets of 200 to 2,000 rows: {time.perf_counter() - began:.1f} s, "
        f"{len(compiled)} compilations ({', '.join(sorted(set(compiled)))})"
    )


if __name__ == "__main__":
    print_device()
    command_line()
    compilations()
