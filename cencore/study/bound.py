"""The Cramer-Rao bound of each quantity in a cell."""

from typing import NamedTuple

import numpy as np

from cencore._types import Floats
from cencore.estimators.delta import delta_error
from cencore.estimators.links import links_of
from cencore.study.cell import Cell


class Bound(NamedTuple):
    variances: Floats
    remark: str  # completes "crlb is ...", unless it is exact


def bound_of(cell: Cell, threads: int | None) -> Bound:
    quantities = cell.quantities
    variances = np.full(len(quantities.labels), np.nan)
    if not quantities.holds_truth:
        return Bound(variances, "NaN where the fitted family is not the truth's")
    try:
        information = cell.scheme.information(cell.truth, threads=threads)
    except (ValueError, ArithmeticError):  # the replicates are worth having without it
        information = None
    if information is None or information.note:
        return Bound(variances, "NaN where no bound holds; scheme.information(truth) says why")
    cov, links = information.cov, links_of(quantities.family)
    variances[: len(cov)] = cov.diagonal()
    for label, function in quantities.functions.items():
        with np.errstate(all="ignore"):
            errors = delta_error(function, cell.truth._matrix(), cov[None], links)
            variances[quantities.places[label]] = errors.ravel() ** 2
    return Bound(
        variances, "simulated for some schemes; scheme.information(truth) has its error" * bool(information.replicates)
    )
