"""Weibull fits by other libraries. Each converts a sample untimed, and returns a call that gives (shape, scale)."""

import importlib.util

import numpy as np


def _rows(sample):
    used = sample.count > 0
    return np.maximum(sample.lower[used], 0), sample.upper[used], sample.count[used].astype(int)


def scipy_fit(sample):
    from scipy import stats

    lower, upper, count = _rows(sample)
    data = stats.CensoredData.interval_censored(np.repeat(lower, count), np.repeat(upper, count))
    return lambda: stats.weibull_min.fit(data, floc=0)[::2]


def lifelines_fit(sample):
    from lifelines import WeibullFitter

    lower, upper, count = _rows(sample)
    has_intervals = np.any((lower < upper) & (upper < np.inf))

    def fit():
        if has_intervals:
            fitted = WeibullFitter().fit_interval_censoring(lower, upper, weights=count)
        else:
            fitted = WeibullFitter().fit(lower, lower == upper, weights=count)
        return fitted.rho_, fitted.lambda_

    return fit


def surpyval_fit(sample):
    from surpyval import Weibull

    lower, upper, count = _rows(sample)
    flags = np.select([lower == upper, upper == np.inf, lower == 0], [0, 1, -1], 2)
    times = np.column_stack([np.where(flags == -1, upper, lower), np.where(flags == 1, lower, upper)])
    times = times if np.any(flags == 2) else times[:, 0]
    return lambda: Weibull.fit(x=times, c=flags, n=count).params[::-1]


PEERS = {"scipy.stats": scipy_fit, "lifelines": lifelines_fit, "surpyval": surpyval_fit}


def is_installed(peer: str) -> bool:
    return importlib.util.find_spec(peer.partition(".")[0]) is not None
