"""What every algorithm pass stands on: a program whose meaning can be followed from its start to its readout."""

from dataclasses import replace
from functools import wraps

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import NoMeaningError
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.base import Context, Pass, pass_name, update


def follows_meaning(function: Pass) -> Pass:
    """Refuse a program with an operation that has no meaning. Afterwards, fit the readout and the registers."""

    @wraps(function)
    def checked(program: Program, context: Context) -> Program:
        try:
            if sum(isinstance(op, Readout) for op, _ in follow(program)) != 1:
                raise NoMeaningError("a program that does not end in one Readout")
        except NoMeaningError as reason:
            order = "" if program.find(Readout) else "; it must run before any lowering"
            raise InputError(f"the pass {pass_name(function)} cannot follow {reason}{order}") from None
        if (prepare := program.find(PrepareMoments)) and prepare.tailored:
            raise InputError(f"the pass {pass_name(function)} must run before tailor-steps, which runs once")
        rewritten = function(program, context)
        if rewritten is program:
            return program
        state = next(state for op, state in follow(rewritten) if isinstance(op, Readout))
        rewritten = update(rewritten, Readout, lambda op: replace(op, state=state))
        sizes = {qubit.register: qubit.place + 1 for qubit in rewritten.qubits()}
        registers = tuple((name, sizes[name]) for name, _ in rewritten.registers if name in sizes)
        return replace(rewritten, registers=registers)

    return checked


def framed_at_once(program: Program, prepare: PrepareMoments) -> bool:
    """Whether the frame is set right after the preparation, and never again. One factor needs none."""
    places = [index for index, op in enumerate(program.operations()) if isinstance(op, ChangeFrame)]
    return next(program.operations()) is prepare and places == [1] * (len(prepare.factors) - 1)
