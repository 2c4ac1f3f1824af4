"""One call to simulate: chunks of replicates through the kernels, and from hazards to times."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cencore._kernels import rows
from cencore._kernels import simulate as kernels
from cencore._kernels.streams import subkey
from cencore._memory import memory_limit, require_memory
from cencore._threads import run_chunks
from cencore._types import Counts, Floats, Key
from cencore.data.storage import Indices, StageStore, offsets_of
from cencore.families import Family
from cencore.schemes.removals import NOBODY, Compiled

_CHUNK = 1 << 17  # values: enough to hide Python's share, and still in cache from drawing to inverting
_PIECE = 1 << 18  # values inverted between two chances to see Ctrl-C
_ROW_BYTES = 24
_PILOT = 256  # replicates


class _PilotFits(Exception):
    """Ends a pilot run once it has shown that the full one fits in memory."""


@dataclass(frozen=True)
class Run:
    """Replicates ``first`` to ``first + size`` of the streams of ``key``."""

    distribution: Family
    size: int
    key: Key
    first: int
    threads: int | None
    pilot_for: "Run | None" = None

    def foresee(self, draw: Callable[["Run"], object], n: int) -> None:
        """Refuse a long run at once if a short pilot shows that its failure times would not fit in memory."""
        if self.size > 64 * _PILOT and 8 * n * self.size > memory_limit():
            spread = self.distribution
            if self.varies:
                spread = spread._take(np.arange(_PILOT) * (self.size // _PILOT))
            with suppress(_PilotFits):
                draw(replace(self, distribution=spread, size=_PILOT, pilot_for=self))

    @cached_property
    def varies(self) -> bool:
        """Whether each replicate has parameters of its own."""
        return bool(self.distribution._shape)

    def reserve(self, needed: int, longest: int) -> None:
        """Refuse unless this many bytes fit, with room to expand one sample of ``longest`` rows."""
        request = f"size={self.size:,} of this scheme" if self.size > 1 else "one sample of this scheme"
        fix = "simulate in smaller batches" if self.size > 1 else "observe fewer failures, or only count them"
        require_memory(needed + _ROW_BYTES * longest, request, fix)

    def in_chunks(self, work: Callable[[int, int], object], width: int) -> None:
        """Call ``work(start, stop)`` over the replicates, each of which has ``width`` values."""
        run_chunks(work, self.size, max(1, _CHUNK // width), self.threads)

    def part(self, start: int, stop: int) -> Family:
        """The distribution of some of the replicates. Beyond either end, that of the nearest."""
        if not self.varies:
            return self.distribution
        return self.distribution._take(np.arange(start, stop).clip(0, self.size - 1))

    def hazards_at(self, times: Floats) -> Callable[[int, int], Floats]:
        """A function from a chunk to its cumulative hazards at ``times``, which has one row or one a replicate."""
        if len(times) == 1 and not self.varies:
            shared = cumhazard(self.distribution, times)
            return lambda start, stop: shared
        every = np.broadcast_to(times, (self.size, times.shape[1]))
        return lambda start, stop: cumhazard(self.part(start, stop), every[start:stop])

    def count_failures(self, n: int, times: Floats, rule: Compiled) -> tuple[Counts, Counts]:
        """Failures and withdrawals in stages that end at the one row of ``times``."""
        stages, dtype = times.shape[1], count_type(n)
        self.reserve(2 * dtype.itemsize * self.size * stages, 2 * stages)
        failures, withdrawn = np.empty((2, self.size, stages), dtype)
        hazards = self.hazards_at(times)

        def work(start: int, stop: int) -> None:
            ends = hazards(start, stop)
            starts = np.zeros_like(ends)
            starts[:, 1:] = ends[:, :-1]
            chances = chance_between(starts, ends)
            kernels.at_times(
                self.key, self.first + start, n, rule, chances, failures[start:stop], withdrawn[start:stop]
            )

        self.in_chunks(work, stages)
        return failures, withdrawn

    def list_failures(
        self, ends: Floats, failed: Counts, seen: Counts, held: int = 0, last: Floats | None = None
    ) -> tuple[Floats, Indices]:
        """Times of the first ``seen`` of the ``failed`` in each stage, end to end, and each replicate's offset.

        ``held`` is the number of bytes that the caller keeps. ``last`` gets each replicate's last time, if it has one.
        """
        lengths = kernels.row_totals(seen)
        longest = int(lengths.max(initial=0))
        needed = 8 * int(lengths.sum(dtype=float)) + 16 * self.size + held
        if self.pilot_for is not None:
            self.pilot_for.reserve(needed * self.pilot_for.size // self.size, longest)
            raise _PilotFits
        self.reserve(needed, longest)
        offsets = offsets_of(lengths)
        listed = np.empty(offsets[-1])
        hazards, key = self.hazards_at(ends), subkey(self.key, "within stages")

        def work(start: int, stop: int) -> None:
            values = listed[offsets[start] : offsets[stop]]
            if not len(values):
                return
            cdf, runs = -np.expm1(-hazards(start, stop)), seen[start:stop]
            kernels.within_stages(key, self.first + start, cdf, failed[start:stop], runs, values)
            _invert_runs(self.part(start, stop), values, lengths[start:stop])
            require_finite(kernels.order_listed(values, ends if len(ends) == 1 else ends[start:stop], runs))
            if last is not None:
                listed.take(offsets[start + 1 : stop + 1] - 1, out=last[start:stop], mode="clip")

        self.in_chunks(work, max(len(listed) // max(self.size, 1), longest // 4) + seen.shape[1])
        return listed, offsets

    def timed_store(self, times: Floats, failures: Counts, withdrawn: Counts, exact: bool) -> StageStore:
        """Stages that end at times, with the failure times drawn if they are ``exact``."""
        kinds = np.full(times.shape[1], rows.LISTED if exact else rows.COUNTED, dtype=np.uint8)
        held = times.nbytes + failures.nbytes + withdrawn.nbytes
        listing = self.list_failures(times, failures, failures, held) if exact else (None, None)
        return StageStore(self.size, kinds, times, failures, withdrawn, *listing)

    def failure_store(
        self,
        n: int,
        m: int,
        rule: Compiled = NOBODY,
        *,
        limit: float = np.inf,
        mode: int = kernels.HOLD,
        group: int = 1,
        unseen: int = 0,
        last: Floats | None = None,
    ) -> StageStore:
        """``m`` stages that end at failures, with the options of the ``at_failures`` kernel.

        ``last`` gets each replicate's last time, which is cheap only while its row is in cache.
        """
        columns = m + (mode == kernels.EXTEND)
        own_failures = mode != kernels.HOLD
        own_withdrawn = own_failures or (rule is not NOBODY and (limit < np.inf or rule[0] != kernels.COUNTS))
        dtype = count_type(n * group)
        needed = (8 + (own_failures + own_withdrawn) * dtype.itemsize) * self.size * columns
        self.reserve(needed + (mode == kernels.EXTEND) * 32 * self.size, 2 * columns)
        times = np.empty((self.size, columns))
        failures = np.empty_like(times, dtype) if own_failures else None
        withdrawn = np.empty_like(times, dtype) if own_withdrawn else None
        # An extra stage runs from failure m, so it is the second of two, the first of which lists nothing.
        extended = self.size if mode == kernels.EXTEND else 0
        ends, extra = np.empty((extended, 2)), np.zeros((extended, 2), dtype)
        limits = self.hazards_at(np.array([[limit]])) if np.isfinite(limit) else lambda start, stop: np.array([[limit]])

        def work(start: int, stop: int) -> None:
            chunk, early = times[start:stop], np.empty(stop - start, dtype=np.int64)
            counts = [None if column is None else column[start:stop] for column in (withdrawn, failures)]
            design = n, group, unseen, rule, mode, limits(start, stop).ravel()
            kernels.at_failures(self.key, self.first + start, *design, chunk, counts[0], counts[1], early)
            invert(self.part(start, stop), chunk)
            require_finite(kernels.order_stages(chunk, early, limit, mode))
            if last is not None:
                last[start:stop] = chunk[:, -1]
            if extended and failures is not None:
                ends[start:stop, 0], ends[start:stop, 1] = chunk[:, m - 1], chunk[:, m]
                extra[start:stop, 1] = failures[start:stop, m]

        self.in_chunks(work, columns)
        kinds = np.full(columns, rows.AT_END, dtype=np.uint8)
        if withdrawn is None:
            planned = np.zeros(m) if rule[1] is None else rule[1].copy()
            planned[-1] = n - unseen - m - planned[:-1].sum()
            withdrawn = group * (planned[None] + 1) - 1
        if failures is None:
            failures = np.ones((1, m))
        if mode != kernels.EXTEND:
            return StageStore(self.size, kinds, times, failures, withdrawn)
        kinds[m] = rows.LISTED
        listing = self.list_failures(ends, extra, extra, needed + ends.nbytes + extra.nbytes)
        return StageStore(self.size, kinds, times, failures, withdrawn, *listing)


def count_type(units: int) -> np.dtype[Any]:
    """The type in which counts are stored. Fresh memory costs as much as drawing, so it is kept small."""
    return np.dtype(np.uint16 if units < 2**16 else np.float64)


def cumhazard(distribution: Family, times: Floats) -> Floats:
    """Cumulative hazards at times that have a row for each replicate."""
    hazards = distribution._cumhazard_rows(times)
    if np.count_nonzero(hazards >= 0) < hazards.size:
        at = times[~(hazards >= 0)][0]
        raise ValueError(f"distribution has no valid cumulative hazard at time {at}; check its formula and parameters")
    return hazards


def chance_between(start: Floats, end: Floats) -> Floats:
    """Probability that a unit alive at one cumulative hazard fails by another."""
    # Past the end of the support both are infinite, and nobody is alive.
    return -np.expm1(np.minimum(np.minimum(start, 1e300) - end, 0))


def invert(distribution: Family, hazards: Floats) -> None:
    """Turn rows of positive, finite cumulative hazards into times, in place."""
    if not distribution._shape:
        hazards = hazards.reshape(1, -1)
    if len(hazards) > 1:
        distribution._invert(hazards, out=hazards, inside=True)
        return
    for at in range(0, hazards.size, _PIECE):
        piece = hazards[:, at : at + _PIECE]
        distribution._invert(piece, out=piece, inside=True)


def _invert_runs(distribution: Family, hazards: Floats, lengths: Indices) -> None:
    """As ``invert``, for rows of unequal lengths laid end to end."""
    if not distribution._shape or len(lengths) == 1:
        invert(distribution, hazards[None])
    elif hazards.size:
        used = np.arange(int(lengths.max())) < lengths[:, None]
        padded = np.ones(used.shape)
        padded[used] = hazards
        invert(distribution, padded)
        hazards[:] = padded[used]


def require_finite(finite: bool) -> None:
    """Refuse a simulated failure that has no finite time."""
    if not finite:
        raise ValueError(
            "distribution gave a lifetime that is not a finite float; use a larger time unit or less extreme "
            "parameters, or a scheme that ends at a fixed time"
        )
