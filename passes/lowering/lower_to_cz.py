"""One entangling gate."""

import math
from collections.abc import Iterator

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.cost import two_qubit_gates
from qlbm_compiler.ir.gates import Gate, gate, unpacked
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.base import Context, lower, map_blocks
from qlbm_compiler.passes.synthesis.reflections import X, Z, controlled_x, selected_reflection

MAX_UNPACKED = 300_000
"""Two-qubit gates that later passes may have to handle one by one."""


def lower_to_cz(program: Program, context: Context) -> Program:
    """Leave only CZ, and RZZ where it is native. These all commute, which is what clean-up and routing rely on.

    It ends the synthesis, so each `Postselect` also becomes a measurement and a reset here.
    """
    program = program.with_heralds_measured()
    if needs_unpacking(context.target):
        require_unpackable(sum(map(two_qubit_gates, program.operations())), context.target)
        program = map_blocks(program, lambda block: unpacked(block.operations))
    return lower(program, Gate, lambda op, work: in_cz(op, keep_rzz="rzz" in context.target.gates))


def needs_unpacking(target: Target) -> bool:
    """Whether packed gates, which are `cx` and `U` on any pair, must be rewritten for the target."""
    return target.qubits is not None or not {"U", "cx"} <= target.gates


def require_unpackable(size: int, target: Target) -> None:
    if size > MAX_UNPACKED:
        raise TooLargeError(
            f"the program has at least {size:,} two-qubit gates with each step counted once, and at most "
            f"{MAX_UNPACKED:,} are compiled for {target.name}; use the tuned method, a smaller lattice or --tolerance"
        )


def in_cz(op: Gate, keep_rzz: bool) -> Iterator[Gate]:
    match op.name, op.operands:
        case "cx", (control, target):
            parts = controlled_x(control, target)
        case "rzz", (control, target) if not keep_rzz:
            parts = [gate("cx", control, target), gate("rz", op.parameters[0], target), gate("cx", control, target)]
        case "margolus", (first, second, target):
            # Under the first control, X if the second is set, and otherwise Z: the stray sign.
            parts = selected_reflection(first, (second,), target, Z, X)
        case "ccx", (first, second, target):
            # CCZ is an eighth of a turn on each of the seven parities of its qubits.
            eighth = math.pi / 4
            parts = [gate("h", target)]
            for control, sign in ((second, -1), (first, 1), (second, -1), (first, 1)):
                parts += [gate("cx", control, target), gate("rz", sign * eighth, target)]
            parts += [gate("h", target), gate("rz", eighth, first), gate("rz", eighth, second)]
            parts += [gate("rzz", -eighth, first, second)]
        case _:
            yield op
            return
    for part in parts:
        yield from in_cz(part, keep_rzz)
