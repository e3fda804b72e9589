"""What a job should cost and give, and whether another readout would give it for less."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlbm_compiler.backends.batches import BALANCED_TWIRLS, Batch, requests_of, shot_seconds
from qlbm_compiler.backends.provider import Allowance
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.forecasts import log_acceptances, shot_forecast
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.emit.twirled import files_by_program
from qlbm_compiler.ir.noise import log_fidelity
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout import forecast
from qlbm_compiler.readout.budget import damping_variance
from qlbm_compiler.readout.quantities import POPULATIONS, Nonlinear, Sum

_FAINT_FIDELITY = 0.1
_NOTABLE_BIAS = 0.03
_VAGUE_DAMPING = 0.2
"""A relative error. Not far above it, a damping cannot be told from none, and is not divided out."""
_MUCH_CHEAPER = 5
_SPOILT_PASS = 0.5
"""With a fidelity F, the shots that pass are taken to be F to this power of those that would without noise."""


@dataclass(frozen=True)
class Quote:
    """What a job should cost and give. Each figure is None where the device does not say enough."""

    task_shots: tuple[int, ...]
    usd: float | None
    qpu_seconds: float | None
    fidelity: float | None
    """The share of all shots that meet no error."""
    accepted_shots: float
    """Samples from shots that meet no error. Noise adds false ones."""
    velocity_error: float | None
    """`error`, for a readout that gives u."""
    warnings: tuple[str, ...]
    velocity_error_is: str | None
    error: float
    """The relative L2 error from the shot noise of those samples. Noise adds a bias."""
    error_in: str
    """What is read, such as `u` or `the drag`."""
    error_is: str
    """`exact`, `estimate` or `lower bound`."""


def quote_job(
    compiled: Compiled,
    tasks: Sequence[Batch],
    unpaid: Sequence[Batch],
    extra_pulses: Sequence[int] = (),
    allowance: Allowance | None = None,
    twirls: Sequence[Sequence[CompiledProgram]] = (),
    service_twirls: bool = False,
) -> Quote:
    """What all the tasks should give, and what those that are still `unpaid` should cost.

    `twirls` are sent in place of each program, if there are any, and the service adds `extra_pulses` to each.
    """
    shots = _shots_of_each_program(compiled, tasks)
    log_fidelities = _log_fidelities(twirls or files_by_program(compiled), extra_pulses, service_twirls)
    log_clean = np.log(shots) + (log_fidelities or 0)
    log_all_clean = float(np.logaddexp.reduce(log_clean))
    fidelity = forecast.from_log(log_all_clean - math.log(shots.sum())) if log_fidelities else None
    accepted = forecast.from_log(float(np.logaddexp.reduce(log_clean + log_acceptances(compiled))))
    vague: list[str] = []
    if isinstance(compiled, Experiment):
        # Dividing the damping out magnifies the noise of all the shots that pass, spoilt ones too.
        log_worth = log_clean + np.multiply(log_fidelities or 0, _SPOILT_PASS if compiled.is_calibrated else 0)
        vague = list(_vague_dampings(compiled, log_worth.tolist(), shots.sum()))
        shares = np.maximum(np.exp(log_worth - log_all_clean), forecast.SMALLEST)
        compiled = replace(compiled, shares=tuple(shares.tolist()))
    noise = shot_forecast(compiled)
    error = noise.error_of_one_shot * math.exp(-log_all_clean / 2) if accepted else math.inf
    usd, seconds = _price(compiled, unpaid)
    warnings = list(_noise_warnings(compiled, fidelity, error, noise.of))
    if fidelity is None or fidelity >= _FAINT_FIDELITY:
        warnings += vague
    if seconds and allowance and seconds > allowance.seconds:
        warnings.insert(0, f"the account has {allowance.text}, so the job may wait or be cut short")
    of_u, standing = (error, noise.standing) if noise.of == "u" else (None, None)
    task_shots = tuple(task.shots for task in tasks)
    return Quote(
        task_shots, usd, seconds, fidelity, accepted, of_u, tuple(warnings), standing, error, noise.of, noise.standing
    )


def _shots_of_each_program(compiled: Compiled, tasks: Sequence[Batch]) -> Array:
    shots = np.bincount([task.program for task in tasks], [task.shots for task in tasks]).astype(float)
    if len(shots) == len(compiled.programs):
        return shots
    # Another version recorded the job. Today's programs stand in for its own.
    return np.asarray(shots.sum() * np.array(compiled.shares))


def cheaper_readouts(compiled: Compiled, options: Options) -> list[str]:
    """A note, if another readout answers the same question from far fewer shots. Nothing is lowered."""
    quantity = compiled.quantity if isinstance(compiled, Experiment) else None
    # No other readout gives the nonlinear part, and a pass of the user's own may suit only the readout asked for.
    if isinstance(quantity, Nonlinear) or options.has_own_passes:
        return []
    other, gives = (POPULATIONS, "") if quantity else ("flow", " (density and velocity, but not each population)")
    options = replace(options, readout=other, progress=silent)
    try:
        theirs = shot_forecast(compile_with(compiled.case, options), quantity if isinstance(quantity, Sum) else None)
    except QlbmError:  # The method or the passes refuse it.
        return []
    ours = shot_forecast(compiled)
    if not (ours.shots and theirs.shots and ours.shots >= _MUCH_CHEAPER * theirs.shots):
        return []
    about = "at least" if "lower bound" in (ours.standing, theirs.standing) else "about"
    gain = float(f"{ours.shots / theirs.shots:.2g}")
    return [
        f"cheaper: --readout {other}{gives} takes {gain:,.12g} times fewer shots for the same "
        f"error: {about} {theirs.shots:.2g} for a {ours}, against {ours.shots:.2g}"
    ]


def _log_fidelities(
    files: Sequence[Sequence[CompiledProgram]], extra_pulses: Sequence[int], service_twirls: bool
) -> list[float]:
    """For each program, from a few of its twirls or from itself; empty if the target gives no error rates."""
    target = files[0][0].target
    if service_twirls:  # As in a rehearsal. That counts the pulses, and the time for which other qubits wait on them.
        target, extra_pulses = replace(target, twirled=True), ()
    of_pulse = math.log1p(-min(1.5 * target.one_qubit_error, 0.75))  # From the average infidelity.
    means = []
    for own, pulses in zip(files, extra_pulses or [0] * len(files), strict=True):
        logs = [log_fidelity(one.program.blocks, target) for one in own[:BALANCED_TWIRLS]]
        if known := [log for log in logs if log is not None]:
            means.append(sum(known) / len(known) + pulses * of_pulse)
    return means


def _price(compiled: Compiled, tasks: Sequence[Batch]) -> tuple[float | None, float | None]:
    """In USD, and in QPU seconds."""
    target, usd, seconds = compiled.target, None, None
    if target.usd_per_shot is not None:
        usd = len(requests_of(tasks)) * (target.usd_per_task or 0)
        usd += sum(task.shots for task in tasks) * target.usd_per_shot
    if target.seconds_per_task is not None:
        each = shot_seconds(compiled)
        seconds = target.seconds_per_task * len(requests_of(tasks))
        seconds += sum(task.shots * each[task.program % len(each)] for task in tasks)
    return usd, seconds


def _vague_dampings(experiment: Experiment, log_worth: Sequence[float], shots: float) -> Iterator[str]:
    """`log_worth` has, for each program, the shots without noise that would give the error of its own."""
    for orders, _, pair in experiment.components:
        if pair is None:
            continue
        plus = experiment.programs[pair.plus]
        assert plus.calibration
        variance = damping_variance(plus.algorithm, plus.calibration, math.prod(experiment.case.size))
        worth = forecast.from_log(float(np.logaddexp(*pair.of(log_worth))))
        error = math.sqrt(variance / max(worth, forecast.SMALLEST))
        if error > _VAGUE_DAMPING:
            needed = float(f"{shots * 4 * error * error / _VAGUE_DAMPING**2:.2g}")
            yield (
                f"too few shots to calibrate the {orders} part: its damping will be uncertain by "
                f"about {error:.0%}, so it may not be mitigated. About {needed:,.12g} shots give "
                f"{_VAGUE_DAMPING / 2:.0%}; --no-mitigation spends none on it"
            )


def _noise_warnings(compiled: Compiled, fidelity: float | None, error: float, of: str) -> Iterator[str]:
    if fidelity is not None and fidelity < _FAINT_FIDELITY:
        yield (
            f"only about {fidelity:.2g} of the shots will be free of errors, so noise will leave no signal; "
            "use fewer steps, a smaller lattice or a better device"
        )
        return
    if error >= 1:
        what = "the flow" if of == "u" else "the answer"
        yield f"shot noise will be {error:.2g} times {what} itself, which leaves no signal; take more shots"
    # The populations are scaled to their mass, but a signed program to its shots, of which noise spoils some.
    is_raw = isinstance(compiled, Experiment) and not compiled.is_calibrated
    if is_raw and fidelity is not None and 1 - fidelity > min(error, _NOTABLE_BIAS):
        yield (
            f"device noise will shrink the result by about {100 * (1 - fidelity):.2g}%, where shot noise is "
            f"{error:.1%}; it is not mitigated, the standard errors leave it out, and more shots do not help"
        )
