"""The checks that a program gets as soon as it is compiled or run."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.backends.simulation.footprint import gate_seconds, state_size
from qlbm_compiler.base.errors import QlbmError, TooLargeError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.verification.pieces import Effort, check_pieces
from qlbm_compiler.driver.verification.verdict import Verdict
from qlbm_compiler.driver.verification.whole import check_whole, population_error
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.io.qasm_pieces import NotInPiecesError, Pieces, read_pieces
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.layout import layout_of
from qlbm_compiler.ir.program import InvalidProgramError
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.readout.result import Result

EXACT = 1e-9
_ROUNDING_A_STEP = 1e-14
_FAINT = 1e-9
"""With a smaller acceptance, rounding is the likely cause of a wrong result."""


class WrongProgramError(QlbmError):
    """The compiler's own program does not solve the case."""


def check_compiled(compiled: CompiledProgram, effort: Effort, progress: Progress = silent) -> Verdict:
    """Check as much of the program's text as the effort allows. Without a layout, its gates are simulated whole."""
    (case, allowed), program, manifest = _as_loaded(compiled), compiled.program, compiled.manifest
    try:
        if (layout := layout_of(compiled.algorithm)) is None:
            if gate_seconds(state_size(compiled.algorithm), program.blocks) > effort.seconds:
                raise TooLargeError("it is too large to simulate whole, and only the tuned method has pieces")
            # Counts show no sign. A negative population is a limit of the method, and has a warning of its own.
            sizes = np.abs(solve(case))
            sizes *= manifest.encoding.mass / np.nansum(sizes)
            return check_whole(replace(program, encoding=manifest.encoding), case.steps, sizes, allowed, progress)
        if _written(compiled) <= effort.lines:
            pieces = read_pieces(compiled.lines(), manifest)
        else:
            pieces = Pieces(layout, program.blocks)
        return check_pieces(pieces, manifest, compiled.case, case.initial, EXACT, effort, progress)
    except (TooLargeError, NotInPiecesError) as obstacle:
        return Verdict(False, "nothing was checked", left_out=(f"the whole program ({obstacle})",))
    except (InvalidProgramError, NoSamplesError) as fault:
        return Verdict(False, str(fault))


def require_right(compiled: CompiledProgram, verdict: Verdict) -> None:
    if not (verdict.solves_case or verdict.left_out):
        raise WrongProgramError(f"the compiled program does not solve the case: {verdict.reason}; {_cause(compiled)}")


def require_agreement(compiled: CompiledProgram, exact: Result, reference: Array) -> None:
    """Refuse a result without shot noise that is not the classical Carleman solution, `reference`."""
    case, allowed = _as_loaded(compiled)
    if compiled.algorithm.encoding.truncation:
        reference = solve(case)
    allowed += _ROUNDING_A_STEP * case.steps
    if not (error := population_error(exact.f, reference)) <= allowed:
        negative = negative_populations(reference, f"after step {case.steps}" if case.steps else "at the start")
        raise WrongProgramError(
            f"the {exact.engine} engine disagrees with the classical Carleman solution by {error:.2g} of the largest "
            f"population; {negative[0] if negative else _cause(compiled)}"
        )


def _cause(compiled: CompiledProgram) -> str:
    case, algorithm = compiled.case, compiled.algorithm
    norm = case.populations.transformed(np.diag(1 / algorithm.encoding.divisors)).norm()
    decades = 2 * (math.log(norm) - algorithm.log_scale()) / math.log(10)
    if decades > math.log10(_FAINT):
        return "this is a fault in the compiler or in a pass that you added, so please report the case"
    advice = "use the tuned method" if compiled.method == "paper" else "skip no pass"
    return (
        f"it accepts only about 1e{decades:.0f} of shots, so rounding rules the result; {advice}, or take fewer steps"
    )


def _written(compiled: CompiledProgram) -> int:
    """About how many lines the text has."""
    blocks = compiled.program.blocks
    if compiled.program.is_physical:
        return total(blocks, lambda op: 1)
    calls = 0 if compiled.loop else total(blocks, lambda op: not gates(op))
    return calls + sum(gates(op) for block in blocks for op in block.operations)


def _as_loaded(compiled: CompiledProgram) -> tuple[Case, float]:
    """The case with the start that a tolerance left, and the error allowed against its solution."""
    case = compiled.case
    prepare = next((p.find(PrepareMoments) for _, p in compiled.tuning if p.encoding.truncation), None)
    if prepare is None:
        return replace(case, initial=case.populations), EXACT
    lattice = case.lattice
    deviation = prepare.deviation.transformed(np.sqrt(lattice.weights)[:, None] * moment_basis(lattice).T)
    loaded = replace(case, initial=deviation.plus(case.populations.mean().sum() * lattice.weights))
    # Beside walls the dropped modes carry a little of the fluid's mass, which decoding puts back.
    return loaded, EXACT + 10 * abs(loaded.mean_density / case.mean_density - 1)
