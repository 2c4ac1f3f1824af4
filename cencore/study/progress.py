"""A bar with the time left, for a terminal or a notebook."""

import sys
import time
from typing import Any

import numpy as np

_WIDTH = 24
_REDRAW_SECONDS = 0.1


def wants_progress(progress: Any) -> bool:
    if progress is None:
        return _is_terminal() or _in_notebook()
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, not {progress!r:.80}")
    return bool(progress) and sys.stderr is not None


def _is_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def open_bar(total: int, done: int) -> Any:
    """Something with ``update(replicates)`` and ``close()``: tqdm's bar if that is installed."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return PlainBar(total, done)
    return tqdm(total=total, initial=done, unit=" samples", unit_scale=True, smoothing=0.02, miniters=1)


class PlainBar:
    def __init__(self, total: int, done: int) -> None:
        self._total, self._done, self._resumed = total, done, done
        self._began = time.monotonic()
        self._draw()

    def update(self, replicates: int) -> None:
        self._done += replicates
        if time.monotonic() >= self._drawn + _REDRAW_SECONDS:
            self._draw()

    def close(self) -> None:
        self._draw()
        sys.stderr.write("\n")

    def _draw(self) -> None:
        self._drawn = time.monotonic()
        spent, new = self._drawn - self._began, self._done - self._resumed
        left = f", {_clock(spent * (self._total - self._done) / new)} left" if new else ""
        bar = "#" * (_WIDTH * self._done // self._total)
        line = f"{100 * self._done // self._total:3d}% |{bar:{_WIDTH}}| {_clock(spent)} spent{left}"
        sys.stderr.write(f"\r{line:70}")
        sys.stderr.flush()


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}" if minutes >= 60 else f"{minutes}:{seconds:02d}"
