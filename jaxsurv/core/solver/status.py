"""How a fit ended."""

import enum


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
    """Among the events a covariate is constant, or a combination of the others."""
    TOO_FEW_CLUSTERS = 6
    """There are no more clusters than slopes, so the covariance cannot be estimated."""
    INVALID_INPUT = 7
    """A value is not finite, a weight is negative, an entry is after its exit, an event is
    neither 0 nor 1, or units are so extreme that a variance is out of a float's range."""
    NO_SPREAD = 8
    """The covariates fit the events exactly, which leaves no error to measure uncertainty by."""
