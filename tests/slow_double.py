"""Ren & Gu (1997) by plain EM on every distinct time: slow, and plainly the definitions."""

import numpy as np


def compatible(times, y, event, left):
    """Which of `times` each row's event may have had."""
    t, y = times[None, :], y[:, None]
    return np.where(event[:, None], t == y, np.where(left[:, None], t <= y, t > y))


def masses(y, event, left, weights):
    """The distinct times, then infinity, and their maximum-likelihood masses.

    The likelihood cannot tell apart times that suit the same rows. The paper puts mass only on
    exact and left-censored times, and so do we.
    """
    kept = weights > 0
    y, event, left, weights = y[kept], event[kept], left[kept], weights[kept] / weights.sum()
    times = np.append(np.unique(y[event | left]), np.inf)
    suits = compatible(times, y, event, left).astype(float)
    mass = np.full(times.size, 1 / times.size)
    for _ in range(200_000):
        growth = (weights / (suits @ mass)) @ suits
        if growth.max() < 1 + 1e-12:
            return times, mass
        mass *= growth
    raise RuntimeError("EM did not converge.")


def survival(at, *rows):
    times, mass = masses(*rows)
    return (times > at[:, None]) @ mass


def closed_masses(y, event, left, weights):
    """The same, with the mass at infinity on the last time."""
    times, mass = masses(y, event, left, weights)
    return np.minimum(times, y[weights > 0].max()), mass


def signed_masses(x, y, event, left, weights):
    """(4.3): the distinct covariates, the distinct times, and the mass at each pair."""
    xs, ys = np.unique(x[weights > 0]), np.unique(y[weights > 0])
    below = [np.zeros(ys.size)]
    for limit in xs:
        subset = weights * (x <= limit)
        times, mass = closed_masses(y, event, left, subset)
        below.append(subset.sum() / weights.sum() * ((ys[:, None] == times) @ mass))
    return xs, ys, np.diff(below, axis=0)


def conditional_score(psi, coef, intercept, x, y, event, left, weights):
    """The mean of `ψ`, and `Σ w (x - x̄) E[ψ | what was seen of the row]`."""
    kept = weights > 0
    x, event, left, weights = x[kept], event[kept], left[kept], weights[kept]
    e = y[kept] - x @ coef - intercept
    times, mass = masses(e, event, left, weights)
    values, chances = psi(np.minimum(times, e.max())), compatible(times, e, event, left) * mass
    means = chances @ values / chances.sum(axis=1)
    return mass @ values, (weights * means) @ (x - np.average(x, axis=0, weights=weights))
