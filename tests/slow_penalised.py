"""The Gehan lasso as a linear programme, with a variable for each pair of rows."""

import numpy as np
from scipy import optimize, sparse


def deviations(x, weights):
    mean = np.average(x, axis=0, weights=weights)
    return np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))


def loss(coef, x, y, event, entry, weights):
    e, t = y - x @ coef, entry - x @ coef
    pairs = np.maximum(e - e[:, None], 0) - np.maximum(t - e[:, None], 0)
    return (weights * event) @ pairs @ weights / weights.sum() ** 2


def objective(coef, costs, *rows):
    return loss(coef, *rows) + costs @ abs(coef)


def lasso(costs, start, x, y, event, entry, weights):
    """Minimises the `objective`. With entries, it finds the local minimum below `start`.

    The entries' terms are concave, so each round replaces them by their tangent.
    """
    i, j = np.nonzero(np.outer(event * weights, weights) * (1 - np.eye(len(y))))
    weight, gaps, coef = weights[i] * weights[j] / weights.sum() ** 2, x[j] - x[i], start
    # The variables: the slopes' two signs, the predictions, and each pair's excess.
    n, p, rows = len(y), x.shape[1], sparse.eye_array(len(y), format="csr")
    fitted = sparse.hstack([x, -x, -rows, sparse.csr_array((n, len(i)))])
    above = sparse.hstack(
        [sparse.csr_array((len(i), 2 * p)), rows[i] - rows[j], -sparse.eye_array(len(i))]
    )
    bounds = [(0, None)] * 2 * p + [(None, None)] * n + [(0, None)] * len(i)
    reached = np.inf
    while True:
        tangent = (weight * (entry[j] - y[i] > gaps @ coef)) @ gaps
        price = np.concatenate([costs + tangent, costs - tangent, np.zeros(n), weight])
        found = optimize.linprog(price, above, y[i] - y[j], fitted, np.zeros(n), bounds).x
        coef = found[:p] - found[p : 2 * p]
        before, reached = reached, objective(coef, costs, x, y, event, entry, weights)
        if np.isinf(entry).all() or reached > before - 1e-9:
            return coef


def excess(coef, costs, *rows):
    """By what share the lasso's objective at `coef` exceeds the linear programme's."""
    return objective(coef, costs, *rows) / objective(lasso(costs, coef, *rows), costs, *rows) - 1
