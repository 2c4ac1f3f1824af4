import numpy as np
import pytest
from scipy import optimize

import cencore as cc
from tests.inference.regression.cases import CENSORING, KINKED, loglik, name_of, row_terms, simulate, values


def least_absolute_deviations(design, times, count):
    """The least weighted sum, from the dual linear programme."""
    bounds = np.column_stack([-count, count])
    return -optimize.linprog(-times, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(24))
def test_complete_data_solve_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    n, columns = rng.choice([14, 40, 300]), rng.integers(1, 7)
    x, count = rng.normal(size=(n, columns)), rng.integers(1, 4 if seed % 3 else 2, n).astype(float)
    times = x.sum(axis=1) + rng.standard_t(1.5, n)
    if seed % 2:  # ties, which give plateaus and more rows on kinks than there are coefficients
        x, times = x.round(), times.round()
    least = least_absolute_deviations(np.column_stack([np.ones(n), x]), times, count)
    fit = cc.regress(cc.Laplace, cc.Sample(times, count=count), x)
    assert fit.converged
    assert fit.loglik == pytest.approx(-count.sum() * (1 + np.log(2 * least / count.sum())), abs=1e-7)
    point = values(fit.params)
    assert count @ abs(times - point[0] - x @ point[1:-1]) == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("censoring", CENSORING)
@pytest.mark.parametrize("family", KINKED, ids=name_of)
def test_no_nearby_point_is_more_likely(family, censoring):
    sample, x, z = simulate(family, censoring)
    fit = cc.regress(family, sample, x, z)
    point = values(fit.params)
    assert fit.loglik == pytest.approx(loglik(family, sample, x, z, point), abs=1e-9)
    simplex = point + np.vstack([np.zeros(5), 0.01 * np.linalg.cholesky(fit.cov).T])
    options = {"initial_simplex": simplex, "maxfev": 150}
    best = optimize.minimize(lambda at: -loglik(family, sample, x, z, at), point, method="Nelder-Mead", options=options)
    assert -best.fun < fit.loglik + 1e-8


@pytest.mark.parametrize("family", KINKED, ids=name_of)
def test_errors_come_from_the_outer_product_of_scores(family):
    sample, x, z = simulate(family, "late entry")
    fit = cc.regress(family, sample, x, z)
    # Lowering the location a little puts each time on a kink just above it.
    point, used = values(fit.params) - [1e-6, 0, 0, 0, 0], sample.count > 0
    ahead, behind = (
        np.array([row_terms(family, sample, x, z, point + step)[used] for step in side * np.eye(5)])
        for side in (1e-7, -1e-7)
    )
    scores = (ahead - behind) / 2e-7
    np.testing.assert_allclose(fit.cov, np.linalg.inv(scores * sample.count[used] @ scores.T), rtol=1e-3, atol=1e-7)


def test_a_plateau_gives_its_midpoint_in_each_group():
    fit = cc.regress(cc.Laplace, [1, 2, 4, 9, 10, 20, 21, 50, 3, 7, 8], {"lot": list("aaaabbbbccc")})
    assert fit.converged
    np.testing.assert_allclose(fit.distribution_at({"lot": list("abc")}).loc, [3, 20.5, 7], atol=1e-9)


def test_an_empty_middle_cell_gives_its_midpoint():
    sample = cc.Sample([-np.inf, 0, 3, 4] * 2, [0, 1, 4, np.inf] * 2, [2, 3, 1, 4, 2, 9, 3, 1])
    fit = cc.regress(cc.Laplace, sample, np.repeat([0, 1], 4))
    assert fit.converged
    assert fit.params["location.intercept"] == pytest.approx(2, abs=1e-7)


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-4, 1e-6, 1e-10])
def test_narrow_intervals_tend_to_exact_times(width):
    sample, x, _ = simulate(cc.Laplace, "exact", n=41)
    exact = cc.regress(cc.Laplace, sample, x)
    narrow = cc.Sample(sample.lower - width / 2, sample.lower + width / 2)
    fit = cc.regress(cc.Laplace, narrow, x)
    assert fit.converged
    assert fit.loglik - np.log(narrow.upper - narrow.lower).sum() == pytest.approx(exact.loglik, abs=5 * width + 1e-8)
    np.testing.assert_allclose(values(fit.params), values(exact.params), atol=5 * width + 1e-7)


@pytest.mark.parametrize("counts", [[2, 3, 0, 3, 2], [1, 4, 4, 1, 0]], ids=["plateau", "on an edge"])
def test_a_level_group_leaves_the_errors_of_another_as_they_are_alone(counts):
    groups = [cc.Sample.grouped([0, 1, 2, 3], cells) for cells in ([3, 5, 9, 2, 4], counts)]
    both = cc.Sample(*(np.concatenate([getattr(x, name) for x in groups]) for name in ("lower", "upper", "count")))
    second = {"second": np.repeat([0, 1], 5)}
    fit = cc.regress(cc.Laplace, both, second, second)
    for k, group in enumerate(groups[: 1 + (counts[2] == 0)]):
        alone, picks = cc.fit(cc.Laplace, group), np.array([[1, k, 0, 0], [0, 0, 1, k]])
        errors = np.sqrt(np.diag(picks @ fit.cov @ picks.T))
        assert errors == pytest.approx([alone.se["loc"], alone.se["scale"] / alone.params["scale"]], rel=1e-5)
