"""Where chunks run: on this thread, on threads of our own, or on a user's executor or Dask cluster."""

import concurrent.futures
import functools
import pickle
import queue
import sys
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cencore._lazy import cached_property
from cencore._threads import thread_count
from cencore.study.cell import Cell
from cencore.study.chunk import Outcome, run_chunk


class Runner:
    """Runs each chunk at once, on the caller's thread."""

    chunk_seconds = 0.2  # short enough for Ctrl-C, and long enough to hide the cost of handing a chunk over

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[int, Callable[[], Outcome]]] = queue.SimpleQueue()

    def room(self) -> int:
        """How many chunks to have in flight."""
        return 1

    def submit(self, index: int, cell: Cell, start: int, stop: int, keep: bool) -> None:
        self._finished.put((index, functools.partial(run_chunk, cell, start, stop, keep)))

    def collect(self) -> tuple[int, Outcome]:
        """Wait for any chunk, and give its cell's index and its outcome, or raise its error."""
        while True:
            with suppress(queue.Empty):  # on Windows a wait without an end would not see Ctrl-C
                index, outcome = self._finished.get(timeout=0.25)
                break
        return index, outcome()

    def close(self) -> None:
        """Abandon what is in flight, without waiting for it."""


class ExecutorRunner(Runner):
    chunk_seconds = 0.5

    def __init__(self, executor: Any) -> None:
        super().__init__()
        self._executor = executor
        self._futures: set[Any] = set()
        self._parcel: Parcel | None = None

    def room(self) -> int:
        # The standard pools have no public way to give their size.
        return 2 * (getattr(self._executor, "_max_workers", None) or thread_count(None))

    def _start(self, *arguments: Any) -> Any:
        return self._executor.submit(_run_parcel, *arguments)

    def submit(self, index: int, cell: Cell, start: int, stop: int, keep: bool) -> None:
        if self._parcel is None or self._parcel.contents is not cell:
            self._parcel = Parcel(cell)
        future = self._start(self._parcel, start, stop, keep)
        self._futures.add(future)
        future.add_done_callback(lambda _: self._finished.put((index, functools.partial(self._result, future))))

    def _result(self, future: Any) -> Outcome:
        self._futures.discard(future)
        return future.result()

    def close(self) -> None:
        for future in self._futures:
            future.cancel()


class DaskRunner(ExecutorRunner):
    """Each task carries its whole cell, so the scheduler can rerun it anywhere when a worker is lost."""

    def __init__(self, client: Any) -> None:
        super().__init__(client)
        self._room = 0

    def room(self) -> int:
        # A cluster may grow, or have no workers yet.
        self._room = max(self._room, 2 * sum(self._executor.nthreads().values()), 2)
        return self._room

    def _start(self, parcel: "Parcel", *arguments: Any) -> Any:
        key = f"cencore-study-{uuid.uuid4().hex}"
        return self._executor.submit(_run_parcel, Parcel(parcel.packed), *arguments, key=key, pure=False)

    def close(self) -> None:
        if self._futures and self._executor.status == "running":
            self._executor.cancel(list(self._futures))


class ThreadRunner(Runner):
    """Daemon threads, where a standard pool's would hold up the interpreter's exit after Ctrl-C."""

    def __init__(self, threads: int) -> None:
        super().__init__()
        self._threads, self._started, self._closed = threads, 0, False
        self._waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def room(self) -> int:
        return self._threads + 1

    def submit(self, index: int, cell: Cell, start: int, stop: int, keep: bool) -> None:
        self._waiting.put((index, cell, start, stop, keep))
        if self._started < self._threads:
            self._started += 1
            threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while (task := self._waiting.get()) and not self._closed:
            future: concurrent.futures.Future[Outcome] = concurrent.futures.Future()
            try:
                future.set_result(run_chunk(*task[1:]))
            except BaseException as error:
                future.set_exception(error)
            self._finished.put((task[0], future.result))

    def close(self) -> None:
        self._closed = True
        for _ in range(self._started):
            self._waiting.put(None)


def runner_for(executor: Any, threads: int | None) -> Runner:
    count = thread_count(threads)
    if executor is None:
        return ThreadRunner(count) if count > 1 else Runner()
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        if executor.asynchronous:
            raise ValueError("executor is an asynchronous Client; make one with asynchronous=False")
        return DaskRunner(executor)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a dask.distributed.Client or a concurrent.futures executor such as "
            f"ProcessPoolExecutor(), not {executor!r:.80}"
        )
    return ExecutorRunner(executor)


class Parcel:
    """A cell that is packed, with its lambdas, only if it has to leave this process."""

    def __init__(self, contents: Cell | bytes) -> None:
        self.contents = contents

    @cached_property
    def packed(self) -> bytes:
        if isinstance(self.contents, bytes):
            return self.contents
        try:
            from cloudpickle import dumps

            fix = "keep open files, locks and the like out of its functions, or use threads="
        except ImportError:
            dumps = pickle.dumps
            fix = "lambdas and local functions need cloudpickle: pip install cloudpickle"
        try:
            return dumps(self.contents)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise pickle.PicklingError(f"the study cannot be sent to the executor ({error}); {fix}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.packed,)


_unpack = functools.lru_cache(maxsize=4)(pickle.loads)


def _run_parcel(parcel: Parcel, start: int, stop: int, keep: bool) -> Outcome:
    # Unpacked here and not on arrival, where an error would break the whole pool.
    cell = _unpack(parcel.contents) if isinstance(parcel.contents, bytes) else parcel.contents
    return run_chunk(cell, start, stop, keep)
