"""Reversible tests for solid sites."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, GateArray, gate
from qlbm_compiler.ir.operation import Operation, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.lowering.packing import packed
from qlbm_compiler.physics.walls import Box, Walls

MAX_CORNERS = 10_000
_PACK_ABOVE = 500
_SEARCH_BITS = 11
"""Truth tables of more variables are split without comparing all three ways to do it."""

_Branches = tuple[tuple[int | None, int], ...]
"""Terms of an exclusive or: the value that the top variable must have, if any, and a table of the other variables."""


def lower_walls(program: Program, context: Context) -> Program:
    """Test a box axis by axis, in gates linear in the bits of a position, and a mask by its simplest decision tree."""
    if (flag := program.find(FlagSolid)) and flag.walls.mask is not None:
        corners = flag.walls.solid()
        for axis in range(corners.ndim):
            corners = np.diff(corners, axis=axis, prepend=False)
        if (count := int(corners.sum())) > MAX_CORNERS:
            raise TooLargeError(
                f"the obstacles' outline has {count:,} corners, and the limit is {MAX_CORNERS:,}; use a coarser mask"
            )
    trees = _Trees()
    arrays: dict[Walls, GateArray] = {}

    def expand(op: FlagSolid, work: Work) -> Sequence[Operation]:
        # A step tests for walls eight times, so a long test is finished once and shared.
        if op.walls not in arrays:
            if len(gates := trees.flag(op, work)) <= _PACK_ABOVE:
                return gates
            arrays[op.walls] = packed(gates, op.qubits, program)
        array = arrays[op.walls]
        return [replace(array, operands=(*op.qubits, *(next(work) for _ in array.operands[len(op.qubits) :])))]

    return lower(program, FlagSolid, expand)


class _Trees:
    """Pseudo-Kronecker decision trees. A truth table is an integer, and its top variable is the first."""

    def __init__(self) -> None:
        self._plan = cache(self._search)

    def flag(self, op: FlagSolid, work: Work) -> list[Gate]:
        options = []
        if op.walls.mask is None:
            options.append([part for box in op.walls.disjoint_boxes for part in self._box(box, op, work)])
        if op.walls.mask is not None or len(op.qubits) <= _SEARCH_BITS + 2:
            # Interleaving the axes from their top bits makes the tree a quadtree.
            in_array_order = [qubit for axis in op.position for qubit in reversed(axis)]
            variables = sorted(in_array_order, key=lambda qubit: -qubit.place)
            values = op.walls.solid().reshape((2,) * len(variables)).transpose([*map(in_array_order.index, variables)])
            table = int.from_bytes(np.packbits(values.ravel(), bitorder="little").tobytes(), "little")
            options.append(list(self._flip(table, variables, None, op.target, work, "ccx")))
        prices = {"cx": 1, "margolus": 3, "ccx": 6}
        return min(options, key=lambda gates: sum(prices.get(part.name, 0) for part in gates))

    def _box(self, box: Box, op: FlagSolid, work: Work) -> Iterator[Gate]:
        intervals = [
            ((1 << span.stop) - (1 << span.start), axis[::-1])
            for span, axis in zip(box, op.position, strict=True)
            if len(span) < 2 ** len(axis)
        ] or [(1, ())]
        compute: list[Gate] = []
        inside = None
        for table, variables in intervals[:-1]:
            # These gates are undone in reverse, so their stray signs cancel.
            compute += self._flip(table, variables, inside, inside := next(work), work, "margolus")
        yield from (*compute, *self._flip(*intervals[-1], inside, op.target, work, "ccx"), *reversed(compute))

    def _flip(
        self, table: int, variables: Sequence[Qubit], control: Qubit | None, target: Qubit, work: Work, toffoli: str
    ) -> Iterator[Gate]:
        """Flip the target where the control, if any, is set and the table is true."""
        if table == _always(len(variables)):
            yield gate("cx", control, target) if control else gate("x", target)
            return
        top, others = variables[0], variables[1:]
        branches = self._plan(table, len(variables))[1]
        tested = [(value, part) for value, part in branches if value is not None]
        for value, part in branches:
            if value is None:
                yield from self._flip(part, others, control, target, work, toffoli)
        if not tested:
            return

        def on(value: int, *gates: Gate) -> list[Gate]:
            return [*gates] if value else [gate("x", top), *gates, gate("x", top)]

        if control is None:
            for value, part in tested:
                yield from on(value, *self._flip(part, others, top, target, work, toffoli))
        elif [part for _, part in tested] == [_always(len(others))]:
            yield from on(tested[0][0], gate(toffoli, control, top, target))
        else:
            both = gate("margolus", control, top, branch := next(work))
            yield from on(tested[0][0], both)
            for index, (_, part) in enumerate(tested):
                # One CX turns `control and not top` into `control and top`.
                yield from [gate("cx", control, branch)] * index
                yield from self._flip(part, others, branch, target, work, toffoli)
            yield from on(tested[-1][0], both)

    def _search(self, table: int, width: int) -> tuple[int, _Branches]:
        """The cheapest of the Shannon and the two Davio expansions, and its price in CX."""
        if table in (0, _always(width)):
            return int(table != 0), ()
        low, high = table & _always(width - 1), table >> 2 ** (width - 1)
        options: list[_Branches] = [((0, low), (1, high))]
        if low == high:
            options = [((None, low),)]
        elif width <= _SEARCH_BITS:
            options += [((None, low), (1, low ^ high)), ((None, high), (0, low ^ high))]
        priced = []
        for option in options:
            branches = tuple(itertools.compress(option, (part for _, part in option)))
            tests = sum(value is not None for value, _ in branches)
            price = (0, 6, 7)[tests] + sum(self._plan(part, width - 1)[0] for _, part in branches)
            priced.append((price, branches))
        return min(priced, key=lambda pair: pair[0])


def _always(width: int) -> int:
    return int((1 << 2**width) - 1)
