"""Checks on options that are single values."""

import numbers
from typing import Any

import numpy as np


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r:.80}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {int(value):,}")
    return int(value)


def number_between(value: Any, name: str, low: float, high: float, hint: str = "") -> float:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r:.80}")
    if isinstance(value, numbers.Rational) and abs(int(value.numerator)) >= 2**1023 * int(value.denominator):
        raise ValueError(f"{name} is too large for a float")
    if not low < float(value) < high:
        raise ValueError(f"{name} must be strictly between {low:g} and {high:g}{hint}, not {value}")
    return float(value)


def true_or_false(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)
