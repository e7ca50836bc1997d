"""Lai & Ying (1991) written as loops over events: slow, and plainly the paper's definitions."""

import numpy as np


def ramp(v):
    v = min(max(v, 0.0), 1.0)
    return 10 * v**3 - 15 * v**4 + 6 * v**5


def no_taper(rows, n):
    return 1.0


def default_taper(rows, n):
    return ramp((rows - 1) / 3)


def paper_taper(c, lam):
    """(2.18)."""
    return lambda rows, n: ramp(n**lam * (rows / n - c * n**-lam))


def risk_set(u, y, entry, weights, closed):
    """(1.3)."""
    entered = entry <= u if closed else entry < u
    return entered & (u <= y) & (weights > 0)


def hazards(y, event, entry, weights, *, closed=False, taper=no_taper, frequency=False):
    """Each distinct event time, with its risk set, its events, its taper and its hazard."""
    copies = weights if frequency else weights > 0
    for u in np.unique(y[event & (weights > 0)]):
        risk = risk_set(u, y, entry, weights, closed)
        dying = risk & event & (y == u)
        p = taper(copies[risk].sum(), copies.sum())
        yield u, risk, dying, p, weights[dying].sum() / weights[risk].sum()


def score(weight, coef, x, y, event, entry, weights, **options):
    """(1.5), with F from (1.4). `weight(F, Y)` is ψ(F), or Y for Gehan."""
    prediction = np.array([sum(row * coef) for row in x])
    total, survival = np.zeros(x.shape[1]), 1.0
    for _, risk, dying, p, hazard in hazards(
        y - prediction, event, entry - prediction, weights, **options
    ):
        mean = np.average(x[risk], axis=0, weights=weights[risk])
        total += weight(1 - survival, weights[risk].sum()) * p * weights[dying] @ (x[dying] - mean)
        survival *= 1 - p * hazard
    return total


def curve(t, y, event, entry, weights, *, start=-np.inf, **options):
    """Survival (1.4), the cumulative hazard and Greenwood's standard error at time t."""
    survival, cumulative, variance = 1.0, 0.0, 0.0
    for u, risk, _, p, hazard in hazards(y, event, entry, weights, **options):
        if start <= u <= t:
            survival *= 1 - p * hazard
            cumulative += p * hazard
            if p * hazard < 1:
                variance += (
                    p**2 * hazard * (1 - hazard) / weights[risk].sum() / (1 - p * hazard) ** 2
                )
    return survival, cumulative, survival * np.sqrt(variance)


def jackknife_se(t, y, event, entry, weights, cluster, **options):
    """Nudges each cluster's weights, and adds up the squared changes in the curve."""
    changes = []
    for label in np.unique(cluster):
        up, down = (weights * (1 + step * (cluster == label)) for step in (1e-6, -1e-6))
        ends = [curve(t, y, event, entry, nudged, **options)[0] for nudged in (up, down)]
        changes.append((ends[0] - ends[1]) / 2e-6)
    return np.sqrt(np.sum(np.square(changes)))


def b_spline(v):
    """The cubic one, centred on zero."""
    return (np.maximum(2 - np.abs(v), 0) ** 3 - 4 * np.maximum(1 - np.abs(v), 0) ** 3) / 6


def binned_rows(y, entry, *, centre, scale, intervals):
    """Dense matrices of each row's share of each cell: of its exit, its entry and the risk set."""
    cells = np.arange(int(intervals) + 5)

    def shares(values):
        z = (np.where(np.isfinite(values), values, 0) - centre) / scale
        place = 2 + intervals * (1 + z / np.sqrt(4 + z**2)) / 2
        return np.where(np.isfinite(values)[:, None], b_spline(place[:, None] - cells), cells == 0)

    net = shares(y) - shares(entry)
    at_risk = np.stack([net[:, k + 1 :].sum(axis=1) + net[:, k] / 2 for k in cells], axis=1)
    return shares(y), shares(entry), at_risk


def binned_hazards(exits, at_risk, event, weights):
    """Each row's share of each cell as an event, and each cell's hazard for a unit of weight."""
    row = weights @ weights / weights.sum()
    last = [1 - ramp(weights @ exits[:, k + 1 :].sum(axis=1) / row) for k in range(exits.shape[1])]
    dying = exits * np.where(event[:, None], 1, last)
    survivors = np.maximum(weights @ (at_risk - dying / 2) + row / 1000, row / 2000)
    return dying, 1 / (weights @ dying + survivors), np.array(last)


def binned_masses(y, event, entry, weights, **grid):
    exits, _, at_risk = binned_rows(y, entry, **grid)
    dying, per_weight, _ = binned_hazards(exits, at_risk, event, weights)
    rows, mass, survival = at_risk[weights > 0].sum(axis=0), np.zeros(len(y)), 1.0
    for k, here in enumerate(rows):
        later = rows[k:].max()
        counted = ramp(1 + here - min(np.clip(later / 10, 3, 10) - 0.5, later))
        steps = survival * counted * per_weight[k] * weights * dying[:, k]
        mass, survival = mass + steps, survival - steps.sum()
    return mass / mass.sum()


def binned_m_scores(y, event, entry, weights, **grid):
    """Buckley and James's: the mean beyond a row's entry, less its time or the mean beyond that."""
    exits, entries, at_risk = binned_rows(y, entry, **grid)
    dying, per_weight, last = binned_hazards(exits, at_risk, event, weights)
    means = [np.average(y, weights=weights * (dying @ last))]
    for k in reversed(range(len(last))):
        hazard = per_weight[k] * weights * dying[:, k]
        means.insert(0, hazard @ y + (1 - hazard.sum()) * means[0])
    middle = (np.array(means[1:]) + means[:-1]) / 2
    return weights * (entries @ middle - dying.sum(axis=1) * y - (exits - dying) @ middle)


def binned_score(weight, coef, x, y, event, entry, weights, *, taper, **grid):
    """The binned rank equation."""
    exits, _, at_risk = binned_rows(y - x @ coef, entry - x @ coef, **grid)
    dying = exits * event[:, None]
    total, cumulative = np.zeros(x.shape[1]), 0.0
    for k in range(exits.shape[1]):
        risk, events = weights * at_risk[:, k], weights * dying[:, k]
        if events.sum() > 0:
            p = taper(at_risk[weights > 0, k].sum(), (weights > 0).sum())
            hazard = p * events.sum() / risk.sum()
            level = 1 - np.exp(-cumulative - hazard / 2)
            total += weight(level, risk.sum()) * p * events @ (x - risk @ x / risk.sum())
            cumulative += hazard
    return total


def logrank_statistic(y, event, entry, group):
    labels = np.unique(group)[1:]
    excess, variance = 0.0, 0.0
    for _, risk, dying, _, _ in hazards(y, event, entry, np.ones(len(y))):
        n, d = risk.sum(), dying.sum()
        share = np.array([np.mean(group[risk] == label) for label in labels])
        excess += np.array([np.sum(group[dying] == label) for label in labels]) - d * share
        if n > 1:
            variance += d * (n - d) / (n - 1) * (np.diag(share) - np.outer(share, share))
    return excess @ np.linalg.solve(variance, excess)


def is_thin(rows, dying, most_later):
    """`most_later` is the largest risk set from this one on."""
    few = rows <= 2 < most_later or (rows < 10 and 10 * rows < most_later)
    return few or dying == rows < most_later
