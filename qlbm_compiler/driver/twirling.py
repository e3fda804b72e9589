"""Pauli twirls of compiled programs."""

from dataclasses import replace

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import require_memory, require_whole
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.emit.twirled import Twirled
from qlbm_compiler.ir.cost import gates, total, two_qubit_gates
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import DoesNotFitError
from qlbm_compiler.passes import Context, pass_name
from qlbm_compiler.passes.device.check_limits import check_limits
from qlbm_compiler.passes.device.native_gates import native_gates, translate
from qlbm_compiler.passes.device.twirl import is_partial_rzz, require_twirlable, with_paulis
from qlbm_compiler.verify.compiled import WrongProgramError
from qlbm_compiler.verify.twirls import first_difference

MAX_TWIRLS = 1000
_BYTES_A_GATE = 400
_NATIVE_GATES = pass_name(native_gates)
_TWIRL = "twirl"
"""The name of the last stage in the trace of a twirl."""


def twirl(compiled: Compiled, count: int, *, seed: int = 0) -> Twirled:
    """`count` Pauli twirls of each program. Their summed counts show a coherent error of the gates as mere damping.

    Each twirl is exact, and has the qubits, the two-qubit gates and the outcomes of its program. A multiple of 4 works
    best. The result has `programs`, `shares`, `manifest` and `save`, as an `Experiment` has.
    """
    if not isinstance(compiled, CompiledProgram | Experiment):
        raise InputError(f"cannot twirl a {type(compiled).__name__}; give what compile_case returns")
    if isinstance(compiled, CompiledProgram):
        compiled.require_whole("twirl")
    count = require_whole(count, "the number of twirls", 1, MAX_TWIRLS)
    seed = require_whole(seed, "the seed", 0, 2**64 - 1)
    size = count * sum(total(_before_native_gates(one).blocks, gates) for one in compiled.programs)
    require_memory(_BYTES_A_GATE * size, f"{count:,} twirls of each program", "take fewer")
    return Twirled(compiled, tuple(twirls_of(program, count, seed) for program in compiled.programs))


def twirls_of(program: CompiledProgram, count: int, seed: int = 0) -> tuple[CompiledProgram, ...]:
    """The first twirls of one program. More would leave these as they are."""
    source = _before_native_gates(program)
    return tuple(_finished(program, with_paulis(source, seed, number)) for number in range(count))


def partly_twirled(compiled: Compiled) -> str | None:
    """What twirling leaves of the errors of the programs' RZZ gates, if they have any of a partial angle."""
    blocks = [block for one in compiled.programs for block in one.program.blocks]
    if not (partial := total(blocks, is_partial_rzz)):
        return None
    share = partial / total(blocks, two_qubit_gates)
    return f"{100 * share:.2g}% of the two-qubit gates are partial RZZs, which keep any error in their angle"


def _before_native_gates(compiled: CompiledProgram) -> Program:
    """The stage to twirl, unless the program cannot be twirled."""
    if compiled.loop:
        raise InputError("a loop would repeat one twirl in every step; leave out --loop to twirl")
    names = [name for name, _ in compiled.trace]
    if names[-1] == _TWIRL:
        raise InputError("this program is a twirl already; twirl what compile_case returns")
    if _NATIVE_GATES not in names:
        raise InputError(f"twirling needs the pass {_NATIVE_GATES}; start from default_passes()")
    place = names.index(_NATIVE_GATES)
    for name, program in compiled.trace[place + 1 :]:
        if program is not compiled.trace[place][1]:
            raise InputError(f"the pass {name} runs after {_NATIVE_GATES}, so a twirl would undo it; run it earlier")
    require_twirlable(source := compiled.trace[place - 1][1])
    return source


def _finished(compiled: CompiledProgram, with_its_paulis: Program) -> CompiledProgram:
    """In the target's gates, within its limits, and checked against the program."""
    program = translate(with_its_paulis, compiled.target)
    try:
        check_limits(program, Context(compiled.target))
    except DoesNotFitError as error:
        raise DoesNotFitError(f"with the pulses that twirling adds, {error}; use fewer steps, or no twirls") from None
    if difference := first_difference(compiled.program, program):
        raise WrongProgramError(f"a twirl is not its program: {difference}; please report this fault in the compiler")
    lowering = (*compiled.trace[len(compiled.tuning) :], (_TWIRL, program))
    return replace(compiled, _lower=lambda algorithm: lowering)
