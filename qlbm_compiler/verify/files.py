"""Check an OpenQASM file for what its text really says."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from qlbm_compiler.backends.simulation.footprint import A_FEW_SECONDS, gate_seconds
from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.files import PathLike, as_path
from qlbm_compiler.base.limits import is_number, readable_bytes
from qlbm_compiler.base.progress import Progress, require_progress, silent
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.field import Field, superposed
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.physics.trust import final_concerns, fluid_sample, negative_populations
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.components import flow_programs
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.verify.calibrations import check_calibrations, with_calibrations
from qlbm_compiler.verify.experiment import check_experiment, misplaced, misstated
from qlbm_compiler.verify.pieces import THOROUGH, Effort, check_pieces
from qlbm_compiler.verify.qasm.marked_text import NotInPiecesError, Pieces, read_pieces
from qlbm_compiler.verify.qasm.program_files import find_programs, read_program
from qlbm_compiler.verify.qasm.whole_text import parse_program
from qlbm_compiler.verify.start import Load
from qlbm_compiler.verify.verdict import Verdict, naming
from qlbm_compiler.verify.whole import check_together, check_whole, require_reference

MAX_WHOLE_BYTES = 5 * 10**6
"""Over a minute of the reference parser's time."""
_WHOLE_BYTES_A_SECOND = 7 * 10**4
_SOLVED_A_SECOND = 3 * 10**7
"""Populations times steps."""
_Read = TypeVar("_Read")


def verify_qasm(
    path: PathLike, case: Case, readout: str | None = None, *, max_error: float = 1e-9, progress: Progress = silent
) -> Verdict:
    """Run the file's own gates, with the manifest beside it, and say whether they solve the case.

    For an experiment, give any one program, and the manifest names the others. A `readout` must be the manifest's.
    Small programs are simulated whole. Large ones are checked piece by piece, and refused if a piece is out of reach.
    """
    require_case(case)
    require_progress(progress)
    if not (is_number(max_error) and 0 < max_error < 1):
        raise InputError(f"the largest error allowed is {max_error!r:.40}; give a number between 0 and 1, such as 1e-9")
    manifest, runs = find_programs(as_path(path, "program"), readout)
    if mismatch := _mismatch(manifest, case, max_error):
        return Verdict(False, mismatch)
    verdict = _verdict_on_twirls(runs, manifest, case, max_error, progress)
    if verdict.left_out:
        rest = f"; no fault was found in {', '.join(verdict.covered)}" if verdict.covered else ""
        raise TooLargeError(f"{path} is too large to check in {', '.join(verdict.left_out)}{rest}")
    if isinstance(manifest, Manifest):
        signs = final_concerns(case) if case.steps else negative_populations(fluid_sample(case), "at the start")
        if signs:
            return Verdict(False, signs[0], verdict.error)
    return _with_advice_on_tolerance(verdict, max_error) if manifest.encoding.truncation else verdict


def _verdict_on_twirls(
    runs: Sequence[Sequence[Path]], manifest: AnyManifest, case: Case, max_error: float, progress: Progress
) -> Verdict:
    """Each run has one file for each program. Without twirls there is one run."""
    verdicts = []
    for paths in runs:
        verdict = _run_verdict(paths, manifest, case, max_error, progress)
        if not verdict.solves_case or len(runs) == 1:
            return verdict
        verdicts.append(verdict)
    worst = max(verdicts, key=lambda one: one.error or 0)
    return replace(worst, covered=(*worst.covered, f"all of that in each of the {len(runs):,} twirls"))


def _with_advice_on_tolerance(verdict: Verdict, max_error: float) -> Verdict:
    error = verdict.error or 0
    if verdict.solves_case or error <= max_error:
        return verdict
    # No --max-error reaches 1.
    advice = "raise --max-error" if error < 1 else "compile it without --tolerance to have it pass"
    return replace(verdict, reason=f"{verdict.reason}; it was compiled with a tolerance, so {advice}")


def _run_verdict(
    paths: Sequence[Path], manifest: AnyManifest, case: Case, max_error: float, progress: Progress
) -> Verdict:
    """On one file for each program."""
    texts = list(map(read_program, paths))
    try:
        if isinstance(manifest, ExperimentManifest):
            named = replace(manifest, files=tuple(path.name for path in paths))
            return _calibrated_verdict(texts, named, case, max_error, progress)
        verdict = _verdict(texts[0], str(paths[0]), manifest, case, max_error, progress)
    except (InvalidProgramError, NoSamplesError) as fault:
        verdict = Verdict(False, str(fault))
    is_anonymous = verdict.is_wrong and isinstance(manifest, Manifest) and manifest.twirls
    return replace(verdict, reason=f"in {paths[0].name}, {verdict.reason}") if is_anonymous else verdict


def _verdict(text: str, source: str, manifest: Manifest, case: Case, max_error: float, progress: Progress) -> Verdict:
    obstacle = None
    try:
        pieces = read_pieces(io.StringIO(text), manifest)
    except NotInPiecesError as error:
        obstacle = error
    else:
        if _seconds_whole(pieces, text) > A_FEW_SECONDS:
            return check_pieces(pieces, manifest, case, Load.of(case, case.populations), max_error, _effort(), progress)
    with _explaining(obstacle):
        _require_short(text, source)
        require_reference(case)
        return check_whole(parse_program(text, manifest, source), case.steps, solve(case), max_error, progress)


