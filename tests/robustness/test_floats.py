"""Valid input made of extreme doubles reaches the kernels. They answer, or say that they cannot."""

import pickle

import numpy as np
import pytest

import cencore as cc
from cencore.families import BUILT_IN
from tests.robustness.careless import FLOATS, ROUNDS, Trial, generator, magnitudes, pick
from tests.robustness.extremes import check_fit, extreme_distribution, extreme_sample, names_of
from tests.schemes.catalogue import SCHEMES
from tests.user_families import USER_FAMILIES

FAMILIES = [*BUILT_IN, *(family for family, _ in USER_FAMILIES[::3])]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)


def median(distribution):
    return distribution.median()


def any_method(rng, family):
    prior = {name: pick(rng, ["flat", cc.Gamma(2, 1), cc.Normal(0, 10)]) for name in names_of(family)}
    others = ["mps", "consistent", cc.EM(30), cc.SEM(6, draws=1), cc.Lindley(prior), cc.MCMC(prior, 40, 40, 2)]
    return "newton" if rng.random() < 0.4 else pick(rng, others)


def follow_up(trial, rng, fit):
    steps = [
        lambda: trial.call(fit.confint, pick(rng, [0.95, 1e-300, 1 - 2**-53])),
        lambda: trial.call(fit.confint, 0.9, pick(rng, ["wald", "profile", "binomial", "equal-tail"])),
        lambda: trial.call(fit.confint, 0.9, "boot-t", replicates=20, rng=1),
        lambda: (derived := trial.call(fit.derive, median)) is None or trial.call(derived.confint),
        lambda: trial.call(fit.predict, order=1),
        lambda: trial.call(fit.goodness_of_fit, 10, rng=1),
        lambda: trial.call(pickle.loads, pickle.dumps(fit)),
    ]
    pick(rng, steps)()


@every_family
def test_fits(family):
    with Trial() as trial:
        for case in range(10 * ROUNDS):
            rng = generator("fits", family.__name__, case)
            sample, method = extreme_sample(trial, rng, family), any_method(rng, family)
            trial.context = f"[{family.__name__} case {case}]"
            name = pick(rng, names_of(family))
            options = pick(rng, [{}, {}, {}, *({key: {name: magnitudes(rng, 1)[0]}} for key in ("start", "fixed"))])
            if (fit := trial.call(cc.fit, family, sample, method, rng=case, **options)) is not None:
                check_fit(trial, fit)
                follow_up(trial, rng, fit)


@every_family
def test_a_hard_sample_does_not_spoil_its_neighbours(family):
    with Trial() as trial:
        for case in range(ROUNDS):
            rng = generator("batches", family.__name__, case)
            trial.context = f"[{family.__name__} case {case}]"
            samples = [sample for _ in range(11) if (sample := extreme_sample(trial, rng, family)) is not None]
            orders = [cc.SampleBatch.from_samples(samples[::step]) for step in (1, -1)]
            forward, backward = (trial.call(cc.fit, family, batch) for batch in orders)
            if forward is not None:
                check_fit(trial, forward)
                same = np.array_equal(forward.loglik, backward.loglik[::-1], equal_nan=True)
                trial.require(same, "a fit depends on its place in the batch")


@every_family
def test_distributions(family):
    with Trial() as trial:
        for case in range(4 * ROUNDS):
            rng = generator("distributions", family.__name__, case)
            if (distribution := extreme_distribution(trial, rng, family)) is None:
                continue
            trial.context = f"[{distribution!r} case {case}]"
            points = np.append(FLOATS, magnitudes(rng, rng.integers(60)))
            for name in ["logpdf", "logcdf", "logsf", "ppf", "isf"]:
                trial.call(getattr(distribution, name), points)
            for name, most in [("cdf", 1), ("sf", 1), ("pdf", np.inf), ("hazard", np.inf), ("cumhazard", np.inf)]:
                values = trial.call(getattr(distribution, name), points)
                trial.require(values is None or not np.any((values < 0) | (values > most)), f"{name} is out of range")
            trial.call(getattr(distribution, pick(rng, ["mean", "var", "std", "median"])))
            trial.call(distribution.mean_residual_life, pick(rng, points))
            trial.call(distribution.system_residual_life, pick(rng, points), pick(rng, [1, 5, 10**9]))
            trial.call(distribution.rvs, 9, case, lower=pick(rng, [None, *points]), upper=pick(rng, [None, np.inf]))
            if (likelihood := trial.call(cc.Likelihood, family, extreme_sample(trial, rng, family))) is not None:
                trial.call(likelihood.hessian, rng.choice(points, (9, len(names_of(family)))))


@pytest.mark.parametrize("name", SCHEMES)
def test_schemes(name):
    with Trial() as trial:
        for case in range(6 * ROUNDS):
            rng = generator("schemes", name, case)
            distribution = extreme_distribution(trial, rng, pick(rng, BUILT_IN))
            trial.context = f"[{name} case {case}]"
            batch = trial.call(SCHEMES[name].simulate, distribution, pick(rng, [1, 9, 33]), case)
            if batch is not None:
                trial.require(not np.isnan([batch[0].lower, batch[0].upper]).any(), "a simulated time is NaN")
                if (fits := trial.call(cc.fit, type(distribution), batch)) is not None:
                    check_fit(trial, fits)
            if case % 6 == 0:
                trial.call(SCHEMES[name].information, distribution, replicates=pick(rng, [None, 20]), rng=case)


def test_estimates_without_a_family():
    with Trial() as trial:
        for case in range(150 * ROUNDS):
            rng = generator("nonparametric", case)
            trial.context = f"[case {case}]"
            if (estimate := trial.call(cc.nonparametric, extreme_sample(trial, rng, cc.Normal))) is not None:
                values = trial.call(estimate.sf, np.sort(magnitudes(rng, 20)))
                trial.require(not np.any((values < 0) | (values > 1)), "sf is out of range")


def test_regressions():
    with Trial() as trial:
        for case in range(60 * ROUNDS):
            rng = generator("regressions", case)
            family = pick(rng, [cc.Weibull, cc.Exponential, cc.LogNormal, cc.Normal, cc.Logistic, cc.LogLaplace])
            trial.context = f"[{family.__name__} case {case}]"
            if (sample := extreme_sample(trial, rng, family)) is None:
                continue
            location, scale = (magnitudes(rng, (len(sample.lower), rng.integers(1, 3))) for _ in range(2))
            if (fit := trial.call(cc.regress, family, sample, location, pick(rng, [None, None, scale]))) is not None:
                check_fit(trial, fit)
                trial.call(fit.confint)


def test_studies():
    with Trial() as trial:
        for case in range(20 * ROUNDS):
            rng = generator("studies", case)
            family, name = pick(rng, BUILT_IN), pick(rng, list(SCHEMES))
            truth = extreme_distribution(trial, rng, family)
            trial.context = f"[{truth!r} {name} case {case}]"
            if (study := trial.call(cc.Study, [truth], {name: SCHEMES[name]}, intervals=["log"])) is not None:
                trial.call(study.run, 9, case, progress=False)
