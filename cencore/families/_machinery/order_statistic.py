"""The cumulative hazard that passes before a k-out-of-n system fails, which has one law whatever the family."""

import functools
import math

import numpy as np

from cencore._support.types import Floats

_REACH = 4.5  # of the fixed rule: the density is near exp(-100) there


class OrderStatistic:
    """The law of ``x = H(T) - H(t)``, where ``T`` is when fewer than ``need`` of ``alive`` components remain.

    ``1 - exp(-x)`` is a beta variable. Its log odds are written as ``center + width * sinh(s)``, so that on the
    scale of ``s`` the density is a smooth bump of width about 1, and even a power-law tail of ``T`` is short.
    """

    def __init__(self, alive: float, need: float, step: float | None = None) -> None:
        self.order, self.need = alive - need + 1, need
        self.center = math.log(self.order / need)
        self.width = 2.0 * math.sqrt(1 / self.order + 1 / need)
        self.typical = math.log1p(self.order / need)
        self._log_total = 0.0
        step = step or (1 / 8 if alive == 1 else 1 / 20)
        s = np.arange(-round(_REACH / step), round(_REACH / step) + 1, dtype=np.float64) * step
        levels, _, log_density = self.at(s)
        kept = log_density > -150
        total = np.exp(log_density[kept]).sum()
        self._log_total = math.log(total * step)
        # The trapezoid rule, and a wave near the highest frequency that it resolves, whose integral bounds its error.
        wave = 0.9 * math.pi / step * s[kept]
        self.levels = levels[kept]
        self.weights = np.exp(log_density[kept]) / total * np.array([np.ones(len(wave)), np.cos(wave), np.sin(wave)])

    def at(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """``x``, its log, and the log density of ``s``."""
        shift = self.width * np.sinh(s)
        odds = self.center + shift
        x = np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
        log_x = np.where(odds < -40, odds, np.log(np.maximum(x, 1e-300)))
        if self.order == 1 or self.need == 1:
            log_density = self.order * np.minimum(odds, 0) - self.need * np.maximum(odds, 0)
            log_density -= (self.order + self.need) * np.log1p(np.exp(-np.abs(odds)))
        else:
            # Measured from the mode, on the side of the rarer outcome, or large counts would take all the digits.
            few, total = min(self.order, self.need), self.order + self.need
            shift = shift if self.order < self.need else -shift
            growth = np.log1p(few / total * np.expm1(np.minimum(shift, 600))) + np.maximum(shift - 600, 0)
            log_density = few * shift - total * growth
        return x, log_x, log_density + np.log(np.cosh(s)) - self._log_total

    def place(self, x: Floats) -> Floats:
        """The ``s`` of a value of ``x``."""
        return self.place_of_odds(x + np.log(-np.expm1(-x)))

    def place_of_odds(self, odds: Floats) -> Floats:
        return np.arcsinh((odds - self.center) / self.width)


order_statistic = functools.lru_cache(maxsize=64)(OrderStatistic)
