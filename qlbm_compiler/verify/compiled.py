"""The checks that a program gets as soon as it is compiled or run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qlbm_compiler.backends.simulation.footprint import gate_seconds, state_size
from qlbm_compiler.base.errors import QlbmError, TooLargeError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.layout import layout_of
from qlbm_compiler.ir.loaded import with_start
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import solutions, solve
from qlbm_compiler.physics.trust import negative_populations
from qlbm_compiler.readout.classical import classical_readings
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.verify.calibrations import check_calibrations, with_calibrations
from qlbm_compiler.verify.experiment import check_experiment, misstated
from qlbm_compiler.verify.pieces import Effort, check_pieces
from qlbm_compiler.verify.qasm.marked_text import NotInPiecesError, Pieces, read_pieces
from qlbm_compiler.verify.readings import disagreement
from qlbm_compiler.verify.start import Load
from qlbm_compiler.verify.verdict import Verdict, naming
from qlbm_compiler.verify.whole import check_together, check_whole, population_error

EXACT = 1e-9
_ROUNDING_A_STEP = 1e-14
_FAINT = 1e-9
"""With a smaller acceptance, rounding is the likely cause of a wrong result."""


class WrongProgramError(QlbmError):
    """The compiler's own program does not solve the case."""


def check_compiled(compiled: Compiled, effort: Effort, progress: Progress = silent) -> Verdict:
    """Check as much of each program's text as the effort allows. Without a layout, the gates are simulated whole."""
    try:
        if isinstance(compiled, Experiment):
            verdict = _check_experiment(compiled.uncalibrated, effort, progress)
            share = effort.for_one_of(len(compiled.programs))
            calibrations = check_calibrations(
                _numbered(compiled), lambda n: _whole(compiled.programs[n], share)[0], EXACT, progress
            )
            return with_calibrations(verdict, calibrations)
        compiled.require_whole("check")
        return _check_populations(compiled, effort, progress)
    except (TooLargeError, NotInPiecesError) as obstacle:
        return Verdict(False, "nothing was checked", left_out=(f"the whole program ({obstacle})",))
    except (InvalidProgramError, NoSamplesError) as fault:
        return Verdict(False, str(fault))


def require_right(compiled: Compiled, verdict: Verdict) -> None:
    if verdict.is_wrong:
        what = "experiment" if isinstance(compiled, Experiment) else "program"
        raise WrongProgramError(f"the compiled {what} does not solve the case: {verdict.reason}; {_cause(compiled)}")


def references(compiled: Compiled, times: Sequence[int], progress: Progress = silent) -> Iterator[Array | Reading]:
    """The classical Carleman solution after each of these steps, from the start that the program loads."""
    if isinstance(compiled, Experiment):
        return classical_readings(_as_read(compiled), compiled.quantity, times, progress=progress)
    is_truncated = compiled.algorithm.encoding.truncation
    return solutions(_as_loaded(compiled)[0] if is_truncated else compiled.case, times, progress=progress)


def require_agreement(compiled: Compiled, exact: Result | Reading, reference: Array | Reading) -> None:
    """Refuse a result without shot noise that is not `reference`, which is one of the `references`."""
    case = compiled.case
    allowed, negative = EXACT + _ROUNDING_A_STEP * exact.steps, []
    if isinstance(compiled, Experiment):
        assert isinstance(exact, Reading)
        assert isinstance(reference, Reading)
        signals = [program.signal for program in compiled.uncalibrated.programs if program.signal]
        error, entry = disagreement(exact, reference, case, compiled.quantity, signals, allowed)
        scale = f"the scale of {entry}"
    else:
        assert not isinstance(reference, Reading)
        allowed += _as_loaded(compiled)[1]
        error, scale = population_error(exact.f, reference), "the largest population"
        negative = negative_populations(reference, f"after step {exact.steps}" if exact.steps else "at the start")
    if not error <= allowed:
        raise WrongProgramError(
            f"the {exact.engine} engine disagrees with the classical Carleman solution by {error:.2g} of {scale}; "
            f"{negative[0] if negative else _cause(compiled)}"
        )


