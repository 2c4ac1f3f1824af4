"""A block of replicates taken through a test stage by stage, so that Python functions can decide for all at once."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cencore._kernels import simulate as kernels
from cencore._kernels.streams import fill_exponential, subkey
from cencore._types import Floats
from cencore.data.checks import show
from cencore.data.storage import read_only
from cencore.schemes.run import Run, cumhazard, invert, require_finite

BLOCK = 2048  # part of the stream: another value gives other replicates wherever a function draws from rng


@dataclass(frozen=True, eq=False)
class History:
    """What a block of replicates has shown so far. The arrays are read-only, and have a row for each replicate."""

    stage: int
    n: int
    alive: NDArray[np.int64]
    times: Floats
    failures: NDArray[np.int64]
    removals: NDArray[np.int64]


class Block:
    """Replicates ``first`` to ``first + BLOCK``. Its tables have a row for each stage."""

    def __init__(self, run: Run, first: int, n: int, stages: int) -> None:
        self.key, self.first, self.n, self.stages = run.key, first, n, stages
        self.distribution = run.part(first - run.first, first - run.first + BLOCK)
        self.varies = run.varies
        self.rng = np.random.default_rng(subkey(run.key, "block", first))
        self.times = np.empty((stages, BLOCK))
        self.failures = np.empty((stages, BLOCK), dtype=np.int64)
        self.removals = np.empty((stages, BLOCK), dtype=np.int64)
        self.alive = np.full(BLOCK, n, dtype=np.int64)
        self.hazard, self.chances = np.zeros(BLOCK), np.empty(BLOCK)
        self.shown = [read_only(table.T) for table in (self.times, self.failures, self.removals)]

    def play(self, times: Any, removals: Any) -> None:
        """Run every stage. ``removals`` is a function or a compiled rule."""
        at_failures = isinstance(times, str)
        for stage in range(self.stages):
            if at_failures:
                self._wait_for_failure(stage)
            else:
                self._wait_until(stage, self._decide_time(stage, times) if callable(times) else np.array(times[stage]))
            self.alive = self.alive - self.failures[stage]
            to_come = self.stages - 1 - stage
            if not to_come:
                self.removals[stage] = self.alive
            elif callable(removals):
                self._decide_removals(stage, removals, to_come if at_failures else 0)
            else:
                key, failed = subkey(self.key, "removals", stage), self.failures[stage]
                kernels.stage_removals(key, self.first, stage, removals, self.alive, failed, self.removals[stage])
            self.alive = self.alive - self.removals[stage]

    def _wait_for_failure(self, stage: int) -> None:
        times = self.times[stage]
        fill_exponential(subkey(self.key, "failures", stage), self.first, times.reshape(-1, 1))
        self.hazard += times / self.alive
        times[:] = self.hazard
        invert(self.distribution, times.reshape(-1, 1))
        require_finite(bool(np.isfinite(times).all()))
        if stage:
            np.maximum(times, self.times[stage - 1], out=times)
        self.failures[stage] = 1

    def _wait_until(self, stage: int, time: Floats) -> None:
        self.times[stage] = time
        at = self.times[stage].reshape(-1, 1) if self.varies else time.reshape(1, -1)
        kernels.stage_chances(self.hazard, cumhazard(self.distribution, at).reshape(-1), self.chances)
        key = subkey(self.key, "failures", stage)
        kernels.stage_failures(key, self.first, self.alive, self.chances, self.failures[stage])

    def _decide_time(self, stage: int, decide: Any) -> Floats:
        time = self._ask(decide, "times", stage, stage)
        previous = self.times[stage - 1] if stage else np.full(BLOCK, -np.inf)
        if kernels.follows(time, previous):
            return time
        valid = np.isfinite(time) & (time >= previous)
        # A test with nobody left is over, whatever the function makes of it.
        if (bad := ~valid & (self.alive > 0)).any():
            row = int(bad.argmax())
            after = f" no earlier than the last, {show(previous[row])}" if stage else ""
            raise ValueError(
                f"times returned {show(np.broadcast_to(time, BLOCK)[row])} at stage {stage} of replicate "
                f"{self.first + row}; it must return a finite time{after} (np.maximum or np.where can guard it)"
            )
        return np.where(valid, time, previous)

    def _decide_removals(self, stage: int, decide: Any, kept: int) -> None:
        count = self._ask(decide, "removals", stage, stage + 1)
        if (row := kernels.cap_removals(count, self.alive, kept, self.removals[stage])) >= 0:
            raise ValueError(
                f"removals returned {show(np.broadcast_to(count, BLOCK)[row])} at stage {stage} of replicate "
                f"{self.first + row}; it must return whole numbers from 0 up (round shares with np.floor)"
            )

    def _ask(self, decide: Any, name: str, stage: int, seen: int) -> Floats:
        times, failures, removals = self.shown
        history = History(
            stage, self.n, read_only(self.alive[:]), times[:, :seen], failures[:, :seen], removals[:, :stage]
        )
        answer = decide(history, self.rng)
        values = np.asarray(answer)
        if values.dtype.kind not in "fiub" or (values is not answer and np.ma.is_masked(answer)):
            raise TypeError(f"{name} returned {reprlib.repr(answer)} at stage {stage}; it must return numbers")
        if values.shape not in ((), (BLOCK,)):
            raise ValueError(
                f"{name} returned shape {values.shape} at stage {stage}; it must return one number, or one for each "
                f"replicate in the shape of history.alive, {self.alive.shape}"
            )
        return values.astype(float).reshape(-1)
