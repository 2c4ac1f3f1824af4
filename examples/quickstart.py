"""Fit real data, then see how well that fit works by simulating and refitting 100,000 such trials."""

import time

import numpy as np

import cencore as cc

REPLICATES = 100_000

myeloma = cc.datasets.myeloma()
fit = cc.fit(cc.Weibull, myeloma)
print(myeloma, fit, sep="\n\n")

# Take the fit as the truth, and repeat the trial with its own inspections and withdrawals.
started = time.perf_counter()
batch = myeloma.scheme.simulate(fit.distribution, size=REPLICATES, rng=1)
simulated = time.perf_counter()
refits = cc.fit(cc.Weibull, batch)
fitted = time.perf_counter()

errors = [refits.params[name][refits.converged] - truth for name, truth in fit.params.items()]
summary = {
    "parameter": list(fit.params),
    "truth": list(fit.params.values()),
    "bias": np.mean(errors, axis=1),
    "MSE": np.mean(np.square(errors), axis=1),
}
print(f"\n{REPLICATES:,} simulated trials, of which {refits.converged.sum():,} have an estimate")
print(cc.Table(summary))
print(f"\nSimulated in {simulated - started:.2f} s and fitted in {fitted - simulated:.2f} s:", end=" ")
print(f"{REPLICATES / (fitted - simulated):,.0f} fits a second, on {cc.build_info()['simd']} instructions.")
