"""A user's function of a distribution, evaluated at many parameter values."""

import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cencore._formula.node import Link
from cencore._memory import require_memory
from cencore._types import Floats
from cencore.estimators.links import links_of, shifted
from cencore.families import Family

_VALUES_AT_ONCE = 1 << 16


class Quantity:
    """``function(distribution)`` as a map from ``(points, p)`` parameters to ``(points, *shape)`` values.

    What the function gives for one distribution defines it. It is given arrays of parameters only in a layout that is
    seen to reproduce that, since broadcasting alone can mistake the function's own axis for the replicates'. A function
    that no layout suits (``math.log``, an ``if``, a sum over its own axis) is called once for each point.
    """

    def __init__(self, family: type[Family], function: Callable[[Any], Any], typical: Floats) -> None:
        """``typical`` is one row of parameters at which the function ought to work."""
        if not callable(function):
            raise TypeError(
                f"function must take a distribution, as in lambda d: d.sf(10), but is {reprlib.repr(function)}"
            )
        self.family, self.function, self._typical = family, function, typical
        with np.errstate(all="ignore"):
            self.shape: tuple[int, ...] = self._at_one(typical).shape
        self._layouts: list[tuple[int, int] | None] = []  # empty until arrays are first needed

    def __call__(self, params: Floats) -> Floats:
        """NaN where a parameter is."""
        width = math.prod(self.shape)
        require_memory(8 * len(params) * width, f"a function with {width:,} values", "ask for fewer at a time")
        out = np.full((len(params), *self.shape), np.nan)
        known = np.isfinite(params)
        rows = None if known.all() else np.flatnonzero(known.all(axis=1))
        size = max(_VALUES_AT_ONCE // max(width, 1), 1)
        with np.errstate(all="ignore"):
            if not self._layouts:
                self._layouts.append(self._find_layout())
            layout = self._layouts[0]
            for start in range(0, len(params) if rows is None else len(rows), size):
                part = slice(start, start + size) if rows is None else rows[start : start + size]
                out[part] = self._one_by_one(params[part]) if layout is None else self._at_many(params[part], *layout)
        return out

    def _evaluate(self, values: Sequence[Any]) -> Floats:
        answer = self.function(self.family._unchecked(values))
        array = np.asarray(answer)
        if array.dtype.kind not in "fiub":
            hint = "; call the method, as in d.mean()" if callable(answer) else ""
            raise TypeError(f"function must return a real number or an array of them, not {reprlib.repr(answer)}{hint}")
        return array.astype(float, copy=False)

    def _at_one(self, point: Floats) -> Floats:
        return self._evaluate(point.tolist())

    def _one_by_one(self, params: Floats) -> Floats:
        out = np.full((len(params), *self.shape), np.nan)
        for row, point in enumerate(params):
            try:
                value = self._at_one(point)
            except (ArithmeticError, ValueError):  # how plain Python says NaN
                continue
            if value.shape != self.shape:
                raise ValueError(f"function must return one shape, but gave {self.shape} and then {value.shape}")
            out[row] = value
        return out

    def _spread(self, params: Floats, spare_axes: int) -> Floats:
        return self._evaluate(list(params.T.copy().reshape(params.shape[1], -1, *[1] * spare_axes)))

    def _at_many(self, params: Floats, spare_axes: int, axis: int) -> Floats:
        if len(params) == 1:  # the function might squeeze an axis of length 1
            return self._at_many(params[[0, 0]], spare_axes, axis)[:1]
        return np.moveaxis(self._spread(params, spare_axes), axis, 0).reshape(len(params), *self.shape)

    def _find_layout(self) -> tuple[int, int] | None:
        """How many axes of length 1 to put after the parameters' own, and where that one comes out."""
        count = next(k for k in range(3, 100) if k not in self.shape)
        links = links_of(self.family)
        units = np.where([link is Link.IDENTITY for link in links], np.abs(self._typical), 1.0)
        nudges = 1e-2 * units * np.sin(np.outer(np.arange(count), np.arange(1, len(links) + 1)))
        probes = shifted(self._typical[None], nudges, links)
        wanted = self._one_by_one(probes)
        for spare_axes in dict.fromkeys([len(self.shape), *range(len(self.shape) + 2)]):
            try:
                axis = self._spread(probes, spare_axes).shape.index(count)
                # Two lengths, or an array inside the function could pass for the replicates.
                trials = [self._at_many(probes[:k], spare_axes, axis) for k in (count, 2)]
            except Exception:  # the function is not written for such arrays
                continue
            if all(np.allclose(got, wanted[: len(got)], rtol=1e-9, atol=0, equal_nan=True) for got in trials):
                return spare_axes, axis
        return None
