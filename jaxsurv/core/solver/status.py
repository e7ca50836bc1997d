"""How a fit ended."""

import enum

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsurv.core.shapes import Count, Flag


class Status(enum.IntEnum):
    """The values of `Fit.status`. The first two are converged fits."""

    ROOT = 0
    """A clear root."""
    WEAK_ROOT = 1
    """A root, but its interval may be far too short: the score levels off beside it, it lies far
    from the pilot's, or a slope rests on one event."""
    FLAT = 2
    """The score stays near zero on one side: many slopes fit equally well."""
    RUNAWAY = 3
    """The slopes grew until the risk sets stopped overlapping, where any score is zero."""
    NO_ROOT = 4
    """The steps ran out, or ended where the score does not cross zero the right way."""
    UNIDENTIFIED = 5
    """Among the events a covariate is constant, or a combination of the others (within strata)."""
    TOO_FEW_CLUSTERS = 6
    """There are no more clusters than slopes, so the covariance cannot be estimated."""
    INVALID_INPUT = 7
    """A value is not finite, a weight is negative, an entry is after its exit, an event is
    neither 0 nor 1, `upper` or a subject's rows are not as `Sample` requires, a model's residuals
    are not finite and rising in `y` at its start, or units are so extreme that a variance is out of
    a float's range."""
    NO_SPREAD = 8
    """The covariates fit the events exactly, or all events share one time. That leaves no error
    to measure uncertainty by."""


class Diagnosis(eqx.Module):
    """A status that holds if the diagnosis `applies`, and the coefficients that it concerns."""

    status: Status = eqx.field(static=True)
    applies: Flag
    suspects: Bool[Array, " p"]

    @classmethod
    def of(cls, status: Status, suspects: Bool[Array, " p"]) -> "Diagnosis":
        """It applies if there is any suspect."""
        return cls(status, suspects.any(), suspects)


def first_that_applies(diagnoses: list[Diagnosis]) -> tuple[Count, Bool[Array, " p"]]:
    """A status and its suspects. Failures come first, then weak roots, each in the order given."""
    ordered = sorted(diagnoses, key=lambda diagnosis: diagnosis.status == Status.WEAK_ROOT)
    otherwise = Diagnosis(Status.ROOT, jnp.bool(True), jnp.zeros_like(diagnoses[0].suspects))
    ordered.append(otherwise)
    first = jnp.argmax(jnp.stack([one.applies for one in ordered]))
    statuses = jnp.array([one.status for one in ordered], jnp.int32)
    return statuses[first], jnp.stack([one.suspects for one in ordered])[first]
