"""Obstacles from geometry: a closed surface, or an outline in a plane, placed on the lattice."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, naming_file
from qlbm_compiler.base.limits import MAX_AXIS, require_array
from qlbm_compiler.io.cases.voxelising import Covered, covered_by_outline, covered_by_surface, crosses_itself, shells
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.formats.outlines import read_outline
from qlbm_compiler.io.formats.surfaces import read_surface
from qlbm_compiler.physics.lattice import Array, Size

_PLACING_KEYS = ("path", "position", "scale", "angle", "solid")
BODY_KEYS = {"surface": (*_PLACING_KEYS, "section"), "outline": _PLACING_KEYS}
"""By shape."""


class _Placement(NamedTuple):
    scale: float
    angle: float
    position: Array
    """With an entry for each axis that the file and the lattice share."""

    def turned(self, points: Array) -> Array:
        """About z."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return np.asarray(points @ turn[: points.shape[1], : points.shape[1]])

    def in_sites(self, points: Array) -> Array:
        placed = self.scale * self.turned(points)
        placed[:, : len(self.position)] += self.position
        if np.abs(placed).max() > 100 * MAX_AXIS:
            raise InputError(f"it reaches {np.abs(placed).max():.3g} sites from site 0; check scale and position")
        return np.asarray(placed)


class _Body(NamedTuple):
    covered: Covered
    points: Array
    """As the file has them."""
    pieces: int | None
    """The number of its loops or shells. None for a section, which may cut a shell into any number."""
    summary: str


def read_body(table: Table, shape: str, size: Size) -> Array:
    """True at the sites inside it or on it."""
    if len(size) == 1:
        raise InputError(f'{table.prefix}shape = "{shape}" needs two or three axes; on D1Q3 use "box"')
    require_array(math.prod(size), f"the {shape}")
    path = table.path("body.stl" if shape == "surface" else "airfoil.dat")
    placement = _read_placement(table, len(size) if shape == "surface" else 2)
    is_inverse = table.choice("solid", ("inside", "outside"), "inside") == "outside"
    try:
        body = _surface(table, path, placement, size) if shape == "surface" else _outline(table, path, placement, size)
        inside, boundary = body.covered
        if not (inside | boundary).any() or inside.all():
            amount = "every" if inside.all() else "no"
            way = _fitting_keys(table, body, placement, size)
            raise InputError(f"it covers {amount} site, as it spans {_span(body, placement)}; {way}")
    except InputError as error:
        raise naming_file(error, path) from None
    solid = ~inside if is_inverse else inside | boundary
    _report(table, path, body, placement, solid, is_inverse)
    if solid.ndim < len(size):
        return np.repeat(solid[..., None], size[2], axis=2)
    return np.asarray(solid)


def _read_placement(table: Table, axes: int) -> _Placement:
    scale = table.number("scale", 16.0, 1.0)
    table.require("scale", 1e-30 < scale < 1e30, "give the number of sites in one unit of the file, such as 16")
    position = table.numbers("position", [8] * axes, [0] * axes)
    return _Placement(scale, table.number("angle", -10.0, 0.0) % 360, np.array(position))


def _outline(table: Table, path: Path, placement: _Placement, size: Size) -> _Body:
    loops = read_outline(path)
    if any(map(crosses_itself, loops)):
        table.context.warnings.append(
            f"{path.name}: the outline crosses itself; list its points in order, once round it"
        )
    covered = covered_by_outline(list(map(placement.in_sites, loops)), size[:2])
    points = np.concatenate(loops)
    return _Body(covered, points, len(loops), f"an outline of {len(points):,} points")


def _surface(table: Table, path: Path, placement: _Placement, size: Size) -> _Body:
    surface = read_surface(path)
    vertices = surface.vertices
    summary = f"a surface of {len(surface.triangles):,} triangles"
    if len(size) == 3:
        table.require("section", not table.has("section"), "only a 2D lattice takes a section")
        placed = surface._replace(vertices=placement.in_sites(vertices))
        return _Body(covered_by_surface(placed, size), vertices, len(list(shells(surface))), summary)
    low, high = vertices[:, 2].min(), vertices[:, 2].max()
    section = table.number("section", 0.0, float(low + high) / 2)
    is_within = abs(section - np.clip(section, low, high)) <= 1e-6 * (high - low)
    table.require("section", is_within, f"the surface's z runs from {low:g} to {high:g}")
    placed = surface._replace(vertices=placement.in_sites(vertices - [0, 0, section]))
    covered = Covered(*(layer[..., 0] for layer in covered_by_surface(placed, (*size, 1))))
    return _Body(covered, vertices, None, f"the section at z = {section:g} of {summary}")


def _bounds(body: _Body, placement: _Placement) -> tuple[Array, Array]:
    placed = placement.in_sites(body.points)[:, : len(placement.position)]
    return placed.min(axis=0), placed.max(axis=0)


def _span(body: _Body, placement: _Placement) -> str:
    low, high = (", ".join(f"{x:.4g}" for x in corner.round(6) + 0.0) for corner in _bounds(body, placement))
    return f"({low}) to ({high})"


def _fitting_keys(table: Table, body: _Body, placement: _Placement, size: Size) -> str:
    """A scale at which it is half as large as the lattice, and a position that centres it."""
    sites = np.array(size[: len(placement.position)])
    low, high = _bounds(body, placement._replace(scale=1.0, position=0 * placement.position))
    scale = placement.scale
    if not scale * (high - low).max() >= 2 or (scale * (high - low) > sites).any():
        scale = float(f"{0.5 / ((high - low) / sites).max():.2g}")
    position = ((sites - 1) / 2 - scale * (low + high) / 2).round(2) + 0.0
    return f"to centre it, add scale = {scale:g} and position = {position.tolist()} beside {table.prefix}path"


def _report(table: Table, path: Path, body: _Body, placement: _Placement, solid: Array, is_inverse: bool) -> None:
    from scipy.ndimage import label

    context = table.context
    span = _span(body, placement)
    low, high = _bounds(body, placement)
    is_cut = bool((low < -0.5).any() or (high > np.array(solid.shape) - 0.5).any())
    note = f"{path.name}: {body.summary}, from {span}; {solid.sum():,} sites are solid"
    context.notes.append(note + ("; what lies outside the lattice is cut off" if is_cut else ""))
    if is_cut and not table.has("position"):
        way = _fitting_keys(table, body, placement, solid.shape)
        context.warnings.append(f"{path.name}: it spans {span}, and is cut off at the lattice's edge; {way}")
    pieces = label(solid, np.ones((3,) * solid.ndim))[1]
    if body.pieces and pieces > body.pieces and not (is_cut or is_inverse):
        context.warnings.append(
            f"{path.name}: in places it is thinner than a site, and falls into {pieces:,} pieces; use a larger scale"
        )
