"""The [units] table."""

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.common.unit_names import parse_quantity
from qlbm_compiler.physics.units import POWERS, Units, is_scale


def read_units(case: Table, dimension: int) -> Units | None:
    """Without the key `origin` it is at 0, until an initial file says otherwise."""
    if not case.has("units"):
        return None
    table = case.child(case.get("units", ""), "units")
    table.allow("dx", "dt", "density", "origin")
    dx, length = _scale(table, "dx", "length", "0.5 mm", "m")
    dt, time = _scale(table, "dt", "time", "2 ms", "s")
    density = _scale(table, "density", "density", "998 kg/m^3", "m")[0] if table.has("density") else None
    if density and length == "px":
        raise InputError("units.density is per cubic metre, and dx is in pixels; give dx in metres, or no density")
    origin = table.numbers("origin", [0.0] * dimension, [0.0] * dimension)
    return Units(dx, dt, density, tuple(origin), length, time)


def _scale(table: Table, key: str, kind: str, example: str, base: str) -> tuple[float, str]:
    given = table.get(key, f'"{example}"')
    fix = f'give a positive {kind}, as a number in SI units or as "{example}"'
    if isinstance(given, str):
        quantity = parse_quantity(given)
        table.require(key, quantity is not None and quantity[1].powers == POWERS[kind], fix)
        assert quantity
        number, unit = quantity
        value = number * unit.factor
        base = min(unit.bases)
    else:
        value = table.number(key, 1e-3)
    table.require(key, is_scale(value), fix)
    return value, base
