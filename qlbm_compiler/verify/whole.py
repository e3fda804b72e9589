"""Check a program by simulating all of it, and comparing what it decodes to with the classical solver."""

import math
from collections.abc import Sequence

import numpy as np

from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import MAX_SIMULATED_STEPS, require_array
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.signal import SIGN, Channels
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.classical import classical_reading
from qlbm_compiler.readout.decoding import fields
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.forecast import SMALLEST, from_log
from qlbm_compiler.readout.samples import Samples
from qlbm_compiler.readout.signed import SignedRun, read_signals
from qlbm_compiler.verify.readings import disagreement
from qlbm_compiler.verify.verdict import Verdict, naming

_ROUNDING_A_STEP = 1e-13


def require_reference(case: Case) -> None:
    require_array(math.prod(case.size) * len(case.lattice.channels), "the reference solution")
    _require_few_steps(case)


def _require_few_steps(case: Case) -> None:
    if case.steps > MAX_SIMULATED_STEPS:
        raise TooLargeError(
            f"the case has {case.steps:,} steps, and a simulation takes at most {MAX_SIMULATED_STEPS:,}"
        )


def check_whole(program: Program, steps: int, reference: Array, max_error: float, progress: Progress) -> Verdict:
    """The program's encoding must hold the scale of all of it."""
    encoding = program.encoding
    validate(program)
    result = fields(encoding, steps, exact_outcomes(program, progress), "gates")
    error = population_error(result.f, reference)
    if not error <= max_error:
        return Verdict(False, f"its populations are off by {error:.2g}, and {max_error:.2g} is allowed", error)
    # Decoding fixes the scale by the mass, so a program that loses shots evenly would pass without this.
    promised = from_log(math.log(np.nansum((result.f / encoding.divisors) ** 2)) - 2 * encoding.log_scale)
    if not math.isclose(result.acceptance, promised, rel_tol=max(1e-6, 10 * max_error), abs_tol=SMALLEST):
        return Verdict(
            False, f"it accepts {result.acceptance:.6g} of shots, and its scale implies {promised:.6g}", error
        )
    reason = f"its populations match the reference to {error:.1g}, with acceptance {promised:.4g}"
    return Verdict(True, reason, error, ("the whole program, simulated gate by gate",))


def check_together(
    programs: Sequence[Program], manifest: ExperimentManifest, case: Case, max_error: float, progress: Progress
) -> Verdict:
    """Simulate each program of an experiment, and decode them as their counts would be."""
    _require_few_steps(case)
    runs: list[SignedRun] = []
    for program, stated, name in zip(programs, manifest.programs, manifest.files, strict=True):
        assert stated.signal
        with naming(name):
            validate(program)
            outcomes = exact_outcomes(program, progress)
        is_wrong = outcomes.read(SIGN) != (stated.signal.reference < 0)
        if outcomes.weights[is_wrong].sum() > max_error * outcomes.weights.sum():
            return Verdict(False, f"in {name}, the bit `{SIGN}` does not show the sign that the manifest gives it")
        runs.append(SignedRun(stated.encoding, stated.signal, outcomes))
    quantity, names = manifest.quantity, manifest.files
    reading, reference = read_signals(quantity, case.steps, runs, "gates"), classical_reading(case, quantity)
    error, entry = disagreement(reading, reference, case, quantity, manifest.signals, max_error)
    if not error <= max_error:
        size = f"off by {error:.2g}, and {max_error:.2g} is allowed"
        return Verdict(False, f"the {entry} from {', '.join(names)} is {size}", error)
    for component in manifest.components:
        stray = _stray(*component.flow.of(runs))
        if not stray <= max_error + _ROUNDING_A_STEP * case.steps:
            size = f"by {stray:.2g}, though their difference is right"
            return Verdict(
                False, f"the probabilities of {' and '.join(component.flow.of(names))} are off {size}", stray
            )
    verb = "matches" if len(reference.entries) == 1 else "match"
    reason = f"its {' and '.join(reference.entries)} {verb} the reference"
    covered = f"all {len(runs)} programs, simulated gate by gate and decoded together"
    return Verdict(True, f"{reason} to {error:.1g}", error, (covered,))


def _stray(plus: SignedRun, minus: SignedRun) -> float:
    """How far the two programs are from `(reference +- signal)^2`. Decoding by roots needs more than the difference."""
    encoding, signal, _ = plus
    weights = Channels(encoding.lattice, signal.momenta).weights
    rest = signal.reference * weights / math.sqrt(math.prod(encoding.size))
    squares = np.zeros((2, *signal.grid, len(weights)))
    for square, samples in zip(squares, (Samples.of(*plus), Samples.of(*minus)), strict=True):
        np.add.at(square, (*samples.points.T, samples.channels), 4 * abs(samples.unit) * samples.weights)
    squares = squares[:, ~encoding.walls.tile(signal.grid).solid()] if encoding.walls else squares
    expected = rest + (squares[0] - squares[1]) ** 2 / (16 * rest)
    return float(np.abs(squares.mean(axis=0) - expected).max() / expected.max())


def population_error(f: Array, reference: Array) -> float:
    """The largest error, as a share of the largest population."""
    return float(np.nanmax(np.abs(f - reference)) / np.nanmax(np.abs(reference)))
