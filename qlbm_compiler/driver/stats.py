"""The cost of a compiled program, as plain data. No circuit is unrolled or simulated."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import is_number
from qlbm_compiler.driver.forecasts import log_acceptances, shot_forecast
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment, require_compiled
from qlbm_compiler.ir import noise, schedule
from qlbm_compiler.ir.algorithm import Collide, Unitary
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.clifford_t import fault_tolerant_cost
from qlbm_compiler.ir.cost import cost, critical_path, total, two_qubit_gates
from qlbm_compiler.ir.program import STEP, Block, Program
from qlbm_compiler.ir.sources import AddSource
from qlbm_compiler.ir.validation import first_unlowered, require_gates
from qlbm_compiler.passes import LOWERING, OPTIONAL, Context, pass_name
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.physics.preview import preview
from qlbm_compiler.readout import forecast
from qlbm_compiler.readout.quantities import FourierMode


def program_stats(compiled: Compiled, precision: float = 1e-3) -> dict[str, Any]:
    """What `qlbmc stats --json` prints, but for `readouts`. `precision` is the total error behind the T estimate.

    For an experiment, the counts are those of the program with the most gates, and `programs` has those of each.
    """
    require_compiled(compiled)
    if not (is_number(precision) and 0 < precision < 1):
        raise InputError(f"precision is {precision!r:.40}; give a total error between 0 and 1, such as 1e-3")
    if isinstance(compiled, CompiledProgram):
        compiled.require_whole("count")
    case, needed, logs = compiled.case, shot_forecast(compiled), log_acceptances(compiled)
    programs = [_program(*entry) for entry in zip(compiled.programs, compiled.shares, logs, strict=True)]
    largest = max(
        range(len(programs)), key=lambda n: (not programs[n]["is_calibration"], programs[n]["two_qubit_gates"])
    )
    one = compiled.programs[largest]
    program, log = one.program, float(np.logaddexp.reduce(np.log(compiled.shares) + logs))
    with_toffolis = next(stage for _, stage in one.trace if not first_unlowered(stage))
    is_whole_flow = not (isinstance(compiled, Experiment) and isinstance(compiled.quantity, FourierMode))
    return {
        "name": case.name,
        "lattice": case.lattice.name,
        "size": list(case.size),
        "steps": case.steps,
        "method": compiled.method,
        "target": compiled.target.name,
        "readout": compiled.readout,
        **{
            key: value
            for key, value in programs[largest].items()
            if key not in ("part", "sign", "is_calibration", "share")
        },
        **_acceptance(log),
        "acceptance_is_exact": preview(case).basis == "solution" and not program.encoding.truncation and is_whole_flow,
        "goal": str(needed),
        "shots_needed": needed.shots,
        "shots_needed_is": needed.standing,
        "truncation": program.encoding.truncation,
        "fault_tolerant": asdict(fault_tolerant_cost(with_toffolis, precision)),
        "warnings": list(compiled.warnings),
        "stages": list(_stages(program)),
        "passes": list(_passes(one, logs[largest])),
        "programs": programs,
    }


def _program(compiled: CompiledProgram, share: float, log_acceptance: float) -> dict[str, Any]:
    program, signal = compiled.program, compiled.signal
    require_gates(program)
    log_fidelity = noise.log_fidelity(program.blocks, compiled.target)
    return {
        "part": signal.orders if signal else compiled.readout,
        "sign": signal and int(math.copysign(1, signal.reference)),
        "is_calibration": bool(compiled.calibration),
        "share": share,
        **asdict(cost(program.blocks)),
        "depth": round(critical_path(program.blocks, lambda op: 1)),
        **_acceptance(log_acceptance),
        "duration": schedule.duration(program.blocks, compiled.target),
        "fidelity": None if log_fidelity is None else forecast.from_log(log_fidelity),
    }


def _acceptance(log: float) -> dict[str, float]:
    return {"acceptance": forecast.from_log(log), "log10_acceptance": log / math.log(10)}


def _stages(program: Program) -> Iterator[dict[str, Any]]:
    """The cost of one round of each block. A target that unrolls the steps has a block for each."""
    for block in program.blocks:
        yield {"name": block.name, "repeat": block.repeat, **asdict(cost([replace(block, repeat=1)]))}


def _passes(compiled: CompiledProgram, log_acceptance: float) -> Iterator[dict[str, Any]]:
    """Each pass that changed the program, with what a step would cost if no later pass improved it.

    A signed program has an acceptance only once its reference is settled.
    """
    previous, is_native = None, False
    for name, stage in compiled.trace:
        program = stage.with_heralds_measured()  # A herald is two operations in every row.
        is_native |= name == pass_name(lower_to_cz)
        if not _equal(program, previous):
            kept: Mapping[str, float | None] = _acceptance(log_acceptance)
            if not compiled.signal:
                kept = _acceptance(forecast.log_acceptance(program, compiled.case))
            elif not math.isclose(program.log_scale(), compiled.algorithm.log_scale(), abs_tol=1e-9):
                kept = dict.fromkeys(kept)
            yield {
                "name": name,
                "operations": sum(len(block.operations) for block in program.blocks),
                **kept,
                "two_qubit_gates_per_step": _step_cost(program, is_native),
            }
        previous = program


def _equal(a: Any, b: Any) -> bool:
    """By value. `==` compares the operations that hold arrays by identity."""
    if a is b:
        return True
    if is_dataclass(a) and type(a) is type(b):
        return all(_equal(getattr(a, field.name), getattr(b, field.name)) for field in fields(a))
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    return np.array_equal(a, b) if isinstance(a, np.ndarray) else bool(a == b)


def _step_cost(program: Program, is_native: bool) -> int | None:
    step = next((block for block in program.blocks if block.is_step), None)
    if step is None or any(isinstance(op, Collide | Unitary) for op in step.operations):
        return None  # Dense synthesis takes too long to do for a table.
    if any(isinstance(op, AddSource | BounceBack) for op in replace(program, blocks=(step,)).expanded().operations()):
        return None  # These have gates only after carry-source.
    alone = replace(program, blocks=(Block(STEP, step.operations),))
    for function in LOWERING[: LOWERING.index(lower_to_cz) + 1]:
        if function not in OPTIONAL and not (function is lower_to_cz and is_native):
            alone = function(alone, Context())
    return total(alone.blocks, two_qubit_gates)
