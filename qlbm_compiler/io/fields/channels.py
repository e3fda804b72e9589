"""The orders in which other codes store populations."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.conversion import is_own_result
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.physics.lattice import Array, Lattice

_ORDERS = {
    ("lbmpy", "D2Q9"): "00 0+ 0- -0 +0 -+ ++ -- +-",
    ("lbmpy", "D3Q27"): "000 0+0 0-0 -00 +00 00+ 00- -+0 ++0 --0 +-0 0++ 0-+ -0+ +0+ 0+- 0-- -0- +0- "
    "+++ -++ +-+ --+ ++- -+- +-- ---",
    ("palabos", "D2Q9"): "00 -+ -0 -- 0- +- +0 ++ 0+",
    ("palabos", "D3Q27"): "000 -00 0-0 00- --0 -+0 -0- -0+ 0-- 0-+ --- --+ -+- -++ "
    "+00 0+0 00+ ++0 +-0 +0+ +0- 0++ 0+- +++ ++- +-+ +--",
}
"""The signs of each channel's velocity."""
_ALIASES = {"walberla": "lbmpy"}
_FAR, _FAR_FOR_ITS_FLOW, _NEGLIGIBLE = 0.05, 0.5, 1e-6
"""A distance from equilibrium: as a share of the density, as a share of the distance from rest, and as rounding."""


def in_our_order(source: Source, stored: Array, fluid: Array) -> Array:
    """From populations [*point, channel] in the order that the key `channels` names."""
    lattice, usable = source.lattice, fluid & np.isfinite(stored).all(axis=-1)
    if not source.table.has("channels"):
        if not is_own_result(source):
            _question(source, stored[usable], "in this tool's order")
        return stored
    ours = stored[..., _places(lattice, _stated_order(source))]
    source.steps.append("channels reordered")
    if usable.any() and _is_less_rest(ours[usable]):
        ours = ours + lattice.weights
        source.steps.append("they add up to about 0, so the rest state was added")
    if _is_far(lattice, ours[usable]):
        _question(source, stored[usable], "in the order given")
    return ours


def _stated_order(source: Source) -> list[tuple[int, ...]]:
    table, lattice = source.table, source.lattice
    given = table.get("channels", "")
    if isinstance(given, str):
        codes = [code for code, name in _ORDERS if name == lattice.name]
        table.require("channels", bool(codes), f"on {lattice.name}, list the velocities, such as [0, -1, 1]")
        code = table.choice("channels", [*codes, *_ALIASES])
        return _order(_ALIASES.get(code, code), lattice)
    order = (
        [tuple(c) if isinstance(c, list | tuple | np.ndarray) else (c,) for c in given] if np.iterable(given) else []
    )
    is_whole = len(order) == len(lattice.channels) and all(channel in order for channel in lattice.channels)
    example = [list(channel) for channel in lattice.channels[:3]]
    table.require("channels", is_whole, f"list each velocity of {lattice.name} once, as in {str(example)[:-1]}, ...]")
    return order


def _order(code: str, lattice: Lattice) -> list[tuple[int, ...]]:
    return [tuple("-0+".index(sign) - 1 for sign in word) for word in _ORDERS[code, lattice.name].split()]


def _places(lattice: Lattice, order: list[tuple[int, ...]]) -> list[int]:
    return [order.index(channel) for channel in lattice.channels]


def _is_less_rest(populations: Array) -> bool:
    """Palabos and lbmpy store f less the weights."""
    return bool(populations.min() <= 0 and np.abs(populations.sum(axis=-1)).max() < 0.5)


def _distances(lattice: Lattice, populations: Array) -> tuple[float, float]:
    """From equilibrium and from rest, weighted by 1 / sqrt(w), as shares of the density."""
    density, velocity = lattice.macroscopic(populations)
    with np.errstate(all="ignore"):
        one, other = (
            np.sqrt((((populations - state) / density[:, None]) ** 2 / lattice.weights).sum(axis=-1).mean())
            for state in (lattice.equilibrium(density, velocity), density[:, None] * lattice.weights)
        )
    return float(one), float(other)


def _is_far(lattice: Lattice, populations: Array) -> bool:
    if not len(populations):
        return False
    off, flow = _distances(lattice, populations)
    return off > _FAR or off > max(_FAR_FOR_ITS_FLOW * flow, _NEGLIGIBLE)


def _question(source: Source, stored: Array, how: str) -> None:
    """Warn of populations that are far from equilibrium, or much nearer to it in another code's order."""
    lattice, is_stated = source.lattice, source.table.has("channels")
    if not len(stored):
        return
    stored = stored[:: max(len(stored) // 20_011, 1)]
    is_less_rest = _is_less_rest(stored)
    readings = {
        code: stored[:, _places(lattice, _order(code, lattice))] + is_less_rest * lattice.weights
        for code, name in _ORDERS
        if name == lattice.name
    }
    off = np.inf if is_stated or is_less_rest else _distances(lattice, stored)[0]
    better = [
        code
        for code, f in readings.items()
        if not _is_far(lattice, f) and _distances(lattice, f)[0] < (off - _NEGLIGIBLE) / 3
    ]
    listing = f"[{[0] * lattice.dimension}, ...], with the velocity of each channel,"
    key = source.key("channels", f'"{better[0]}"' if better else listing)
    if is_less_rest and not is_stated:
        raise InputError(
            f"its populations have no positive density, as if a code had stored them less the rest state; {key}"
        )
    if better:
        source.warn(
            f"the populations are far from equilibrium {how}, and near it in {better[0]}'s channel order; {key}"
        )
    elif is_stated or _is_far(lattice, stored):
        source.warn(f"the populations are far from equilibrium {how}; if they have another channel order, {key}")
