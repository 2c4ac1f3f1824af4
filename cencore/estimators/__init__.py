"""Estimation: ``fit``, one module for each method, and the results."""

from cencore.estimators.em import EM
from cencore.estimators.fitting import fit
from cencore.estimators.likelihood import Likelihood
from cencore.estimators.newton import Newton
from cencore.estimators.result import FitWarning
from cencore.estimators.sem import SEM

__all__ = ["EM", "SEM", "FitWarning", "Likelihood", "Newton", "fit"]
