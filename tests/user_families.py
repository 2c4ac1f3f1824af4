"""Families that are not built in, written as a user would write them: naively, and with no starts."""

import numpy as np
from scipy import special

import cencore as cc


class Frechet(cc.Family):
    shape: cc.Positive
    scale: cc.Positive

    def _cdf(self, t):
        return np.exp(-((t / self.scale) ** -self.shape))


class Lindley(cc.Family):
    theta: cc.Positive

    def _sf(self, t):
        return (1 + self.theta + self.theta * t) / (1 + self.theta) * np.exp(-self.theta * t)


class PowerLindley(cc.Family):
    alpha: cc.Positive
    beta: cc.Positive

    def _cdf(self, t):
        return 1 - (1 + self.beta * t**self.alpha / (self.beta + 1)) * np.exp(-self.beta * t**self.alpha)


class BirnbaumSaunders(cc.Family):
    alpha: cc.Positive
    beta: cc.Positive

    def _cdf(self, t):
        return special.ndtr((np.sqrt(t / self.beta) - np.sqrt(self.beta / t)) / self.alpha)


class NadarajahHaghighi(cc.Family):
    alpha: cc.Positive
    lam: cc.Positive

    def _sf(self, t):
        return np.exp(1 - (1 + self.lam * t) ** self.alpha)


class InverseGaussian(cc.Family):
    mu: cc.Positive
    lam: cc.Positive

    def _cdf(self, t):
        root = np.sqrt(self.lam / t)
        mirrored = np.exp(2 * self.lam / self.mu) * special.ndtr(-root * (t / self.mu + 1))
        return special.ndtr(root * (t / self.mu - 1)) + mirrored


class MarshallOlkinExponential(cc.Family):
    alpha: cc.Positive
    rate: cc.Positive

    def _sf(self, t):
        return self.alpha * np.exp(-self.rate * t) / (1 - (1 - self.alpha) * np.exp(-self.rate * t))


class HalfLogistic(cc.Family):
    scale: cc.Positive

    def _cdf(self, t):
        return (1 - np.exp(-t / self.scale)) / (1 + np.exp(-t / self.scale))


class NaiveGeneralizedExponential(cc.Family):
    shape: cc.Positive
    rate: cc.Positive

    def _sf(self, t):
        return 1 - (1 - np.exp(-self.rate * t)) ** self.shape


class ExponentialGeometric(cc.Family):
    p: cc.UnitInterval
    rate: cc.Positive

    def _cdf(self, t):
        return (1 - np.exp(-self.rate * t)) / (1 - self.p * np.exp(-self.rate * t))


class ThreeRisks(cc.Family):
    """Six parameters: early, random and wear-out failures compete."""

    early_shape: cc.UnitInterval
    early_scale: cc.Positive
    middle_shape: cc.Positive
    middle_scale: cc.Positive
    late_shape: cc.Positive
    late_scale: cc.Positive

    def _cumhazard(self, t):
        early = (t / self.early_scale) ** self.early_shape
        middle = np.log1p((t / self.middle_scale) ** self.middle_shape) / 10
        return early + middle + (t / self.late_scale) ** self.late_shape


class Gumbel(cc.Family):
    loc: cc.Real
    scale: cc.Positive
    support = (-np.inf, np.inf)

    def _cdf(self, t):
        return np.exp(-np.exp(-(t - self.loc) / self.scale))


class Cauchy(cc.Family):
    loc: cc.Real
    scale: cc.Positive
    support = (-np.inf, np.inf)

    def _cdf(self, t):
        return 0.5 + np.arctan((t - self.loc) / self.scale) / np.pi


class ToppLeone(cc.Family):
    """A bounded support."""

    shape: cc.Positive
    support = (0, 1)

    def _cdf(self, t):
        return (2 * t - t**2) ** self.shape


class PowerFunction(cc.Family):
    """An upper end that moves."""

    shape: cc.Positive
    end: cc.Positive

    @property
    def support(self):
        return 0, self.end

    def _cdf(self, t):
        return (t / self.end) ** self.shape


class Pareto(cc.Family):
    """A lower end that moves."""

    shape: cc.Positive
    least: cc.Positive

    @property
    def support(self):
        return self.least, np.inf

    def _sf(self, t):
        return (self.least / t) ** self.shape


UNITS = (1e-3, 1.0, 1e5)
# The true parameters for times of order u.
_TRUTHS = {
    Frechet: lambda u: (2.5, u),
    Lindley: lambda u: (1.4 / u,),
    PowerLindley: lambda u: (1.5, 1.4 / u**1.5),
    BirnbaumSaunders: lambda u: (0.6, u),
    NadarajahHaghighi: lambda u: (0.6, 2 / u),
    InverseGaussian: lambda u: (u, 2 * u),
    MarshallOlkinExponential: lambda u: (3.0, 1.5 / u),
    HalfLogistic: lambda u: (u,),
    NaiveGeneralizedExponential: lambda u: (2.5, 1.5 / u),
    ExponentialGeometric: lambda u: (0.7, 0.5 / u),
    ThreeRisks: lambda u: (0.5, 8 * u, 6.0, 0.3 * u, 7.0, 2 * u),
    Gumbel: lambda u: (3 * u, u),
    Cauchy: lambda u: (-2 * u, u),
    PowerFunction: lambda u: (2.0, 2 * u),
    Pareto: lambda u: (3.0, u),
}
# Each family, with its true parameters for each of UNITS. A support of (0, 1) has no unit, so there the shape varies.
USER_FAMILIES = [(family, [truth(u) for u in UNITS]) for family, truth in _TRUTHS.items()]
USER_FAMILIES.append((ToppLeone, [(0.1,), (2.0,), (50.0,)]))
