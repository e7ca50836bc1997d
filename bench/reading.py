"""The CPU time that read_table takes over a large CSV file, against pandas.read_csv."""

import argparse
import csv
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsurv as js
from bench.recording import recording
from bench.replicates import print_header, print_row


def cohort(n):
    rng = np.random.default_rng(0)
    entry = rng.uniform(50, 80, n).round(3)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "entry": entry,
            "exit": (entry + rng.exponential(10, n)).round(3),
            "died": rng.integers(2, size=n),
            "sex": rng.choice(["Female", "Male"], n),
            "bmi": np.where(rng.random(n) < 0.05, np.nan, rng.normal(26, 4, n).round(1)),
            "score": rng.normal(size=n),
        }
    )


def files(n):
    """Each file's name, its table, and the options that write it."""
    rows = cohort(n)
    yield "plain", rows, {}
    windows = {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\r\n"}
    yield "quoted text, Windows line ends", rows, windows
    yield "semicolons, decimal commas", rows, {"sep": ";", "decimal": ","}
    born = (np.datetime64("1930-01-01") + rows["id"].to_numpy() * 7919 % 15_000).astype(str)
    yield "text identifiers, dates", rows.assign(id="p" + rows["id"].astype(str), born=born), {}


def best_seconds(readers, repeats):
    """Each reader's CPU time. They take turns, so that a busy spell slows both alike."""
    seconds = np.empty((repeats, len(readers)))
    for repeat, place in np.ndindex(seconds.shape):
        began = time.process_time()
        readers[place]()
        seconds[repeat, place] = time.process_time() - began
    return seconds.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    print(f"{args.rows:,} rows, pandas {pd.__version__}, the best of {args.repeats} runs\n")
    print_header("File", "MB", "`read_table` (s)", "`read_csv` (s)", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        for name, rows, options in files(args.rows):
            rows.to_csv(path, index=False, **options)
            pd.testing.assert_frame_equal(js.read_table(path), rows, check_exact=True)
            told = {key: options[key] for key in ("sep", "decimal") if key in options}
            readers = [partial(js.read_table, path), partial(pd.read_csv, path, **told)]
            ours, theirs = best_seconds(readers, args.repeats)
            size = path.stat().st_size / 1e6
            figures = [ours, theirs, ours / theirs]
            print_row(name, f"{size:.0f}", *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    with recording():
        main()
