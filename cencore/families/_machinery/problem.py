"""Gather what the fitting kernel needs to know of a family."""

from typing import TYPE_CHECKING

from cencore._formula import algebra as al
from cencore._formula import programs
from cencore._formula.calculus import time_derivative
from cencore._formula.law import Law
from cencore._formula.logarithm import log
from cencore._formula.node import ONE, Node, constant
from cencore._formula.trace import node_of
from cencore._kernels.optimize.fitting import Problem
from cencore._kernels.vector.program import Program
from cencore.families._machinery import kinks
from cencore.families._machinery import starts as starting
from cencore.families._machinery.validity_region import validity_program

if TYPE_CHECKING:
    from cencore.families._machinery.compiled import Compiled

_LEAST_FOR_A_SPIKE = 3  # parameters. With fewer, a law cannot be narrow in one place and broad in another


def build_problem(compiled: "Compiled") -> Problem:
    definition, law = compiled.definition, compiled.law
    starts = starting.start_formulas(compiled)
    outputs = [starting.unconstrained(x, link) for start in starts for x, link in zip(start, law.links, strict=True)]
    outputs.append(node_of(1 / starting.Summary(law).slope))
    jumps, abrupt_ends = kinks.jump_parameters(compiled), kinks.has_abrupt_ends(compiled)
    # A component's threshold is a kink of the whole, yet as smooth as any end from which the density rises gradually.
    thresholds = law.support_parameters & ~jumps if definition.is_composed and not abrupt_ends else 0
    return Problem(
        compiled.likelihood(2),
        programs.value_program(law.links, outputs, n_scalars=starting.N_LANDMARKS),
        anchors=programs.jet_program(law.links, law.log_cumhazard, 1),
        searched=not definition.starts or definition.is_composed,
        rates=starting.rates_of_powers(law, starts[0]),
        plausible=programs.value_program(law.links, [definition.plausible]) if definition.plausible else None,
        kinks=law.kink_parameters & ~thresholds,
        jumps=jumps,
        placing=kinks.placing_program(law),
        moving_ends=law.support_parameters,
        abrupt_ends=abrupt_ends,
        is_composed=definition.is_composed,
        validity=validity_program(compiled),
        sharpness=_sharpness_program(law) if len(law.links) >= _LEAST_FOR_A_SPIKE else None,
    )


def _sharpness_program(law: Law) -> Program:
    """The four outputs that ``spikes.pyx`` describes."""
    largest = constant(1e308)
    # An end that moves may be infinite for some parameters.
    open_below, open_above = al.add(law.lower, largest), al.subtract(largest, law.upper)
    above, below = al.subtract(law.time, law.lower), al.subtract(law.upper, law.time)

    def by_support(line: Node, to_upper: Node, from_lower: Node, between: Node) -> Node:
        return al.where(open_below, al.where(open_above, line, to_upper), al.where(open_above, from_lower, between))

    y = by_support(law.time, al.negate(log(below)), log(above), al.subtract(log(above), log(below)))
    stretch = by_support(ONE, below, above, al.divide(al.multiply(above, below), al.subtract(law.upper, law.lower)))
    slope = al.add(al.multiply(stretch, time_derivative(law.log_pdf)), time_derivative(stretch))
    curvature = al.multiply(stretch, time_derivative(slope))
    density = al.multiply(stretch, al.exp(law.log_pdf))
    return programs.value_program(law.links, [curvature, density, y, stretch])
