"""Errors with mean 0 and variance 1, their true scores, and a design to compare methods on."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsurv import core
from tests.designs import first_seen


@dataclass(frozen=True)
class Mixture:
    shares: tuple
    means: tuple
    deviations: tuple

    def standardised(self):
        shares, means, deviations = map(np.array, (self.shares, self.means, self.deviations))
        size = np.sqrt(shares @ (means**2 + deviations**2))
        return Mixture(shares, means / size, deviations / size)

    def draw(self, rng, n):
        part = rng.choice(len(self.shares), n, p=self.shares)
        return rng.normal(np.take(self.means, part), np.take(self.deviations, part))

    def score(self, u):
        z = (u[:, None] - self.means) / self.deviations
        logs = np.log(np.divide(self.shares, self.deviations)) - z**2 / 2
        parts = np.exp(logs - logs.max(axis=1, keepdims=True))
        return (parts * z / self.deviations).sum(axis=1) / parts.sum(axis=1)


class ExtremeValue:
    deviation = np.pi / np.sqrt(6)

    def draw(self, rng, n):
        return (np.log(rng.exponential(size=n)) + np.euler_gamma) / self.deviation

    def score(self, u):
        return self.deviation * np.expm1(self.deviation * u - np.euler_gamma)


class Logistic:
    deviation = np.pi / np.sqrt(3)

    def draw(self, rng, n):
        return rng.logistic(size=n) / self.deviation

    def score(self, u):
        return self.deviation * np.tanh(self.deviation * u / 2)


class StudentT:
    """With three degrees of freedom."""

    def draw(self, rng, n):
        return rng.standard_t(3, n) / np.sqrt(3)

    def score(self, u):
        return 4 * u / (1 + u**2)


ERRORS = {
    "normal": Mixture((1,), (0,), (1,)),
    "extreme-value": ExtremeValue(),
    "logistic": Logistic(),
    "contaminated": Mixture((0.9, 0.1), (0, 0), (1 / 3, 3)).standardised(),
    "mild": Mixture((0.9, 0.1), (0, 0), (1, 3)).standardised(),
    "two-humped": Mixture((0.5, 0.5), (-3, 3), (1, 1)).standardised(),
}
# No setting of any method was chosen on these.
HELD_OUT = {
    "t3": StudentT(),
    "skewed": Mixture((0.75, 0.25), (-0.6, 1.8), (1, 0.4)).standardised(),
    "three-humped": Mixture((0.25, 0.5, 0.25), (-4, 0, 4), (1, 1, 1)).standardised(),
}

GRID = np.linspace(-15, 15, 6001)


class TrueScore(core.MEstimator):
    """The efficient M-estimator for known errors. As a table, all scores share a program."""

    table: Array

    @classmethod
    def of(cls, errors):
        return cls(np.clip(errors.score(GRID), -100, 100), location=0.0)

    def standard_psi(self, z):
        return jnp.interp(z, GRID, self.table)

    def fixed_scale(self):
        return 1.0


def cohort(rng, errors, n, p=1):
    """Equal slopes of length 1. Entry is N(-2, 1.5²), and follow-up is exponential with mean 8."""
    drawn, slopes = 2 * n + 50, np.full(p, p**-0.5)
    x, entry = rng.normal(size=(drawn, p)), rng.normal(-2, 1.5, drawn)
    life = x @ slopes + errors.draw(rng, drawn)
    return first_seen(n, x, life, entry, entry + rng.exponential(8, drawn), slopes)
