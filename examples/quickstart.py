"""Fit real data, then study how well that fit works by simulating and refitting 100,000 such trials."""

import time

import cencore as cc

REPLICATES = 100_000

myeloma = cc.datasets.myeloma()
fit = cc.fit(cc.Weibull, myeloma)
print(myeloma, fit, sep="\n\n")

# Take the fit as the truth, and repeat the trial with its own inspections and withdrawals.
study = cc.Study(truths=[fit.distribution], schemes={"myeloma": myeloma.scheme}, intervals=["log"])
started = time.perf_counter()
result = study.run(REPLICATES, rng=1)
seconds = time.perf_counter() - started

print("\nBias and MSE with their Monte Carlo errors, and the Cramer-Rao bound")
print(result.estimates[["target", "true", "used", "bias", "bias_mcse", "mse", "mse_mcse", "crlb"]])
print()
print(result.intervals[["target", "length", "coverage", "coverage_mcse"]])
print(f"\nSimulated, fitted and summarised in {seconds:.2f} s:", end=" ")
print(f"{REPLICATES / seconds:,.0f} fits a second, on {cc.build_info()['simd']} instructions.")
