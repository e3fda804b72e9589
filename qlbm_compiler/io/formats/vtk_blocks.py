"""Joining the blocks of a multi-block file, such as OpenLB's .vtm, into one grid."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.arrays import require_fits
from qlbm_compiler.io.formats.contents import Contents, Ghosts, Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size

_SAME_PLACE = 0.1
"""As a share of the spacing. The origins of blocks are often rounded."""
_NOT_ONE_GRID = "its blocks are not parts of one regular grid; apply Resample To Image in ParaView"


class _Tiling(NamedTuple):
    """How the blocks cover the grid."""

    places: list[tuple[Array, ...]]
    """The index of each block's points in the grid."""
    owners: Array
    """The block that gives each point its values, or -1."""
    is_ghost: Array
    """True where no block has a point of its own."""
    overlaps: bool


def joined(path: Path, blocks: list[Contents]) -> Contents:
    """Points that no block covers are NaN."""
    pieces = tuple(piece for block in blocks for piece in (block.path, *block.pieces))
    if len(blocks) == 1:
        return replace(blocks[0], path=path, pieces=pieces)
    names = [[(one.group, one.name) for one in block.variables] for block in blocks]
    if any(sorted(own) != sorted(names[0]) for own in names):
        raise InputError("its blocks have different arrays; give the file of the block that you want")
    variables, ghosts = [], {}
    for group in dict.fromkeys(group for group, _ in names[0]):
        own, ghosts[group] = _joined_group(blocks, group)
        variables += own
    return Contents(path, "vtk", variables, blocks[0].texts, pieces=pieces, ghosts=ghosts)


def _joined_group(blocks: list[Contents], group: str) -> tuple[list[Variable], Ghosts | None]:
    members = [[one for one in block.variables if one.group == group] for block in blocks]
    # Each group starts with its three coordinates.
    axes = [_joined_axis([own[axis].load() for own in members]) for axis in range(len(AXES))]
    arrays = [own[len(AXES) :] for own in members]
    shape = tuple(len(along) for along, _ in axes)[::-1]
    require_fits(math.prod(shape) * sum(one.shape[-1] for one in arrays[0]), 8, "its grid")
    places = [np.ix_(*indices[::-1]) for indices in zip(*(indices for _, indices in axes), strict=True)]
    ghosts = [block.ghosts[group] for block in blocks]
    tiling = _tiling(shape, places, ghosts)
    coordinates = [
        Variable.of(axis, along, group=group, axes=axis) for axis, (along, _) in zip(AXES, axes, strict=True)
    ]
    return coordinates + [_joined_array(first, arrays, tiling) for first in arrays[0]], _joined_ghosts(ghosts, tiling)


def _tiling(shape: Size, places: list[tuple[Array, ...]], ghosts: list[Ghosts | None]) -> _Tiling:
    """A block's own points count before the ghost layers of its neighbours."""
    owners = np.full(shape, -1)
    cover = np.zeros(shape, dtype=int)
    is_own = np.zeros(shape, dtype=bool)
    for number, (stated, place) in enumerate(zip(ghosts, places, strict=True)):
        is_inner = ~stated.mask.load() if stated else np.True_
        owners[place] = np.where(is_inner | (owners[place] < 0), number, owners[place])
        is_own[place] |= is_inner
        cover[place] += 1
    return _Tiling(places, owners, ~is_own, overlaps=bool(cover.max() > 1))


def _joined_array(first: Variable, arrays: list[list[Variable]], tiling: _Tiling) -> Variable:
    """The array that has the name of `first`, from the `arrays` of each block."""
    values = np.full((*tiling.owners.shape, first.shape[-1]), np.nan)
    for number, (own, place) in enumerate(zip(arrays, tiling.places, strict=True)):
        array = next(one for one in own if one.name == first.name)
        if array.shape[-1] != first.shape[-1]:
            raise InputError(f"{first.name} has more components in some blocks than in others; save it again")
        values[place] = np.where(tiling.owners[place][..., None] == number, array.load(), values[place])
    return Variable.of(first.name, values, first.unit, first.group, first.axes)


def _joined_ghosts(of_blocks: list[Ghosts | None], tiling: _Tiling) -> Ghosts | None:
    stated = [ghosts for ghosts in of_blocks if ghosts]
    is_certain = all(one.is_certain for one in stated)
    if not stated or not (is_certain or len(stated) == len(of_blocks)):
        return None
    # Where every block's extent starts below 0 and they overlap, those layers can only be ghosts.
    return Ghosts(Variable.of(stated[0].mask.name, tiling.is_ghost, axes="zyx"), is_certain or tiling.overlaps)


def _joined_axis(lists: list[Array]) -> tuple[Array, list[Array]]:
    """All the positions along one axis, and for each block which of them it has."""
    if any(along.ndim > 1 for along in lists):
        raise InputError(_NOT_ONE_GRID)
    step = min((np.abs(np.diff(along)).min() for along in lists if len(along) > 1), default=0.0)
    positions = np.unique(np.concatenate(lists))
    layer = np.concatenate([[0], np.cumsum(np.diff(positions) > _SAME_PLACE * step)])
    indices = [layer[np.searchsorted(positions, along)] for along in lists]
    if any((np.abs(np.diff(own)) != 1).any() for own in indices):
        raise InputError(_NOT_ONE_GRID)
    return np.bincount(layer, positions) / np.bincount(layer), indices
