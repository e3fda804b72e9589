"""Where the three pictures of a 3D field are cut."""

from collections.abc import Mapping
from numbers import Integral
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, require_kind
from qlbm_compiler.physics.lattice import AXES, Array, Size

Slices = Mapping[str, int]
"""The site at which each of some axes is cut, as in {"x": 8}."""


class Cut(NamedTuple):
    plane: tuple[int, int]
    sites: tuple[int | slice, ...]
    """The index of the plane in a field."""
    name: str
    """Such as `z = 3`; empty in 2D."""


def check_slices(slices: Slices, size: Size) -> None:
    require_kind(slices, Mapping, "slices", "give a site for some of the axes, as in {'x': 8}")
    if slices and len(size) != 3:
        raise InputError(f"only a 3D picture has slices to choose, and this lattice has {len(size)} of 3 axes")
    lengths = dict(zip(AXES, size, strict=False))
    for axis, site in slices.items():
        if not (axis in lengths and isinstance(site, Integral) and 0 <= site < lengths[axis]):
            within = ", ".join(f"{name} from 0 to {sites - 1}" for name, sites in lengths.items())
            raise InputError(f"there is no slice {axis} = {site}; choose {within}")


def cuts_of(motion: Array, solid: Array | None, chosen: Slices) -> list[Cut]:
    """The one plane of a 2D field, or three of a 3D field. `motion` is the size of what is drawn at each site."""
    if motion.ndim == 2:
        return [Cut((0, 1), (slice(None),) * 2, "")]
    cuts = []
    for normal, plane in ((2, (0, 1)), (1, (0, 2)), (0, (1, 2))):
        site = chosen.get(AXES[normal])
        site = _best_slice(motion, solid, plane) if site is None else site
        sites = tuple(site if axis == normal else slice(None) for axis in range(3))
        cuts.append(Cut(plane, sites, f"{AXES[normal]} = {site}"))
    return cuts


def _best_slice(motion: Array, solid: Array | None, plane: tuple[int, int]) -> int:
    """The slice with the longest outline of obstacles, then the most of them, and then the most motion.

    A middle slice often lies on a node of the flow, and the one with most motion passes beside an obstacle.
    """
    scores = [np.nansum(motion, axis=plane).round(12)]
    if solid is not None:
        outline = sum(np.count_nonzero(solid != np.roll(solid, 1, axis), axis=plane) for axis in plane)
        # A side wall fills its own slice, which shows nothing.
        scores += [np.where(solid.all(axis=plane), -1, solid.sum(axis=plane)), outline]
    return int(np.lexsort([-score for score in scores])[0])
