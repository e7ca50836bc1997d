"""Warns of slopes that the data barely identify."""

from collections.abc import Container, Iterator
from itertools import compress

import numpy as np

from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.causes import Causes
from jaxsurv.analysis.fit.profiles import LARGE_FROM, live_profiles
from jaxsurv.options import option
from jaxsurv.text import listing

_WELL_SPREAD = 30  # degrees of freedom: about how many rows carry a slope


def weak_slopes(context: FitContext, causes: Causes, explained: Container[str]) -> Iterator[str]:
    """Of a converged fit. The `explained` terms have a warning already."""
    terms, basis = context.columns.terms, context.basis_terms
    strayed = [t for t in compress(terms, np.ravel(context.solved.strayed)) if t not in basis]
    if strayed:
        yield (
            f"{_barely(strayed)}: it ended far from Gehan's, as it can when the errors have two "
            "humps, so the interval may miss it by far. Compare the fit by "
            f"{option('method', 'gehan')}."
        )
    weak = [t for t in compress(terms, context.fit.suspect) if not (t in explained or t in strayed)]
    # A score interval allows for a weak root, and a spline's own slopes are often weak. So either
    # is a reason to warn only if the data have a fault.
    if weak and not causes.found([term for term in weak if term not in basis]):
        weak = [] if context.tests_by_score else [term for term in weak if term not in basis]
    found = _unbounded(context, causes) if context.tests_by_score else ()
    unbounded = {term: ends for term, ends in found if term not in explained}
    named = [term for term in terms if term in weak or term in unbounded]
    if named := named or (terms if causes.clock_shows_nothing else []):
        yield (
            f"{_barely(named)}: values far from the estimate fit almost as well, so "
            f"{_effect(context, unbounded, several=len(named) > 1)}. {causes.explain(named)}"
        )


def _barely(terms: list[str]) -> str:
    return f"The data barely identify the slope of {listing(map(repr, terms))}"


def _effect(context: FitContext, unbounded: dict[str, str], *, several: bool) -> str:
    if unbounded:
        ends = (f"no {end} end" + f" for {term!r}" * several for term, end in unbounded.items())
        return f"the 95% interval has {listing(ends, most=3)}"
    if context.tests_by_score:
        return "the standard error may be far too small"
    return "the interval may be far too short"


def _unbounded(context: FitContext, causes: Causes) -> Iterator[tuple[str, str]]:
    """Terms, and which ends of their intervals are infinite. Sound slopes are not searched."""
    cohort, fit, design = context.cohort, context.fit, context.design
    faulty, plain = bool(causes.found([])), cohort.entry is None or cohort.events >= LARGE_FROM
    sound = (np.asarray(fit.df) > _WELL_SPREAD) & ~np.asarray(fit.suspect) & plain
    for term, profile, is_sound in zip(design.terms, live_profiles(context), sound, strict=True):
        searched = faulty or not (is_sound or term in design.spec.basis_terms)
        if searched and (ends := [*compress(("lower", "upper"), profile.unbounded(0.05))]):
            yield term, " or ".join(ends)
