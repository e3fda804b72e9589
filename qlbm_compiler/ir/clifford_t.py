"""Counts for fault-tolerant planning. docs/benchmarks.md states the model."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.program import Block, Program

_T_GATES = {"ccx": 7, "margolus": 4}


@dataclass(frozen=True)
class FaultTolerantCost:
    toffolis: int
    rotations: int
    """By angles that are no multiple of pi/4."""
    t_gates: int
    """All of them: those of the Toffolis, of the synthesised rotations, and the `bare_t_gates`."""
    precision: float
    t_estimate: int
    """The same number, under its other released name."""
    bare_t_gates: int
    """Rotations by odd multiples of pi/4, outside Toffolis."""


def fault_tolerant_cost(program: Program, precision: float) -> FaultTolerantCost:
    """Count a program that is in gates but still has its Toffolis. Each rotation gets an equal share of the error."""
    counts: Counter[str] = Counter()
    for block in program.blocks:
        counts.update({name: block.repeat * count for name, count in _counts_of_one_round(block).items()})
    rotations = counts["rotations"]
    per_rotation = math.ceil(3 * (math.log2(max(rotations, 1)) - math.log2(precision)))
    in_toffolis = sum(counts[name] * price for name, price in _T_GATES.items())
    all_toffolis = sum(counts[name] for name in _T_GATES)
    t_gates = in_toffolis + counts["t"] + rotations * per_rotation
    return FaultTolerantCost(all_toffolis, rotations, t_gates, precision, t_gates, counts["t"])


def _counts_of_one_round(block: Block) -> Counter[str]:
    """Gates by name, with `t` for the angles that are odd multiples of pi/4 and `rotations` for those that are none."""
    gates = [op for op in block.operations if isinstance(op, Gate)]
    counts = Counter(op.name for op in gates)
    angles = [np.array([angle for op in gates for angle in op.parameters])]
    for op in block.operations:
        if isinstance(op, GateArray) and op.toffolis:
            counts.update(op.toffolis)
        elif isinstance(op, GateArray):
            angles.append(op.parameters.ravel())
    for some in angles:
        eighths = some / (math.pi / 4)
        is_exact = np.abs(eighths - eighths.round()) < 1e-11
        counts["rotations"] += int((~is_exact).sum())
        counts["t"] += int((is_exact & (eighths.round() % 2 == 1)).sum())
    return counts
