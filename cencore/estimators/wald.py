"""Intervals from an estimate and its standard error."""

from statistics import NormalDist
from typing import Any

import numpy as np

from cencore._formula.node import Link
from cencore.estimators.request import number_between


def checked_level(level: Any) -> float:
    return number_between(level, "level", 0, 1, ", such as 0.95")


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval reaches."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def link_slope(value: Any, link: Link) -> Any:
    """How fast a value moves with its unconstrained form."""
    return np.ones_like(value) if link is Link.IDENTITY else value if link is Link.LOGARITHM else value * (1 - value)


def moved(value: Any, step: Any, link: Link) -> Any:
    """A value after a step on the scale of ``link``. An infinite step reaches the end of its range."""
    with np.errstate(all="ignore"):
        if link is Link.IDENTITY:
            return value + step
        if link is Link.LOGARITHM:
            half = np.exp(step / 2)  # the whole factor may overflow where the product does not
            return value * half * half
        return np.where(step == 0, value, value / (value + (1 - value) * np.exp(-step)))


def wald_interval(value: Any, se: Any, level: float, link: Link = Link.IDENTITY) -> tuple[Any, Any]:
    """``value +- z se`` on the scale of ``link``, mapped back."""
    with np.errstate(all="ignore"):
        reach, slope = normal_quantile(level) * np.asarray(se), link_slope(value, link)
        # A value that has rounded to an end of its range stays there.
        reach = np.where(slope == 0, 0.0 * reach, reach / slope)
    return moved(value, -reach, link), moved(value, reach, link)
