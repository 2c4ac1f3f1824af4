"""The standard data that benchmarks share."""

import numpy as np

import cencore as cc

SMALL_WORKLOADS = ("interval", "type2")


def small_batch(workload: str, size: int) -> cc.SampleBatch:
    """Weibull samples, censored like the myeloma data or by `type2_scheme`."""
    if workload == "interval":
        return cc.datasets.myeloma().scheme.simulate(cc.Weibull(1.23, 23.08), size=size, rng=1)
    return type2_scheme().simulate(cc.Weibull(1.5, 1), size=size, rng=1)


def small_sample(workload: str) -> cc.Sample:
    return cc.datasets.myeloma() if workload == "interval" else small_batch(workload, 1)[0]


def type2_scheme():
    return cc.ProgressiveTypeII(40, [1] * 20)


def mixed_rows(rows: int) -> cc.Sample:
    """Distinct rows around Weibull(1.5, 1) times: 40% exact, 30% withdrawn, and 30% intervals."""
    rng = np.random.default_rng(1)
    lower = rng.weibull(1.5, rows)
    upper = lower.copy()
    exact, points = rows * 4 // 10, rows * 7 // 10
    upper[exact:points] = np.inf
    lower[points:] *= np.exp(-rng.random(rows - points))
    upper[points:] *= np.exp(rng.random(rows - points))
    return cc.Sample(lower, upper)
