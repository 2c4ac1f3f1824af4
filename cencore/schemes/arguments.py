"""Checks on the arguments of schemes and removal rules, which keep them as plain Python values."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np

from cencore.data import checks

MAX_UNITS = 10**15  # every count is exact in a float


def whole(value: Any, name: str, least: int = 1, most: int = MAX_UNITS, why: str = "") -> int:
    """A whole number from ``least`` to ``most``. A float such as ``1e9`` will do."""
    value = _number(value, name, "a whole number")
    if not least <= value <= most or value != int(value):
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}{why}, not {value}")
    return int(value)


def real(value: Any, name: str, *, infinite: bool = False) -> float:
    """A number that is finite, or with ``infinite`` at least not NaN."""
    try:
        number = float(_number(value, name, "a number"))
    except OverflowError:
        raise ValueError(f"{name} does not fit a float; use a larger unit") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be a {'' if infinite else 'finite '}number, not {number}")
    return number


def _number(value: Any, name: str, kind: str) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {kind}, not {reprlib.repr(value)}")
    return value.item() if isinstance(value, np.generic) else value  # a narrow type would overflow when compared


def stage_times(times: Any) -> tuple[float, ...]:
    """Finite times that rise."""
    values = checks.finite_times(times, "times")
    if not len(values):
        raise ValueError("times is empty; give the time at which each stage ends")
    checks.require_rising(values, "times")
    return tuple(values.tolist())


def shares(values: Any, name: str) -> float | tuple[float, ...]:
    """One number from 0 to 1, or one for each stage."""
    array = checks.column(values, name, scalar=True)
    flat = array.reshape(-1)
    if not len(flat):
        raise ValueError(f"{name} is empty; give one number from 0 to 1, or one for each stage")
    where = " in row {row}" if array.ndim else ""
    message = f"{name} is {{share}}{where}, but must be from 0 to 1 (for 25%, write 0.25)"
    checks.refuse((flat < 0) | (flat > 1), message, share=flat)
    return tuple(flat.tolist()) if array.ndim else float(array)


def stop_rule(stop: Any) -> str:
    """Which of a failure and a time ends a hybrid test."""
    if not isinstance(stop, str) or stop not in ("first", "last"):
        raise ValueError(f"stop must be 'first' or 'last', not {reprlib.repr(stop)}")
    return str(stop)
