"""Families of lifetime distributions: the base class, and one short file for each built-in family."""

from cencore.families.base import Family
from cencore.families.domains import Positive, Real, UnitInterval
from cencore.families.exponential import Exponential
from cencore.families.exponential_poisson import ExponentialPoisson
from cencore.families.gamma import Gamma
from cencore.families.generalized_exponential import GeneralizedExponential
from cencore.families.laplace import Laplace
from cencore.families.logistic import Logistic
from cencore.families.loglaplace import LogLaplace
from cencore.families.loglogistic import LogLogistic
from cencore.families.lognormal import LogNormal
from cencore.families.normal import Normal
from cencore.families.uniform import Uniform
from cencore.families.weibull import Weibull
from cencore.families.weibull_weibull import WeibullWeibull

BUILT_IN: tuple[type[Family], ...] = (
    Exponential,
    Weibull,
    Gamma,
    LogNormal,
    LogLogistic,
    LogLaplace,
    Normal,
    Logistic,
    Laplace,
    GeneralizedExponential,
    ExponentialPoisson,
    WeibullWeibull,
    Uniform,
)

__all__ = [
    "Exponential",
    "ExponentialPoisson",
    "Family",
    "Gamma",
    "GeneralizedExponential",
    "Laplace",
    "LogLaplace",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "Normal",
    "Positive",
    "Real",
    "Uniform",
    "UnitInterval",
    "Weibull",
    "WeibullWeibull",
]
