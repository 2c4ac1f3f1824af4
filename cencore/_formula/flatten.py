"""Order a graph's operations into a program's segments, fuse pairs, and allot registers."""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cencore._formula.graph import ON_DATA, Code, Graph
from cencore._kernels.program import DATA_SUM_LIMIT, ROW_PITCH, Program

Operand = tuple[int, int]  # storage and offset, as in layout.pxd
_SCALAR, _ROW, _COLUMN = range(3)
_UNUSED: Operand = (_SCALAR, 0)
_GAMMA_RESULTS = 4
# Quicker to redo for each block than to store for each row.
_CHEAP = (Code.ADD, Code.SUBTRACT, Code.MULTIPLY, Code.FUSED, Code.SELECT)


class _Segment(IntEnum):
    DATA = 0
    SETUP = 1
    BODY = 2
    WITHDRAWN = 3
    FINISH = 4


class _Step(NamedTuple):
    value: int
    code: Code
    args: tuple[int, ...]


def flatten(
    graph: Graph, outputs: Sequence[int], *, n_columns: int = 1, n_scalars: int = 0, optional_weight: int | None = None
) -> Program:
    """The program for ``outputs``, given ``n_columns`` of data and ``n_scalars`` inputs besides the parameters.

    Work needed only for sums with ``optional_weight`` goes in a segment that is skipped when that weight is nil.
    """
    return _Flattener(graph, outputs, n_columns, 2 * len(graph.links) + n_scalars).program(optional_weight)


