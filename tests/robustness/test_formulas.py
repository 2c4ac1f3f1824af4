"""Random formulas, most of them no distribution at all, are refused clearly or work."""

import math

import numpy as np
import pytest
from scipy import special

import cencore as cc
from tests.robustness.careless import FLOATS, ROUNDS, Trial, generator, pick
from tests.robustness.extremes import check_fit, extreme_sample

UNARY = [
    *(
        f"np.{name}"
        for name in [
            "exp",
            "expm1",
            "log",
            "log1p",
            "sqrt",
            "square",
            "sin",
            "cos",
            "tan",
            "arctan",
            "sinh",
            "cosh",
            "tanh",
            "floor",
        ]
    ),
    *(f"special.{name}" for name in ["ndtr", "log_ndtr", "erf", "erfc", "expit", "gammaln", "j0"]),
    *["abs", "-", "math.exp"],
]
BINARY = [
    *(f"({{}} {operator} {{}})" for operator in ["+", "-", "*", "/", "**"] * 3 + ["%", ">"]),
    *(f"np.{name}({{}}, {{}})" for name in ["power", "minimum", "maximum", "logaddexp"]),
    *["special.gammainc({}, {})", "special.gammaincc({}, {})", "np.where(t < self.a, {}, {})"],
]
CONSTANTS = ["0", "1", "2", "-1", "0.5", "1e-320", "1e308", "1000", "np.inf", "np.nan", "np.float32(3)"]
# Each takes a function that rises from 0 to infinity, and gives another.
RISING = [
    *["self.a * {}", "{} / self.b", "({}) ** self.a", "({}) ** (1 / self.b)", "np.expm1({})", "np.log1p({})"],
    *["np.sqrt({})", "np.sinh({})", "({0} + np.tanh({0}))", "np.maximum({0}, self.b * np.square({0}))"],
    *["-np.log(special.gammaincc(self.a, {}))", "-special.log_ndtr(-np.log({}))", "1e-150 * {}", "({} + t)"],
]
DATA = cc.Sample([0.2, 0.5, 0.9, 1.0, 1.5, 0.0, 2.0], [0.2, 0.5, 0.9, 1.4, 1.5, 0.3, np.inf])


def any_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return pick(rng, CONSTANTS if rng.random() < 0.25 else ["t", "t", "self.a", "self.b"])
    if rng.random() < 0.4:
        return f"{pick(rng, UNARY)}({any_formula(rng, depth - 1)})"
    return pick(rng, BINARY).format(any_formula(rng, depth - 1), any_formula(rng, depth - 1))


def rising_formula(rng):
    formula = "self.b * t ** self.a"
    for _ in range(rng.integers(1, 4)):
        formula = pick(rng, RISING).format(f"({formula})")
    return formula


def family_of(method, formula):
    function = eval(
        compile(f"lambda self, t: {formula}", __file__, "eval"), {"np": np, "special": special, "math": math}
    )
    return type("Formula", (cc.Family,), {"__annotations__": {"a": cc.Positive, "b": cc.Positive}, method: function})


def use(trial, rng, method, formula):
    trial.context = f"[{method}: {formula}]"
    family = trial.call(family_of, method, formula)
    distribution = family and trial.call(family, 1.3, 0.7)
    if distribution is None or trial.call(distribution.logpdf, FLOATS) is None:
        return
    trial.call(distribution.ppf, FLOATS)
    trial.call(distribution.mean)
    trial.call(cc.TypeII(9, 5).simulate, distribution, 3, rng=1)
    for sample in [DATA, extreme_sample(trial, rng, family)]:
        if (fit := trial.call(cc.fit, family, sample)) is not None:
            check_fit(trial, fit)


@pytest.mark.parametrize("method", ["_cumhazard", "_sf", "_cdf"])
def test_any_formula(method):
    with Trial() as trial:
        for case in range(60 * ROUNDS):
            rng = generator(method, case)
            formula = any_formula(rng, 3)
            if method == "_cumhazard" and case % 2:
                formula = f"self.b * t ** self.a * abs({formula})"
            use(trial, rng, method, formula)


def test_formulas_that_are_distributions():
    with Trial() as trial:
        for case in range(12 * ROUNDS):
            rng = generator("rising", case)
            method, form = pick(rng, [("_cumhazard", "{}"), ("_sf", "np.exp(-({}))"), ("_cdf", "1 - 1 / (1 + {})")])
            use(trial, rng, method, form.format(rising_formula(rng)))
