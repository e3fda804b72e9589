"""Check the calibrations of an experiment. Without noise each must show no damping, or it would rescale the result."""

from collections.abc import Callable
from dataclasses import replace

from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.samples import SampledPart, Samples
from qlbm_compiler.verify.verdict import Verdict, naming

_ROUNDING_A_STEP = 1e-13
_MOST_AMPLITUDES = 2**23


def check_calibrations(
    manifest: ExperimentManifest, read: Callable[[int], Program], max_error: float, progress: Progress
) -> Verdict:
    """`read` gives a program by its index, or refuses its size."""
    covered, left_out = [], []
    allowed = max_error + _ROUNDING_A_STEP * manifest.steps
    for orders, _, pair in manifest.components:
        if pair is None:
            continue
        stated, names = manifest.programs[pair.plus], " and ".join(pair.of(manifest.files))
        assert stated.signal
        what = f"the calibration of the {orders} part"
        try:
            samples = [_samples(manifest, index, read, progress) for index in pair]
        except TooLargeError:
            left_out.append(f"{what} (it can only be simulated whole; --no-mitigation leaves it out)")
            continue
        damping, distortion = SampledPart(stated.encoding, stated.signal, samples).calibrate()
        if not (error := abs(damping.value - 1)) <= allowed:
            size = f"{damping.value:.10g} times the signal that the manifest expects of them"
            return Verdict(False, f"without noise, the calibrations {names} give {size}", error)
        if not distortion <= allowed:
            size = f"differs in shape by {distortion:.2g} from the manifest's pattern"
            return Verdict(False, f"without noise, the signal of the calibrations {names} {size}", distortion)
        covered.append(f"{what}, simulated gate by gate")
    return Verdict(not left_out, "its calibrations show no damping", None, tuple(covered), tuple(left_out))


def with_calibrations(flow: Verdict, calibrations: Verdict) -> Verdict:
    """The verdict on a whole experiment, from those on its two kinds of program."""
    if flow.is_wrong or calibrations.is_wrong:
        return flow if flow.is_wrong else calibrations
    return replace(
        flow,
        solves_case=flow.solves_case and calibrations.solves_case,
        covered=flow.covered + calibrations.covered,
        left_out=flow.left_out + calibrations.left_out,
    )


def _samples(manifest: ExperimentManifest, index: int, read: Callable[[int], Program], progress: Progress) -> Samples:
    with naming(manifest.files[index]):
        validate(program := read(index))
        outcomes = exact_outcomes(program, progress, _MOST_AMPLITUDES)
    stated = manifest.programs[index]
    assert stated.signal
    return Samples.of(stated.encoding, stated.signal, outcomes)
