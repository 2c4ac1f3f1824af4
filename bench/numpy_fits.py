"""What a careful user writes: a vectorised log-likelihood with its analytic gradient, under L-BFGS-B.

Parameters are on the log scale, whatever depends only on the data is computed once, and no time goes on standard
errors. Rows may be exact, withdrawn or intervals, without late entry.
"""

import numpy as np
from scipy.optimize import minimize


class Model:
    """Minus the log-likelihood of one sample. A family supplies its terms, each with a gradient by rows."""

    def __init__(self, lower, upper, count):
        self.rows = lower, upper, count
        exact, used = lower == upper, count > 0
        point, interval = used & (exact | (upper == np.inf)), used & (lower < upper) & (upper < np.inf)
        self.failures, self.failure_counts = self.transform(lower[used & exact]), count[used & exact]
        self.points, self.point_counts = self.transform(lower[point]), count[point]
        self.opens = self.transform(np.maximum(lower[interval], 1e-150))
        self.closes, self.interval_counts = self.transform(upper[interval]), count[interval]

    transform = staticmethod(np.log)

    def mean_life(self):
        """Roughly, as for an exponential."""
        lower, upper, count = self.rows
        failed = upper < np.inf
        return count @ np.where(failed, (np.maximum(lower, 0) + upper) / 2, lower) / (count @ failed)

    def failure_terms(self, parameters):
        """The log hazards of the exact failures, summed, and the gradient of that."""
        value, slopes = self.log_hazard(parameters, self.failures)
        return value @ self.failure_counts, np.array([slope @ self.failure_counts for slope in slopes])

    def __call__(self, log_parameters):
        parameters = np.exp(log_parameters)
        total, gradient = self.failure_terms(parameters) if self.failures.size else (0.0, np.zeros(len(parameters)))
        if self.points.size:
            hazard, slopes = self.cumhazard(parameters, self.points)
            total -= hazard @ self.point_counts
            gradient -= [slope @ self.point_counts for slope in slopes]
        if self.opens.size:
            before, slopes_before = self.cumhazard(parameters, self.opens)
            after, slopes_after = self.cumhazard(parameters, self.closes)
            chance = -np.expm1(before - after)
            total += (np.log(chance) - before) @ self.interval_counts
            weight_before = self.interval_counts / chance
            weight_after = weight_before - self.interval_counts
            gradient += [b @ weight_after - a @ weight_before for a, b in zip(slopes_before, slopes_after, strict=True)]
        return -total, -gradient

    def fit(self, start=None):
        """The estimates, and the log-likelihood there."""
        with np.errstate(all="ignore"):
            found = minimize(self, np.log(self.start() if start is None else start), jac=True, method="L-BFGS-B")
            return np.exp(found.x), -found.fun


class Weibull(Model):
    def __init__(self, lower, upper, count):
        super().__init__(lower, upper, count)
        self.failed, self.log_time_total = self.failure_counts.sum(), self.failures @ self.failure_counts

    def start(self):
        return 1, self.mean_life()

    def cumhazard(self, parameters, log_time):
        shape, scale = parameters
        log_hazard = shape * (log_time - np.log(scale))
        hazard = np.exp(log_hazard)
        return hazard, (hazard * log_hazard, -shape * hazard)

    def failure_terms(self, parameters):
        shape, scale = parameters
        scaled = shape * (self.log_time_total - self.failed * np.log(scale))
        total = self.failed * np.log(shape) + scaled - self.log_time_total
        return total, np.array([self.failed + scaled, -shape * self.failed])


class ExponentialPoisson(Model):
    transform = staticmethod(np.asarray)

    def start(self):
        return 1, 0.75 / self.mean_life()

    def cumhazard(self, parameters, time):
        lam, beta = parameters
        left = lam * np.exp(-beta * time)
        grown, whole = np.expm1(left), np.expm1(lam)
        ratio = left + left / grown
        return -np.log(grown / whole), (lam + lam / whole - ratio, beta * time * ratio)

    def log_hazard(self, parameters, time):
        lam, beta = parameters
        left = lam * np.exp(-beta * time)
        chance = -np.expm1(-left)
        slope = 1 + left - left / chance
        return np.log(beta * left / chance), (slope, 1 - beta * time * slope)


class WeibullWeibull(Model):
    def start(self):
        return 1, 0.5 / self.mean_life(), 1

    def parts(self, parameters, log_time):
        alpha, gamma, theta = parameters
        power = theta * log_time
        log_inner = np.log(gamma) + power
        inner = np.exp(log_inner)
        return power, inner, alpha * (log_inner + inner)

    def cumhazard(self, parameters, log_time):
        power, inner, log_cumhazard = self.parts(parameters, log_time)
        hazard = np.exp(log_cumhazard)
        slope = parameters[0] * hazard * (1 + inner)
        return hazard, (hazard * log_cumhazard, slope, slope * power)

    def log_hazard(self, parameters, log_time):
        alpha, _, theta = parameters
        power, inner, log_cumhazard = self.parts(parameters, log_time)
        slope = alpha * (1 + inner) + inner / (1 + inner)
        value = log_cumhazard + np.log(alpha * theta) + np.log1p(inner) - log_time
        return value, (1 + log_cumhazard, slope, 1 + slope * power)
