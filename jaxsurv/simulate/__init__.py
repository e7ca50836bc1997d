"""Simulated samples of fixed shape, and studies that fit methods to many of them."""

from jaxsurv.simulate import papers
from jaxsurv.simulate.design import Design
from jaxsurv.simulate.distributions import (
    Coin,
    Columns,
    Exponential,
    ExtremeValue,
    Given,
    Mixture,
    Normal,
    Tilted,
    Uniform,
)
from jaxsurv.simulate.studies import Estimates, estimates, study

__all__ = [
    "Coin",
    "Columns",
    "Design",
    "Estimates",
    "Exponential",
    "ExtremeValue",
    "Given",
    "Mixture",
    "Normal",
    "Tilted",
    "Uniform",
    "estimates",
    "papers",
    "study",
]