def _check_populations(compiled: CompiledProgram, effort: Effort, progress: Progress) -> Verdict:
    (case, shift), manifest = _as_loaded(compiled), compiled.manifest
    if pieces := _pieces(compiled, effort):
        return check_pieces(
            pieces, manifest, compiled.case, Load.of(compiled.case, case.initial), EXACT, effort, progress
        )
    (program,) = _whole(compiled, effort)
    # Counts show no sign. A negative population is a limit of the method, and has a warning of its own.
    sizes = np.abs(solve(case))
    sizes *= (manifest.encoding.mass_after(case.steps) or np.nansum(sizes)) / np.nansum(sizes)
    return check_whole(program, case.steps, sizes, EXACT + shift, progress)


def _check_experiment(experiment: Experiment, effort: Effort, progress: Progress) -> Verdict:
    case, programs = experiment.case, experiment.programs
    manifest = _numbered(experiment)
    if fault := misstated(manifest, case):
        return Verdict(False, fault)
    texts = []
    for program, name in zip(programs, manifest.files, strict=True):
        with naming(name):
            if not (pieces := _pieces(program, effort.for_one_of(len(programs)))):
                break
        texts.append(pieces)
    else:
        return check_experiment(texts, manifest, case, _as_loaded(programs[0])[0].initial, EXACT, effort, progress)
    return check_together(_whole(experiment, effort), manifest, _as_read(experiment), EXACT, progress)


def _numbered(experiment: Experiment) -> ExperimentManifest:
    return replace(experiment.manifest, files=tuple(f"program {n + 1}" for n in range(len(experiment.programs))))


def _pieces(compiled: CompiledProgram, effort: Effort) -> Pieces | None:
    if (layout := layout_of(compiled.algorithm)) is None:
        return None
    if _written(compiled) <= effort.lines:
        return read_pieces(compiled.lines(), compiled.manifest)
    return Pieces(layout, compiled.program.blocks)


def _whole(compiled: Compiled, effort: Effort) -> list[Program]:
    """The gates of each program, with the scale of all of it, if the effort allows them to be simulated."""
    if sum(gate_seconds(state_size(one.algorithm), one.program.blocks) for one in compiled.programs) > effort.seconds:
        raise TooLargeError("it is too large to simulate whole, and only the tuned method has pieces")
    return [replace(one.program, encoding=one.manifest.encoding) for one in compiled.programs]


def _cause(compiled: Compiled) -> str:
    decades = min(map(_log_acceptance, compiled.programs)) / math.log(10)
    if decades > math.log10(_FAINT):
        return "this is a fault in the compiler or in a pass that you added, so please report the case"
    advice = "use the tuned method" if compiled.method == "paper" else "skip no pass"
    return (
        f"it accepts only about 1e{decades:.0f} of shots, so rounding rules the result; {advice}, or take fewer steps"
    )


def _log_acceptance(compiled: CompiledProgram) -> float:
    """Roughly: what is read keeps about the norm of the initial populations, or of the reference."""
    algorithm, signal = compiled.algorithm, compiled.signal
    populations = compiled.case.populations.transformed(np.diag(1 / algorithm.encoding.divisors))
    return 2 * (math.log(abs(signal.reference) if signal else populations.norm()) - algorithm.log_scale())


def _written(compiled: CompiledProgram) -> int:
    """About how many lines the text has."""
    blocks = compiled.program.blocks
    if compiled.program.is_physical or compiled.target.dialect != "qiskit":
        return total(blocks, lambda op: gates(op) or 1)
    calls = 0 if compiled.loop else total(blocks, lambda op: not gates(op))
    return calls + sum(gates(op) for block in blocks for op in block.operations)


def _as_loaded(compiled: CompiledProgram) -> tuple[Case, float]:
    """The case with the start that a tolerance left, and the error that this adds against its solution."""
    case = compiled.case
    if compiled.truncated_start is None:
        return replace(case, initial=case.populations), 0.0
    loaded = replace(case, initial=compiled.truncated_start)
    # Beside walls the dropped modes carry a little of the fluid's mass, which decoding puts back.
    return loaded, 10 * abs(loaded.mean_density / case.mean_density - 1)


def _as_read(experiment: Experiment) -> Case:
    """The case that an experiment solves exactly, whatever its tolerance."""
    start = experiment.programs[0].truncated_start
    return experiment.case if start is None else with_start(experiment.case, start)
