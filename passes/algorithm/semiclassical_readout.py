"""The last Fourier transform without two-qubit gates."""

from dataclasses import replace

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.passes.base import Context, required, update


def semiclassical_readout(program: Program, context: Context) -> Program:
    """Measure each qubit right after its Hadamard, and feed the bit forward (Griffiths and Niu, 1996)."""
    readout = required(program, Readout, semiclassical_readout, "before any lowering")
    if readout.state.space == "sites" or not (context.target.feed_forward and context.target.reuses_heralds):
        return program
    return update(program, Readout, lambda op: replace(op, feed_forward=True))
