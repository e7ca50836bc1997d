"""Yang (1997) written as loops over event times: slow, and plainly the paper's definitions."""

import numpy as np


def at_risk(t, e, entry, d):
    return d[(entry < t) & (t <= e)].sum()


def curve(times, e, event, entry, d, sizes=at_risk):
    """(2) and (3), at any `times`. `sizes` gives the weight at risk."""
    jumps = np.unique(e[event & (d > 0)])
    factors = np.array([1 - d[event & (e == t)].sum() / sizes(t, e, entry, d) for t in jumps])
    return np.array([factors[jumps <= t].prod() for t in times])


def hazards(times, e, event, entry, d):
    """(2) for each column of `d`, and (8) over `s_j s_l / (τ_j τ_l)`, with estimates put in."""
    ones, total, cov, found = 1.0 * d.any(axis=1), 0, 0, []
    for t in times:
        dying, risk = event & (e == t), (entry < t) & (t <= e)
        per_weight = np.array([1 / size if size else 0 for size in d[risk].sum(axis=0)])
        plain = ones[dying].sum() / ones[risk].sum()
        total = total + d[dying].sum(axis=0) * per_weight
        cov = cov + d[risk].T @ d[risk] * np.outer(per_weight, per_weight) * (1 - plain) * plain
        found.append((total, cov))
    return map(np.array, zip(*found, strict=True))


def floor(e, entry, w):
    """Our rule for entries: what an early risk set is multiplied by, to count as a fifth."""

    def factor(t):
        here = at_risk(t, e, entry, w)
        later = max(at_risk(u, e, entry, w) for u in e[e >= t])
        return max(here, min(w.sum() / 5, later)) / here

    return factor


def ended(times, e, event, entry, d, sizes):
    """Each curve is 0 from its own last jump on."""
    return np.where(times < e[event & (d > 0)].max(), curve(times, e, event, entry, d, sizes), 0)


def distance(coef, rows, *, measure, paper, matrix=None, end=np.inf):
    """(11) or (23). The default's `V` is a numerical derivative along the whitened columns."""
    kept = rows.weights > 0
    x, event, w = rows.x[kept], rows.event[kept], rows.weights[kept]
    e = rows.y[kept] - x @ coef
    entry = np.full_like(e, -np.inf) if rows.entry is None else rows.entry[kept] - x @ coef
    x = x if matrix is None else matrix[kept]
    times, factor = np.unique(e[event]), floor(e, entry, w)

    def sizes(t, e, entry, d):
        return at_risk(t, e, entry, d) * factor(t)

    plain = ended(times, e, event, entry, w, sizes)
    if paper:
        scales = (w @ x) / np.sqrt(w.sum() * (w @ x**2))
        parts = [
            scale * (plain - ended(times, e, event, entry, w * d, sizes))
            for scale, d in zip(scales, x.T, strict=True)
        ]
    else:
        centred = x - np.average(x, axis=0, weights=w)
        root = np.linalg.cholesky((centred.T * w) @ centred / w.sum())
        parts = [
            np.subtract(
                *(ended(times, e, event, entry, w * (1 + h * u), sizes) for h in (1e-5, -1e-5))
            )
            / 2e-5
            for u in np.linalg.solve(root, centred.T)
        ]
    if measure == "estimated":
        masses = -np.diff(plain, prepend=1) * (times <= end)
    else:
        cumulative = (np.asarray if measure == "lebesgue" else measure)(np.minimum(times, end))
        masses = np.diff(cumulative, append=cumulative[-1])
    return kept.sum() * (np.square(parts) @ masses).sum()
