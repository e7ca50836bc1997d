"""Lai & Ying (1994) and Kim & Lai (2000) written as loops: slow, and plainly their definitions."""

import numpy as np
from scipy.interpolate import make_interp_spline

from tests.slow import hazards, is_thin, ramp, risk_set


def tail_mean(psi, after, y, event, entry, weights, closed, *, inclusive=False):
    """The mean of ψ(ε) given ε > `after`, with what is left at the last residual."""
    total, survival = 0.0, 1.0
    for u, _, _, _, hazard in hazards(y, event, entry, weights, closed=closed):
        if u > after or (inclusive and u == after):
            total += survival * hazard * psi(u)
            survival *= 1 - hazard
    return total + survival * psi(y[weights > 0].max())


def tapered(psi, d, y, weights):
    """ψ with each step between exits multiplied by p_n2, (4.6b)."""
    exits, n = np.unique(y[weights > 0]), np.sum(weights > 0)
    taper = [ramp((np.sum(y[weights > 0] >= u) / n - d / np.log(n)) * np.log(n)) for u in exits]
    values = np.cumsum(taper * np.diff(psi(exits), prepend=0))
    return lambda u: values[np.searchsorted(exits, u)]


def m_score(psi, coef, x, y, event, entry, weights, *, closed=False, c=None, d=None):
    """(2.26), or (4.9) with tapers, for centred covariates."""
    y, entry, used = y - x @ coef, entry - x @ coef, weights > 0
    psi = psi if d is None else tapered(psi, d, y, weights)
    rows, n = (y, event, entry, weights, closed), used.sum()
    total, centre = 0.0, np.average(x, axis=0, weights=weights)
    for i in np.flatnonzero(used):
        seen = psi(y[i]) if event[i] else tail_mean(psi, y[i], *rows)
        expected = tail_mean(psi, entry[i], *rows, inclusive=closed)
        entered = np.sum(entry[used] <= entry[i])
        taper = 1 if c is None else ramp((entered / n - c / np.log(n)) * np.log(n))
        total += weights[i] * taper * (x[i] - centre) * (seen - expected)
    return total


def variance(weight, coef, x, y, event, entry, weights):
    """(5.1) times n, for counted rows. `weight(u, rows)` is an event's φ."""
    rows, total = (y - x @ coef, event, entry - x @ coef, weights), 0.0
    for u, risk, dying, _, _ in hazards(*rows):
        spread = np.cov(x[risk].T, aweights=weights[risk], ddof=0)
        total += weights[dying].sum() * weight(u, rows) ** 2 * spread
    return total


def masses(y, event, entry, weights):
    """Product-limit masses by value, with early thin risk sets skipped and the rest at the end."""
    used = weights > 0
    counts = {u: risk_set(u, y, entry, weights, False).sum() for u in np.unique(y[used])}
    found, survival = dict.fromkeys(counts, 0.0), 1.0
    for u, risk, dying, _, hazard in hazards(y, event, entry, weights):
        later = max(count for v, count in counts.items() if v >= u)
        if not is_thin(risk.sum(), dying.sum(), later):
            found[u] = survival * hazard
            survival *= 1 - hazard
    found[y[used].max()] += survival
    return np.array(list(found)), np.array(list(found.values()))


def hats(u, knots, straight=True, degree=1):
    """The basis B and its derivative D at each u, with the ends extended or cut off."""
    identity = np.eye(len(knots))
    ends = {"bc_type": "natural"} if degree == 3 else {}
    curves = make_interp_spline(knots, identity, k=degree, **ends)
    inside = np.clip(u, knots[0], knots[-1])
    basis, slope = curves(inside) + curves(inside, 1) * (u - inside)[:, None], curves(inside, 1)
    alive = (straight | (u == inside))[:, None]
    return basis * alive, slope * alive


def spline(u, mass, interior, straight=True, layout="quantiles", degree=1):
    """(2.3) and (2.4): the knots, and the heights A⁻¹D."""
    levels = np.linspace(0.05, min(0.95, 0.98 - mass[-1]), interior + 2)
    if layout != "quantiles":
        levels = 0.01 + (0.98 - mass[-1]) * (1 - np.cos(np.linspace(0, np.pi, interior + 2))) / 2
    knots = u[np.searchsorted(np.cumsum(mass), levels - 1e-12)]
    if layout == "even":
        knots = np.linspace(knots[0], knots[-1], interior + 2)
    basis, slope = hats(u, knots, straight, degree)
    return knots, np.linalg.solve(basis.T * mass @ basis, mass @ slope)


def risk(knots, heights, u, mass):
    """(2.5)."""
    basis, slope = hats(u, knots)
    return mass @ ((basis @ heights) ** 2 - 2 * slope @ heights)


def penalised(u, mass, interior, events, layout, degree):
    knots, heights = spline(u, mass, interior, layout=layout, degree=degree)
    basis, slope = hats(u, knots, degree=degree)
    gram, influence = basis.T * mass @ basis, slope - basis * (basis @ heights)[:, None]
    noise = np.append(mass[:-1], min(mass[-1], mass[:-1][mass[:-1] > 0][-1])) ** 2
    penalty = np.trace(np.linalg.solve(gram, influence.T * noise @ influence))
    return np.log(events) * penalty - heights @ gram @ heights


def imputed_criterion(y, event, entry, folds):
    """(2.7) as a function of the interior knots, with each row's h replaced by (2.6).

    `folds` has a row of zeros and ones for each fold.
    """
    u, mass = masses(y, event, entry, np.ones(len(y)))
    without = [masses(y, event, entry, 1 - held) for held in folds]

    def one_row(i, fitted):
        if event[i] or y[i] == u[-1]:
            seen = risk(*fitted, y[[i]], np.ones(1))
        else:
            seen = risk(*fitted, u, mass * (u > y[i])) / mass[u > y[i]].sum()
        return seen + risk(*fitted, u, mass * (u <= entry[i])) / mass[u > entry[i]].sum()

    def one_fold(held, fitted):
        return np.mean([one_row(i, fitted) for i in np.flatnonzero(held)])

    return lambda k: sum(map(one_fold, folds, (spline(*errors, k) for errors in without)))


def kernel_weight(points, y, event, entry, weights, width, *, twice=False):
    """(3.11) and (3.13) of Lai & Ying (1991), damped: the hazard, and the estimate of λ'/λ."""
    steps = [
        (u, hazard)
        for u, at_risk, _, _, hazard in hazards(y, event, entry, weights)
        if at_risk.sum() > 2
    ]
    (u, rises), exits = np.transpose(steps), np.append(np.sort(y[weights > 0]), np.inf)

    def bump(apart):
        v = np.clip(apart / width, -1, 1)
        return 15 / 16 * (1 - v**2) ** 2 / width, -15 / 4 * v * (1 - v**2) / width**2

    level, slope = (kernel @ rises for kernel in bump(points[:, None] - u))
    following = exits[np.searchsorted(exits, points)]
    rows = np.maximum([risk_set(at, y, entry, weights, False).sum() for at in following], 1)
    weight = slope / (level + 1 / (width * rows)) * np.clip((rows - 2) / 8, 0, 1)
    if twice:
        weight = bump(points[:, None] - points)[0] @ weight * (points[1] - points[0])
    return level, weight
