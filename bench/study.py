"""Simulation studies: overhead, scaling, memory, and the five published studies."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.optimize import minimize

import cencore as cc
from bench import numpy_fits
from bench.harness import (
    ROOT,
    Bench,
    Disagreement,
    Line,
    budget,
    cost,
    megabytes,
    peak_memory,
    require_agreement,
    seconds,
    speedup,
)
from bench.workloads import type2_scheme

# One cell of study A.
UNITS, TIMES, SHARES = 100, np.array([0.1, 0.3, 0.5, 0.7, 0.9]), [0.25, 0.25, 0, 0, 1]
TRUTH = cc.ExponentialPoisson(0.5, 2.5)
SCHEME = cc.ProgressiveInterval(UNITS, TIMES, cc.ProportionalRemovals(SHARES))
STARTS = np.geomspace(0.8, 8, cc.ExponentialPoisson._compiled().problem.n_starts)  # of lam: as many as cencore's


def bare(truths, schemes, replicates):
    for truth in truths:
        for scheme in schemes:
            # In slices that stay in cache, which is quicker than one large batch.
            for first in range(0, replicates, 65_536):
                batch = scheme.simulate(truth, size=min(65_536, replicates - first), rng=first, threads=1)
                cc.fit(type(truth), batch, threads=1)


def overhead(bench: Bench, work: str, truths, schemes, replicates: int) -> Line:
    run = partial(cc.Study(truths, schemes).run, replicates, rng=1, threads=1, progress=False)
    ours, theirs = bench.times(run, partial(bare, truths, schemes, replicates), rounds=3)
    work = f"{work}, {replicates:,} replicates"
    return cost(work, ours, theirs, "simulate and fit", at_most=1.2, subject="study")


def numpy_rows(rng):
    survival = np.expm1(TRUTH.lam * np.exp(-TRUTH.beta * np.r_[0, TIMES])) / np.expm1(TRUTH.lam)
    alive, counts = UNITS, []
    for chance, share in zip(1 - survival[1:] / survival[:-1], SHARES, strict=True):
        failed = rng.binomial(alive, chance)
        withdrawn = int(share * (alive - failed))
        alive -= failed + withdrawn
        counts.append((failed, withdrawn))
    lower, upper = np.r_[0, TIMES[:-1], TIMES], np.r_[TIMES, np.full(len(TIMES), np.inf)]
    return lower, upper, np.array(counts, dtype=float).T.ravel()


def numpy_fit(rows):
    model = numpy_fits.ExponentialPoisson(*rows)
    rate = 1 / model.mean_life()
    starts = [np.log([lam, rate / (1 + lam**2 / (2.5 + lam))]) for lam in STARTS]
    with np.errstate(all="ignore"):
        # Without the cap, the few runs that overflow along a ridge would take most of the baseline's time.
        runs = [minimize(model, start, jac=True, method="L-BFGS-B", options={"maxfun": 100}) for start in starts]
    best = min(runs, key=lambda run: run.fun if np.isfinite(run.fun) else np.inf)
    return np.exp(best.x), -best.fun


def numpy_cell(replicates: int):
    rng = np.random.default_rng(1)
    errors = np.array([numpy_fit(numpy_rows(rng))[0] for _ in range(replicates)]) - [TRUTH.lam, TRUTH.beta]
    return errors.mean(axis=0), np.mean(errors**2, axis=0)


def against_numpy(bench: Bench) -> Iterator[Line]:
    rng, study = np.random.default_rng(2), cc.Study(TRUTH, SCHEME)
    samples = [numpy_rows(rng) for _ in range(40)]
    fits = cc.fit(cc.ExponentialPoisson, cc.SampleBatch.from_samples(cc.Sample(*rows) for rows in samples))
    theirs = np.array([numpy_fit(rows)[1] for rows in samples])
    require_agreement("study A, log-likelihoods", fits.loglik[fits.converged], theirs[fits.converged], 0, 0.02)
    for replicates in (100, bench.size(1000, quick=200)):
        run = partial(study.run, replicates, rng=1, threads=1, progress=False)
        ours, theirs = bench.times(run, partial(numpy_cell, replicates), rounds=3)
        yield speedup(f"one cell of study A, {replicates:,} replicates", ours, theirs, "NumPy and SciPy", at_least=100)


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def on_cluster(run, workers: int):
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(exec, "import cencore")
        return timed(partial(run, executor=client))


def scaling(bench: Bench) -> Iterator[Line]:
    run = partial(cc.Study(TRUTH, SCHEME).run, rng=1, progress=False)
    (pilot,) = bench.times(partial(run, 10_000, threads=1), rounds=2, threaded=True)
    run = partial(run, int(10_000 * bench.size(60, quick=2) / pilot))
    ways = {"threads": lambda count: timed(partial(run, threads=count))}
    if find_spec("distributed"):
        ways["Dask workers"] = partial(on_cluster, run)
    else:
        yield Line("two Dask workers", "dask is not installed", target="at least 1.7")
    for name, way in ways.items():
        (one, alone), (two, together) = way(1), way(2)
        if alone.estimates != together.estimates:
            raise Disagreement(f"two {name} gave another table than one")
        yield speedup(f"a long study on two {name}", two, one, "one", at_least=1.7, subject="two")


def memory(bench: Bench) -> Line:
    replicates = bench.size(10**7, quick=10**6)
    setup = "import cencore as cc; from bench.workloads import type2_scheme"
    work = f"cc.Study(cc.Weibull(1.5, 1), type2_scheme(), intervals='wald').run({replicates}, 1, 2, progress=False)"
    peak = peak_memory(setup, work, whole_process=True)
    return budget(f"{replicates:,} replicates of a cell on two threads, whole process", peak, 500e6, megabytes)


def published(bench: Bench) -> Iterator[Line]:
    environment = os.environ | {"CENCORE_NUM_THREADS": "2", "PYTHONPATH": str(ROOT)}
    size, options = ("8 replicates", ["--replicates", "8"]) if bench.quick else ("published size", [])
    total = 0.0
    for script in sorted(ROOT.glob("examples/[a-e]_*.py")):
        command = [sys.executable, script, *options]
        spent, _ = timed(partial(subprocess.run, command, env=environment, check=True, capture_output=True))
        total += spent
        yield Line(f"study {script.name[0].upper()}, {size}, two threads", seconds(spent))
    yield budget(f"all five studies, {size}", total, under=900)


def run(bench: Bench) -> Iterator[Line]:
    size, weibull = bench.size(10**6, quick=50_000), [cc.Weibull(1.5, 1)]
    sizes = [cc.ProgressiveInterval(n, TIMES) for n in (20, 30, 50, 100, 150, 200)]
    yield overhead(bench, "Weibull, type2", weibull, [type2_scheme()], size)
    yield overhead(bench, "one cell of study A", [TRUTH], [SCHEME], size // 10)
    yield overhead(bench, "six Weibull cells", weibull, sizes, size // 10)
    # Each cell has a fixed cost, mostly its Cramer-Rao bound, which shows in a study of a few milliseconds.
    yield overhead(bench, "six Weibull cells", weibull, sizes, 1000)
    yield from against_numpy(bench)
    yield memory(bench)
    yield from scaling(bench)
    yield from published(bench)
