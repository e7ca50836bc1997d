"""Each method's compiled time as a multiple of Gehan's, with 5 covariates and entries."""

import argparse
import time

import jax
import numpy as np

from bench.efficiency import DEFAULTS
from bench.machine import one_pass, timed
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core
from tests import designs

METHODS = ["gehan", "logrank", "buckley-james", "huber", "adaptive", "adaptive-rank"]


def measure(n):
    """Each method's median seconds and working bytes; and the seconds of one pass."""
    sample = jax.device_put(designs.base(np.random.default_rng(n), n, p=5).sample())
    programs = {name: jax.jit(core.fit).lower(DEFAULTS[name], sample).compile() for name in METHODS}
    seconds = {name: [] for name in METHODS}
    # In turn, so that a busy moment of the machine slows all methods alike.
    for _ in range(int(np.clip(3 * 10**6 // n, 5, 30))):
        for name, program in programs.items():
            began = time.perf_counter()
            if not program(DEFAULTS[name], sample).converged:
                raise RuntimeError(f"The timed {name} fit failed.")
            seconds[name].append(time.perf_counter() - began)
    memory = {name: programs[name].memory_analysis().temp_size_in_bytes for name in METHODS}
    floor = timed(lambda: one_pass(sample.x))[1]
    return {name: (np.median(seconds[name]), memory[name]) for name in METHODS}, floor


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    args = parser.parse_args()
    print(f"On {jax.devices()[0].device_kind}: times Gehan's (working bytes a row)\n")
    print_header("n", "Floor, ms", "Gehan, ms", *METHODS)
    with jax.enable_x64(True):
        for n in args.rows:
            found, floor = measure(n)
            gehan = found["gehan"][0]
            cells = (f"{seconds / gehan:.1f} ({size / n:,.0f})" for seconds, size in found.values())
            print_row(f"{n:,}", f"{1000 * floor:.2f}", f"{1000 * gehan:.1f}", *cells)


if __name__ == "__main__":
    with recording():
        main()
