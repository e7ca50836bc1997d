"""Each method's compiled time as a multiple of Gehan's, with 5 covariates and entries."""

import argparse
import time

import jax
import numpy as np

from bench.efficiency import DEFAULTS
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core
from tests import designs

METHODS = ["gehan", "logrank", "buckley-james", "huber", "adaptive", "adaptive-rank"]


def measure(n):
    """Each method's median seconds, and the bytes that its program needs besides the data."""
    sample = jax.device_put(designs.base(np.random.default_rng(n), n, p=5).sample())
    programs = {name: jax.jit(core.fit).lower(DEFAULTS[name], sample).compile() for name in METHODS}
    seconds = {name: [] for name in METHODS}
    # In turn, so that a busy moment of the machine slows all methods alike.
    for _ in range(int(np.clip(10**6 // n, 3, 15))):
        for name, program in programs.items():
            began = time.perf_counter()
            if not program(DEFAULTS[name], sample).converged:
                raise RuntimeError(f"The timed {name} fit failed.")
            seconds[name].append(time.perf_counter() - began)
    memory = {name: programs[name].memory_analysis().temp_size_in_bytes for name in METHODS}
    return {name: (np.median(seconds[name]), memory[name]) for name in METHODS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    args = parser.parse_args()
    print(f"On {jax.devices()[0].device_kind}: times Gehan's (working bytes a row)\n")
    print_header("n", *METHODS)
    with jax.enable_x64(True):
        for n in args.rows:
            found = measure(n)
            cells = (f"{s / found['gehan'][0]:.1f} ({size / n:,.0f})" for s, size in found.values())
            print_row(f"{n:,}", *cells)


if __name__ == "__main__":
    with recording():
        main()
