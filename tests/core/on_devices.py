"""Prints, as JSON, a bootstrap and smooth fits on several CPU devices.

With no arguments it is one process. Given an address and a number, it is one of two.
"""

import json
import re
import sys
from functools import partial

import jax
import numpy as np

from jaxsurv import core
from tests import designs

ROWS = designs.base(np.random.default_rng(0), 1001)


def results(whole, devices):
    fit = core.fit(core.Gehan(), whole, smooth=True)
    key, sample = jax.random.key(1), ROWS.sample()
    replicates = core.bootstrap(key, core.Gehan(), sample, replicates=10, devices=devices)
    return {"coef": fit.coef, "se": fit.se, "replicates": replicates.coef}


def main(address=None, process=None):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2 if address else 3)
    jax.config.update("jax_enable_x64", True)
    own = ROWS
    if address:
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(process),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
            initialization_timeout=120,
        )
        own = ROWS.take(np.split(np.arange(1001), [400])[int(process)])
    sharded = core.shard_rows(own.sample())
    found = {name: np.asarray(v).tolist() for name, v in results(sharded, jax.devices()).items()}
    found["devices"] = len(sharded.y.sharding.device_set)
    if not address:
        lowered = jax.jit(partial(core.fit, core.Gehan(), smooth=True)).lower(sharded)
        exchanges = re.findall(
            r"= (.*?) all-(?:gather|reduce|to-all)\(", lowered.compile().as_text()
        )
        found["exchanged"] = max(map(int, re.findall(r"[\[,](\d+)[\],]", " ".join(exchanges))))
    print("\n" + json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
