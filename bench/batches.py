"""Fits under `vmap` beside `lax.map`, and the compilation of a nested study."""

import argparse
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bench.machine import in_new_process, one_pass, timed
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core, simulate
from tests import designs

METHODS = {"gehan": core.Gehan(), "logrank": core.LogRank(), "huber": core.Huber()}


def many_fits(name, count=128, n=1000):
    """The seconds under `lax.map`, under `vmap`, and for one pass over the same data."""
    jax.config.update("jax_enable_x64", True)
    samples = [designs.base(np.random.default_rng(seed), n, p=5).sample() for seed in range(count)]
    batch = jax.device_put(designs.stacked(samples))
    fit = partial(core.fit, METHODS[name])
    programs = partial(jax.lax.map, fit), jax.vmap(fit), jax.vmap(lambda rows: one_pass(rows.x))
    return [timed(partial(jax.jit(one), batch), seconds=3)[1] for one in programs]


def nested_study(settings=6, replicates=100, resamples=99, n=200):
    """The seconds to compile and to run. It uses only what the first release has."""
    jax.config.update("jax_enable_x64", True)
    design = simulate.Design([1.0, -1.0], censoring=simulate.Normal(mean=1))

    def errors(rho, key):
        sample = design.sample(key, n)
        return core.bootstrap(key, core.GRho(rho), sample, replicates=resamples).se

    grid = jax.vmap(jax.vmap(errors, (None, 0)), (0, None))
    inputs = jnp.linspace(0, 2, settings), jax.random.split(jax.random.key(0), replicates)
    began = time.perf_counter()
    program = jax.jit(grid).lower(*inputs).compile()
    return time.perf_counter() - began, timed(lambda: program(*inputs))[1]


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_header("128 fits of 1,000 rows", "`lax.map`, ms", "`vmap`, ms", "Ratio", "Floor, ms")
    for name in METHODS:
        mapped, batched, floor = (1000 * one for one in in_new_process(many_fits, name))
        print_row(
            name, f"{mapped:.0f}", f"{batched:.0f}", f"{batched / mapped:.2f}", f"{floor:.2f}"
        )
    print()
    print_header("Nested `vmap`", "Compiling, s", "Running, s")
    seconds = in_new_process(nested_study)
    print_row("6 settings, 100 samples, 99 resamples", *(f"{one:.1f}" for one in seconds))


if __name__ == "__main__":
    with recording():
        main()
