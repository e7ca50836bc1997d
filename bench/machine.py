"""Clocks, peak memory and the device."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np


def in_new_process(function, *arguments):
    """So that its compilation, its peak memory and its hold on a GPU are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(call, *, seconds=1.0):
    """The first call's seconds, the median of later ones that last about `seconds`, the result."""
    laps = []
    while len(laps) < 2 or sum(laps[1:]) < seconds or (len(laps) < 4 and laps[-1] < 3):
        began = time.perf_counter()
        result = jax.block_until_ready(call())
        laps.append(time.perf_counter() - began)
    return laps[0], float(np.median(laps[1:])), result


@jax.jit
def one_pass(x):
    """The floor under any fit: `Xβ`, then `Xᵀr`."""
    return (x @ np.ones(x.shape[1])) @ x


def peak_megabytes():
    """Of the whole process, compiler included. A GPU's own memory is not counted."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's rusage would inherit the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def seconds_in_r(script, name, columns, timeout=None):
    """Those of a call that one of the R scripts here knows. It says which columns it takes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.bin"
        np.column_stack(columns).tofile(path)
        command = [
            "Rscript",
            Path(__file__).with_name(f"{script}.R"),
            name,
            path,
            str(len(columns[0])),
        ]
        return float(subprocess.check_output(command, timeout=timeout))
