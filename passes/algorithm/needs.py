"""What an algorithm pass needs of its input. Each pass declares that, and this file checks it.

Order is judged by the program, not by the list: a pass that found nothing to do has no effect, and may stand anywhere.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import Prepare
from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import NoMeaningError
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tailored import PrepareTailored
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.base import Context, Pass, pass_name, update
from qlbm_compiler.physics.moments import moment_basis


class Effect(NamedTuple):
    """What some passes do to a program, by which one can tell that they have run."""

    passes: str
    shows_in: Callable[[Program], object]


def _in_preparation(test: Callable[[PrepareMoments], object]) -> Callable[[Program], object]:
    return lambda program: (prepare := program.find(PrepareMoments)) and test(prepare)


def _is_weighted_and_centred(program: Program) -> bool:
    prepare, to_density = program.first(Prepare), moment_basis(program.encoding.lattice)[0]
    return program.encoding.weighted and abs(to_density @ prepare.h.mean()) <= 1e-9 * (to_density @ prepare.f.mean())


def _is_resized(program: Program) -> bool:
    prepare = program.find(PrepareMoments)
    return prepare is not None and prepare.deviation.size != program.encoding.size


WEIGHT_AND_CENTRE = Effect("weight and centre", _is_weighted_and_centred)
MOMENT_COLLISION = Effect("moment-collision", lambda program: program.find(PrepareMoments))
DROP_SECOND_ORDER = Effect("drop-second-order", _in_preparation(lambda op: len(op.factors) == 1))
FOURIER_STREAMING = Effect("fourier-streaming", _in_preparation(lambda op: op.fourier))
RESIZING = Effect("fourier-streaming, pad-axes, narrow-modes and narrow-sites", _is_resized)
GRAY_CODE = Effect("gray-code", lambda program: program.find(GrayCode))
FOCUS_COUPLING = Effect("focus-coupling", _in_preparation(lambda op: op.product.mode_weights))
TAILOR_STEPS = Effect("tailor-steps", lambda program: program.find(PrepareTailored))
ANY_LOWERING = Effect("any lowering", lambda program: not program.find(Readout))


def needs(
    after: Sequence[Effect] = (), before: Sequence[Effect] = (), unless: Callable[[Program], object] | None = None
) -> Callable[[Pass], Pass]:
    """Declare where a pass belongs. A program for which `unless` holds gives it nothing to do, wherever it stands."""

    def declare(function: Pass) -> Pass:
        @wraps(function)
        def checked(program: Program, context: Context) -> Program:
            if unless and unless(program):
                return program
            _require_order(pass_name(function), program, after, before)
            return function(program, context)

        return checked

    return declare


def _require_order(name: str, program: Program, after: Sequence[Effect], before: Sequence[Effect]) -> None:
    for effect in before:
        if effect.shows_in(program):
            place = "only once" if effect.passes == name else f"before {effect.passes}"
            raise InputError(f"the pass {name} must run {place}")
    for effect in after:
        if not effect.shows_in(program):
            raise InputError(f"the pass {name} must run after {effect.passes}")


def follows_meaning(function: Pass) -> Pass:
    """Declare that a pass needs the meaning of every operation. Its readout and registers are then kept up to date."""
    name = pass_name(function)

    @wraps(function)
    def checked(program: Program, context: Context) -> Program:
        _require_order(name, program, after=(), before=(ANY_LOWERING, TAILOR_STEPS))
        try:
            if sum(isinstance(op, Readout) for op, _ in follow(program)) != 1:
                raise NoMeaningError("a program that does not end in one Readout")
        except NoMeaningError as reason:
            raise InputError(f"the pass {name} cannot follow {reason}") from None
        rewritten = function(program, context)
        return program if rewritten is program else _with_readout_and_registers_fitted(rewritten)

    return checked


def _with_readout_and_registers_fitted(program: Program) -> Program:
    state = next(state for op, state in follow(program) if isinstance(op, Readout))
    program = update(program, Readout, lambda op: replace(op, state=state))
    sizes = {qubit.register: qubit.place + 1 for qubit in program.qubits()}
    return replace(program, registers=tuple((name, sizes[name]) for name, _ in program.registers if name in sizes))


def framed_at_once(program: Program, prepare: PrepareMoments) -> bool:
    """Whether the frame is set right after the preparation, and never again. One factor needs none."""
    places = [index for index, op in enumerate(program.operations()) if isinstance(op, ChangeFrame)]
    return next(program.operations()) is prepare and places == [1] * (len(prepare.factors) - 1)
