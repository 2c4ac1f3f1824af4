"""Run a formula written for NumPy in mpmath instead, as a reference that owes nothing to the compiler."""

import types

import mpmath as mp


def lower_gamma(a, x):
    """By its series, since mpmath's own takes seconds at hundreds of digits."""
    total = term = 1 / a
    k = 0
    while term > total * mp.eps:
        k += 1
        term *= x / (a + k)
        total += term
    return total * x**a * mp.exp(-x) / mp.gamma(a)


NUMPY = types.SimpleNamespace(
    **{
        name: getattr(mp, name)
        for name in [
            "exp",
            "expm1",
            "log",
            "log1p",
            "sqrt",
            "power",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "pi",
            "inf",
        ]
    },
    arctan=mp.atan,
    square=lambda x: x * x,
    minimum=min,
    maximum=max,
    logaddexp=lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    where=lambda condition, a, b: a if condition else b,
)
SPECIAL = types.SimpleNamespace(
    ndtr=mp.ncdf,
    log_ndtr=lambda x: mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x)),
    erf=mp.erf,
    erfc=mp.erfc,
    expit=lambda x: 1 / (1 + mp.exp(-x)),
    gammaln=mp.loggamma,
    gammainc=lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    gammaincc=lambda a, x: mp.gammainc(a, x, mp.inf, regularized=True),
)


def in_mpmath(function):
    """The same function, with its globals ``np`` and ``special`` replaced."""
    namespace = function.__globals__ | {"np": NUMPY, "special": SPECIAL}
    return types.FunctionType(function.__code__, namespace, closure=function.__closure__)


def survival_of(distribution):
    """The survival function of a user's distribution, from its own formula."""
    family = type(distribution)
    params = types.SimpleNamespace(**{name: mp.mpf(getattr(distribution, name)) for name in family._names})
    if hasattr(family, "_cumhazard"):
        return lambda t: mp.exp(-in_mpmath(family._cumhazard)(params, t))
    if hasattr(family, "_sf"):
        return lambda t: in_mpmath(family._sf)(params, t)
    return lambda t: 1 - in_mpmath(family._cdf)(params, t)
