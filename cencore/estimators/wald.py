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


def wald_interval(value: Any, se: Any, level: float, link: Link = Link.IDENTITY) -> tuple[Any, Any]:
    """``value +- z se`` on the scale of ``link``, mapped back."""
    reach = normal_quantile(level) * np.asarray(se)
    with np.errstate(all="ignore"):
        if link is Link.IDENTITY:
            return value - reach, value + reach
        slope = value if link is Link.LOGARITHM else value * (1 - value)
        factor = np.exp(np.where(reach == 0, 0.0, reach / slope))
        if link is Link.LOGARITHM:
            return value / factor, value * factor
        return value / (value + (1 - value) * factor), value / (value + (1 - value) / factor)
