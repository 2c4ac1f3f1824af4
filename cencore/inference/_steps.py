"""The steps of nonparametric estimates, chunk by chunk, and their distance from a distribution."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cencore._kernels.rows import RowSource
from cencore._kernels.survival_steps import find_steps
from cencore._memory import require_memory
from cencore._threads import run_chunks, thread_count
from cencore._types import FloatOrArray, Floats
from cencore.data import Sample, SampleBatch
from cencore.estimators.result import FitWarning

MAX_ITERATIONS = 2000
_ROWS_PER_CHUNK = 1 << 16
_WORKING_BYTES_PER_ROW = 400


class Steps(NamedTuple):
    """Estimates end to end. The first three fields have a value for each step, and the rest one for each sample."""

    lower: Floats
    upper: Floats
    survival: Floats  # just after the step
    sizes: NDArray[np.int64]
    start: Floats
    end: Floats
    converged: NDArray[np.bool_]
    stranded: NDArray[np.bool_]  # survival reached 0 before some units entered

    def firsts(self) -> NDArray[np.int64]:
        return np.cumsum(self.sizes) - self.sizes

    def owners(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def survival_before(self) -> Floats:
        before = np.roll(self.survival, 1)
        before[self.firsts()[self.sizes > 0]] = 1
        return before


class _Abandoned(Exception):
    """Another thread was interrupted or failed, and its error is the one to report."""


def visit_steps(source: RowSource, visit: Callable[[int, Steps], None], threads: int | None) -> None:
    """Estimate every sample, and call ``visit(first replicate, steps)`` for each chunk, in any order."""
    copies = min(thread_count(threads), source.samples)
    needed = _WORKING_BYTES_PER_ROW * source.max_rows * copies
    require_memory(needed, f"data with {source.max_rows:,} rows", "give equal rows once, with a count")
    failed: list[bool] = []
    unconverged: list[int] = []

    def poll() -> None:  # being Python code, this also lets Ctrl-C through
        if failed:
            raise _Abandoned

    def work(start: int, stop: int) -> None:
        try:
            steps = Steps(*find_steps(source, start, stop, MAX_ITERATIONS, poll))
            unconverged.append(int(np.count_nonzero(~steps.converged)))
            visit(start, steps)
        except _Abandoned:
            pass
        except BaseException:
            failed.append(True)
            raise

    run_chunks(work, source.samples, max(1, _ROWS_PER_CHUNK // max(1, source.max_rows)), threads)
    if sum(unconverged):
        which = f" for {sum(unconverged):,} of {source.samples:,} samples" if source.samples > 1 else ""
        message = f"Turnbull's estimate did not converge{which}; the last point reached is used"
        warnings.warn(message, FitWarning, stacklevel=3)


def ks_distance(
    data: Sample | SampleBatch, cdf: Callable[[Floats, NDArray[np.int64]], Floats], threads: int | None = None
) -> FloatOrArray:
    """The largest gap between each sample's nonparametric estimate and a distribution, where the former is defined.

    ``cdf(times, replicates)`` gets flat arrays of one length, with finite times, perhaps from several threads. When
    every unit enters late, the distribution is conditioned on reaching the first entry, as the estimate is. The
    distance is NaN where ``cdf`` is, where nobody could reach that entry, and for a sample that says nothing.
    """
    distances = np.empty(data._source.samples)

    def measure(first: int, steps: Steps) -> None:
        samples = np.arange(len(steps.sizes))

        def model(times: Floats, owners: NDArray[np.int64]) -> Floats:
            values, finite = (times > 0).astype(float), np.isfinite(times)
            if finite.any():
                values[finite] = cdf(times[finite], first + owners[finite])
            return values

        # Between steps the estimate is level and the distribution monotone, so the gap is largest at an end.
        owners, stepped = steps.owners(), steps.sizes > 0
        at_upper = model(steps.upper, owners)
        at_lower, wide = at_upper.copy(), steps.lower < steps.upper
        at_lower[wide] = model(steps.lower[wide], owners[wide])
        last = np.ones(len(samples))
        last[stepped] = steps.survival[(steps.firsts() + steps.sizes - 1)[stepped]]
        at_end, reached = model(steps.end, samples), 1 - model(steps.start, samples)
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps = np.where(np.isfinite(steps.end), abs((1 - at_end) / reached - last), 0)
            before = abs((1 - at_lower) / reached[owners] - steps.survival_before())
            after = abs((1 - at_upper) / reached[owners] - steps.survival)
            if len(owners):
                at_steps = np.maximum.reduceat(np.maximum(before, after), steps.firsts()[stepped])
                gaps[stepped] = np.maximum(gaps[stepped], at_steps)
        gaps[(~stepped & ~np.isfinite(steps.end)) | (reached == 0)] = np.nan
        distances[first : first + len(samples)] = gaps

    visit_steps(data._source, measure, threads)
    return distances if isinstance(data, SampleBatch) else float(distances[0])
