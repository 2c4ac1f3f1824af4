"""Posterior samplers as a careful user would write them, for samples of exact failures and withdrawals at them.

Both work on the logs of the parameters, with a Gamma prior on each, and give draws as ``(parameter, chain, draw)``.
"""

import functools

import numpy as np

import cencore as cc


# Each takes the logs of the parameters, and the log times with their weights: failures, and all who leave.
def weibull_loglik(u, x, failed, leaving):
    shape, total = np.exp(u[0]), 0.0
    for i in range(len(x)):
        y = shape * (x[i] - u[1])
        total += failed[i] * (u[0] + y - x[i]) - leaving[i] * np.exp(y)
    return total


def weibull_weibull_loglik(u, x, failed, leaving):
    alpha, theta, total = np.exp(u[0]), np.exp(u[2]), 0.0
    for i in range(len(x)):
        log_inner = u[1] + theta * x[i]
        inner = np.exp(log_inner)
        y = alpha * (log_inner + inner)
        total += failed[i] * (u[0] + u[2] + y + np.log1p(inner) - x[i]) - leaving[i] * np.exp(y)
    return total


LOGLIKS = {cc.Weibull: weibull_loglik, cc.WeibullWeibull: weibull_weibull_loglik}


def weights_by_time(sample):
    times, place = np.unique(sample.lower, return_inverse=True)
    failed = np.bincount(place, sample.count * (sample.lower == sample.upper))
    return np.log(times), failed, np.bincount(place, sample.count)


@functools.cache
def _compiled_walk(family):
    import numba

    loglik = numba.njit(fastmath=True)(LOGLIKS[family])

    @numba.njit(fastmath=True)
    def walk(start, factor, shape, rate, x, failed, leaving, chains, warmup, draws):
        np.random.seed(1)  # noqa: NPY002 (Numba's own generator, which is its quickest)
        p = len(start)
        out, trial, noise = np.empty((p, chains, draws)), np.empty(p), np.empty(p)
        for chain in range(chains):
            point, level = start.copy(), -1e300
            for step in range(warmup + draws):
                prior = 0.0
                for j in range(p):
                    noise[j], trial[j] = np.random.standard_normal(), point[j]  # noqa: NPY002
                    for k in range(j + 1):
                        trial[j] += factor[j, k] * noise[k]
                    prior += shape * trial[j] - rate * np.exp(trial[j])
                trial_level = prior + loglik(trial, x, failed, leaving)
                if trial_level - level > np.log(np.random.random()):  # noqa: NPY002
                    level = trial_level
                    for j in range(p):
                        point[j] = trial[j]
                if step >= warmup:
                    for j in range(p):
                        out[j, chain, step - warmup] = point[j]
        return out

    return walk


def numba_walk(family, sample, prior, logs, chains, warmup, draws):
    """A block random walk, handed its start and its best proposal from ``logs``, which are true posterior draws."""
    factor = 2.38 / np.sqrt(len(logs)) * np.linalg.cholesky(np.cov(logs))
    settings = (logs.mean(axis=1), factor, prior.shape, prior.rate, *weights_by_time(sample), chains, warmup, draws)
    return functools.partial(_compiled_walk(family), *settings)


def emcee_ensemble(family, sample, prior, logs, walkers, warmup, draws):
    """Vectorised over rows and walkers, of which many are quickest, and started at posterior draws."""
    import emcee

    x, failed, leaving = weights_by_time(sample)

    def log_density(u):
        # One pass of the loop, over an array of all the rows.
        terms = LOGLIKS[family](u.T[:, :, None], x[None], failed[None], leaving[None])
        return np.nan_to_num(terms.sum(axis=1) + (prior.shape * u - prior.rate * np.exp(u)).sum(axis=1), nan=-np.inf)

    def sample_posterior():
        sampler = emcee.EnsembleSampler(walkers, len(logs), log_density, vectorize=True)
        sampler.random_state = np.random.RandomState(1).get_state()
        with np.errstate(all="ignore"):
            sampler.run_mcmc(logs.T[:: logs.shape[1] // walkers][:walkers], warmup + draws)
        return sampler.get_chain(discard=warmup).T

    return sample_posterior
