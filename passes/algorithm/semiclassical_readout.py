"""The last Fourier transform without two-qubit gates."""

from dataclasses import replace

from qlbm_compiler.ir.noise import decay
from qlbm_compiler.ir.operation import PHYSICAL, Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.algorithm.needs import ANY_LOWERING, needs
from qlbm_compiler.passes.base import Context, update

_MARGIN = 2
"""Feed-forward must win by this factor, since a condition may also rule out decoupling and twirling."""


@needs(before=[ANY_LOWERING])
def semiclassical_readout(program: Program, context: Context) -> Program:
    """Measure each qubit right after its Hadamard, and feed the bit forward (Griffiths and Niu, 1996)."""
    readout, target = program.first(Readout), context.target
    if readout.state.space == "sites" or not (target.feed_forward and target.reuses_heralds and _pays(target)):
        return program
    return update(program, Readout, lambda op: replace(op, feed_forward=True))


def _pays(target: Target) -> bool:
    """Each controlled phase that it saves makes one qubit wait for one more measurement."""
    seconds = sum(target.durations.get(name, 0.0) for name in ("measure", "feed_forward", "transport"))
    # No qubit has this label, so it gets the typical times.
    wait = 1 - decay(Qubit(PHYSICAL, -1), seconds, target).fidelity
    gates = (1 if "rzz" in target.gates else 2) + (1 if target.couplers else 0)
    error = target.two_qubit_error or max((target.couplers or {}).values(), default=0.0)
    return _MARGIN * wait <= gates * error
