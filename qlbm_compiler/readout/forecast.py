"""What to expect from a program before it runs: acceptance, shot noise, duration and fidelity."""

import math
from collections.abc import Callable

from qlbm_compiler.ir.cost import critical_path
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Measure, Operation, Reset
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.preview import preview

AT_REST = 1e-9
"""A slower flow is lost in the rounding of its populations, so errors are given relative to this speed."""


def acceptance_model(case: Case) -> Callable[[Program], float]:
    """The share of shots that sample f, |f|^2 / scale^2, for any program of this case.

    The scale is read off the IR, and |f| is that of the final populations.
    """
    squares = case.fluid_sites * preview(case).mean_squares

    def acceptance(program: Program) -> float:
        norm_squared = (squares / program.encoding.divisors**2).sum()
        return math.exp(min(math.log(norm_squared) - 2 * program.log_scale(), 0))

    return acceptance


def velocity_error_of_one_sample(case: Case, encoding: Encoding) -> float:
    """The relative L2 error of the final u from n accepted shots is this over sqrt(n)."""
    lattice, stored = case.lattice, encoding.divisors**2
    variance = case.fluid_sites / 4 * (stored @ lattice.velocities**2).sum() * (lattice.weights**2 / stored).sum()
    return math.sqrt(variance) / max(preview(case).speed, AT_REST)


def duration(program: Program, target: Target) -> float | None:
    """Seconds for one shot; None if the target gives no timings."""

    def seconds(op: Operation) -> float:
        if isinstance(op, Gate):
            return target.durations.get(op.name, 0)
        return target.durations.get("reset" if isinstance(op, Reset) else "measure", 0)

    return critical_path(program.blocks, seconds) if target.durations else None


def fidelity(program: Program, target: Target) -> float | None:
    """The chance that a shot meets no gate, readout or dephasing error; None if the target gives no error rates."""
    if target.qubits is None or not (target.two_qubit_error or any((target.couplers or {}).values())):
        return None

    def error(op: Operation) -> float:
        labels = tuple(qubit.place for qubit in op.qubits)
        if isinstance(op, Measure | Reset):
            return target.readout_errors.get(labels[0], 0)
        if len(labels) == 2:
            return (target.couplers or {}).get((labels[0], labels[1])) or target.two_qubit_error
        return 0 if isinstance(op, Gate) and op.name == "rz" else target.one_qubit_error

    log = sum(block.repeat * math.log1p(-min(error(op), 0.999)) for block in program.blocks for op in block.operations)
    if target.coherence_time and (seconds := duration(program, target)):
        log -= len(program.qubits()) * seconds / (2 * target.coherence_time)
    return math.exp(log)
