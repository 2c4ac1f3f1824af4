"""One linear predictor, in coordinates that do not depend on the units or the origin of its covariates."""

from collections.abc import Mapping

import numpy as np

from cencore._types import Floats

_COLLINEAR = 1e-7  # of a column's spread: what the columns before it may leave unexplained
_ROUNDING = 2e-15  # of a column's largest value
_ROWS_A_CHUNK = 4096


def triangular_root(lines: Floats) -> Floats:
    """The upper triangle ``r`` with ``r.T @ r`` the mean product of ``lines``, found without squaring them."""
    k, n = lines.shape
    root = np.zeros((k, k))
    for first in range(0, n if k else 0, _ROWS_A_CHUNK):
        root = np.linalg.qr(np.hstack([root.T, lines[:, first : first + _ROWS_A_CHUNK]]).T, mode="r")
    return root / np.sqrt(n)


def transformed(matrix: Floats, lines: Floats) -> Floats:
    """``matrix @ lines``, in pieces between which Ctrl-C is seen."""
    out = np.empty((len(matrix), lines.shape[1]))
    for first in range(0, lines.shape[1], _ROWS_A_CHUNK):
        out[:, first : first + _ROWS_A_CHUNK] = matrix @ lines[:, first : first + _ROWS_A_CHUNK]
    return out


def null_space(lines: Floats) -> Floats:
    """Orthonormal columns that span the directions which move none of the rows in ``lines``."""
    if not lines.size:
        return np.eye(len(lines))
    _, sizes, directions = np.linalg.svd(triangular_root(lines))
    return directions[sizes <= 1e-10 * sizes[0]].T


class Design:
    """The predictor is ``origin + unit * (offset + coordinates @ lines)``, where ``lines`` are orthonormal.

    ``offset`` carries the fixed coefficients, and there is a coordinate for each free one. The bracket is on the
    scale of the standardised times.
    """

    def __init__(
        self, argument: str, names: list[str], coded: Floats, fixed: Mapping[str, float], origin: float, unit: float
    ) -> None:
        self.names, self.origin, self.unit = names, origin, unit
        self.free = np.array([name not in fixed for name in names])
        self._held = np.array([fixed.get(name, origin if j == 0 else 0.0) for j, name in enumerate(names)])
        free = coded if self.free.all() else coded[self.free]
        # Powers of two lose no digits, so a column far from 0 keeps all of its spread.
        exponents = np.frexp(np.maximum(free.max(axis=1), -free.min(axis=1)))[1]
        self._sizes = np.ldexp(1.0, np.clip(exponents - 1, -1000, 1000))
        self._centres = np.zeros(len(free))
        if self.free[0]:
            self._centres[1:] = [np.mean(line / size) for line, size in zip(free[1:], self._sizes[1:], strict=True)]
        centred = self._centred(free)
        root = triangular_root(centred)
        self._require_independent(argument, root, coded.shape[1])
        self._whitening = np.linalg.inv(root)
        self.lines, self.offset = transformed(self._whitening.T, centred), self._offset(coded)

    def _centred(self, free: Floats) -> Floats:
        centred = free / self._sizes[:, None]
        centred -= self._centres[:, None]
        return centred

    def _offset(self, coded: Floats) -> Floats:
        offset = np.full(coded.shape[1], self._held[0] - self.origin)
        for j in np.flatnonzero(self._held[1:]) + 1:
            offset += self._held[j] * coded[j]
        return offset / self.unit

    def at(self, coded: Floats) -> tuple[Floats, Floats]:
        """The predictor at other covariates, divided by ``unit``: its constant, and its slope in each coordinate."""
        lines = self._whitening.T @ self._centred(coded[self.free])
        return self.origin / self.unit + self._offset(coded), lines

    def spans(self, other: "Design") -> bool:
        """Whether this can give every predictor that ``other`` can, on the same rows."""
        lines = np.vstack([other.lines, other.offset - self.offset])
        left = lines - (lines @ self.lines.T / lines.shape[1]) @ self.lines
        return bool((abs(left).max(axis=1) <= 1e-6 * np.maximum(abs(lines).max(axis=1), 1e-3)).all())

    def coefficient_map(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients are ``constant + factor * (matrix @ coordinates)``. Only ``factor`` can be extreme."""
        matrix, factor = np.zeros((len(self.names), len(self.lines))), np.ones(len(self.names))
        matrix[self.free], factor[self.free] = self._whitening, self.unit / self._sizes
        matrix[0] -= self._centres @ self._whitening
        return self._held, factor, matrix

    def moved_by(self, direction: Floats) -> dict[str, float]:
        """The coefficients that change along a direction in the coordinates, each with the sign of its change."""
        matrix = self.coefficient_map()[2]
        change = matrix @ direction
        moved = abs(change) > 1e-6 * np.linalg.norm(matrix, axis=1) * np.linalg.norm(direction)
        return {self.names[j]: float(np.sign(change[j])) for j in np.flatnonzero(moved)}

    def _require_independent(self, argument: str, root: Floats, rows: int) -> None:
        labels = [name.partition(".")[2] for name, free in zip(self.names, self.free, strict=True) if free]
        if len(labels) > rows:
            raise ValueError(
                f"{argument} has {len(labels)} coefficients, but only {rows} rows of the sample hold any information, "
                f"so its columns ({', '.join(map(repr, labels))}) are collinear; drop some"
            )
        spreads = np.linalg.norm(root, axis=0)
        for j, label in enumerate(labels):
            if spreads[j] <= _ROUNDING * 10:
                raise ValueError(
                    f"{argument} column {label!r} is constant over the rows that hold any information, so it is "
                    "collinear with the intercept, which is always added; drop it"
                )
            if abs(root[j, j]) > 1e-2 * spreads[j]:
                continue
            shares = abs(np.linalg.solve(root[:j, :j], root[:j, j]))
            if abs(root[j, j]) <= _COLLINEAR * spreads[j] + _ROUNDING * (1 + shares.sum()):
                others = [repr(labels[i]) for i in np.flatnonzero(shares * spreads[:j] > 1e-5 * spreads[j])]
                raise ValueError(
                    f"{argument} column {label!r} is collinear with {', '.join(others)}, so their effects cannot be "
                    "told apart; drop one of them"
                )
