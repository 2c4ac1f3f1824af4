"""Cut what is missing into chunks of a fraction of a second, and gather them as they finish."""

import time
from collections.abc import Callable, Iterator

from cencore.estimators.result import BOOTSTRAPS
from cencore.study.cell import Cell, power_of_two
from cencore.study.executors import Runner
from cencore.study.tally import Piece, Tally

_GROWTH = 32  # how far beyond the largest chunk so far its timing is trusted
_UNEVEN_GROWTH = 4  # with a bootstrap, which costs nothing for a replicate that has not converged
_LEAST_SHRINK = 16
_NEW_CELL_SHARE = 0.25  # of a chunk's time, while the only timing is another cell's
_RECOUNT_SECONDS = 2


class Pace:
    """Chooses the sizes of chunks from their timings, which no result depends on."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._rows: dict[object, float] = {}  # that a chunk should have, by cell and by fitted family

    def observe(self, cell: Cell, replicates: int, seconds: float) -> None:
        rows = replicates * cell.rows
        growth = _GROWTH if set(BOOTSTRAPS).isdisjoint(cell.analysis.intervals) else _UNEVEN_GROWTH
        trusted = max(growth * rows, self._rows.get(cell, 0))
        self._rows[cell] = min(rows * self._seconds / max(seconds, 1e-9), trusted)
        self._rows[cell.quantities.family] = self._rows[cell] * _NEW_CELL_SHARE

    def size(self, cell: Cell) -> int:
        rows = self._rows.get(cell, self._rows.get(cell.quantities.family, 0))
        return min(power_of_two(rows / cell.rows), cell.largest_chunk)


def run_all(tallies: list[Tally], runner: Runner, finished: Callable[[int, Piece], None], *, extensible: bool) -> None:
    """Complete every tally, and call ``finished`` with each new piece and its cell's index."""
    pace = Pace(runner.chunk_seconds)
    unsent = sum(tally.replicates - tally.done for tally in tallies)
    room, counted, flying = runner.room(), time.monotonic(), 0

    def chunks() -> Iterator[tuple[int, int, int]]:
        for index, tally in enumerate(tallies):
            cell = tally.cell
            for start, end in tally.gaps:
                # A longer run cannot use a chunk with a ragged end, so that end is a small chunk of its own.
                last_edge = cell.edge_before(end) if extensible else end
                while start < end:
                    size = pace.size(cell)
                    if room > 1:  # toward the end chunks shrink, so that no worker is left with the last long one
                        size = min(size, max(power_of_two(unsent / room), size // _LEAST_SHRINK))
                    stop = cell.edge_before(start + max(size, cell.step(start)))
                    stop = min(stop, last_edge if start < last_edge else end)
                    yield index, start, stop
                    start = stop

    waiting = chunks()
    try:
        while unsent or flying:
            while unsent and flying < room:
                index, start, stop = next(waiting)
                runner.submit(index, tallies[index].cell, start, stop, tallies[index].keep)
                unsent, flying = unsent - (stop - start), flying + 1
            index, (piece, seconds) = runner.collect()
            flying -= 1
            pace.observe(tallies[index].cell, piece.stop - piece.start, seconds)
            tallies[index].add(piece)
            finished(index, piece)
            if time.monotonic() > counted + _RECOUNT_SECONDS:
                room, counted = runner.room(), time.monotonic()
    finally:
        runner.close()
