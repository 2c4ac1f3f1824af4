"""Build the surface of a regression from checked arguments."""

from collections.abc import Mapping, Sequence

import numpy as np

from cencore.data import Sample
from cencore.inference.regression.covariates import Covariates
from cencore.inference.regression.design import Design
from cencore.inference.regression.forms import Form
from cencore.inference.regression.rows import Rows
from cencore.inference.regression.surface import Surface


def coefficient_names(covariates: Sequence[Covariates]) -> list[list[str]]:
    parts = zip(("location", "log_scale"), covariates, strict=True)
    return [[f"{prefix}.{label}" for label in part.labels] for prefix, part in parts]


def build_surface(
    form: Form, sample: Sample, covariates: Sequence[Covariates], fixed: Mapping[str, float], threads: int | None
) -> Surface:
    rows = Rows(form, sample)
    log_unit = float(np.log(rows.unit))
    axes = [(log_unit, 1.0), (0.0, 1.0)] if form.logged else [(rows.shift, rows.unit), (log_unit, 1.0)]
    parts = zip(("location", "scale"), coefficient_names(covariates), covariates, axes, strict=True)
    location, log_scale = (
        Design(argument, names, part.coded(rows.index), fixed, *axis) for argument, names, part, axis in parts
    )
    return Surface(rows, location, log_scale, threads)
