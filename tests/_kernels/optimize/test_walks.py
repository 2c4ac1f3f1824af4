"""Limits that lie far out along a ridge, against the laws that they tend to."""

import numpy as np
import pytest
from scipy import optimize

import cencore as cc
from cencore.estimators import newton
from tests.cases.printed_families import PRINTED, family_of

ENTRIES = {entry["name"]: entry for entry in PRINTED}


def simulated(name, size, n=25):
    family = family_of(ENTRIES[name])
    return family, cc.Complete(n).simulate(family(*ENTRIES[name]["truth"]), size=size, rng=1)


def power_law_loglik(times):
    """The highest for ``F = (t / end) ** k``, whose end is then the last time."""
    logs = np.log(times / times.max(axis=1, keepdims=True))
    k = -1 / logs.mean(axis=1)
    return (np.log(k[:, None] / times) + k[:, None] * logs).sum(axis=1)


def times_of(batch):
    return np.array([sample.lower for sample in batch])


@pytest.mark.parametrize("name", ["Dagum", "Stacy"])
def test_a_power_law_beyond_a_valley_is_found_in_any_unit(name):
    family, batch = simulated(name, 300)
    limit, fits = power_law_loglik(times_of(batch)), cc.fit(family, batch)
    reached = np.abs(fits.loglik - limit) < 2e-6
    assert reached.sum() > (fits.loglik < limit - 2e-6).sum()  # a well-fixed maximum gets no walks
    assert set(fits.status[reached]) == {"boundary"}
    rescaled = cc.SampleBatch.from_samples([cc.Sample(1e4 * x, 1e4 * x) for x in times_of(batch)[reached]])
    np.testing.assert_allclose(cc.fit(family, rescaled).loglik + 25 * np.log(1e4), limit[reached], atol=2e-6)


def test_the_other_parameters_finish_once_one_has_reached_the_end_of_the_doubles():
    family = family_of(ENTRIES["ExponentiatedFrechet"])
    batch = cc.Complete(25).simulate(cc.Weibull(2, 1), size=20, rng=1)  # a limit of the family
    fits = cc.fit(family, batch)
    at_end = np.flatnonzero(fits.params["s"] > 1e303)
    assert len(at_end) >= 2
    for i in at_end[:3]:
        x = np.log(fits.params["s"][i]) - np.log(batch[i].lower)

        def loss(log_lam, x=x, i=i):
            """With ``a`` at its best. So far out, ``H = a exp(-u)`` to rounding, where ``u = (s / t) ** lam``."""
            u = np.exp(np.exp(log_lam) * x)
            log_levels = np.log(len(u)) - np.logaddexp.reduce(-u) - u
            return -(log_levels + log_lam + np.log(u / batch[i].lower) - np.exp(log_levels)).sum()

        here = np.log(fits.params["lam"][i])
        best = optimize.minimize_scalar(loss, bracket=(here - 0.01, here + 0.01))
        assert fits.status[i] == "boundary"
        assert fits.loglik[i] == pytest.approx(-best.fun, abs=1e-6)


def test_one_run_up_an_endless_spike_is_enough(monkeypatch):
    fitters, make = [], newton.Fitter
    monkeypatch.setattr(newton, "Fitter", lambda *args: fitters.append(make(*args)) or fitters[-1])
    family = family_of(ENTRIES["WeibullMixture"])
    with pytest.warns(cc.FitWarning, match="spike"):
        cc.fit(family, [0.5, 0.9, 1.4])
    assert sum(fitter.evaluations for fitter in fitters) < 1000  # each of its 14 runs could take 300 steps


def test_rounding_does_not_lift_a_fit_above_its_limit():
    """WeibullWeibull tends to the Weibull as ``alpha`` grows, and its formula loses a digit for each that it gains."""
    batch = cc.Complete(150).simulate(cc.Weibull(1.2, 1e-3), size=400, rng=1)
    fits = cc.fit(cc.WeibullWeibull, batch)
    excess = (fits.loglik - cc.fit(cc.Weibull, batch).loglik)[~fits.converged & (fits.params["alpha"] > 1e4)]
    assert len(excess) > 50
    assert np.abs(excess).max() < 5e-5


@pytest.mark.filterwarnings("ignore::cencore.FitWarning")
@pytest.mark.parametrize("name", ["PowerGenWeibull", "GEVHeavy", "TransmutedWeibull", "WeibullLomax", "WeibullMixture"])
def test_a_lane_does_not_depend_on_its_neighbours(name):
    family, batch = simulated(name, 40)
    fits = cc.fit(family, batch, threads=2)
    alone = [cc.fit(family, sample) for sample in batch]
    assert [fit.loglik for fit in alone] == fits.loglik.tolist()
    assert [fit.status for fit in alone] == fits.status.tolist()