def _calibrated_verdict(
    texts: Sequence[str], manifest: ExperimentManifest, case: Case, max_error: float, progress: Progress
) -> Verdict:
    """The calibrations come first, since they are the likeliest to be out of reach."""
    flow = manifest.uncalibrated
    if fault := misstated(flow, case) or misplaced(texts, manifest):
        return Verdict(False, fault)
    calibrations = check_calibrations(manifest, partial(_whole_program, texts, manifest), max_error, progress)
    if calibrations.left_out:
        return calibrations
    verdict = _experiment_verdict(
        [texts[index] for index in flow_programs(manifest.components)], flow, case, max_error, progress
    )
    return with_calibrations(verdict, calibrations)


def _experiment_verdict(
    texts: Sequence[str], manifest: ExperimentManifest, case: Case, max_error: float, progress: Progress
) -> Verdict:
    files = list(zip(texts, manifest.programs, manifest.files, strict=True))

    def each(read: Callable[[str, Manifest, str], _Read]) -> list[_Read]:
        results = []
        for text, program, name in files:
            with naming(name):
                results.append(read(text, program, name))
        return results

    def whole() -> Verdict:
        each(lambda text, _, name: _require_short(text, name))
        return check_together(each(parse_program), manifest, case, max_error, progress)

    try:
        pieces = each(lambda text, program, _: read_pieces(io.StringIO(text), program))
    except NotInPiecesError as obstacle:
        with _explaining(obstacle):
            return whole()
    in_pieces = partial(check_experiment, pieces, manifest, case, case.populations, max_error, _effort(), progress)
    # A few qubits may stand for a lattice that no solver can hold.
    solving = math.prod(case.size) * len(case.lattice.channels) * (case.steps + 10) / _SOLVED_A_SECOND
    if solving + sum(map(_seconds_whole, pieces, texts)) > A_FEW_SECONDS:
        return in_pieces()
    if (verdict := whole()).solves_case:
        return verdict
    # A result comes from all the programs, and only their pieces show which one is wrong.
    located = in_pieces()
    return verdict if located.solves_case or located.left_out else replace(located, error=verdict.error)


def _effort() -> Effort:
    """A piece that is out of reach leaves no verdict, so the check may stop there."""
    return replace(THOROUGH, needs_every_piece=True)


def _whole_program(texts: Sequence[str], manifest: ExperimentManifest, index: int) -> Program:
    _require_short(texts[index], manifest.files[index])
    return parse_program(texts[index], manifest.programs[index], manifest.files[index])


def _require_short(text: str, source: str) -> None:
    if len(text) > MAX_WHOLE_BYTES:
        raise TooLargeError(f"{source} is larger than the {readable_bytes(MAX_WHOLE_BYTES)} that can be read whole")


@contextmanager
def _explaining(obstacle: NotInPiecesError | None) -> Iterator[None]:
    """If the whole is too large, add why the pieces are no way out."""
    try:
        yield
    except TooLargeError as error:
        why = f"; it cannot be checked in pieces, since {obstacle}" if obstacle else ""
        raise TooLargeError(f"{error}{why}") from None


def _seconds_whole(pieces: Pieces, text: str) -> float:
    """Reckoned for a full state vector, since half-finished operations can fill one."""
    qubits = {qubit for block in pieces.blocks for op in block.operations for qubit in op.qubits}
    return gate_seconds(2 ** min(len(qubits), 64), pieces.blocks) + len(text) / _WHOLE_BYTES_A_SECOND


def _mismatch(manifest: AnyManifest, case: Case, max_error: float) -> str | None:
    """What the manifest alone shows."""
    encoding = manifest.encoding
    if (encoding.lattice, encoding.size, manifest.steps) != (case.lattice, case.size, case.steps):
        made_for = f"{encoding.lattice.name} {list(encoding.size)} with steps = {manifest.steps}"
        return f"it is for {made_for}, not {case.lattice.name} {list(case.size)} with steps = {case.steps}"
    if mismatch := _mismatch_of_walls(encoding.walls or Walls(case.size), case.walls or Walls(case.size)):
        return mismatch
    if not _same_force(encoding.force, case.force):
        return "its force is not that of the case"
    if encoding.units != case.units:
        return "its physical units are not those of the case"
    if not math.isclose(encoding.mass, mass := case.mean_density * case.fluid_sites, rel_tol=max(max_error, 1e-12)):
        return f"its populations add up to {encoding.mass:.12g}, and those of the case to {mass:.12g}"
    return None


def _mismatch_of_walls(stated: Walls, true: Walls) -> str | None:
    if not _same_walls(stated, true):
        return "its walls are not those of the case"
    if stated.obstacles and not _same_numbering(stated, true):
        return "its obstacles are not numbered as those of the case"
    if stated.faces != true.faces:
        return "its walls do not move, slip or let out as those of the case do"
    if stated.corners != true.corners:
        return "its corners do not move as those of the case do, where two moving sides meet; compile it again"
    return None


def _same_force(one: Field | None, other: Field | None) -> bool:
    return superposed(one, other, -1).norm() <= 1e-12 * other.norm() if one and other else one is other


def _same_walls(one: Walls, other: Walls) -> bool:
    if one.mask is None and other.mask is None:
        return one.count() == other.count() == Walls(one.size, one.boxes + other.boxes).count()
    return np.array_equal(one.solid(), other.solid())


def _same_numbering(one: Walls, other: Walls) -> bool:
    if one.obstacles != other.obstacles:
        return False
    if one.mask is None and other.mask is None:
        pairs = ([Walls(walls.size, walls.owned_boxes(n)) for walls in (one, other)] for n in range(one.obstacles))
        return one.boxes == other.boxes or all(_same_walls(*pair) for pair in pairs)
    return np.array_equal(one.owners, other.owners)
