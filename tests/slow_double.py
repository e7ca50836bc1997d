"""Ren & Gu (1997) by plain EM on every distinct time: slow, and plainly the definitions."""

import numpy as np
from scipy import optimize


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


def dabrowska(x, seen, y, event, weights):
    """Dabrowska's (1988) survival function by its product formula, then its masses.

    As for `closed_masses`, what outlives the last time is put on it.
    """
    xs, ys = np.unique(x[weights > 0]), np.unique(y[weights > 0])

    def rates(s, t):
        """The hazards of x, of y and of both, among the rows that reach `s` and `t`."""
        risk = weights * (x >= s) * (y >= t)
        first, second = seen & (x == s), event & (y == t)
        return [risk[rows].sum() / (risk.sum() or 1) for rows in (first, second, first & second)]

    def factor(s, t):
        first, second, both = rates(s, t)
        if max(first, second) > 1 - 1e-12:
            return 1.0
        return 1 - (first * second - both) / ((1 - first) * (1 - second))

    of_x = np.cumprod([1] + [1 - rates(s, -np.inf)[0] for s in xs])
    of_y = np.cumprod([1] + [1 - rates(-np.inf, t)[1] for t in ys])
    factors = np.pad([[factor(s, t) for t in ys] for s in xs], (1, 0), constant_values=1)
    survival = np.outer(of_x, of_y) * factors.cumprod(axis=0).cumprod(axis=1)
    survival[:, -1] = 0
    return xs, ys, np.diff(np.diff(survival, axis=0), axis=1)


def m_functional(psi, x, y, mass):
    """The root of (3.10)."""

    def equation(line):
        return (mass * psi(y - line[0] - line[1] * x[:, None])).sum(axis=1) @ np.vander(x, 2)

    line, moments = np.zeros(2), (np.vander(x, 2).T * mass.sum(axis=1)) @ np.vander(x, 2)
    for _ in range(50):
        line += np.linalg.solve(moments, equation(line))[::-1]
    found = optimize.root(equation, line, tol=1e-12)
    assert np.abs(found.fun).max() < 1e-11
    return found.x
