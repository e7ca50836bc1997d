"""Interval censoring by dense matrices and a general optimiser: slow, and plainly the definitions.

Each event lies in `(lower, upper]`, or at both if they are equal. An infinite `upper` is censored.
"""

import numpy as np
from scipy import optimize

HUGE = 40  # a jump in the hazard that stands for an infinite one


def _maximum(likelihood, size, bounds):
    """`likelihood` gives its value and its gradient."""
    found = optimize.minimize(
        lambda at: [-part for part in likelihood(at)],
        np.full(size, 0.3),
        jac=True,
        bounds=[bounds] * size,
        options={"ftol": 0, "gtol": 1e-11, "maxiter": 20_000, "maxfun": 50_000, "maxcor": 50},
    )
    return found.x, -found.fun


def turnbull(lower, upper, entry, weights, *, closed=False):
    """The greatest log-likelihood, with a jump allowed at every end and between any two."""
    ends = np.unique(np.concatenate([lower, upper, entry]))
    ends = ends[np.isfinite(ends)]
    times = np.union1d(ends, (ends[1:] + ends[:-1]) / 2)
    lower, upper, entry = (end[:, None] for end in (lower, upper, entry))
    holds = np.where(lower == upper, times == upper, (lower < times) & (times <= upper))
    outlived = (entry <= times if closed else entry < times) & (times <= lower) & ~holds
    events = np.isfinite(upper[:, 0]) & (weights > 0)

    def likelihood(jumps):
        hazard = holds[events] @ jumps
        value = weights[events] @ np.log(-np.expm1(-hazard)) - weights @ outlived @ jumps
        return value, weights[events] / np.expm1(hazard) @ holds[events] - weights @ outlived

    return _maximum(likelihood, times.size, (1e-13, HUGE))[1]


def curve_likelihood(times, jumps, lower, upper, entry, weights, *, closed=False):
    """That of a curve with these jumps in its hazard, as a product over each row's times."""
    total = 0
    for low, up, start, weight in zip(lower, upper, entry, weights, strict=True):
        holds = times == up if low == up else (low < times) & (times <= up)
        outlived = (start <= times if closed else start < times) & (times <= low) & ~holds
        chance = np.prod(1 - jumps[outlived]) * (1 - np.prod(1 - jumps[holds]) * np.isfinite(up))
        total += weight and weight * np.log(chance)
    return total


def gehan_score(x, lower, upper, entry, weights, axis):
    """The conditional score at these residuals. `axis` is a centre, a scale and its intervals."""
    centre, scale, intervals = axis
    knots = np.arange(intervals + 1)

    def from_knots(residuals):
        z = np.clip((residuals - centre) / scale, -1e9, 1e9)
        return intervals * (1 + z / np.sqrt(4 + z * z))[:, None] / 2 - knots

    def integrals(residuals):
        """Of each knot's hat, from the start of the axis."""
        u = np.clip(from_knots(residuals), -1, 1)
        return u - u * np.abs(u) / 2 + np.where(knots > 0, 0.5, 0)

    exact, between = lower == upper, (lower < upper) & np.isfinite(upper)
    hats = np.maximum(1 - np.abs(from_knots(upper)), 0)
    span = np.where(exact[:, None], hats, integrals(upper) - integrals(lower))
    exposed, weights = integrals(lower) - integrals(entry), weights / weights.mean()

    def by_row(heights):
        """Each row's log-likelihood, and its gradient."""
        own = np.where(exact | between, span @ heights, 1)
        value = exact * np.log(own) + between * np.log(-np.expm1(-own)) - exposed @ heights
        return value, (exact / own + between / np.expm1(own))[:, None] * span - exposed

    def likelihood(logs):
        value, gradient = by_row(heights := np.exp(logs))
        prior = 0.1 * (logs - heights).sum()
        return weights @ value + prior, weights @ gradient * heights + 0.1 * (1 - heights)

    heights = np.exp(_maximum(likelihood, knots.size, (-20, 5))[0])
    last = np.where(np.isfinite(upper), upper, lower)
    at_risk = weights @ (integrals(last) - integrals(entry)) / integrals(np.array([np.inf]))[0]
    return x.T @ (weights * (by_row(heights)[1] @ (at_risk * heights)))
