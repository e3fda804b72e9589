"""Check a program by simulating all of it, and comparing what it decodes to with the classical solver."""

import math

import numpy as np

from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.decoding import fields
from qlbm_compiler.errors import TooLargeError
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.verify import verify
from qlbm_compiler.limits import require_array
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.progress import Progress
from qlbm_compiler.simulation import MAX_SIMULATED_STEPS
from qlbm_compiler.verification.verdict import Verdict


def require_reference(case: Case) -> None:
    require_array(math.prod(case.size) * len(case.lattice.channels), "the reference solution")
    if case.steps > MAX_SIMULATED_STEPS:
        raise TooLargeError(
            f"the case has {case.steps:,} steps, and a simulation takes at most {MAX_SIMULATED_STEPS:,}"
        )


def check_whole(program: Program, steps: int, reference: Array, max_error: float, progress: Progress) -> Verdict:
    """The program's encoding must hold the scale of all of it."""
    encoding = program.encoding
    verify(program)
    result = fields(encoding, steps, exact_outcomes(program, progress), "gates")
    error = population_error(result.f, reference)
    if not error <= max_error:
        return Verdict(False, f"its populations are off by {error:.2g}, and {max_error:.2g} is allowed", error)
    # Decoding fixes the scale by the mass, so a program that loses shots evenly would pass without this.
    promised = math.exp(math.log(np.nansum((result.f / encoding.divisors) ** 2)) - 2 * encoding.log_scale)
    if not math.isclose(result.acceptance, promised, rel_tol=max(1e-6, 10 * max_error), abs_tol=1e-300):
        return Verdict(
            False, f"it accepts {result.acceptance:.6g} of shots, and its scale implies {promised:.6g}", error
        )
    reason = f"its populations match the reference to {error:.1g}, with acceptance {result.acceptance:.4g}"
    return Verdict(True, reason, error, ("the whole program, simulated gate by gate",))


def population_error(f: Array, reference: Array) -> float:
    """The largest error, as a share of the largest population."""
    return float(np.nanmax(np.abs(f - reference)) / np.nanmax(np.abs(reference)))
