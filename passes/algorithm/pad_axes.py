"""Fill the registers of a lattice whose sides are not powers of two."""

from dataclasses import replace

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import Shift
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.terms import Padding
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, follows_meaning, needs
from qlbm_compiler.passes.base import Context, update
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.padding import padded_axes, padded_field, rest_gain


@follows_meaning
@needs(after=[MOMENT_COLLISION])
def pad_axes(program: Program, context: Context) -> Program:
    """Let the rest state fill the padding too. It is then still made and tested by Hadamards, and only shots are lost.

    No fluid enters or leaves the padding, so d may be anything there. Along an axis on which it does not vary, it
    carries on, and so stays cheap to load. A program in modes needs no padding.
    """
    prepare = program.first(PrepareMoments)
    field = prepare.deviation
    if not (axes := padded_axes(field.size)):
        return program
    padded = {qubit for factor in prepare.factors for axis in axes for qubit in factor.position[axis]}
    for op in program.operations():
        is_difference = isinstance(op, ChangeFrame) and op.frame == "difference"
        if is_difference or (isinstance(op, Shift) and not padded.isdisjoint(op.target)):
            raise InputError(f"the pass pad-axes cannot follow `{op}`: it wraps round at a power of two")
    filled = tuple(axis for axis in axes if isinstance(field, ModalField) and not field.modes[:, axis].any())
    rest, deviation = prepare.rest * rest_gain(field.size), padded_field(field, filled).centred(0)
    start = replace(prepare, rest=rest, deviation=deviation).with_positions(padding=Padding(field, filled))
    return update(program, PrepareMoments, lambda op: start)
