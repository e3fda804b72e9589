"""Counts for fault-tolerant planning. docs/benchmarks.md states the model."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.ir.gates import Gate, GateArray
from qlbm_compiler.ir.program import Program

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
        gates = [op for op in block.operations if isinstance(op, Gate)]
        arrays = [op for op in block.operations if isinstance(op, GateArray)]
        packed = [op.parameters.ravel() for op in arrays if not op.toffolis]
        for toffolis in (op.toffolis for op in arrays if op.toffolis):
            counts.update({name: block.repeat * count for name, count in toffolis.items()})
        for angles in (np.array([angle for op in gates for angle in op.parameters]), *packed):
            eighths = angles / (math.pi / 4)
            is_exact = np.abs(eighths - eighths.round()) < 1e-11
            counts["rotations"] += block.repeat * int((~is_exact).sum())
            counts["t"] += block.repeat * int((is_exact & (eighths.round() % 2 == 1)).sum())
        for op in gates:
            counts[op.name] += block.repeat
    rotations = counts["rotations"]
    per_rotation = math.ceil(3 * (math.log2(max(rotations, 1)) - math.log2(precision)))
    in_toffolis = sum(counts[name] * price for name, price in _T_GATES.items())
    all_toffolis = sum(counts[name] for name in _T_GATES)
    t_gates = in_toffolis + counts["t"] + rotations * per_rotation
    return FaultTolerantCost(all_toffolis, rotations, t_gates, precision, t_gates, counts["t"])
