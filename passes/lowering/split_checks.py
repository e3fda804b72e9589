"""Give each test of a check its own herald."""

from collections.abc import Iterator
from functools import partial

from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Operation, Postselect
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import Check
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.reflections import controlled_hadamard


def split_checks(program: Program, context: Context) -> Program:
    """Measure each test instead of computing their conjunction: 3 CX a test rather than 6, with nothing to undo."""
    return lower(program, Check, partial(_probes, spares_control=bool(context.target.couplers)))


def _probes(op: Check, work: Work, spares_control: bool) -> Iterator[Operation]:
    for parity, value in op.tests:
        if spares_control and (len(parity), value) == (1, 0):
            # The test is the same with its two qubits exchanged, and the control has many other gates to reach.
            yield from _probes(Check(parity[0], (((op.control,), 0),)), work, spares_control=False)
            continue
        # The probe is |+> only under the control, so only there can a wrong parity turn it to |->.
        arm = controlled_hadamard(op.control, probe := next(work))
        yield from (*arm, *(gate("cz", qubit, probe) for qubit in parity), *([gate("z", probe)] if value else []), *arm)
        yield Postselect(probe)
