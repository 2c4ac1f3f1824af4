"""Samples and distributions that are valid, but only just."""

import numpy as np

import cencore as cc
from tests.robustness.careless import magnitudes, pick

ROWS = [1, 2, 3, 5, 8, 13, 23, 24, 25, 49, 193, 700]  # about the edges of a lane, a block and a block of lanes


def names_of(family):
    return list(family._domains)


def extreme_sample(trial, rng, family):
    size = pick(rng, ROWS)
    times = magnitudes(rng, size)
    with np.errstate(all="ignore"):
        if family is cc.Kumaraswamy:
            times = times / (1 + times)
        if family in (cc.Normal, cc.Logistic, cc.Laplace) and rng.random() < 0.5:
            times = times * rng.choice([-1, 1], size)
        ends = np.where(rng.random(size) < 0.5, np.nextafter(times, np.inf), times + abs(times) * rng.random(size))
        kinds = rng.choice(4, size, p=rng.dirichlet([0.5] * 4))  # exact, withdrawn, interval, left-censored
        lower, upper = np.where(kinds == 3, -np.inf, times), np.choose(kinds, [times, np.inf, ends, times])
        entry = pick(rng, [None, None, None, lower - abs(times) * pick(rng, [1e-15, 0.5, 1])])
    count = pick(rng, [None, None, rng.integers(0, 4, size), rng.random(size), magnitudes(rng, size)])
    if rng.random() < 0.2:
        failures, removals = rng.integers(0, 4, (2, len(np.unique(times))))
        return trial.call(cc.Sample.progressive_interval, np.unique(times), failures, removals)
    if rng.random() < 0.2:
        return trial.call(cc.Sample.progressive, np.sort(times), rng.integers(0, 3, size))
    return trial.call(cc.Sample, lower, upper, count, entry)


def extreme_distribution(trial, rng, family):
    return trial.call(family, *(magnitudes(rng, 1)[0] for _ in names_of(family)))


def check_fit(trial, fit):
    trial.require(np.isin(fit.status, ["converged", "boundary", "flat", "failed"]).all(), "an unknown status")
    finite = np.isfinite(list(fit.params.values())).all(axis=0)
    trial.require(np.all(finite | ~np.asarray(fit.converged)), "converged, with estimates that are not finite")
    trial.require(not np.any(np.array(list(fit.se.values())) < 0), "a negative standard error")
