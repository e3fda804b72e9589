"""Reversible tests for solid sites."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, GateArray, adjoint, gate
from qlbm_compiler.ir.operation import Controls, Operation, Qubit, Qubits, control_qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.lowering.packing import packed
from qlbm_compiler.passes.synthesis.logic import conjunction, negations
from qlbm_compiler.passes.synthesis.shapes import Shape, shape_of
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.walls import Walls

MAX_CORNERS = 200_000
_PACK_ABOVE = 500
_MAPPED_BITS = 16
"""On a lattice of up to so many position qubits, boxes are tried as one map too."""
_PRICES = {"cx": 1, "cz": 1, "margolus": 3, "ccx": 6}

_Set = tuple[Shape, tuple[Qubits, ...]]
"""A set of sites, and the registers of its axes."""


def lower_walls(program: Program, context: Context) -> Program:
    """Test a box axis by axis, in gates linear in the bits of a position, and a mask by a decision tree."""
    if (flag := program.find(FlagSolid)) and flag.walls.mask is not None:
        _require_few_corners(flag.walls.solid())
    arrays: dict[Walls, GateArray] = {}

    def expand(op: FlagSolid, work: Work) -> Sequence[Operation]:
        # A step tests for walls four times, so a long test is finished once and shared.
        if op.walls not in arrays:
            gates = min(_ways(op, work), key=lambda way: sum(_PRICES.get(part.name, 0) for part in way))
            if len(gates) <= _PACK_ABOVE:
                return gates
            arrays[op.walls] = packed(gates, op.qubits)
        array = arrays[op.walls]
        return [replace(array, operands=(*op.qubits, *(next(work) for _ in array.operands[len(op.qubits) :])))]

    return lower(program, FlagSolid, expand)


def _require_few_corners(solid: Array) -> None:
    corners = solid
    for axis in range(solid.ndim):
        corners = np.diff(corners, axis=axis, prepend=False)
    if (count := int(corners.sum())) > MAX_CORNERS:
        halvings = math.ceil(math.log2(count / MAX_CORNERS) / solid.ndim)
        part = "x".join(str(max(sites >> halvings, 2)) for sites in solid.shape)
        raise TooLargeError(
            f"the obstacles' outline has {count:,} corners, and the limit is {MAX_CORNERS:,}; "
            f"use a smoother mask, or a part of about {part} sites"
        )


def _ways(op: FlagSolid, work: Work) -> Iterator[list[Gate]]:
    walls, position = op.walls, op.position

    def mapped(solid: Array, *axes: Qubits) -> _Set:
        return shape_of(solid), axes

    def within(axis: int, *spans: range) -> Array:
        inside = np.zeros(walls.size[axis], dtype=bool)
        for span in spans:
            inside[span.start : span.stop] = True
        return inside

    if walls.boxes or walls.mask is None:
        layers, boxes = walls.layers_and_boxes
        # Between the layers the fluid is one product, however they overlap.
        between = [mapped(~within(axis, *spans), position[axis]) for axis, spans in enumerate(layers) if spans]
        gates = [gate("x", op.target), *_flip(between, op.target, work)] if between else []
        for box in boxes:
            spans = [mapped(within(axis, span), position[axis]) for axis, span in enumerate(box)]
            gates += _flip(spans, op.target, work)
        if walls.mask is not None:
            gates += _flip([mapped(walls.mask & ~replace(walls, mask=None).solid(), *position)], op.target, work)
        yield gates
    if walls.mask is not None or (walls.boxes[1:] and len(op.qubits) <= _MAPPED_BITS + 1):
        yield _flip([mapped(walls.solid(), *position)], op.target, work)


def _flip(sets: Sequence[_Set], target: Qubit, work: Work) -> list[Gate]:
    """Flip the target where the position is in all of the sets, which share no axis."""
    if len(sets) == 1 and sets[0][0].negated:
        return [gate("x", target), *_flip([(sets[0][0]._replace(negated=False), sets[0][1])], target, work)]
    # All but one tree must be undone, so the one with the most gates is left to the last.
    trees = [one for one in sets if one[0].variables and not one[0].negated]
    last = max(trees, key=lambda one: one[0].price, default=None)
    compute: list[Gate] = []
    undo: list[Gate] = []
    controls: Controls = ()

    def hold(gates: list[Gate], inverse: list[Gate] | None = None) -> None:
        compute.extend(gates)
        undo[:0] = inverse or adjoint(gates)

    for one in sets:
        shape, axes = one
        hold([_toffoli(*(axes[axis][place] for axis, place in change)) for change in shape.changes])
        literals = tuple((axes[axis][place], value) for (axis, place), value in shape.literals)
        if shape.variables and one is not last:
            # A second tree frees the ancillas of the first in between.
            inside = next(work)
            hold(_by_tree(one, (), inside, work), _by_tree(one, (), inside, work))
            literals += ((inside, 1),)
        if shape.negated:
            if not literals:
                return []
            gather, inside = conjunction(literals, work)
            hold(gather)
            literals = ((inside, 0),)
        controls += literals
    if last:
        return [*compute, *_by_tree(last, controls, target, work), *undo]
    return [*compute, *_controlled_flip(controls, target, work), *undo]


def _controlled_flip(controls: Controls, target: Qubit, work: Work) -> list[Gate]:
    compute: list[Gate] = []
    if len(controls) > 2:
        compute, product = conjunction(controls[:-1], work)
        controls = ((product, 1), controls[-1])
    compute += negations(controls)
    return [*compute, _toffoli(*control_qubits(controls), target), *adjoint(compute)]


def _toffoli(*qubits: Qubit) -> Gate:
    return Gate(("x", "cx", "ccx")[len(qubits) - 1], qubits)


def _by_tree(one: _Set, controls: Controls, target: Qubit, work: Work) -> list[Gate]:
    """Between Hadamards a flip is a sign, which costs a leaf one CZ and not a Toffoli."""
    shape, axes = one
    gather, root = conjunction(((target, 1), *controls), work)
    signs = shape.trees.signs(shape.table, [axes[axis][place] for axis, place in shape.variables], root, work)
    return [gate("h", target), *gather, *signs, *adjoint(gather), gate("h", target)]
