"""The Gehan loss beside the pairwise formula, and 32-bit fits beside 64-bit ones."""

import jax
import jax.numpy as jnp
import numpy as np

from bench.efficiency import DEFAULTS
from bench.machine import timed
from bench.recording import recording
from jaxsurv import core, losses
from tests import designs


def by_pairs(prediction, y, event, *, entry):
    e, t = y - prediction, entry - prediction
    pairs = jnp.maximum(e - e[:, None], 0) - jnp.maximum(t - e[:, None], 0)
    return (event[:, None] * pairs).sum() / y.size**2


def time_loss(loss, n):
    rows = designs.base(np.random.default_rng(n), n)
    *arrays, entry = jax.device_put((rows.x @ rows.slopes, rows.y, rows.event, rows.entry))
    both = jax.jit(jax.value_and_grad(loss))
    return timed(lambda: both(*arrays, entry=entry))[1:]


def main():
    (ours, found), (pairs, wanted) = (time_loss(loss, 16_384) for loss in (losses.gehan, by_pairs))
    np.testing.assert_allclose(found[0], wanted[0], rtol=1e-3)
    print(f"Loss and gradient, n = 16,384: {ours:.4f} s")
    print(f"By pairs: {pairs:.2f} s, {pairs / ours:.0f} times as long")
    print(f"n = 1,000,000: {time_loss(losses.gehan, 10**6)[0]:.2f} s\n")

    sample = designs.base(np.random.default_rng(0), 10**6, p=5).sample()
    for name, method in DEFAULTS.items():
        narrow = jax.device_get(core.fit(method, sample))
        with jax.enable_x64(True):
            wide = jax.device_get(core.fit(method, sample))
        apart = np.abs((narrow.coef - wide.coef) / wide.se).max()
        print(f"{name}, n = 1,000,000: 32 and 64 bits are {apart:.4f} standard errors apart")


if __name__ == "__main__":
    with recording():
        main()
