"""Check an OpenQASM file for what its text really says."""

import io
import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.backends.simulation.footprint import A_FEW_SECONDS, gate_seconds
from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.base.limits import readable_bytes
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.verification.pieces import THOROUGH, check_pieces
from qlbm_compiler.driver.verification.verdict import Verdict
from qlbm_compiler.driver.verification.whole import check_whole, require_reference
from qlbm_compiler.emit.compiled import manifest_path
from qlbm_compiler.io.json_files import load_manifest
from qlbm_compiler.io.qasm_file import parse_program
from qlbm_compiler.io.qasm_pieces import NotInPiecesError, Pieces, read_pieces
from qlbm_compiler.ir.program import InvalidProgramError
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.physics.trust import final_concerns, fluid_sample, negative_populations
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.outcomes import NoSamplesError

MAX_QASM_BYTES = 5 * 10**8
MAX_WHOLE_BYTES = 5 * 10**6
"""Over a minute of the reference parser's time."""
_WHOLE_BYTES_A_SECOND = 7 * 10**4


def verify_qasm(path: PathLike, case: Case, *, max_error: float = 1e-9, progress: Progress = silent) -> Verdict:
    """Run the file's own gates, with the manifest beside it, and say whether they solve the case.

    A small program is simulated whole. A large one is checked piece by piece, and refused if a piece is out of reach.
    """
    if not 0 < max_error < 1:
        raise InputError(f"the largest error allowed is {max_error}; give a number between 0 and 1, such as 1e-9")
    text = read_text(path, "program", MAX_QASM_BYTES)
    manifest = load_manifest(manifest_path(path))
    if mismatch := _mismatch(manifest, case, max_error):
        return Verdict(False, mismatch)
    try:
        verdict = _verdict(text, str(path), manifest, case, max_error, progress)
    except (InvalidProgramError, NoSamplesError) as fault:
        return Verdict(False, str(fault))
    if verdict.left_out:
        rest = f"; no fault was found in {', '.join(verdict.covered)}" if verdict.covered else ""
        raise TooLargeError(f"{path} is too large to check in {', '.join(verdict.left_out)}{rest}")
    signs = final_concerns(case) if case.steps else negative_populations(fluid_sample(case), "at the start")
    if signs:
        return Verdict(False, signs[0], verdict.error)
    if manifest.encoding.truncation and (verdict.error or 0) > max_error:
        return replace(verdict, reason=f"{verdict.reason}; it was compiled with a tolerance, so raise --max-error")
    return verdict


def _verdict(text: str, source: str, manifest: Manifest, case: Case, max_error: float, progress: Progress) -> Verdict:
    try:
        pieces = read_pieces(io.StringIO(text), manifest)
    except NotInPiecesError as error:
        obstacle = f"; it cannot be checked in pieces, since {error}"
    else:
        if not _is_quick_whole(pieces, len(text)):
            return check_pieces(pieces, manifest, case, case.populations, max_error, THOROUGH, progress)
        obstacle = ""
    try:
        if len(text) > MAX_WHOLE_BYTES:
            raise TooLargeError(f"{source} is larger than the {readable_bytes(MAX_WHOLE_BYTES)} that can be read whole")
        require_reference(case)
        return check_whole(parse_program(text, manifest, source), case.steps, solve(case), max_error, progress)
    except TooLargeError as error:
        raise TooLargeError(f"{error}{obstacle}") from None


def _is_quick_whole(pieces: Pieces, length: int) -> bool:
    """Reckoned for a full state vector, since half-finished operations can fill one."""
    qubits = {qubit for block in pieces.blocks for op in block.operations for qubit in op.qubits}
    seconds = gate_seconds(2 ** min(len(qubits), 64), pieces.blocks)
    return seconds + length / _WHOLE_BYTES_A_SECOND <= A_FEW_SECONDS


def _mismatch(manifest: Manifest, case: Case, max_error: float) -> str | None:
    """What the manifest alone shows."""
    encoding = manifest.encoding
    if (encoding.lattice, encoding.size, manifest.steps) != (case.lattice, case.size, case.steps):
        made_for = f"{encoding.lattice.name} {list(encoding.size)} with steps = {manifest.steps}"
        return f"it is for {made_for}, not {case.lattice.name} {list(case.size)} with steps = {case.steps}"
    if not _same_walls(encoding.walls or Walls(case.size), case.walls or Walls(case.size)):
        return "its walls are not those of the case"
    if encoding.walls and encoding.walls.obstacles and not _same_numbering(encoding.walls, case.walls):
        return "its obstacles are not numbered as those of the case"
    if not math.isclose(encoding.mass, mass := case.mean_density * case.fluid_sites, rel_tol=max(max_error, 1e-12)):
        return f"its populations add up to {encoding.mass:.12g}, and those of the case to {mass:.12g}"
    return None


def _same_walls(one: Walls, other: Walls) -> bool:
    if one.mask is None and other.mask is None:
        return one.count() == other.count() == Walls(one.size, one.boxes + other.boxes).count()
    return np.array_equal(one.solid(), other.solid())


def _same_numbering(one: Walls, other: Walls | None) -> bool:
    if other is None or one.obstacles != other.obstacles:
        return False
    if one.mask is None and other.mask is None:
        pairs = ([Walls(walls.size, walls.owned_boxes(n)) for walls in (one, other)] for n in range(one.obstacles))
        return one.boxes == other.boxes or all(_same_walls(*pair) for pair in pairs)
    return np.array_equal(one.owners, other.owners)
