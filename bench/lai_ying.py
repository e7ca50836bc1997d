"""Lai & Ying (1994), Tables 1 to 3. The true slope is 1, and Huber's centre is fixed at 0."""

import time

import jax
import numpy as np

from bench.contenders import coxph_seconds
from bench.machine import in_new_process
from bench.replicates import beside, fit_all, print_header, print_row
from jaxsurv import core, simulate
from tests.papers import lai_ying_table_1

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


def both_methods(c):
    return core.BuckleyJames(), core.Huber(c=c, location=0.0)


def both_slopes(key, design, c, n, replicates):
    found = simulate.estimates(key, design, both_methods(c), n=n, replicates=replicates)
    return np.array([fits.coef[:, 0] for fits in found.values()])


def table_1(replicates):
    fits = (fit_all(method, [lai_ying_table_1()])[0] for method in both_methods(1.0))
    buckley_james, huber = (fit.coef[0, 0] for fit in fits)
    print_header("One sample", "Buckley-James", "Huber")
    print_row("Slope", f"4.795 / {buckley_james:.3f}", f"0.79 / {huber:.2f}")


def table_2(replicates):
    print_header("p, μ", "BJ mean", "BJ SD", "Huber mean", "Huber SD", "Failed")
    for number, ((p, mu), printed) in enumerate(TABLE_2.items()):
        key, design = jax.random.key(200 + number), simulate.papers.lai_ying_2(p, mu)
        frame = simulate.study(key, design, both_methods(1.0), n=50, replicates=replicates)
        cells = []
        for ours, mean, spread in zip(frame.itertuples(), printed[::2], printed[1::2], strict=True):
            cells.append(f"{mean:.2f} / {1 + ours.bias:.2f} ± {ours.bias_error:.2f}")
            cells.append(f"{spread:.2f} / {ours.spread:.2f} ± {ours.spread_error:.2f}")
        print_row(f"{p}, {mu}", *cells, round(frame.failed.sum() * replicates))


def table_3_lines():
    for number, line in enumerate(TABLE_3):
        yield line, jax.random.key(300 + number), simulate.papers.lai_ying_3(*line)


@jax.jit
def naive_slopes(key, design, numbers):
    """Least squares on the rows seen, as if none were censored or truncated."""

    def one(number):
        sample = design.sample(jax.random.fold_in(key, number), 100)
        return jax.numpy.polyfit(sample.x[:, 0], sample.y, 1, w=sample.weights)[0]

    return jax.vmap(one)(numbers)


def table_3(replicates):
    print_header(
        "F, θC, θT", "Naive mean", "BJ mean", "Huber mean", "BJ MSE", "Huber MSE", "Failed"
    )
    for line, key, design in table_3_lines():
        naive = np.asarray(naive_slopes(key, design, np.arange(replicates)))
        slopes = both_slopes(key, design, 2.0, 100, replicates)
        cells = map(beside, TABLE_3[line], [naive, *slopes, *(slopes - 1) ** 2])
        print_row("F{}, {}, {}".format(*line), *cells, np.isnan(slopes).sum())


def time_table_3(replicates):
    """Seconds of wall clock and of processor, in a new process with no compilation cache."""
    jax.config.update("jax_enable_compilation_cache", False)
    began, huber = np.array([time.perf_counter(), time.process_time()]), both_methods(2.0)[1]
    with jax.enable_x64(True):
        frames = [
            simulate.study(key, design, huber, n=100, replicates=replicates)
            for _, key, design in table_3_lines()
        ]
    seconds = np.array([time.perf_counter(), time.process_time()]) - began
    if any(frame.failed.max() > 0.05 or frame.bias.abs().max() > 0.2 for frame in frames):
        raise RuntimeError("The timed study is wrong.")
    return seconds


def table_3_speed(replicates):
    """Beside five times as many `coxph` fits as a line has replicates, timed in turn."""
    ours, peer = [], []
    for _ in range(2):
        peer.append(5 * replicates * coxph_seconds())
        ours.append(in_new_process(time_table_3, replicates))
    wall, processor = np.min(ours, axis=0)
    print_header("Work", "Seconds", "Processor seconds")
    fits = f"{len(TABLE_3) * replicates:,} Huber fits, with compilation and sampling"
    print_row(fits, f"{wall:.1f}", f"{processor:.1f}")
    print_row(f"{5 * replicates:,} `coxph` fits, n = 1,000, p = 5", f"{min(peer):.1f}", "")
