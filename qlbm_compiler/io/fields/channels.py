"""The orders in which other codes store populations."""

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import sample_of
from qlbm_compiler.io.fields.source import Source, is_own_result, quoted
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
_OURS = "qlbmc"
_ALIASES = {"walberla": "lbmpy"}
_FAR = 0.05
"""Populations are far from equilibrium past this share of the density."""
_FAR_FOR_ITS_FLOW = 0.5
"""They are far from it too past this share of their distance from rest."""
_NEGLIGIBLE = 1e-6
"""A smaller distance is rounding."""


def in_our_order(source: Source, stored: Array, fluid: Array) -> Array:
    """Reorder populations [*point, channel] from the order that the key `channels` names to this tool's."""
    lattice = source.lattice
    usable = fluid & np.isfinite(stored).all(axis=-1)
    lacks_rest = bool(usable.any()) and _lacks_rest_state(stored[usable])
    if not lacks_rest:
        usable[usable] = stored[usable].sum(axis=-1) > 0  # The other points are gaps.
    if not source.table.has("channels"):
        if not is_own_result(source):
            _check_unstated_order(source, stored[usable], lacks_rest)
        return stored
    order = _stated_order(source)
    ours = stored[..., _stored_indices(lattice, order)]
    if order != list(lattice.channels):
        source.actions.append("channels reordered")
    if lacks_rest:
        ours = ours + lattice.weights
        source.actions.append("they add up to about 0, so the rest state was added")
    # Populations may be far from equilibrium by design, so only a better order speaks against a stated one.
    is_doubtful = order != list(lattice.channels) and _is_far(lattice, ours[usable])
    if is_doubtful and (better := _better_order(lattice, stored[usable], lacks_rest, np.inf)):
        source.warn(
            f"the populations are far from equilibrium in the order given, and near it in {better}'s channel order; "
            + source.key("channels", quoted(better))
        )
    return ours


def _stated_order(source: Source) -> list[tuple[int, ...]]:
    table, lattice = source.table, source.lattice
    given = table.get("channels", "")
    if isinstance(given, str):
        codes = _codes(lattice)
        aliases = [alias for alias, code in _ALIASES.items() if code in codes]
        is_named = len(codes) > 1 or given.strip().lower() == _OURS
        table.require("channels", is_named, f"on {lattice.name}, list the velocities, such as [0, -1, 1]")
        code = table.choice("channels", [*codes, *aliases])
        return _order(_ALIASES.get(code, code), lattice)
    order = (
        [tuple(c) if isinstance(c, list | tuple | np.ndarray) else (c,) for c in given] if np.iterable(given) else []
    )
    is_complete = len(order) == len(lattice.channels) and all(channel in order for channel in lattice.channels)
    example = [list(channel) for channel in lattice.channels[:3]]
    table.require(
        "channels", is_complete, f"list each velocity of {lattice.name} once, as in {str(example)[:-1]}, ...]"
    )
    return order


def _codes(lattice: Lattice) -> list[str]:
    """The programs whose channel order is known for this lattice."""
    return [*(code for code, name in _ORDERS if name == lattice.name), _OURS]


def _order(code: str, lattice: Lattice) -> list[tuple[int, ...]]:
    if code == _OURS:
        return list(lattice.channels)
    return [tuple("-0+".index(sign) - 1 for sign in word) for word in _ORDERS[code, lattice.name].split()]


def _stored_indices(lattice: Lattice, order: list[tuple[int, ...]]) -> list[int]:
    return [order.index(channel) for channel in lattice.channels]


def _lacks_rest_state(populations: Array) -> bool:
    """Palabos and lbmpy store f less the weights."""
    return bool(populations.min() <= 0 and np.abs(populations.sum(axis=-1)).max() < 0.5)


def _distances(lattice: Lattice, populations: Array) -> tuple[float, float]:
    """From equilibrium and from rest, weighted by 1 / sqrt(w), as shares of the density."""
    density, velocity = lattice.macroscopic(populations)
    with np.errstate(all="ignore"):
        from_equilibrium, from_rest = (
            np.sqrt((((populations - state) / density[:, None]) ** 2 / lattice.weights).sum(axis=-1).mean())
            for state in (lattice.equilibrium(density, velocity), density[:, None] * lattice.weights)
        )
    return float(from_equilibrium), float(from_rest)


def _is_far(lattice: Lattice, populations: Array) -> bool:
    if not len(populations):
        return False
    distance, from_rest = _distances(lattice, populations)
    return distance > _FAR or distance > max(_FAR_FOR_ITS_FLOW * from_rest, _NEGLIGIBLE)


def _better_order(lattice: Lattice, stored: Array, lacks_rest: bool, distance: float) -> str | None:
    """A code in whose order the populations are near equilibrium, and much nearer than `distance`."""
    stored = sample_of(stored)
    for code in _codes(lattice):
        reading = stored[:, _stored_indices(lattice, _order(code, lattice))] + (lattice.weights if lacks_rest else 0)
        if not _is_far(lattice, reading) and _distances(lattice, reading)[0] < (distance - _NEGLIGIBLE) / 3:
            return code
    return None


def _check_unstated_order(source: Source, stored: Array, lacks_rest: bool) -> None:
    """Warn of populations that are far from equilibrium, or much nearer to it in another code's order."""
    lattice = source.lattice
    if not len(stored):
        return
    sample = sample_of(stored)
    better = _better_order(lattice, sample, lacks_rest, np.inf if lacks_rest else _distances(lattice, sample)[0])
    listing = f"[{[0] * lattice.dimension}, ...], with the velocity of each channel,"
    key = source.key("channels", quoted(better) if better else listing)
    if lacks_rest:
        raise InputError(
            f"its populations have no positive density, as if a code had stored them less the rest state; {key}"
        )
    far = "the populations are far from equilibrium in this tool's order"
    confirm = f"channels = {quoted(_OURS)}"
    if better:
        source.warn(f"{far}, and near it in {better}'s channel order; {key}; {confirm} confirms this tool's")
    elif _is_far(lattice, sample):
        source.warn(f"{far}; if they have another channel order, {key}; {confirm} confirms this tool's")
