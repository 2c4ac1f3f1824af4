"""Everything compiled for one family, each part on first use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cencore._formula import algebra as al
from cencore._formula import programs
from cencore._formula.blends import log_sum
from cencore._formula.calculus import substitute
from cencore._formula.infinity import final_cumhazard
from cencore._formula.integrated import by_tails
from cencore._formula.law import LEVEL, Law
from cencore._formula.line import from_line, to_line
from cencore._formula.node import INFINITY, Node, column, digest, scalar_input
from cencore._formula.placed import Placed
from cencore._kernels.vector.program import Program, evaluate
from cencore._support.lazy import cached_property
from cencore._support.types import Floats

if TYPE_CHECKING:
    from cencore._kernels.likelihood.sums import FamilyLikelihood
    from cencore._kernels.optimize.fitting import Problem
    from cencore.families._machinery.labels import Exchange


@dataclass(frozen=True)
class Definition:
    """A family with its formulas traced: all that compiling needs, and nothing of the class itself."""

    name: str
    names: tuple[str, ...]
    law: Law
    starts: tuple[dict[str, Node], ...]  # in the fields of a Summary; a parameter left out starts automatically
    plausible: Node | None
    is_composed: bool = False  # whether a combinator made the law
    mean: Node | None = None  # in closed form
    exchanges: tuple["Exchange", ...] = ()  # inner ones first

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the names and formulas, which is the same in every process."""
        roots = [*self.law.formulas, self.plausible, *(start.get(x) for start in self.starts for x in self.names)]
        return digest(roots, (self.name, self.names, [link.key for link in self.law.links]))


def rows_of(params: Floats, index: Any) -> Floats:
    """Some rows of a table that may have one row for all."""
    return params if len(params) == 1 else params[index]


def _scalars(program: Program, params: Floats) -> Floats:
    """A column for each output of a program that takes no time."""
    out = np.empty((program.n_outputs, len(params), 1))
    evaluate(program, params, np.zeros((len(params), 1)), out)
    return out


