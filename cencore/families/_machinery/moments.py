"""Means, variances and residual lives, as integrals of the quantile function.

On that scale the location and spread of a distribution do not matter. One fixed rule serves most; what it cannot
vouch for (a kink, a heavy tail, two modes) goes to adaptive panels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cencore._support.types import FloatOrArray, Floats
from cencore.families._machinery.compiled import Compiled, rows_of
from cencore.families._machinery.mean_rules import mean_by_rules, without_dust
from cencore.families._machinery.order_statistic import OrderStatistic, order_statistic
from cencore.families._machinery.pointwise import blocks, times_at, values_at
from cencore.families._machinery.quadrature import integrate
from cencore.families._machinery.tails import log_hazard

_ROWS_AT_ONCE = 1024
_ONE = np.ones((1, 1))
_EDGES = np.array([1.5, 3.25, 5.0, 8.0, 11.0, 15.0, 20.0, 26.0, 40.0])
# Pairs of log times at which a tail's power is measured. The farthest pair at which the formula holds up is used.
_FAR = np.array([690.0, 640.0, 345.0, 295.0, 170.0, 120.0])
_AT_THRESHOLD = 1e-12  # a tail this near to having no moment is within rounding of it


@dataclass
class _Integral:
    """``E[((T - origin) / unit) ** power]`` for each row, where ``H(T)`` is ``passed`` plus a draw from ``law``."""

    compiled: Compiled
    params: Floats
    law: OrderStatistic
    origin: Floats
    passed: Floats
    power: int
    unit: Floats

    def __getitem__(self, rows: Any) -> "_Integral":
        params, unit = rows_of(self.params, rows), rows_of(self.unit, rows)
        return _Integral(self.compiled, params, self.law, self.origin[rows], self.passed[rows], self.power, unit)

    def value(self) -> Floats:
        out = np.full(len(self.origin), math.nan)
        pending = np.flatnonzero(np.isfinite(self.origin[:, 0]) & ~np.isnan(self.passed[:, 0]))
        if self.compiled.leaves_mass:
            endless = np.isfinite(self.compiled.final_cumhazard(rows_of(self.params, pending)))[:, 0]
            endless = np.broadcast_to(endless, pending.shape)
            out[pending[endless]], pending = math.inf, pending[~endless]
        brief = pending[self.passed[pending, 0] > 1e4 * self.law.typical]
        if len(brief):
            out[brief], settled = self[brief]._by_hazard()
            pending = np.setdiff1d(pending, brief[settled], assume_unique=True)
        if len(pending) and not self.compiled.law.has_kinks:
            out[pending], settled = self[pending]._by_fixed_rule()
            pending = pending[~settled]
        if len(pending):
            out[pending] = self[pending]._by_panels()
        return out

    def _distances(self, x: Floats, log_x: Floats | None = None) -> Floats:
        """``(T - origin) / unit`` at these values of the law."""
        # Times near a finite end hardly differ, so a lost tail there matters only when the integral lies inside it.
        time, middle = self.compiled.law.time, self.passed + self.law.typical
        matters = {-1: math.isinf(time.low) or (middle < 1e-2).any(), 1: math.isinf(time.high) or (middle > 5).any()}
        unmended = tuple(side for side in matters if not matters[side])
        if log_x is None or self.passed.all():
            times = self.passed + x
            times_at(self.compiled, self.params, times, times, unmended=unmended)
        else:
            times = np.where(self.passed > 0, np.log(self.passed + x), log_x) if self.passed.any() else log_x.copy()
            times_at(self.compiled, self.params, times, times, from_log=True, unmended=unmended)
        times -= self.origin
        if (self.unit != 1).any():
            times /= self.unit
        return times

    def _by_hazard(self) -> tuple[Floats, Any]:
        """A residual life so short that ``T`` and the origin share most of their digits, from the hazard's series."""
        law, origin = self.law, self.origin
        here = log_hazard(self.compiled, self.params, origin)
        step = law.typical * np.exp(-here)
        near, far = np.expm1(log_hazard(self.compiled, self.params, origin + step * [1, 2]) - here).T
        slope, bend = 2 * near - far / 2, far - 2 * near
        first, second, third = ((law.levels / law.typical) ** k @ law.weights[0] for k in (1, 2, 3))
        life = step[:, 0] * (first - slope / 2 * second + (slope**2 / 2 - bend / 6) * third)
        kinks = self.compiled.kinks(self.params)
        smooth = (np.abs(far) < 1e-3) & ~((kinks > origin) & (kinks < origin + 40 * step)).any(axis=1)
        at_once = step[:, 0] == 0
        return np.where(at_once, 0.0, life), smooth | at_once

    def _noise(self, size: Floats) -> Floats:
        """The relative error that rounding the times leaves in an integral of this size."""
        return np.fmin(1e-14 * np.abs(self.origin / self.unit)[:, 0] / (size ** (1 / self.power) + 1e-300), 1e-3)

    def _by_fixed_rule(self) -> tuple[Floats, Any]:
        weights = self.law.weights
        values = self._distances(self.law.levels) ** self.power
        total, cosine, sine = np.einsum("ij,kj->ki", values, weights)
        size = np.einsum("ij,j->i", np.abs(values, out=values), weights[0])
        tails = values[:, 0] * weights[0, 0] + values[:, -1] * weights[0, -1]
        settled = (np.hypot(cosine, sine) <= (1e-9 + self._noise(size)) * size) & (tails <= 1e-14 * size)
        return without_dust(total, size), settled & (size < math.inf)

    def _tail(self, side: int) -> tuple[Floats, Floats, Floats]:
        """A far log distance, the depth ``H`` or ``-log H`` there, and the power at which the tail falls."""
        far, depth, index = (np.full(self.origin.shape, math.inf) for _ in range(3))
        end = self.compiled.law.time.high if side > 0 else self.compiled.law.time.low
        if math.isinf(end):
            times = np.broadcast_to(side * np.exp(_FAR), (len(far), len(_FAR)))
            depths = side * values_at(self.compiled, "cumhazard" if side > 0 else "log_cumhazard", self.params, times)
            for k in range(len(_FAR) - 2, -1, -2):
                slope = (depths[:, k] - depths[:, k + 1]) / (_FAR[k] - _FAR[k + 1])
                usable = np.isfinite(slope) & (np.abs(self.origin[:, 0]) < 1e-20 * math.exp(_FAR[k + 1]))
                far[usable], depth[usable, 0], index[usable, 0] = _FAR[k], depths[usable, k], slope[usable]
        return far - np.log(self.unit), depth, index

    def _by_panels(self) -> Floats:
        law, power = self.law, self.power
        left, right = self._tail(-1), self._tail(1)
        # How fast the integrand falls in the log odds, on each side.
        fall_left = np.where(self.passed > 0, law.order, law.order - power / np.maximum(left[2], 0))
        fall_right = law.need - power / np.maximum(right[2], 0)
        exists = (fall_left > _AT_THRESHOLD) & (fall_right > _AT_THRESHOLD)
        first = law.place_of_odds(law.center - 100 * law.width - 1500 / law.order - 50 / fall_left)
        last = law.place_of_odds(law.center + 100 * law.width + 1500 / law.need + 50 / fall_right)
        kinks = values_at(self.compiled, "cumhazard", self.params, self.compiled.kinks(self.params)) - self.passed
        fixed = np.broadcast_to([*-_EDGES, 0.0, *_EDGES], (len(first), 2 * len(_EDGES) + 1))
        edges = np.sort(np.hstack([fixed, np.nan_to_num(law.place(kinks))]), axis=1)

        def integrand(rows: Any, s: Floats) -> Floats:
            x, log_x, log_density = law.at(s)
            distance = self[rows]._distances(x, log_x)
            log_distance = np.log(np.abs(distance))
            # Beyond the range of doubles, a tail goes on as the power law that it was last seen to be.
            for side, (far, depth, index) in ((-1, left), (1, right)):
                if (depth[rows] < 1e4).any():
                    reached = x + self.passed[rows] if side > 0 else np.where(self.passed[rows] > 0, 0, -log_x)
                    beyond = reached > depth[rows]
                    np.copyto(log_distance, far[rows] + (reached - depth[rows]) / index[rows], where=beyond)
                    np.copyto(distance, side, where=beyond)
            values = np.exp(power * log_distance + log_density)
            values[~np.isfinite(distance) & (log_density < -700)] = 0.0
            return np.copysign(values, distance) if power % 2 else values

        spread = np.abs(self._distances(law.typical * np.array([0.5, 2.0]))).sum(axis=1) ** power
        edges = np.where(exists, np.clip(edges, first, last), 0.0)
        total = without_dust(*integrate(integrand, edges, 1e-10 + self._noise(spread), 64))
        sinks = (fall_right[:, 0] > _AT_THRESHOLD) & (power % 2 == 1)
        torn = (fall_left[:, 0] <= _AT_THRESHOLD) & (power % 2 == 1) & (power > 1)  # a mean is inf even then
        return np.where(exists[:, 0], total, np.where(sinks, -math.inf, np.where(torn, math.nan, math.inf)))


