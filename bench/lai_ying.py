"""Lai & Ying (1994), Tables 1 to 3. The true slope is 1, and Huber's centre is fixed at 0."""

from pathlib import Path

import numpy as np

from bench.laws import Mixture
from bench.replicates import beside, fit_all, print_header, print_row
from jaxsurv import core

# (p, μ): the mean and standard deviation of Buckley-James, then of Huber.
TABLE_2 = {
    (0.4, 2.5): (1.03, 1.44, 0.90, 0.52),
    (0.4, 0): (0.97, 1.80, 1.00, 0.65),
    (0.4, 20): (1.32, 1.52, 1.06, 0.47),
    (0, 2.5): (1.02, 0.29, 1.00, 0.33),
    (0, 0): (1.00, 0.32, 0.94, 0.41),
    (0, 20): (0.97, 0.22, 0.97, 0.24),
}

# (F, θ_C, θ_T): the means of the naive, Buckley-James and Huber slopes, then the last two's MSE.
TABLE_3 = {
    (1, 2.5, 0.4): (0.606, 0.997, 0.999, 0.031, 0.029),
    (1, 2.5, 1.2): (0.568, 0.991, 0.993, 0.045, 0.043),
    (1, 1.5, 0.4): (0.450, 1.011, 1.010, 0.048, 0.046),
    (1, 1.5, 1.2): (0.430, 1.002, 1.001, 0.064, 0.061),
    (1, 0.6, 0.4): (0.304, 0.993, 0.992, 0.075, 0.068),
    (1, 0.6, 1.2): (0.317, 0.970, 0.967, 0.112, 0.109),
    (2, 2.5, 0.4): (0.592, 0.994, 0.995, 0.031, 0.025),
    (2, 2.5, 1.2): (0.545, 0.991, 0.993, 0.043, 0.035),
    (2, 1.5, 0.4): (0.440, 1.005, 1.006, 0.052, 0.040),
    (2, 1.5, 1.2): (0.421, 0.996, 0.997, 0.072, 0.056),
    (2, 0.6, 0.4): (0.296, 1.001, 0.998, 0.091, 0.064),
    (2, 0.6, 1.2): (0.308, 0.970, 0.961, 0.141, 0.111),
    (3, 2.5, 0.4): (0.701, 0.995, 0.995, 0.014, 0.014),
    (3, 2.5, 1.2): (0.685, 0.996, 0.995, 0.017, 0.016),
    (3, 1.5, 0.4): (0.504, 1.000, 0.998, 0.025, 0.023),
    (3, 1.5, 1.2): (0.507, 0.992, 0.992, 0.027, 0.026),
    (3, 0.6, 0.4): (0.328, 0.989, 0.987, 0.047, 0.044),
    (3, 0.6, 1.2): (0.352, 0.969, 0.966, 0.071, 0.066),
}

ERRORS = {
    1: Mixture((0.6, 0.4), (0, 0), (1, 2)).draw,
    2: Mixture((0.8, 0.2), (0, 0), (1, 6)).draw,
    3: lambda rng, n: np.where(
        rng.random(n) < 0.5, rng.normal(size=n), 1 - rng.exponential(size=n)
    ),
}


def both_slopes(samples, c):
    methods = core.BuckleyJames(), core.Huber(c=c, location=0.0)
    return np.array([fit_all(method, samples)[0].coef[:, 0] for method in methods])


def printed_sample():
    path = Path(__file__).with_name("lai_ying_1994_table1.csv")
    return core.Sample(*np.loadtxt(path, delimiter=",", skiprows=1).T)


def table_1(replicates):
    (buckley_james,), (huber,) = both_slopes([printed_sample()], c=1.0)
    print_header("One sample", "Buckley-James", "Huber")
    print_row("Slope", f"4.795 / {buckley_james:.3f}", f"0.79 / {huber:.2f}")


def table_2(replicates):
    print_header("p, μ", "BJ mean", "BJ SD", "Huber mean", "Huber SD", "Failed")
    x = np.linspace(-1, 1, 50)
    for number, ((p, mu), printed) in enumerate(TABLE_2.items()):
        rng, samples = np.random.default_rng([2, number]), []
        for _ in range(replicates):
            life = x + Mixture((1 - p, p), (0, 0), (1, 10)).draw(rng, 50)
            end = rng.normal(mu + x, 5)
            samples.append(core.Sample(x, np.minimum(life, end), life <= end))
        slopes, cells = both_slopes(samples, c=1.0), []
        for ours, mean, deviation in zip(slopes, printed[::2], printed[1::2], strict=True):
            # Draws whose mean is the standard deviation, and whose spread gives its error.
            spread = np.nanstd(ours)
            linearised = ((ours - np.nanmean(ours)) ** 2 / spread + spread) / 2
            cells += [beside(mean, ours, 2), beside(deviation, linearised, 2)]
        print_row(f"{p}, {mu}", *cells, np.isnan(slopes).sum())


def table_3(replicates):
    print_header(
        "F, θC, θT", "Naive mean", "BJ mean", "Huber mean", "BJ MSE", "Huber MSE", "Failed"
    )
    x = np.linspace(-1, 3, 100)
    for number, ((law, censoring, truncation), printed) in enumerate(TABLE_3.items()):
        rng, samples, naive = np.random.default_rng([3, number]), [], []
        for _ in range(replicates):
            life, end = x + ERRORS[law](rng, 100), rng.normal(censoring, 1, 100)
            y, entry = np.minimum(life, end), truncation - 2 * rng.exponential(size=100)
            seen = y >= entry
            samples.append(core.Sample(x, y, life <= end, entry=entry, weights=seen))
            naive.append(np.polyfit(x[seen], y[seen], 1)[0])
        slopes = both_slopes(samples, c=2.0)
        cells = map(beside, printed, [np.array(naive), *slopes, *(slopes - 1) ** 2])
        print_row(f"F{law}, {censoring}, {truncation}", *cells, np.isnan(slopes).sum())
