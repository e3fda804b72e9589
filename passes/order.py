"""The order in which the passes run. In any other, each algorithm pass is checked by `algorithm/needs.py`."""

from collections.abc import Sequence

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.target import Target
from qlbm_compiler.passes.algorithm.balance import balance
from qlbm_compiler.passes.algorithm.carry_source import carry_source
from qlbm_compiler.passes.algorithm.centre import centre
from qlbm_compiler.passes.algorithm.drop_second_order import drop_second_order
from qlbm_compiler.passes.algorithm.find_modes import find_modes
from qlbm_compiler.passes.algorithm.focus_coupling import focus_coupling
from qlbm_compiler.passes.algorithm.fourier_streaming import fourier_streaming
from qlbm_compiler.passes.algorithm.gray_code import gray_code
from qlbm_compiler.passes.algorithm.isolate_signal import isolate_signal
from qlbm_compiler.passes.algorithm.moment_collision import moment_collision
from qlbm_compiler.passes.algorithm.narrow_modes import narrow_modes
from qlbm_compiler.passes.algorithm.narrow_sites import narrow_sites
from qlbm_compiler.passes.algorithm.pad_axes import pad_axes
from qlbm_compiler.passes.algorithm.semiclassical_readout import semiclassical_readout
from qlbm_compiler.passes.algorithm.tailor_steps import tailor_steps
from qlbm_compiler.passes.algorithm.trim_last_step import trim_last_step
from qlbm_compiler.passes.algorithm.weight import weight
from qlbm_compiler.passes.base import Context, Pass, pass_name
from qlbm_compiler.passes.device.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.device.check_limits import check_limits
from qlbm_compiler.passes.device.defer_heralds import defer_heralds
from qlbm_compiler.passes.device.native_gates import native_gates
from qlbm_compiler.passes.device.route import route
from qlbm_compiler.passes.lowering.cancel_gates import cancel_gates
from qlbm_compiler.passes.lowering.expand import expand
from qlbm_compiler.passes.lowering.lcu_collision import lcu_collision
from qlbm_compiler.passes.lowering.lower_arithmetic import lower_arithmetic
from qlbm_compiler.passes.lowering.lower_checks import lower_checks
from qlbm_compiler.passes.lowering.lower_collision import lower_collision
from qlbm_compiler.passes.lowering.lower_mcx import lower_mcx
from qlbm_compiler.passes.lowering.lower_phases import lower_phases
from qlbm_compiler.passes.lowering.lower_preparation import lower_preparation
from qlbm_compiler.passes.lowering.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lowering.lower_walls import lower_walls
from qlbm_compiler.passes.lowering.split_checks import split_checks
from qlbm_compiler.passes.lowering.switches import add_switches, set_switches
from qlbm_compiler.passes.lowering.synthesize_unitaries import synthesize_unitaries

TUNING: tuple[Pass, ...] = (
    weight,
    centre,
    moment_collision,
    carry_source,
    find_modes,
    isolate_signal,
    drop_second_order,
    fourier_streaming,
    pad_axes,
    narrow_modes,
    narrow_sites,
    gray_code,
    focus_coupling,
    balance,
    trim_last_step,
    tailor_steps,
    semiclassical_readout,
)

LOWERING: tuple[Pass, ...] = (
    expand,
    add_switches,
    lcu_collision,
    lower_preparation,
    lower_collision,
    split_checks,
    lower_checks,
    lower_phases,
    lower_walls,
    lower_arithmetic,
    lower_mcx,
    synthesize_unitaries,
    lower_to_cz,
    cancel_gates,
    defer_heralds,
    check_limits,
    route,
    allocate_ancillas,
    cancel_gates,
    set_switches,
    native_gates,
    check_limits,
)

OPTIONAL: tuple[Pass, ...] = (
    find_modes,
    drop_second_order,
    fourier_streaming,
    narrow_modes,
    narrow_sites,
    gray_code,
    focus_coupling,
    balance,
    trim_last_step,
    tailor_steps,
    semiclassical_readout,
    split_checks,
    cancel_gates,
)
"""The program stays exact without any of these."""

_ON_MEASURED_HERALDS: tuple[Pass, ...] = (defer_heralds, check_limits, route, allocate_ancillas, native_gates)


def run_pass(function: Pass, program: Program, context: Context) -> Program:
    """The device passes, and any pass of a user's own, are given each `Postselect` as a measurement and a reset."""
    is_built_in = function in TUNING or function in LOWERING
    if is_built_in and function not in _ON_MEASURED_HERALDS:
        return function(program, context)
    return function(program.with_heralds_measured(), context)


def require_native_last(passes: Sequence[Pass], target: Target) -> None:
    """Any other wrong order is refused by the pass that meets it. These would leave gates that a device lacks."""
    names = [pass_name(function) for function in passes]
    if "native-gates" in names and (target.qubits is not None or "U" not in target.gates):
        later = names[len(names) - names[::-1].index("native-gates") :]
        makers = ("lower-to-cz", "cancel-gates", "route") if target.couplers else ("lower-to-cz", "cancel-gates")
        for name in makers:
            if name in later:
                raise InputError(f"the pass {name} makes gates that {target.name} lacks; run native-gates after it")