def _unit(compiled: Compiled, params: Floats, mean: Floats) -> Floats:
    """1, or a typical distance from the mean where the square of that could leave the range of doubles."""
    times = np.tile([0.2, 2.0], (len(params), 1))
    size = np.abs(times_at(compiled, params, times, times) - mean).max(axis=1, keepdims=True)
    decades = np.abs(np.log10(size))
    return np.where((decades > 50) & (decades < math.inf), size, 1.0)


def _about(compiled: Compiled, params: Floats, origin: Floats, power: int, unit: Floats = _ONE) -> _Integral:
    return _Integral(compiled, params, order_statistic(1.0, 1.0), origin, np.zeros_like(origin), power, unit)


def left_tail_has_no_mean(compiled: Compiled, params: Floats) -> Any:
    return _about(compiled, params, np.zeros((len(params), 1)), 1)._tail(-1)[2][:, 0] <= 1 + _AT_THRESHOLD


def means(compiled: Compiled, params: Floats) -> Floats:
    if (closed := compiled.closed_mean(params)) is not None:
        return np.where(np.isnan(params).any(axis=1), math.nan, closed)
    median = np.full((len(params), 1), math.log(2))
    times_at(compiled, params, median, median)
    above = mean_by_rules(compiled, params, median)
    if len(rest := np.flatnonzero(np.isnan(above))):
        above[rest] = _about(compiled, params, median, 1)[rest].value()
    return np.where(np.isinf(median[:, 0]), median[:, 0], median[:, 0] + above)