class Compiled:
    """The programs of a definition. Threads that race to compile one make equal copies, and either will do."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self.law = definition, definition.law
        self._programs: dict[str, Program] = {}
        # For a user's formula: parameters at which it was found to be a distribution, the check to repeat for others
        # if it was not at all of them, and whether it loses each tail.
        self.trials: Floats | None = None
        self.require_valid: Callable[[Floats], None] | None = None
        self.lost_tails: dict[int, bool] = {}
        self._likelihoods: dict[int, FamilyLikelihood] = {}
        self.final = self.law.given_final or INFINITY  # the cumulative hazard at infinity

    @property
    def leaves_mass(self) -> bool:
        """Whether some units never fail, at some parameters at least."""
        return self.final is not INFINITY

    def look_for_mass(self, trials: Floats) -> None:
        """Find out whether a user's formula leaves mass at infinity."""
        if self.law.given_final is None and (final := final_cumhazard(self.law)) is not INFINITY:
            program = programs.value_program(self.law.links, [final])
            if np.isfinite(_scalars(program, trials)).any():
                self.final, self._programs = final, {"final": program}

    def final_cumhazard(self, params: Floats) -> Floats:
        """A column of the cumulative hazards at infinity."""
        if not self.leaves_mass:
            return np.full((len(params), 1), np.inf)
        if "final" not in self._programs:
            self._programs["final"] = programs.value_program(self.law.links, [self.final])
        return _scalars(self._programs["final"], params)[0]

    def placed(self, values: Sequence[Node]) -> Placed:
        return Placed(self.law, self.final, values)

    def cause_shares(self, params: Floats, times: Floats) -> Floats:
        """``(causes, rows, k)``: the chance of each cause, given a failure at these times."""
        out = np.empty((len(self.law.cause_log_hazards), *times.shape))
        evaluate(self._cause_shares, params, times, out)
        return out

    @cached_property
    def _cause_shares(self) -> Program:
        hazards = self.law.cause_log_hazards
        return programs.value_program(self.law.links, [al.exp(al.subtract(x, log_sum(hazards))) for x in hazards])

    def program(self, function: str) -> Program:
        """The program for ``cumhazard``, ``log_cumhazard``, ``log_cdf``, ``log_pdf`` or ``log_hazard``."""
        if function not in self._programs:
            self._programs[function] = programs.value_program(self.law.links, [getattr(self.law, function)])
        return self._programs[function]

    def run(self, function: str, params: Floats, times: Floats) -> Floats:
        """The bare formula at ``(rows, k)`` times, with one row of ``params`` for each row, or one for all."""
        out = np.empty(times.shape)
        evaluate(self.program(function), params, times, out[None])
        return out

    def ends(self, params: Floats) -> tuple[Any, Any]:
        """The support's ends: numbers, or columns where they move with the parameters."""
        if not self.law.has_moving_support:
            return self.law.lower.low, self.law.upper.high
        lower, upper = _scalars(self._ends, params)
        return lower, upper

    @cached_property
    def _ends(self) -> Program:
        return programs.value_program(self.law.links, [self.law.lower, self.law.upper])

    def kinks(self, params: Floats) -> Floats:
        """The times at which the formula changes piece, one row for each row of ``params``."""
        return _scalars(self._kinks, params)[:, :, 0].T if self.law.kink_times else np.empty((len(params), 0))

    @cached_property
    def _kinks(self) -> Program:
        return programs.value_program(self.law.links, self.law.kink_times)

    def on_line(self, params: Floats, times: Floats) -> Floats:
        """Times, with the support mapped onto the real line."""
        out = np.empty(times.shape)
        evaluate(self._line_programs[0], params, times, out[None])
        return out

    def density_on_line(self, params: Floats, places: Floats, count: int = 3) -> Floats:
        """At places on that line: their density, their times and the log density of the times, or the first few."""
        out = np.empty((count, *places.shape))
        evaluate(self._line_programs[1], params, places, out)
        return out

    @cached_property
    def _line_programs(self) -> tuple[Program, Program]:
        law = self.law.unmarked
        time, log_stretch = from_line(column(0), law.lower, law.upper)
        log_pdf = substitute(law.log_pdf, law.time, time)
        return (
            programs.value_program(law.links, [to_line(law.time, law.lower, law.upper)]),
            programs.value_program(law.links, [al.exp(al.add(log_pdf, log_stretch)), time, log_pdf]),
        )

    @cached_property
    def quantile_rule(self) -> Program:
        """The mean less a scalar, from nodes that are values of H. The law's inverse must have a closed form."""
        assert self.law.inverse is not None
        return programs.rule_program(self.law.links, self.law.inverse, None, 1)

    @cached_property
    def density_rule(self) -> Program:
        """The same from places on that line, which are the second scalar plus the third times each node."""
        law, place = self.law.unmarked, al.add(scalar_input(1), al.multiply(scalar_input(2), column(0)))
        time, log_stretch = from_line(place, law.lower, law.upper)
        density = al.exp(al.add(substitute(law.log_pdf, law.time, time), log_stretch))
        return programs.rule_program(law.links, time, density, 3)

    @cached_property
    def by_density(self) -> "Compiled":
        """The same law as the integral of its density, which keeps a tail that the formula loses."""
        return Compiled(Definition(self.definition.name, self.definition.names, by_tails(self.law.unmarked), (), None))

    def closed_mean(self, params: Floats) -> Floats | None:
        if self.definition.mean is None:
            return None
        if "mean" not in self._programs:
            self._programs["mean"] = programs.value_program(self.law.links, [self.definition.mean])
        return _scalars(self._programs["mean"], params)[0, :, 0]

    def inverse(self, *, from_log: bool = False) -> tuple[Program, int]:
        """The program for the time at a value of H, or of log H, and the most rounds it takes: 0 for a closed form."""
        key = "log_inverse" if from_log else "inverse"
        inverse = self.law.inverse
        if key not in self._programs:
            if inverse is None:
                self._programs[key] = programs.root_program(self.law.unmarked, self.final, from_log=from_log)
            else:
                if self.leaves_mass:
                    inverse = al.where(al.subtract(LEVEL, self.final), inverse, INFINITY)
                formula = substitute(inverse, LEVEL, al.exp(column(0))) if from_log else inverse
                self._programs[key] = programs.value_program(self.law.links, [formula])
        return self._programs[key], programs.ROOT_ROUNDS if inverse is None else 0

    def invert(self, params: Floats, levels: Floats, out: Floats, *, from_log: bool = False) -> None:
        """Write the times at which H, or log H, equals ``levels``, which must be finite; inf if it never does."""
        program, rounds = self.inverse(from_log=from_log)
        if rounds and np.isnan(params).any():  # the search would go on to its last round
            levels = np.where(np.isnan(params).any(axis=1, keepdims=True), np.nan, levels)
        evaluate(program, params, levels, out[None], rounds)

    def likelihood(self, order: int) -> "FamilyLikelihood":
        """The log-likelihood with derivatives up to ``order`` in the unconstrained parameters."""
        from cencore._kernels.likelihood.sums import FamilyLikelihood

        if order not in self._likelihoods:
            law, causes = self.law, None
            parts = programs.likelihood_programs(law, order)
            if law.cause_log_hazards:
                from cencore._formula.causes import Causes

                causes = Causes(law, order, parts)
            self._likelihoods[order] = FamilyLikelihood(*parts, order, law.time.low, law.time.high, causes)
        return self._likelihoods[order]

    @cached_property
    def problem(self) -> "Problem":
        """What the fitting kernel needs."""
        from cencore.families._machinery.problem import build_problem

        return build_problem(self)
