"""What the benchmarks of several tables share."""

import argparse
import time

import jax
import numpy as np

from bench.recording import recording
from bench.replicates import print_header, print_row, span


def run(description, tables):
    """Each table is a function whose one argument, the replicates, has its own default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--replicates", type=int, help="in place of each table's own number")
    args = parser.parse_args()
    for name in args.tables:
        chosen = ["--replicates", str(args.replicates)] if args.replicates else []
        with recording(["--tables", name, *chosen]), jax.enable_x64(True):
            tables[name](*[args.replicates] if args.replicates else [])
        print()


def print_study_header(*labels):
    print_header(
        *labels, "Method", "Bias, in SD", "SD", "Mean SE / SD", "Coverage, %", "Failed", "Weak"
    )


def print_study(frame, replicates, *labels):
    """A line for each method. The bias is that of its worst slope."""
    for name, slopes in frame.groupby("method", sort=False):
        print_row(
            *labels,
            name,
            f"{max(slopes.bias / slopes.spread, key=abs):.2f}",
            ", ".join(f"{spread:.3f}" for spread in slopes.spread),
            span(slopes.mean_se / slopes.spread, ".2f"),
            span(100 * slopes.coverage, ".1f"),
            round(slopes.failed.max() * replicates),
            round(slopes.weak.max() * replicates),
        )


def least_seconds(calls, rounds):
    """Each call's best time. They take turns, so that a busy machine slows them alike."""
    seconds = np.zeros((rounds + 1, len(calls)))
    for row in seconds:
        for place, call in enumerate(calls):
            began = time.perf_counter()
            jax.block_until_ready(call())
            row[place] = time.perf_counter() - began
    return seconds[1:].min(axis=0)
