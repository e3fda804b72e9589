"""The order in which the passes run."""

from qlbm_compiler.passes.allocate_ancillas import allocate_ancillas
from qlbm_compiler.passes.balance import balance
from qlbm_compiler.passes.base import Pass
from qlbm_compiler.passes.cancel_gates import cancel_gates
from qlbm_compiler.passes.centre import centre
from qlbm_compiler.passes.check_limits import check_limits
from qlbm_compiler.passes.defer_heralds import defer_heralds
from qlbm_compiler.passes.drop_second_order import drop_second_order
from qlbm_compiler.passes.find_modes import find_modes
from qlbm_compiler.passes.fourier_streaming import fourier_streaming
from qlbm_compiler.passes.gray_code import gray_code
from qlbm_compiler.passes.lcu_collision import lcu_collision
from qlbm_compiler.passes.lower_arithmetic import lower_arithmetic
from qlbm_compiler.passes.lower_checks import lower_checks
from qlbm_compiler.passes.lower_collision import lower_collision
from qlbm_compiler.passes.lower_mcx import lower_mcx
from qlbm_compiler.passes.lower_phases import lower_phases
from qlbm_compiler.passes.lower_preparation import lower_preparation
from qlbm_compiler.passes.lower_to_cz import lower_to_cz
from qlbm_compiler.passes.lower_walls import lower_walls
from qlbm_compiler.passes.moment_collision import moment_collision
from qlbm_compiler.passes.narrow_modes import narrow_modes
from qlbm_compiler.passes.native_gates import native_gates
from qlbm_compiler.passes.route import route
from qlbm_compiler.passes.semiclassical_readout import semiclassical_readout
from qlbm_compiler.passes.split_checks import split_checks
from qlbm_compiler.passes.synthesize_unitaries import synthesize_unitaries
from qlbm_compiler.passes.trim_last_step import trim_last_step
from qlbm_compiler.passes.weight import weight

TUNING: tuple[Pass, ...] = (
    weight,
    centre,
    moment_collision,
    find_modes,
    drop_second_order,
    fourier_streaming,
    narrow_modes,
    balance,
    gray_code,
    trim_last_step,
    semiclassical_readout,
)

LOWERING: tuple[Pass, ...] = (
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
    native_gates,
    check_limits,
)

OPTIONAL: tuple[Pass, ...] = (
    find_modes,
    drop_second_order,
    fourier_streaming,
    narrow_modes,
    balance,
    gray_code,
    trim_last_step,
    semiclassical_readout,
    split_checks,
    cancel_gates,
)
"""The program stays exact without any of these."""