def spreads(compiled: Compiled, params: Floats, *, squared: bool) -> Floats:
    """Variances, or standard deviations."""
    return _spreads(compiled, params, means(compiled, params)[:, None], squared)


def _spreads(compiled: Compiled, params: Floats, mean: Floats, squared: bool) -> Floats:
    unit = _unit(compiled, params, mean)
    square = _about(compiled, params, mean, 2, unit).value()
    spread = square * unit[:, 0] * unit[:, 0] if squared else np.sqrt(square) * unit[:, 0]
    return np.where(np.isinf(mean[:, 0]), math.inf, spread)


def standardised(compiled: Compiled, power: int, params: Floats) -> Floats:
    """Central moments in units of the standard deviation, and NaN where that is infinite."""
    mean = means(compiled, params)[:, None]
    spread = _spreads(compiled, params, mean, False)[:, None]
    return _about(compiled, params, np.where(np.isfinite(spread), mean, math.nan), power, spread).value()


def about_zero(compiled: Compiled, power: int, params: Floats) -> Floats:
    if power < 2:
        return means(compiled, params) if power else np.where(np.isnan(params).any(axis=1), math.nan, 1.0)
    return _about(compiled, params, np.zeros((len(params), 1)), power).value()


def residual_life(
    compiled: Compiled, values: Sequence[Any], shape: tuple[int, ...], t: Floats, alive: Floats, need: Floats
) -> FloatOrArray:
    out = np.empty(math.prod(shape))
    with np.errstate(all="ignore"):
        for part, table in blocks([*values, t, alive, need], shape, _ROWS_AT_ONCE):
            params, times, systems = table[:, :-3], table[:, -3:-2], table[:, -2] + 1j * table[:, -1]
            passed = values_at(compiled, "cumhazard", params, times)
            ended = (times >= compiled.ends(params)[1]) & np.isfinite(times)
            result = np.where(ended & ~np.isnan(passed), 0.0, math.nan)[:, 0]
            result[(times == -math.inf)[:, 0] & (passed == 0)[:, 0]] = math.inf
            for system in np.unique(systems) if alive.size * need.size > 1 else systems[:1]:
                rows = np.flatnonzero((systems == system) & ~ended[:, 0] & np.isfinite(times[:, 0]))
                law = order_statistic(float(system.real), float(system.imag))
                result[rows] = _Integral(compiled, params, law, times, passed, 1, _ONE)[rows].value()
            out[part] = result
    return out.reshape(shape)[()]
