"""The densities and speeds that a table may give."""

from qlbm_compiler.io.common.table import Table
from qlbm_compiler.physics.lattice import SOUND_SPEED


def read_density(table: Table) -> float:
    density = table.number("density", 1.0, 1.0)
    table.require("density", 1e-9 < density < 1e9, "give a density between 1e-9 and 1e9; lattice units have 1")
    return density


def require_subsonic(table: Table, key: str, speed: float) -> None:
    fix = f"speeds must stay below the lattice's speed of sound, {SOUND_SPEED:.3f}, and ideally below 0.15"
    table.require(key, abs(speed) < SOUND_SPEED, fix)


def supersonic_message(speed: float) -> str:
    return (
        f"the speed reaches {speed:.3g}, and the lattice carries flow only below its speed of sound, {SOUND_SPEED:.3f}"
    )
