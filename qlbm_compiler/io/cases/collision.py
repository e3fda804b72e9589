"""The keys that set the collision: the viscosity in any of its forms, and TRT."""

import math

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.table import Table

MAX_TAU = 1e6
_LEAST_TAU = 0.5 + 1e-9
_AGREEMENT = 1e-6
"""Two ways of giving the viscosity may differ by this share of it."""
MAGIC = 3 / 16
"""With it a wall lies exactly half a site from the fluid, at any tau."""


def read_tau(table: Table) -> float:
    """From `tau`, `viscosity`, `omega`, or `reynolds` with `length` and `speed`. Several must agree."""
    taus = {}
    if table.has("tau"):
        taus["tau"] = table.number("tau", 1.0)
        table.require("tau", taus["tau"] > 0.5, "it must be above 0.5, where the viscosity (tau - 0.5) / 3 is positive")
        table.require("tau", _LEAST_TAU <= taus["tau"] <= MAX_TAU, f"keep it from 0.500000001 to {MAX_TAU:,.0f}")
    if table.has("viscosity"):
        taus["viscosity"] = 0.5 + 3 * _positive(table, "viscosity", 0.1)
    if table.has("omega"):
        taus["omega"] = 1 / _positive(table, "omega", 1.25)
        table.require("omega", taus["omega"] > 0.5, "it must be below 2, where the viscosity is positive")
    if table.has("reynolds"):
        speed = _positive(table, "speed", 0.05)
        length = _positive(table, "length", 32)
        taus["reynolds"] = 0.5 + 3 * speed * length / _positive(table, "reynolds", 10)
    elif stray := next(filter(table.has, ("length", "speed")), None):
        raise InputError(f"{stray} only serves to turn reynolds into a viscosity; add reynolds, or leave {stray} out")
    if not taus:
        raise InputError("tau is missing; add a line such as tau = 1.0, or give viscosity, omega or reynolds")
    (first, tau), *_ = taus.items()
    for key, other in taus.items():
        table.require(key, _LEAST_TAU <= other <= MAX_TAU, f"it makes tau {other:.10g}, not from 0.500000001 to 1e6")
        if not math.isclose(other - 0.5, tau - 0.5, rel_tol=_AGREEMENT):
            raise InputError(f"{first} and {key} disagree: they make tau {tau:.8g} and {other:.8g}; keep one of them")
    return tau


def read_magic(table: Table, tau: float) -> float | None:
    """None for BGK."""
    if table.choice("collision", ("bgk", "trt"), "bgk") == "bgk":
        table.require("magic", not table.has("magic"), 'only collision = "trt" takes it')
        return None
    magic = _positive(table, "magic", MAGIC) if table.has("magic") else MAGIC
    if not _LEAST_TAU <= (odd := 0.5 + magic / (tau - 0.5)) <= MAX_TAU:
        raise InputError(f"magic = {magic:g} makes tau_odd {odd:.10g} at this tau; keep that from 0.500000001 to 1e6")
    return magic


def _positive(table: Table, key: str, example: float) -> float:
    value = table.number(key, example)
    table.require(key, value > 1e-100, f"give a positive number, such as {example}")
    return value
