"""The vector functions against mpmath, and the evaluator's handling of shapes."""

import math
import os
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cencore as cc
from cencore._formula.flatten import flatten
from cencore._formula.graph import Code, Graph
from cencore._formula.links import Link
from cencore._kernels.vector.program import AVAILABLE, evaluate
from tests.exact import lower_gamma

ELEMENTARY = {"exp": Code.EXP, "expm1": Code.EXPM1, "log": Code.LOG, "log1p": Code.LOG1P}
IN_SUBPROCESS = """
import sys, numpy as np
from cencore._formula.flatten import flatten
from cencore._formula.graph import Code, Graph
from cencore._formula.links import Link
from cencore._kernels.vector.program import SIMD, evaluate
assert SIMD == sys.argv[1]
x = np.frombuffer(sys.stdin.buffer.read()).reshape(1, -1)
graph = Graph([Link.IDENTITY])
roots = [graph.call(Code[name.upper()], graph.make(Code.COLUMN, (), 0)) for name in sys.argv[2:]]
out = np.empty((len(roots), *x.shape))
evaluate(flatten(graph, roots), np.ones((1, 1)), x, out)
sys.stdout.buffer.write(out.tobytes())
"""


def run(build, x, param=1.0):
    graph = Graph([Link.IDENTITY])
    roots = build(graph, graph.make(Code.COLUMN, (), 0))
    out = np.empty((len(roots), 1, len(x)))
    evaluate(flatten(graph, roots), np.array([[param]]), np.array([x], dtype=float), out)
    return out[:, 0]


def ulps(found, exact):
    return float(abs(found - exact) / math.ulp(float(exact)))


@pytest.fixture(scope="module")
def elementary_cases():
    rng = np.random.default_rng(1)
    sizes = np.r_[2 ** rng.uniform(-1074, 1023, 300), 2 ** rng.uniform(-60, 10, 500), rng.uniform(0, 2, 1200)]
    sizes = np.r_[
        sizes, rng.uniform(700, 746, 200), 1 + rng.normal(size=100) * 1e-9, np.arange(1, 60) * math.log(2) / 2
    ]
    edges = [0.0, 5e-324, 2.2250738585072014e-308, 1.0, 709.782712893384, 709.7827128933841, 1.7976931348623157e308]
    x = np.r_[sizes, edges, np.inf, np.nan]
    x = np.r_[x, -x]
    with np.errstate(all="ignore"), mp.workdps(30):
        plain = {name: getattr(np, name)(x) for name in ELEMENTARY}
        ordinary = {name: np.isfinite(y) & (y != 0) & np.isfinite(x) for name, y in plain.items()}
        exact = {name: [getattr(mp, name)(value) for value in x[ordinary[name]]] for name in ELEMENTARY}
    return x, plain, ordinary, exact


@pytest.mark.parametrize("simd", AVAILABLE)
def test_elementary_functions_are_within_two_ulps_and_right_at_the_edges(simd, elementary_cases):
    x, plain, ordinary, exact = elementary_cases
    done = subprocess.run(
        [sys.executable, "-c", IN_SUBPROCESS, simd, *ELEMENTARY],
        input=x.tobytes(),
        stdout=subprocess.PIPE,
        env=os.environ | {"CENCORE_SIMD": simd},
        cwd=Path(cc.__file__).parents[1],
        check=True,
    )
    for name, found in zip(ELEMENTARY, np.frombuffer(done.stdout).reshape(len(ELEMENTARY), -1), strict=True):
        assert_array_equal(found[~ordinary[name]], plain[name][~ordinary[name]], err_msg=name)
        assert_array_equal(np.signbit(found[x == 0]), np.signbit(plain[name][x == 0]), err_msg=name)
        assert max(map(ulps, found[ordinary[name]].tolist(), exact[name])) <= 2, name


@pytest.mark.parametrize("code", [*ELEMENTARY.values(), Code.LOG1MEXP], ids=lambda code: code.name)
@pytest.mark.parametrize("neighbour", [5e-324, -745.0, 709.0, np.inf, np.nan])
def test_a_lane_that_needs_the_whole_range_changes_no_other(code, neighbour):
    sizes = np.geomspace(1e-300, 699, 500)
    x = np.r_[sizes, -sizes, np.linspace(-699, 699, 1000)]
    beside = np.c_[x, np.full_like(x, neighbour)].ravel()
    alone, mixed = (run(lambda graph, column: [graph.call(code, column)], values)[0] for values in (x, beside))
    assert_array_equal(mixed[::2], alone)


