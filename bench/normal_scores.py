"""Normal scores, by the map (1.6) of Lai & Ying (1991): bias, coverage and precision."""

from functools import partial

from bench import studies, yang
from jaxsurv import core

METHODS = {"normal scores": core.NormalScores(), "Gehan": core.Gehan()}

if __name__ == "__main__":
    studies.run(__doc__, {"coverage": partial(yang.coverage, methods=METHODS)})
