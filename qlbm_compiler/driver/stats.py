"""The cost of a compiled program, as plain data. No circuit is unrolled or simulated."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.ir.algorithm import Collide, Unitary
from qlbm_compiler.ir.clifford_t import fault_tolerant_cost
from qlbm_compiler.ir.cost import cost, critical_path, total, two_qubit_gates
from qlbm_compiler.ir.program import STEP, Block, Program
from qlbm_compiler.ir.verify import first_unlowered, require_gates
from qlbm_compiler.passes import LOWERING, OPTIONAL, Context, pass_name
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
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
    acceptance_of = forecast.acceptance_model(case)
    acceptance = acceptance_of(program)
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
        "acceptance": acceptance,
        "acceptance_is_exact": preview(case).basis == "solution" and not program.encoding.truncation,
        "shots_needed": math.ceil(samples / acceptance) if acceptance > 1e-250 else None,
        "shots_needed_is": _standing_of_shots(compiled),
        "truncation": program.encoding.truncation,
        "duration": forecast.duration(program, target),
        "fidelity": forecast.fidelity(program, target),
        "fault_tolerant": asdict(fault_tolerant_cost(with_toffolis, precision)),
        "warnings": list(compiled.warnings),
        "stages": list(_stages(program)),
        "passes": list(_passes(compiled, acceptance_of)),
    }


def _standing_of_shots(compiled: CompiledProgram) -> str:
    flow = preview(compiled.case)
    if flow.basis == "start" or flow.speed < forecast.AT_REST:
        return "lower bound"
    return "estimate" if flow.basis == "twin" or compiled.program.encoding.truncation else "exact"


def _stages(program: Program) -> Iterator[dict[str, Any]]:
    """The cost of one round of each block. A target that unrolls the steps has a block for each."""
    for block in program.blocks:
        yield {"name": block.name, "repeat": block.repeat, **asdict(cost([replace(block, repeat=1)]))}


def _passes(compiled: CompiledProgram, acceptance_of: Callable[[Program], float]) -> Iterator[dict[str, Any]]:
    """Each pass that changed the program, with what a step would cost if no later pass improved it."""
    previous, is_native = None, False
    for name, program in compiled.trace:
        is_native |= name == pass_name(lower_to_cz)
        if program is not previous:
            yield {
                "name": name,
                "operations": sum(len(block.operations) for block in program.blocks),
                "acceptance": acceptance_of(program),
                "two_qubit_gates_per_step": _step_cost(program, is_native),
            }
        previous = program


def _step_cost(program: Program, is_native: bool) -> int | None:
    step = next((block for block in program.blocks if block.name.endswith(STEP)), None)
    if step is None or any(isinstance(op, Collide | Unitary) for op in step.operations):
        return None  # Dense synthesis takes too long to do for a table.
    alone = replace(program, blocks=(Block(step.name, step.operations),))
    for function in LOWERING[: LOWERING.index(lower_to_cz) + 1]:
        if function not in OPTIONAL and not (function is lower_to_cz and is_native):
            alone = function(alone, Context())
    return total(alone.blocks, two_qubit_gates)
