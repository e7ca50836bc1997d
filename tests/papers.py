"""The papers' own samples and designs."""

import numpy as np

from jaxsurv import core, datasets
from tests.distributions import Mixture
from tests.reference import DATA

# (p, μ1, μ2): the mean and MSE of Buckley-James, Huber, weighted least squares and adaptive.
KIM_LAI_TABLE_2 = {
    (1, -4, -2): ((1.003, 0.006), (1.001, 0.006), (1.141, 0.034), (1.003, 0.006)),
    (0.8, -4, 1): ((1.040, 0.064), (1.023, 0.013), (1.278, 0.126), (1.037, 0.040)),
    (0.6, -3.2, 3.2): ((2.930, 5.003), (3.009, 5.115), (1.953, 0.968), (1.773, 0.857)),
    (0.6, -3.5, 3.5): ((2.358, 2.817), (2.413, 2.755), (1.850, 0.788), (1.614, 0.582)),
    (0.5, -3.5, 3.5): ((1.895, 1.557), (2.797, 3.948), (1.914, 0.930), (1.440, 0.457)),
}


def two_humps(rng, p, entry_mean, end_mean):
    """One sample of Table 2, for tests that draw with NumPy."""
    x = rng.uniform(-2, 1, 100)
    life = x + Mixture((p, 1 - p), (-3, 3), (1, 1)).draw(rng, 100)
    entry, end = rng.normal(entry_mean + x), rng.normal(end_mean + x)
    y = np.minimum(life, end)
    return core.Sample(x, y, life <= end, entry=entry, weights=y >= entry)


def lai_ying_table_1():
    return core.Sample(*np.loadtxt(DATA / "lai_ying_1994_table1.csv", delimiter=",", skiprows=1).T)


def stanford(least_days):
    """The 157 patients with a mismatch score, of whom 152 lived 10 days. The others are padding."""
    df = datasets.load("stanford2").dropna()
    x = np.column_stack([df.age, df.age**2]).astype(float)
    return core.Sample(x, np.log10(df.time), df.status == 1, weights=1.0 * (df.time >= least_days))
