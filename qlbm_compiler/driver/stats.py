"""The cost of a compiled program, as plain data. No circuit is unrolled or simulated."""

import math
from collections.abc import Iterator
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.ir.algorithm import Collide, Unitary
from qlbm_compiler.ir.clifford_t import fault_tolerant_cost
from qlbm_compiler.ir.cost import cost, critical_path, total, two_qubit_gates
from qlbm_compiler.ir.program import STEP, Block, Program
from qlbm_compiler.ir.verify import first_unlowered, require_gates
from qlbm_compiler.passes import LOWERING, OPTIONAL, Context, pass_name
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.preview import preview
from qlbm_compiler.readout import forecast

VELOCITY_ERROR = 0.01
"""The relative error of u for which `shots_needed` is given."""


def program_stats(compiled: CompiledProgram, precision: float = 1e-3) -> dict[str, Any]:
    """What `qlbmc stats --json` prints. `precision` is the total synthesis error behind the T estimate."""
    if not 0 < precision < 1:
        raise InputError(f"precision is {precision}; give a total error between 0 and 1, such as 1e-3")
    case, program, target = compiled.case, compiled.program, compiled.target
    require_gates(program)
    kept, log_fidelity = _acceptance(program, case), forecast.log_fidelity(program, target)
    samples = (forecast.velocity_error_of_one_sample(case, program.encoding) / VELOCITY_ERROR) ** 2
    with_toffolis = next(stage for _, stage in compiled.trace if not first_unlowered(stage))
    return {
        "name": case.name,
        "lattice": case.lattice.name,
        "size": list(case.size),
        "steps": case.steps,
        "method": compiled.method,
        "target": target.name,
        **asdict(cost(program.blocks)),
        "depth": round(critical_path(program.blocks, lambda op: 1)),
        **kept,
        "acceptance_is_exact": preview(case).basis == "solution" and not program.encoding.truncation,
        "shots_needed": math.ceil(samples / kept["acceptance"]) if kept["acceptance"] > 1e-250 else None,
        "shots_needed_is": forecast.standing_of_velocity_error(case, program.encoding),
        "truncation": program.encoding.truncation,
        "duration": forecast.duration(program, target),
        "fidelity": None if log_fidelity is None else forecast.from_log(log_fidelity),
        "fault_tolerant": asdict(fault_tolerant_cost(with_toffolis, precision)),
        "warnings": list(compiled.warnings),
        "stages": list(_stages(program)),
        "passes": list(_passes(compiled)),
    }


def _acceptance(program: Program, case: Case) -> dict[str, float]:
    log = forecast.log_acceptance(program, case)
    return {"acceptance": forecast.from_log(log), "log10_acceptance": log / math.log(10)}


def _stages(program: Program) -> Iterator[dict[str, Any]]:
    """The cost of one round of each block. A target that unrolls the steps has a block for each."""
    for block in program.blocks:
        yield {"name": block.name, "repeat": block.repeat, **asdict(cost([replace(block, repeat=1)]))}


def _passes(compiled: CompiledProgram) -> Iterator[dict[str, Any]]:
    """Each pass that changed the program, with what a step would cost if no later pass improved it."""
    previous, is_native = None, False
    for name, program in compiled.trace:
        is_native |= name == pass_name(lower_to_cz)
        if not _equal(program, previous):
            yield {
                "name": name,
                "operations": sum(len(block.operations) for block in program.blocks),
                **_acceptance(program, compiled.case),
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
    step = next((block for block in program.blocks if block.name.endswith(STEP)), None)
    if step is None or any(isinstance(op, Collide | Unitary) for op in step.operations):
        return None  # Dense synthesis takes too long to do for a table.
    alone = replace(program, blocks=(Block(step.name, step.operations),))
    for function in LOWERING[: LOWERING.index(lower_to_cz) + 1]:
        if function not in OPTIONAL and not (function is lower_to_cz and is_native):
            alone = function(alone, Context())
    return total(alone.blocks, two_qubit_gates)