class _Flattener:
    def __init__(self, graph: Graph, outputs: Sequence[int], n_columns: int, n_inputs: int) -> None:
        self.graph, self.n_columns, self.n_inputs = graph, n_columns, n_inputs
        self.outputs = [self._plain(x) for x in outputs]
        self.steps = self._fused_steps()
        self.places: dict[int, Operand] = {}
        self.scalars = [0.0] * n_inputs
        self.n_rows = 0
        self.gamma_places: dict[tuple[Any, ...], Operand] = {}

    def _plain(self, x: int) -> int:
        while self.graph.code[x] >= Code.ODDS:
            x = self.graph.args[x][0]
        return x

    def _fused_steps(self) -> dict[int, _Step]:
        graph = self.graph
        steps: dict[int, _Step] = {}
        users = Counter(self.outputs)
        for x in range(max(self.outputs), -1, -1):
            if x in users:
                args = tuple(map(self._plain, graph.args[x]))
                steps[x] = _Step(x, graph.code[x], args)
                users.update(args)
        for x, code, args in list(steps.values()):
            if code is Code.ADD:
                for term, other in (args, args[::-1]):
                    if steps[term].code is Code.MULTIPLY and (graph.level[term] >= ON_DATA) == (
                        graph.level[x] >= ON_DATA
                    ):
                        a, b = steps[term].args
                        if a == graph.minus_one:
                            steps[x] = _Step(x, Code.SUBTRACT, (other, b))
                            break
                        if users[term] == 1 or graph.level[a] < ON_DATA <= graph.level[b]:
                            steps[x] = _Step(x, Code.FUSED, (a, b, other))
                else:
                    if steps[x].code is Code.ADD and graph.level[args[1]] < ON_DATA:
                        steps[x] = _Step(x, code, args[::-1])
        return steps

    def _needed(self, roots: Sequence[int], done: set[int]) -> list[int]:
        """What the roots need beyond ``done``, depth first, which keeps few registers live. Adds it to ``done``."""
        order = []
        pending = [(x, False) for x in reversed(roots)]
        while pending:
            x, expanded = pending.pop()
            if x in done:
                continue
            if expanded:
                done.add(x)
                order.append(x)
            else:
                pending.append((x, True))
                pending += [(arg, False) for arg in self.steps[x].args]
        return order

    def _segments(self, optional_weight: int | None) -> list[list[_Step]]:
        graph, steps = self.graph, self.steps
        everything = [steps[x] for x in self._needed(self.outputs, set())]
        sums = [step for step in everything if step.code is Code.SUM]
        late = {step.value for step in sums}
        segments: list[list[_Step]] = [[] for _ in _Segment]
        for step in everything:
            if step.code >= Code.CONSTANT:
                self._place_leaf(step)
            elif late.intersection(step.args):
                late.add(step.value)
                segments[_Segment.FINISH].append(step)
            elif graph.level[step.value] < ON_DATA and step.code is not Code.SUM:
                segments[_Segment.SETUP].append(step)
        ready = set(self.places) | {step.value for step in segments[_Segment.SETUP]}
        # Data are prepared before any setup has run, so what they need of it cannot be hoisted.
        unready = set(ready).difference(self.places)
        for step in everything:
            if unready.intersection(step.args):
                unready.add(step.value)
        hoistable = {
            step.value
            for step in everything
            if graph.level[step.value] == ON_DATA and step.code not in _CHEAP and step.value not in unready
        }
        data_sums = [
            step.value for step in sums if graph.level[step.args[1]] in (0, ON_DATA) and step.args[1] not in unready
        ][:DATA_SUM_LIMIT]
        done = ready.union(hoistable, data_sums)
        roots = [step.value for step in sums if step.args[0] != optional_weight] if sums else self.outputs
        segments[_Segment.BODY] = [steps[x] for x in self._needed(roots, done)]
        segments[_Segment.WITHDRAWN] = [steps[x] for x in self._needed([step.value for step in sums], done)]
        read = {arg for segment in segments for step in segment for arg in step.args}.union(self.outputs)
        hoisted = sorted((hoistable & read) - ready)
        segments[_Segment.DATA] = [steps[x] for x in self._needed(hoisted + data_sums, ready)]
        for x in hoisted:
            self.places[x] = (_COLUMN, self.n_columns * ROW_PITCH)
            self.n_columns += 1
        self.first_sum, self.n_sums, self.n_data_sums = len(self.scalars), len(sums), len(data_sums)
        for step in sorted(sums, key=lambda step: step.value not in data_sums):
            self.places[step.value] = self._new_scalar()
        return segments

    def _new_scalar(self, value: float = 0.0) -> Operand:
        self.scalars.append(value)
        return _SCALAR, len(self.scalars) - 1

    def _place_leaf(self, step: _Step) -> None:
        data = self.graph.data[step.value]
        if step.code is Code.CONSTANT:
            self.places[step.value] = self._new_scalar(data)
        else:
            self.places[step.value] = (_SCALAR, data) if step.code is Code.INPUT else (_COLUMN, data * ROW_PITCH)

    def _new_rows(self, count: int = 1) -> Operand:
        self.n_rows += count
        return _ROW, (self.n_rows - count) * ROW_PITCH

    def _encode(self, steps: list[_Step], keep: Sequence[int] = ()) -> list[list[list[int]]]:
        """The instructions of each step, which are none for a result that an earlier instruction gave."""
        places = self.places
        last_use = {arg: i for i, step in enumerate(steps) for arg in step.args} | dict.fromkeys(keep, len(steps))
        temporary: set[int] = set()
        spare: list[Operand] = []
        encoded = []
        for i, (x, code, args) in enumerate(steps):
            operands = [number for arg in args for number in places[arg]] + [*_UNUSED] * (3 - len(args))
            for arg in dict.fromkeys(args):
                if last_use[arg] == i and arg in temporary:
                    spare.append(places.pop(arg))
            if code is Code.GAMMA_TAIL:
                encoded.append(self._gamma_tail(x, operands))
                continue
            if x not in places and self.graph.level[x] < ON_DATA:
                places[x] = self._new_scalar()
            elif x not in places:
                places[x] = spare.pop() if spare else self._new_rows()
                temporary.add(x)
            encoded.append([[code, self.graph.data[x] or 0, *places[x], *operands]])
        return encoded

    def _gamma_tail(self, x: int, operands: list[int]) -> list[list[int]]:
        """One instruction gives a tail and all its derivatives in the shape, in registers that follow each other."""
        graph = self.graph
        upper, derivative = graph.data[x]
        key, instructions = (graph.args[x], upper), []
        if key not in self.gamma_places:
            siblings = [y for y in self.steps if graph.code[y] is Code.GAMMA_TAIL and graph.args[y] == graph.args[x]]
            order = max(graph.data[y][1] for y in siblings)
            if graph.level[x] >= ON_DATA:
                self.gamma_places[key] = self._new_rows(_GAMMA_RESULTS)
            else:
                self.gamma_places[key] = (_SCALAR, len(self.scalars))
                self.scalars += [0.0] * (_GAMMA_RESULTS * ROW_PITCH)
            instructions = [[Code.GAMMA_TAIL, 2 * order + upper, *self.gamma_places[key], *operands]]
        storage, offset = self.gamma_places[key]
        self.places[x] = (storage, offset + derivative * ROW_PITCH)
        return instructions

    def program(self, optional_weight: int | None) -> Program:
        data, *later = self._segments(optional_weight)
        encoded = self._encode(data)
        self.n_rows, most_rows = 0, self.n_rows
        encoded += self._encode([step for segment in later for step in segment], self.outputs)
        ends = np.cumsum([0, len(data), *map(len, later)])
        bounds = np.cumsum([0, *map(len, encoded)])[ends]
        instructions = np.array([one for step in encoded for one in step], dtype=np.intc).reshape(-1, 10)
        outputs = np.array([self.places[x] for x in self.outputs], dtype=np.intc)
        for operands in (instructions[:, 2:], outputs):  # row registers follow the scalar ones
            operands[:, 1::2] += (operands[:, ::2] == _ROW) * np.intc(len(self.scalars))
        n_registers = len(self.scalars) + max(self.n_rows, most_rows) * ROW_PITCH
        return Program(
            instructions,
            bounds.tolist(),
            outputs,
            np.array(self.scalars),
            self.graph.links,
            n_registers,
            self.n_inputs,
            self.n_columns,
            self.first_sum,
            self.n_sums,
            self.n_data_sums,
        )