def test_log1mexp():
    x = -np.r_[np.geomspace(1e-300, 700, 300), np.linspace(0.01, 40, 500)]
    found = run(lambda graph, x: [graph.call(Code.LOG1MEXP, x)], [*x, 0, -np.inf, 1, np.nan])[0]
    with mp.workdps(30):
        exact = [mp.log(-mp.expm1(value)) if value > -1 else mp.log1p(-mp.exp(value)) for value in x]
    assert max(map(ulps, found.tolist(), exact)) <= 3
    assert_array_equal(found[-4:], [-np.inf, 0, np.nan, np.nan])


def test_mills_ratio():
    z = np.r_[np.linspace(0, 12, 200), np.geomspace(12, 1e8, 60)]
    found = run(lambda graph, x: [graph.call(Code.MILLS, x)], [*z, 1e300, np.inf])[0]
    with mp.workdps(50):
        assert_allclose(found, [*(float(mp.ncdf(-x) / mp.npdf(x)) for x in z), 1e-300, 0], rtol=2e-15)


@pytest.mark.parametrize("derivative", range(6))
def test_log_gamma_and_its_derivatives(derivative):
    x = [1e-40, 1e-5, 0.3, 1, 1.5, 2, 3.7, 9.99, 10, 55.5, 1e6, 1e40, -0.5, -7.25]
    found = run(lambda graph, x: [graph.call(Code.POLYGAMMA, x, derivative)], x)[0]
    with mp.workdps(30):
        exact = [float(mp.re(mp.psi(derivative - 1, value) if derivative else mp.loggamma(value))) for value in x]
    assert_allclose(found, exact, rtol=1e-13, atol=1e-14 if derivative < 2 else 0)


# Times on both sides of the switch from the series to the fraction, and shapes on both sides of that to quadrature.
@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("shape", [1e-6, 0.05, 1.0, 3.0, 7.3, 120.5, 999.0, 1001.0, 5e3])
def test_incomplete_gamma_and_its_shape_derivatives(shape, upper):
    spread = math.sqrt(shape) + 1
    x = [max(shape - 6 * spread, 1e-30), shape, shape + 0.9, shape + 3.1, shape + 7 * spread]

    def tails(graph, x):
        return [graph.gamma_tail((graph.natural(0), x, graph.call(Code.LOG, x)), upper, k) for k in range(4)]

    found = run(tails, x, shape)
    with mp.workdps(120):
        step = mp.mpf(10) ** -20
        for value, jet in zip(x, found.T, strict=True):
            tails = [lower_gamma(shape + k * step, mp.mpf(value)) for k in range(4)]
            logs = np.array([mp.log1p(-tail) if upper else mp.log(tail) for tail in tails])
            exact = [float(np.diff(logs, k)[0] / step**k) for k in range(4)]
            assert_allclose(jet[0], exact[0], rtol=1e-12)
            # A fit moves log(shape), so at a small shape each derivative counts in proportion to its power.
            weights = min(shape, 1) ** np.arange(1, 4)
            assert_allclose(jet[1:] * weights, exact[1:] * weights, rtol=1e-7, atol=1e-13 * abs(exact[0]))


@pytest.mark.parametrize(("rows", "width"), [(1, 1), (1, 1000), (3, 2), (3, 700), (17, 1), (70, 70), (0, 3), (3, 0)])
@pytest.mark.parametrize("shared", [False, True])
def test_every_tiling_gives_each_element_its_own_parameters(rows, width, shared):
    rng = np.random.default_rng(2)
    params, x = rng.uniform(0.5, 2, (1 if shared else rows, 2)), rng.uniform(0.5, 2, (width, rows)).T
    expected = (x / params[:, 1:]) ** params[:, :1]
    evaluate(cc.Weibull._compiled().program("cumhazard"), params, x, x[None])
    assert_allclose(x, expected, rtol=1e-14)


def test_mismatched_arrays_are_refused():
    program, x = cc.Weibull._compiled().program("cumhazard"), np.ones((3, 2))
    with pytest.raises(ValueError, match="params"):
        evaluate(program, np.ones((2, 2)), x, x[None])
    with pytest.raises(ValueError, match="out"):
        evaluate(program, np.ones((3, 2)), x, np.ones((2, 3, 2)))
