"""Estimation: ``fit``, one module for each method, and the results."""

from cencore.estimators.fitting import fit
from cencore.estimators.likelihood import Likelihood
from cencore.estimators.newton import Newton
from cencore.estimators.result import FitWarning

__all__ = ["FitWarning", "Likelihood", "Newton", "fit"]
