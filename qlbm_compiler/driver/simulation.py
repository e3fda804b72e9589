"""Run a compiled program on this machine, and decode what comes out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, Protocol, get_args, overload

import numpy as np

from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.backends.simulation.algorithm import ready, run_outcomes
from qlbm_compiler.backends.simulation.braket_local import braket_result
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.backends.simulation.footprint import A_FEW_SECONDS, gate_seconds, require_exact_memory, state_size
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.base.errors import InputError, TooLargeError, require_choice, warn_caller
from qlbm_compiler.base.limits import MAX_SHOTS, MAX_SIMULATED_STEPS, require_whole
from qlbm_compiler.base.progress import Progress, require_progress, silent
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment, require_compiled
from qlbm_compiler.ir.algorithm import Collide
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.program import Program
from qlbm_compiler.readout.bit_order import own_order
from qlbm_compiler.readout.decoding import decode, fields
from qlbm_compiler.readout.experiment_manifest import split_by_shares
from qlbm_compiler.readout.forecast import SMALLEST, from_log, log_acceptance
from qlbm_compiler.readout.manifest import KeyLayout
from qlbm_compiler.readout.outcomes import Outcomes
from qlbm_compiler.readout.reading import Reading, require_room
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.signed import SignedRun, read_signals

Engine = Literal["auto", "ir", "gates", "trajectories", "aer", "braket"]

MAX_REAL_SHOTS = 10**7
_EXACT = ("ir", "gates")
_AUTO_WORK = 10**10
"""Gates times the peak of amplitudes, at which `auto` gives up on the gates."""


class Redraw(Protocol):
    def __call__(self, shots: int | None = None, seed: int | None = None) -> Result | Reading:
        """Without shots, the exact result."""


@overload
def simulate(compiled: CompiledProgram, **options: Any) -> Result: ...
@overload
def simulate(compiled: Experiment, **options: Any) -> Reading: ...
def simulate(  # type: ignore[misc]
    compiled: Compiled,
    *,
    engine: Engine | None = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: Noise | float = True,
    progress: Progress = silent,
) -> Result | Reading:
    """Execute the program, or each of an experiment's: exactly without `shots`, which is their total.

    `ir` and `gates` are exact engines, for the program before and after lowering, and draw any shots from its exact
    probabilities. The others take real shots. `trajectories` and `aer` add the target's noise, with all its rates
    multiplied by `noise`: false for none, or 1.5 for a device that is that much worse than its figures. A `Noise`
    can add coherent errors too. For the generic target the default is `ir`, and `auto` takes `gates` instead if that
    needs only a few seconds. For a device both mean `trajectories`; or its own simulator without noise, or `gates`
    without shots. Each warning that `qlbmc run` would print is issued as an `AccuracyWarning`.
    """
    require_progress(progress)
    result = execute(compiled, engine, shots, seed, Noise.of(noise), progress)[0]
    warn_as_commands_do(compiled)
    return result


def warn_as_commands_do(compiled: Compiled) -> None:
    """Issue the warnings of a compiled case, and that of negative populations, which no count can show."""
    negative = [] if isinstance(compiled, Experiment) else compiled.negative_population_warnings
    for warning in (*compiled.warnings, *negative):
        warn_caller(warning)


def chosen_engine(compiled: Compiled, engine: Engine | None, shots: int | None, noise: Noise) -> Engine:
    if engine not in (None, "auto"):
        return engine
    if shots is not None and noise.acts_on(compiled.target):
        return "trajectories"
    if not compiled.target.is_generic:
        if shots is None:
            return "gates"
        return "braket" if compiled.target.dialect == "braket" else "aer"
    if engine is None or is_slow_to_lower(compiled):
        return "ir"
    seconds = sum(gate_seconds(state_size(one.algorithm), one.program.blocks) for one in compiled.programs)
    return "gates" if seconds <= A_FEW_SECONDS else "ir"


def is_slow_to_lower(compiled: Compiled) -> bool:
    """Whether it has a dense collision whose synthesis takes long."""
    dense = compiled.programs[0].algorithm.find(Collide)
    return dense is not None and len(dense.operands) > 7


def execute(
    compiled: Compiled, engine: Engine | None, shots: int | None, seed: int | None, noise: Noise, progress: Progress
) -> tuple[Result | Reading, Redraw | None]:
    """The result and, from an exact engine, a way to read the same probabilities again."""
    asked = engine
    compiled, engine, shots, seed = checked_request(compiled, engine, shots, seed, noise)
    may_fall_back = asked == "auto" and compiled.target.is_generic
    if engine not in _EXACT:
        if shots is None:
            raise InputError(f"the {engine} engine takes real shots; add --shots N")
        return _shot_by_shot(compiled, engine, _draws(compiled, shots, seed), noise, progress), None

    if engine == "ir":
        runs = [(ready(one.algorithm), one.algorithm) for one in compiled.programs]
        exact = [next(run_outcomes(*run, progress)) for run in runs]
    else:
        for one in compiled.programs:
            require_exact_memory(one.algorithm, as_gates=True)
        exact = []
        for program in (one.program for one in compiled.programs):
            # Half-finished operations can spread a state far more than was reckoned.
            limit = _AUTO_WORK // max(total(program.blocks, gates), 1000) if may_fall_back else math.inf
            try:
                exact.append((program, exact_outcomes(program, progress, limit)))
            except TooLargeError:
                if may_fall_back:
                    return execute(compiled, "ir", shots, seed, noise, progress)
                raise
    redraw = redrawing(compiled, compiled.case.steps, exact, engine)
    return redraw(shots, seed), redraw


def checked_request(
    compiled: Compiled, engine: Engine | None, shots: int | None, seed: int | None, noise: Noise
) -> tuple[Compiled, Engine, int | None, int | None]:
    """The programs that will run, with their engine, shots and seed. Bad ones are refused before any work."""
    require_compiled(compiled)
    if isinstance(compiled, CompiledProgram):
        compiled.require_whole("simulate")
    require_room(compiled.readout, compiled.case.size)
    if engine is not None:
        require_choice("engine", engine, get_args(Engine))
    engine = chosen_engine(compiled, engine, shots, noise)
    is_exact = engine in _EXACT
    _check_noise(noise, compiled, engine)
    if shots is not None:
        shots = require_whole(shots, f"shots on the {engine} engine", 1, MAX_SHOTS if is_exact else MAX_REAL_SHOTS)
    if seed is not None:
        seed = require_whole(seed, "seed", 0, 2**64)
    require_whole(compiled.case.steps, "steps in a simulation", 0, MAX_SIMULATED_STEPS)
    if is_exact and isinstance(compiled, Experiment):
        compiled = compiled.uncalibrated  # There is no noise to measure.
    if shots:
        split_by_shares(shots, compiled.shares)
    return compiled, engine, shots, seed


def redrawing(compiled: Compiled, steps: int, exact: Sequence[tuple[Program, Outcomes]], engine: str) -> Redraw:
    """From each program as it ran, and its exact outcomes."""
    read = partial(_read, compiled, steps, [program for program, _ in exact], engine=engine)
    unsampled = cache(partial(read, [outcomes for _, outcomes in exact]))

    def redraw(shots: int | None = None, seed: int | None = None) -> Result | Reading:
        if shots is None:
            return unsampled()
        pairs = zip(exact, _draws(compiled, shots, seed), strict=True)
        return read([outcomes.sampled(*draw) for (_, outcomes), draw in pairs])

    return redraw


def _check_noise(noise: Noise, compiled: Compiled, engine: Engine) -> None:
    """Noise that would change nothing is refused, lest the result be taken for a noisy one."""
    if not noise.is_stated:
        return
    if not noise.scale:
        raise InputError("at a scale of 0 there is no noise to change; leave out the one or the other")
    if not noise.acts_on(compiled.target):
        raise InputError(
            f"{compiled.target.name} has no noise to scale or change; choose a device, as --target ibm:fez"
        )
    if engine not in ("trajectories", "aer"):
        raise InputError(f"the {engine} engine has no noise to scale or change; give --shots N, and leave out --engine")


def _draws(compiled: Compiled, shots: int, seed: int | None) -> list[tuple[int, int | None]]:
    """The shots and the seed of each program. No two programs, of any seeds, share their random numbers."""
    seeds: list[int | None] = [seed] * len(compiled.programs)
    if seed is not None and isinstance(compiled, Experiment):
        seeds = np.random.SeedSequence(seed).generate_state(len(seeds), np.uint64).tolist()
    return list(zip(split_by_shares(shots, compiled.shares), seeds, strict=True))


def _read(
    compiled: Compiled, steps: int, programs: list[Program], outcomes: list[Outcomes], engine: str
) -> Result | Reading:
    if isinstance(compiled, Experiment):
        encodings = (replace(program.encoding, log_scale=program.log_scale()) for program in programs)
        signals = [one.signal for one in compiled.programs if one.signal]
        runs = [SignedRun(*run) for run in zip(encodings, signals, outcomes, strict=True)]
        reading = read_signals(compiled.quantity, steps, runs, engine, compiled.shares)
        reading.warn_if_too_few_shots()
        return reading
    result = fields(replace(programs[0].encoding, log_scale=programs[0].log_scale()), steps, outcomes[0], engine)
    if result.acceptance < SMALLEST:  # The engine's figure has underflowed, but the scale still implies it.
        result = replace(result, acceptance=from_log(log_acceptance(programs[0], result.f)))
    return result


def _shot_by_shot(
    compiled: Compiled, engine: Engine, draws: list[tuple[int, int | None]], noise: Noise, progress: Progress
) -> Result | Reading:
    target, runs = compiled.target, list(zip(compiled.programs, draws, strict=True))
    if engine != "trajectories" and (engine == "braket") != (target.dialect == "braket"):
        raise InputError(f"the {engine} engine cannot read a program for {target.name}; leave out --engine")
    if engine == "braket":
        return decode(compiled.manifest, [braket_result(one, *draw) for one, draw in runs], engine)
    scale, device = float(noise.scale) if noise.acts_on(target) else 0.0, noise.device(target)
    if engine == "aer":
        counts = [aer_counts(one.program, *draw, device if scale else None, progress, scale) for one, draw in runs]
    else:
        counts = [trajectory_counts(one.program, device, *draw, scale, progress) for one, draw in runs]
    # The circuit has a bit for every herald, even where the text reuses some.
    flat = tuple(replace(one.manifest, keys=KeyLayout.of(one.program, target)) for one in compiled.programs)
    manifest = replace(compiled.manifest, programs=flat) if isinstance(compiled, Experiment) else flat[0]
    source = f"{engine} with {noise.describe(target)}" if scale else engine
    return decode(manifest, counts, source, bit_order=own_order(flat[0].keys))
