"""The rows of a sample that hold information, in a time unit near their own size."""

import copy

import numpy as np
from numpy.typing import NDArray

from cencore._kernels.rows import FlatRows
from cencore.data import Sample
from cencore.inference.regression.forms import Form


class Rows:
    """``index`` gives each row's place in the sample. ``low``, ``high`` and ``entered`` are on the location's axis."""

    def __init__(self, form: Form, sample: Sample) -> None:
        start = 0.0 if form.logged else -np.inf
        entry = np.maximum(sample.entry, start)
        lower, upper = np.maximum(sample.lower, entry), sample.upper
        exact, late = lower == upper, upper == np.inf
        early = ~exact & (lower == entry)
        kept = np.flatnonzero((sample.count > 0) & ~(early & late))
        if not len(kept):
            raise ValueError("sample holds no information: every unit was withdrawn as soon as watching began")
        # Rows of one kind lie together, so that a vector of them runs one of the evaluator's programs and not all.
        self.index = index = kept[np.argsort((exact + 2 * late.astype(np.int8))[kept], kind="stable")]
        self.form, self.count = form, sample.count[index]
        self.exact, self.early, self.late = exact[index], early[index], late[index]
        lower, upper, entry = lower[index], upper[index], entry[index]
        self.shift, self.unit = _origin_and_unit(form, np.where(self.late, lower, upper))
        with np.errstate(over="ignore"):
            self._times = [(times - self.shift) / self.unit for times in (lower, upper, entry)]
        self._index_times()

    def _index_times(self) -> None:
        self.low, self.high, self.entered = map(self.form.axis, self._times)

    def source(self) -> FlatRows:
        lower, upper, entry = self._times
        return FlatRows(lower, upper, self.count, entry if self.entered.max() > -np.inf else None)

    def with_exact(self, chosen: NDArray[np.bool_]) -> "Rows":
        """A copy in which the chosen intervals are failures at their midpoints."""
        rows = copy.copy(self)
        lower, upper = (times.copy() for times in self._times[:2])
        lower[chosen] = upper[chosen] = (lower[chosen] + upper[chosen]) / 2
        rows._times, rows.exact = [lower, upper, self._times[2]], self.exact | chosen
        rows._index_times()
        return rows

    @property
    def loglik_shift(self) -> float:
        """What the change of unit takes from the densities."""
        return -float(self.count[self.exact].sum() * np.log(self.unit))


def _origin_and_unit(form: Form, times: NDArray[np.float64]) -> tuple[float, float]:
    """Both are such that standardising rounds nothing, which a hairline interval depends on."""
    least, most = float(times.min()), float(times.max())
    if form.logged:
        return 0.0, 2.0 ** round(np.clip((np.log2(least) + np.log2(most)) / 2, -1000, 1000))
    shift = least if most - least < 0.25 * min(abs(least), abs(most)) else 0.0
    sizes = abs(times[times != shift] - shift)
    size = np.median(sizes) if len(sizes) else abs(shift) or 1.0
    return shift, 2.0 ** round(np.clip(np.log2(size), -1000, 1000))
