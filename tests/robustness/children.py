"""Scenes that need a fresh interpreter: ``python children.py <scene>`` prints what it found as JSON."""

import faulthandler
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import cencore as cc

PRIOR = {"shape": cc.Gamma(2, 1), "scale": cc.Gamma(2, 0.1)}
SCHEME = cc.ProgressiveTypeII(20, [1] * 10)
HEAD_START = 0.3  # CPU seconds of work before Ctrl-C


def new_family():
    class Fresh(cc.Family):
        shape: cc.Positive
        scale: cc.Positive

        def _cumhazard(self, t):
            return np.log1p((t / self.scale) ** self.shape) + t / self.scale

    return Fresh


def tour(family, sample, threads=2):
    """Numbers from every kernel, and from whatever a family or a sample prepares on first use."""
    fit, truth = cc.fit(family, sample), family(1.5, 2.0)
    batch = SCHEME.simulate(truth, 300, rng=1, threads=threads)
    methods = ["em", "mps", cc.SEM(10), cc.Lindley(PRIOR), cc.MCMC(PRIOR, 100, 100, 2)]
    numbers = [
        *(cc.fit(family, sample, method, rng=1, threads=threads).params["shape"] for method in methods),
        cc.fit(family, batch, threads=threads).loglik.sum(),
        *fit.confint(method="profile")["shape"],
        *fit.confint(method="boot-p", replicates=50, rng=1)["scale"],
        truth.mean(),
        truth.rvs(rng=1),
        cc.nonparametric(sample).sf(2.0),
    ]
    return [float(number).hex() for number in numbers]


def threads():
    """Four threads meet at the first use of a family and a sample, then share one likelihood."""
    sys.setswitchinterval(1e-5)
    found = []
    for family in [cc.Weibull, new_family()]:
        sample, barrier = cc.datasets.insulating_fluid(), threading.Barrier(4)

        def together(_, family=family, sample=sample, barrier=barrier):
            barrier.wait()
            return tour(family, sample)

        with ThreadPoolExecutor(4) as pool:
            found.append([list(pool.map(together, range(4))), [tour(family, sample, threads=1)] * 4])
    likelihood = cc.Likelihood(cc.Weibull, np.linspace(0.1, 5, 3000))
    points = [[shape, 2.0] for shape in np.linspace(0.5, 3, 400)]
    with ThreadPoolExecutor(4) as pool:
        runs = [list(mapper(likelihood.hessian, points)) for mapper in (pool.map, map)]
    return [*found, np.array(runs).tolist()]


def forks():
    """Fork after threaded work, and while another thread is in the middle of preparing a family."""
    sample, stop = cc.datasets.insulating_fluid(), threading.Event()
    expected = tour(cc.Weibull, sample)
    current = [new_family()]

    def keep_busy():
        while not stop.is_set():
            current[0] = new_family()
            cc.fit(current[0], sample)

    def child(pipe):
        faulthandler.dump_traceback_later(120, exit=True)
        pipe.send([tour(cc.Weibull, sample), cc.fit(current[0], sample).status])

    busy, found = threading.Thread(target=keep_busy), []
    busy.start()
    children = []
    for _ in range(5):
        time.sleep(0.02)
        ours, theirs = multiprocessing.Pipe(duplex=False)
        children.append((multiprocessing.get_context("fork").Process(target=child, args=[theirs]), ours))
        children[-1][0].start()
        theirs.close()
    stop.set()
    busy.join()
    for process, pipe in children:
        found.append([pipe.recv(), [expected, "converged"]])
        process.join()
    return found


def long_work():
    truth, fluid, rng = cc.Weibull(1.5, 2.0), cc.datasets.insulating_fluid(), np.random.default_rng(1)
    batch, fit, times = SCHEME.simulate(truth, 100_000, rng=1), cc.fit(cc.Weibull, fluid), truth.rvs(10**6, rng=1)
    large = cc.Sample(times, times + rng.choice([0, 0.3, np.inf], len(times)))
    return {
        "fit of a batch": lambda: cc.fit(cc.ExponentiatedWeibull, batch),
        "fit of a large sample": lambda: cc.fit(cc.WeibullWeibull, large),
        "EM of a large sample": lambda: cc.fit(cc.Gamma, large, "em"),
        "SEM": lambda: cc.fit(cc.Weibull, fluid, cc.SEM(100_000, draws=10_000)),
        "simulation": lambda: cc.TypeII(200, 100).simulate(cc.Gamma(150.5, 1), 200_000),
        "simulation of a large sample": lambda: cc.Complete(2 * 10**7).simulate(cc.Gamma(150.5, 1)),
        "bootstrap": lambda: fit.bootstrap(5 * 10**6),
        "chain": lambda: cc.fit(cc.Weibull, fluid, cc.MCMC(PRIOR, 10**7, chains=1)),
        "chain on a large sample": lambda: cc.fit(cc.Weibull, large, cc.MCMC(PRIOR)),
        "nonparametric": lambda: cc.nonparametric(large),
        "regression": lambda: cc.regress(cc.LogNormal, large, rng.random((len(times), 4))),
        "study": lambda: cc.Study([truth], {"plan": SCHEME}).run(10**9, progress=False),
    }


def interrupts():
    """For each kind of long work, the CPU seconds that it ran on after Ctrl-C was due."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
    fluid, found = cc.datasets.insulating_fluid(), {}
    expected = tour(cc.Weibull, fluid)

    def press(due):
        while time.process_time() < due:
            time.sleep(0.005)
        os.kill(os.getpid(), signal.SIGINT)

    for name, work in long_work().items():
        due = time.process_time() + HEAD_START
        threading.Thread(target=press, args=[due], daemon=True).start()
        try:
            while True:
                work()
        except KeyboardInterrupt:
            for thread in set(threading.enumerate()) - {threading.main_thread()}:
                thread.join()  # work left running behind the prompt counts too
            found[name] = time.process_time() - due
    return {"overrun": found, "unharmed": tour(cc.Weibull, fluid) == expected}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(json.dumps({"threads": threads, "forks": forks, "interrupts": interrupts}[sys.argv[1]]()))
