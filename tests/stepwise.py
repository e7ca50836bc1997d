"""`core.fit` as the front end runs it, on programs that many tests share.

`core/test_stages.py` holds the two equal.
"""

from dataclasses import replace

import numpy as np

from jaxsurv import core
from jaxsurv.analysis.solving import fit_sample
from jaxsurv.runtime.programs import Effort, seeded_key


def fit(method, sample, *, seed=0, scales=0):
    rows = len(sample.y)
    weights = np.ones(rows) if sample.weights is None else 1.0 * sample.weights
    x, event = np.reshape(sample.x, (rows, -1)), sample.event == 1
    padded = core.pad(replace(sample, x=x, event=event, weights=weights))
    settings = {"variance": True, "for_bootstrap": False, "scales": scales}
    result, _ = fit_sample(method, padded, seeded_key(seed), Effort.FULL, **settings)
    return replace(result, influence=None if result.influence is None else result.influence[:rows])
