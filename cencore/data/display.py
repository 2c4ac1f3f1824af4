"""A sample as text: its stages when it follows a scheme, otherwise its rows."""

import numpy as np

from cencore._types import Floats

_MOST_LINES = 40


def stage_columns(lower: Floats, upper: Floats, count: Floats) -> dict[str, Floats]:
    """What happened at each time. ``at risk`` counts the units on test just before."""
    failed = upper < np.inf
    times, stage = np.unique(np.where(failed, upper, lower), return_inverse=True)
    failures = np.bincount(stage, count * failed).astype(float)
    withdrawn = np.bincount(stage, count * ~failed).astype(float)
    at_risk = np.cumsum((failures + withdrawn)[::-1])[::-1]
    return {"time": times, "failures": failures, "withdrawn": withdrawn, "at risk": at_risk}


def number(value: float) -> str:
    """A whole number in full, any other to six digits."""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e16 else f"{value:.6g}"


def quantity(value: float, noun: str) -> str:
    """``1 unit``, ``2 units``."""
    return f"{number(value)} {noun}{'' if value == 1 else 's'}"


def text_table(columns: dict[str, Floats]) -> str:
    """Right-aligned columns, without the middle of a long table."""
    half = _MOST_LINES // 4
    cells = []
    for name, values in columns.items():
        if len(values) > _MOST_LINES:
            texts = [name, *map(number, values[:half]), "...", *map(number, values[-half:])]
        else:
            texts = [name, *map(number, values)]
        width = max(map(len, texts))
        cells.append([text.rjust(width) for text in texts])
    return "\n".join("  ".join(line) for line in zip(*cells, strict=True))
