"""Check an OpenQASM file against a case by simulating the file itself."""

import math
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.compiled import manifest_path
from qlbm_compiler.decoding import NoSamplesError, fields
from qlbm_compiler.errors import InputError
from qlbm_compiler.files import PathLike, read_text
from qlbm_compiler.io.json_files import load_manifest
from qlbm_compiler.io.qasm_file import parse_program
from qlbm_compiler.ir.verify import InvalidProgramError, verify
from qlbm_compiler.limits import require_array, require_whole
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.progress import Progress, silent
from qlbm_compiler.simulation import MAX_SIMULATED_STEPS

MAX_QASM_BYTES = 5 * 10**6
"""The reference parser reads a few thousand statements a second."""


@dataclass(frozen=True)
class Verdict:
    solves_case: bool
    reason: str
    error: float | None = None
    """The largest error of a population, as a share of the largest population."""


def verify_qasm(path: PathLike, case: Case, *, max_error: float = 1e-9, progress: Progress = silent) -> Verdict:
    """Simulate the file gate by gate, decode it with the manifest beside it, and compare with the reference."""
    if not 0 < max_error < 1:
        raise InputError(f"the largest error allowed is {max_error}; give a number between 0 and 1, such as 1e-9")
    text = read_text(path, "program", MAX_QASM_BYTES)
    manifest = load_manifest(manifest_path(path))
    encoding = manifest.encoding
    if (encoding.lattice, encoding.size, manifest.steps) != (case.lattice, case.size, case.steps):
        made_for = f"{encoding.lattice.name} {list(encoding.size)} with steps = {manifest.steps}"
        return Verdict(
            False, f"it is for {made_for}, not {case.lattice.name} {list(case.size)} with steps = {case.steps}"
        )
    require_array(math.prod(case.size) * len(case.lattice.channels), "the reference solution")
    require_whole(case.steps, "steps in a simulation", 0, MAX_SIMULATED_STEPS)
    try:
        program = parse_program(text, manifest, str(path))
        verify(program)
        result = fields(encoding, manifest.steps, exact_outcomes(program, progress), "gates")
    except (InvalidProgramError, NoSamplesError) as fault:
        return Verdict(False, str(fault))

    reference = solve(case)
    if not np.array_equal(np.isnan(reference), np.isnan(result.f)):
        return Verdict(False, "its walls are not those of the case")
    error = float(np.nanmax(np.abs(result.f - reference)) / np.nanmax(np.abs(reference)))
    if error > max_error:
        hint = "; it was compiled with a tolerance, so raise --max-error" if encoding.truncation else ""
        return Verdict(False, f"its populations are off by {error:.2g}, and {max_error:.2g} is allowed{hint}", error)
    # Decoding fixes the scale by the mass, so a program that loses shots evenly would pass without this.
    promised = math.exp(math.log(np.nansum((result.f / encoding.divisors) ** 2)) - 2 * encoding.log_scale)
    if not math.isclose(result.acceptance, promised, rel_tol=max(1e-6, 10 * max_error), abs_tol=1e-300):
        return Verdict(
            False, f"it accepts {result.acceptance:.6g} of shots, and its scale implies {promised:.6g}", error
        )
    return Verdict(
        True, f"its populations match the reference to {error:.1g}, with acceptance {result.acceptance:.4g}", error
    )
