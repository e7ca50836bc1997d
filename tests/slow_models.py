"""The scores of the stratified, time-varying and location-scale models, by loops."""

import numpy as np

from tests import slow


def stratified_score(weight, coef, stratum, *, total=None, **rows):
    """The sum of the strata's own scores, with `Y` a share of the weight of its subjects."""
    options = {name: rows.pop(name) for name in ("closed", "taper", "frequency") if name in rows}
    total, score = rows["weights"] if total is None else total, 0.0
    for label in np.unique(stratum[rows["weights"] > 0]):
        own = {name: values[stratum == label] for name, values in rows.items()}
        whole = total[stratum == label].sum()
        score += slow.score(lambda f, y, w=whole: weight(f, y / w), coef, **own, **options)
    return score


def clock(coef, x, y, entry, subject, weights):
    """The logs of `∫ exp(-x(s) @ coef) ds` up to each row's exit and entry."""
    found = np.zeros((2, len(y)))
    for label in np.unique(subject[weights > 0]):
        own = np.flatnonzero((subject == label) & (weights > 0))
        own = own[np.argsort(y[own])]
        changes = np.concatenate([[0], np.exp(entry[own[1:]]), [np.inf]])
        for end, times in zip(found, (y, entry), strict=True):
            for row in own:
                spent = np.diff(np.minimum(changes, np.exp(times[row])))
                with np.errstate(divide="ignore"):
                    end[row] = np.log(spent @ np.exp(-x[own] @ coef))
    return found


def scale_score(weight, coef, pivot, x, y, event, entry, weights, **options):
    """The last column is `z`. Its events weigh `2 e / √(4 s² + e²)` times as much."""
    centred = x - pivot.mean
    y, entry = (
        (times - pivot.centre - centred[:, :-1] @ coef[:-1]) / np.exp(centred[:, -1] * coef[-1])
        for times in (y, entry)
    )
    total, survival = np.zeros(len(coef)), 1.0
    for e, risk, dying, p, hazard in slow.hazards(y, event, entry, weights, **options):
        mean = np.average(x[risk], axis=0, weights=weights[risk])
        part = weight(1 - survival, weights[risk].sum()) * p * weights[dying] @ (x[dying] - mean)
        total += part * np.append(np.ones(len(coef) - 1), 2 * e / np.hypot(2 * pivot.spread, e))
        survival *= 1 - p * hazard
    return total
