"""The log-likelihood in the coordinates of the two predictors, by the chain rule from the family's own terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cencore._kernels.likelihood import LaneSums
from cencore._threads import run_chunks
from cencore._types import Floats
from cencore.inference.regression.design import Design, transformed, triangular_root
from cencore.inference.regression.forms import LOCATION, LOG_SCALE
from cencore.inference.regression.rows import Rows

Jet = tuple[float, Floats, Floats]  # a value, its gradient and its Hessian
_ROWS_A_CHUNK = 4096  # fixed, so that sums do not depend on the threads
_CHUNKS_A_ROUND = 64  # whose sums are held at once
# A scale below this share of its row's time is rounding, in which a spike would pass for a maximum.
_LEAST_LOG_SCALE = np.log(1e-13)


class Surface(NamedTuple):
    """A regression to maximise. A point lists the location's coordinates, and then the log scale's."""

    rows: Rows
    location: Design
    log_scale: Design
    threads: int | None
    tether: Callable[[Floats], Jet] | None = None  # added to the log-likelihood, to trace a profile

    @property
    def split(self) -> int:
        return len(self.location.lines)

    def predictors(self, point: Floats) -> Floats:
        """The location and the log scale of each row."""
        parts = zip((self.location, self.log_scale), np.split(point, [self.split]), strict=True)
        return np.array([design.offset + coordinates @ design.lines for design, coordinates in parts])

    def scale_room(self, predictors: Floats) -> Floats:
        """How far each row's log scale is above the least that doubles can resolve."""
        return predictors[LOG_SCALE] - _LEAST_LOG_SCALE - np.log(np.maximum(abs(predictors[LOCATION]), 1e-3))


class Frame:
    """Coordinates around a point, in which one unit moves the rows by about one scale, or their log scale by 1."""

    def __init__(self, surface: Surface, origin: Floats) -> None:
        self.surface, self.origin, self.base = surface, origin, surface.predictors(origin)
        self._source, lines, split = surface.rows.source(), surface.location.lines, surface.split
        log_scale = self.base[LOG_SCALE]
        self.basis = np.eye(len(origin))
        least = log_scale.min()
        if log_scale.max() - least > 1:
            weights = np.exp(np.maximum(least - log_scale, -30))
            self.basis[:split, :split] = np.linalg.inv(triangular_root(lines * weights))
        self.basis[:split, :split] *= np.exp(np.clip(least, -300, 300))
        self.lines = (transformed(self.basis[:split, :split].T, lines), surface.log_scale.lines)
        self.parts = (slice(0, split), slice(split, len(origin)))

    def point(self, x: Floats) -> Floats:
        return self.origin + self.basis @ x

    def predictors(self, x: Floats, rows: slice = slice(None)) -> Floats:
        return self.base[:, rows] + [
            x[part] @ lines[:, rows] for part, lines in zip(self.parts, self.lines, strict=True)
        ]

    def __call__(self, x: Floats, width: float = 0.0) -> Jet:
        """The jet at ``x``; with a ``width``, that of the family's rounded twin."""

        def chunk_jet(rows: slice) -> Floats:
            predictors = self.predictors(x, rows)
            value, first, second = self._terms(rows, predictors, width)
            resolved = not len(self.lines[LOG_SCALE]) or self.surface.scale_room(predictors).min() > 0
            gradient = [lines[:, rows] @ slopes for lines, slopes in zip(self.lines, first, strict=True)]
            return np.concatenate([[value if resolved else np.nan], *gradient, self._products(rows, second).ravel()])

        total, size = self._sum(chunk_jet), len(x)
        value, gradient, hessian = total[0], total[1 : size + 1], total[size + 1 :].reshape(size, size)
        if self.surface.tether is None:
            return value, gradient, hessian
        with np.errstate(all="ignore"):
            pull = self.surface.tether(self.point(x))
            return value + pull[0], gradient + pull[1] @ self.basis, hessian + self.basis.T @ pull[2] @ self.basis

    def outer_product(self, predictors: Floats) -> Floats:
        """The sum over units of the outer product of their scores."""

        def chunk_product(rows: slice) -> Floats:
            first = self._terms(rows, predictors[:, rows], 0.0)[1]
            return self._products(rows, first[[0, 0, 1]] * (first[[0, 1, 1]] / self.surface.rows.count[rows]))

        return self._sum(chunk_product)

    def _terms(self, rows: slice, predictors: Floats, width: float) -> tuple[float, Floats, Floats]:
        """The rows' total, and each row's two first and three second derivatives in the predictors."""
        form, size = self.surface.rows.form, predictors.shape[1]
        model = (form.rounded if width and form.rounded else form.family)._compiled().model(2)
        params, jets = np.full((model.n_params, size), width), np.empty((size, model.jet_size))
        slots = list(enumerate(zip(form.sources, form.signs, strict=True)))
        for j, (source, sign) in slots:
            params[j] = sign * predictors[source]
        LaneSums(model, 1).by_row(self._source, rows.start, params.T, jets)
        first, second = np.zeros((2, size)), np.zeros((3, size))
        for i, (source, sign) in slots:
            first[source] = sign * jets[:, 1 + i]
            for j, (other, other_sign) in slots[: i + 1]:
                second[source + other] = sign * other_sign * jets[:, 1 + model.n_params + i * (i + 1) // 2 + j]
        return jets[:, 0].sum(), first, second

    def _products(self, rows: slice, weights: Floats) -> Floats:
        """The symmetric matrix that each row's 2 by 2 matrix in the predictors gives in the coordinates."""
        out = np.empty(self.basis.shape)
        for i, j in ((LOCATION, LOCATION), (LOG_SCALE, LOCATION), (LOG_SCALE, LOG_SCALE)):
            block = (self.lines[i][:, rows] * weights[i + j]) @ self.lines[j][:, rows].T
            out[self.parts[i], self.parts[j]], out[self.parts[j], self.parts[i]] = block, block.T
        return out

    def _sum(self, of_chunk: Callable[[slice], Floats]) -> Floats:
        starts = range(0, self.base.shape[1], _ROWS_A_CHUNK)
        found: dict[int, Floats] = {}

        def work(place: int, _: int) -> None:
            with np.errstate(all="ignore"):
                found[place] = of_chunk(slice(current[place], current[place] + _ROWS_A_CHUNK))

        total = np.zeros(())
        for first in range(0, len(starts), _CHUNKS_A_ROUND):
            current = starts[first : first + _CHUNKS_A_ROUND]
            run_chunks(work, len(current), 1, self.surface.threads if len(current) > 2 else 1)
            with np.errstate(all="ignore"):
                total = sum((found.pop(place) for place in range(len(current))), total)
        return total
