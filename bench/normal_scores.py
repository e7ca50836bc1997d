"""Normal scores, by the map (1.6) of Lai & Ying (1991): bias, coverage and precision."""

import jax

from bench import studies
from bench.yang import RIGHT
from jaxsurv import core, simulate

METHODS = {"normal scores": core.NormalScores(), "Gehan": core.Gehan()}


def coverage(replicates=500):
    studies.print_study_header("Design", "n")
    for number, (name, design) in enumerate(RIGHT.items()):
        for n in (200, 1000):
            key = jax.random.key(n + number)
            frame = simulate.study(key, design, METHODS, n=n, replicates=replicates)
            studies.print_study(frame, replicates, name, f"{n:,}")


if __name__ == "__main__":
    studies.run(__doc__, {"coverage": coverage})
