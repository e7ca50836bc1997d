"""The Gehan bootstrap's time, accuracy and memory, with 5 covariates and entries."""

from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.contenders import coxph_seconds
from bench.machine import in_new_process, one_pass, peak_megabytes, timed
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core
from tests import designs


def cohort(n):
    jax.config.update("jax_enable_x64", True)
    return designs.base(np.random.default_rng(n), n, p=5)


def thousand():
    rows, key = cohort(1000), jax.random.key(0)
    sample = jax.device_put(rows.sample())
    first, again, fast = timed(lambda: core.bootstrap(key, core.Gehan(), sample))
    exact = core.bootstrap(key, core.Gehan(), sample, exact=True)
    frame = pd.DataFrame(rows.x, columns=[*"abcde"])
    frame = frame.assign(entry=np.exp(rows.entry), exit=np.exp(rows.y), died=rows.event)
    outcome = {"time": "exit", "event": "died", "entry": "entry"}
    _, front, _ = timed(lambda: js.aft(frame, "a + b + c + d + e", **outcome, variance="bootstrap"))
    copies = jax.device_put(np.stack([rows.x] * 1000))
    floor = timed(partial(jax.jit(jax.vmap(one_pass)), copies))[1]
    spread, failed = np.asarray(fast.se / exact.se), int(fast.failures + exact.failures)
    return first, again, front, floor, spread, failed


def ten_thousand():
    found = core.bootstrap(
        jax.random.key(0), core.Gehan(), cohort(10**4).sample(), replicates=10**4
    )
    return int(found.failures), peak_megabytes()


def main():
    first, again, front, floor, spread, failed = in_new_process(thousand)
    coxph = coxph_seconds()
    print_header("1,000 replicates at n = 1,000", "Milliseconds", "In `coxph` fits")
    for name, seconds in {"`core.bootstrap`": again, "`js.aft`": front, "Floor": floor}.items():
        print_row(name, f"{1000 * seconds:.1f}", f"{seconds / coxph:.1f}")
    print(f"\nThe first call takes {first:.1f} s, and {failed} replicates fail.")
    print(f"Their spread is {spread.min():.3f} to {spread.max():.3f} times that of exact refits.")
    failed, peak = in_new_process(ten_thousand)
    print(f"10,000 replicates at n = 10,000 peak at {peak:,.0f} MB, and {failed} fail.")


if __name__ == "__main__":
    with recording():
        main()
