"""Run a compiled program on this machine, and decode what comes out."""

from dataclasses import replace
from typing import Literal, get_args

from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.backends.simulation.braket_local import braket_counts
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.backends.simulation.footprint import A_FEW_SECONDS, gate_seconds, require_exact_memory, state_size
from qlbm_compiler.backends.targets import noisy_backend
from qlbm_compiler.base.errors import InputError, TooLargeError, unknown
from qlbm_compiler.base.limits import MAX_SHOTS, require_whole
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.ir.algorithm import Collide
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.target import GENERIC
from qlbm_compiler.readout.decoding import Outcomes, decode, fields
from qlbm_compiler.readout.forecast import SMALLEST, from_log, log_acceptance
from qlbm_compiler.readout.manifest import KeyLayout
from qlbm_compiler.readout.result import Result

Engine = Literal["auto", "ir", "gates", "aer", "braket"]

MAX_REAL_SHOTS = 10**7
MAX_SIMULATED_STEPS = 10**6
_AUTO_WORK = 10**10
"""Gates times the peak of amplitudes, at which `auto` gives up on the gates."""


def simulate(
    compiled: CompiledProgram,
    *,
    engine: Engine | None = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: bool = True,
    progress: Progress = silent,
) -> Result:
    """Execute the program: exactly without `shots`.

    `ir` and `gates` are exact engines, for the program before and after lowering, and draw any shots from its exact
    probabilities. `aer` and `braket` take real shots; on an IBM target Aer adds that device's noise, unless `noise` is
    false. For the generic target the default is `ir`, and `auto` takes `gates` instead if that needs only a few
    seconds. For a device both mean its own simulator, or `gates` without shots.
    """
    return execute(compiled, engine, shots, seed, noise, progress)[0]


def chosen_engine(compiled: CompiledProgram, engine: Engine | None, shots: int | None) -> Engine:
    if engine not in (None, "auto"):
        return engine
    if compiled.target is not GENERIC:
        return "gates" if shots is None else "braket" if compiled.target.dialect == "braket" else "aer"
    if engine is None or is_slow_to_lower(compiled):
        return "ir"
    seconds = gate_seconds(state_size(compiled.algorithm), compiled.program.blocks, compiled.program.encoding)
    return "gates" if seconds <= A_FEW_SECONDS else "ir"


def is_slow_to_lower(compiled: CompiledProgram) -> bool:
    """Whether it has a dense collision whose synthesis takes long."""
    dense = compiled.algorithm.find(Collide)
    return dense is not None and len(dense.operands) > 7


def execute(
    compiled: CompiledProgram,
    engine: Engine | None,
    shots: int | None,
    seed: int | None,
    noise: bool,
    progress: Progress,
) -> tuple[Result, Outcomes | None]:
    """The result and, from an exact engine, the probabilities that any shots were drawn from."""
    may_fall_back = engine == "auto" and compiled.target is GENERIC
    target, engine = compiled.target, chosen_engine(compiled, engine, shots)
    if engine not in get_args(Engine):
        raise unknown("engine", engine, get_args(Engine))
    is_exact = engine in ("ir", "gates")
    if shots is not None:
        shots = require_whole(shots, f"shots on the {engine} engine", 1, MAX_SHOTS if is_exact else MAX_REAL_SHOTS)
    if seed is not None:
        seed = require_whole(seed, "seed", 0, 2**64)
    require_whole(compiled.case.steps, "steps in a simulation", 0, MAX_SIMULATED_STEPS)

    if is_exact:
        require_exact_memory(compiled.algorithm, as_gates=engine == "gates")
        program = compiled.algorithm if engine == "ir" else compiled.program
        if may_fall_back and engine == "gates":
            # Half-finished operations can spread a state far more than was reckoned.
            try:
                outcomes = exact_outcomes(program, progress, _AUTO_WORK // max(total(program.blocks, gates), 1000))
            except TooLargeError:
                return execute(compiled, "ir", shots, seed, noise, progress)
        else:
            outcomes = exact_outcomes(program, progress)
        drawn = outcomes.sampled(shots, seed) if shots else outcomes
        result = fields(program.encoding, compiled.case.steps, drawn, engine)
        if result.acceptance < SMALLEST:  # The engine's figure has underflowed, but the scale still implies it.
            result = replace(result, acceptance=from_log(log_acceptance(program, result.f)))
        return result, outcomes
    if shots is None:
        raise InputError(f"the {engine} engine takes real shots; add --shots N")
    if (engine == "braket") != (target.dialect == "braket"):
        raise InputError(f"the {engine} engine cannot read a program for {target.name}; leave out --engine")
    if engine == "braket":
        return decode(compiled.manifest, braket_counts(compiled, shots, seed), engine), None
    backend = noisy_backend(target) if noise else None
    counts = aer_counts(compiled.program, shots, seed, backend, progress)
    # The circuit is unrolled even where the text has a loop.
    manifest = replace(compiled.manifest, keys=KeyLayout.of(compiled.program, target, loop=False))
    return decode(manifest, counts, engine if backend is None else f"aer with the noise of {target.name}"), None
