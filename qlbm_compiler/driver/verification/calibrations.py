"""Check the calibrations of an experiment. Without noise each must show no damping, or it would rescale the result."""

from collections.abc import Callable
from dataclasses import replace

from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.driver.verification.verdict import Verdict, naming
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.verify import verify
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.samples import SampledPart, Samples

_ROUNDING_A_STEP = 1e-13
_MOST_AMPLITUDES = 2**23


def with_calibrations(
    verdict: Verdict, manifest: ExperimentManifest, read: Callable[[int], Program], max_error: float, progress: Progress
) -> Verdict:
    """Add to the verdict on the other programs. `read` gives a program by its index, or refuses its size."""
    if verdict.is_wrong:
        return verdict
    for first in range(len(manifest.uncalibrated.programs), len(manifest.programs), 2):
        stated, names = manifest.programs[first], manifest.files[first : first + 2]
        assert stated.signal
        what = f"the calibration of the {stated.signal.orders} part"
        samples = []
        try:
            for index, name in enumerate(names, first):
                with naming(name):
                    verify(program := read(index))
                    outcomes = exact_outcomes(program, progress, _MOST_AMPLITUDES)
                own = manifest.programs[index]
                assert own.signal
                samples.append(Samples.of(own.encoding, own.signal, outcomes))
        except TooLargeError:
            left_out = f"{what} (it can only be simulated whole; --no-mitigation leaves it out)"
            verdict = replace(verdict, solves_case=False, left_out=(*verdict.left_out, left_out))
            continue
        damping = SampledPart(stated.encoding, stated.signal, samples).damping().value
        if not (error := abs(damping - 1)) <= max_error + _ROUNDING_A_STEP * manifest.steps:
            size = f"{damping:.10g} times the signal that the manifest expects of them"
            return Verdict(False, f"without noise, the calibrations {' and '.join(names)} give {size}", error)
        verdict = replace(verdict, covered=(*verdict.covered, f"{what}, simulated gate by gate"))
    return verdict
