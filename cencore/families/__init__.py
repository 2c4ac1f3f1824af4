"""Families of lifetime distributions: the base class, and one short file for each built-in family."""

from cencore.families.base import Family
from cencore.families.burr import BurrXII
from cencore.families.chen import Chen
from cencore.families.domains import Positive, Real, UnitInterval
from cencore.families.exponential import Exponential
from cencore.families.exponential_poisson import ExponentialPoisson
from cencore.families.exponentiated_weibull import ExponentiatedWeibull
from cencore.families.gamma import Gamma
from cencore.families.generalized_exponential import GeneralizedExponential
from cencore.families.generalized_rayleigh import GeneralizedRayleigh
from cencore.families.gompertz import Gompertz
from cencore.families.kumaraswamy import Kumaraswamy
from cencore.families.laplace import Laplace
from cencore.families.logistic import Logistic
from cencore.families.loglaplace import LogLaplace
from cencore.families.loglogistic import LogLogistic
from cencore.families.lognormal import LogNormal
from cencore.families.lomax import Lomax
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
    GeneralizedRayleigh,
    ExponentiatedWeibull,
    BurrXII,
    Lomax,
    Gompertz,
    Kumaraswamy,
    Chen,
)

__all__ = [
    "BurrXII",
    "Chen",
    "Exponential",
    "ExponentialPoisson",
    "ExponentiatedWeibull",
    "Family",
    "Gamma",
    "GeneralizedExponential",
    "GeneralizedRayleigh",
    "Gompertz",
    "Kumaraswamy",
    "Laplace",
    "LogLaplace",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "Lomax",
    "Normal",
    "Positive",
    "Real",
    "Uniform",
    "UnitInterval",
    "Weibull",
    "WeibullWeibull",
]
