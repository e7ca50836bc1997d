"""The Gehan bootstrap's time, accuracy and memory, with 5 covariates and entries."""

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.contenders import coxph_seconds
from bench.machine import in_new_process, peak_megabytes, timed
from bench.recording import recording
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
    return first, again, front, np.asarray(fast.se / exact.se), int(fast.failures + exact.failures)


def ten_thousand():
    found = core.bootstrap(
        jax.random.key(0), core.Gehan(), cohort(10**4).sample(), replicates=10**4
    )
    return int(found.failures), peak_megabytes()


def main():
    first, again, front, spread, failed = in_new_process(thousand)
    coxph = coxph_seconds()
    print(f"1,000 replicates at n = 1,000; one coxph fit takes {coxph:.4f} s")
    print(
        f"  core.bootstrap: {again:.3f} s, or {again / coxph:.0f} coxph fits; first, {first:.1f} s"
    )
    print(f"  js.aft: {front:.3f} s, or {front / coxph:.0f} coxph fits")
    print(f"  spread over that of exact refits: {spread.round(3)}; {failed} failed")
    print(
        "10,000 replicates at n = 10,000: {} failed, peak {:,.0f} MB".format(
            *in_new_process(ten_thousand)
        )
    )


if __name__ == "__main__":
    with recording():
        main()
