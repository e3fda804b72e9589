"""Which sites lie inside an outline or a surface. Both are given in sites."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.formats.surfaces import Surface, connected_labels, without_unused_vertices
from qlbm_compiler.physics.lattice import Array, Size

ON_THE_BOUNDARY = 1e-4
"""A site within this distance is on it. Single precision cannot place a vertex much better."""
_NUDGE = ON_THE_BOUNDARY * np.array([0.29, 0.37, 0.43])
"""The rays that test the sites are moved by this, so that they miss the edges and vertices of a regular mesh."""
_MOST_PAIRS = 10**7


class Covered(NamedTuple):
    """Two masks that have no site in common."""

    inside: Array
    boundary: Array


class _Winding:
    """How many loops or shells enclose each site, less the holes: without their boundaries, and with them."""

    def __init__(self, size: Size) -> None:
        self._open, self._closed = np.zeros((2, *size), dtype=np.int16)

    def add(self, box: tuple[slice, ...], covered: Covered, is_hole: bool) -> None:
        sign = np.int16(-1 if is_hole else 1)
        self._open[box] += sign * covered.inside
        self._closed[box] += sign * (covered.inside | covered.boundary)

    def covered(self) -> Covered:
        without, with_boundaries = self._open != 0, self._closed != 0
        return Covered(without & with_boundaries, without ^ with_boundaries)


def covered_by_outline(loops: list[Array], size: Size) -> Covered:
    """Loops may overlap. One that runs inside another is a hole in it."""
    from matplotlib.path import Path

    paths = [Path(np.concatenate([loop, loop[:1]]), closed=True) for loop in loops]
    lows, highs = np.array([[loop.min(axis=0), loop.max(axis=0)] for loop in loops]).swapaxes(0, 1)
    winding = _Winding(size)
    for loop, path, low, high in zip(loops, paths, lows, highs, strict=True):
        box = _sites_near(loop, size)
        sites = np.moveaxis(np.mgrid[box], 0, -1)
        # Which sign of the radius widens a path depends on its direction.
        one, other = (
            path.contains_points(sites.reshape(-1, 2), radius=radius).reshape(sites.shape[:-1])
            for radius in (2 * ON_THE_BOUNDARY, -2 * ON_THE_BOUNDARY)
        )
        larger = np.flatnonzero(((lows < low) & (high < highs)).all(axis=1))
        depth = sum(bool(paths[number].contains_points(loop).all()) for number in larger)
        winding.add(box, Covered(one & other, one ^ other), is_hole=depth % 2 == 1)
    return winding.covered()


def crosses_itself(loop: Array) -> bool:
    """Only the first sides of a very long loop are compared with the rest."""
    starts, ends = loop @ [1, 1j], np.roll(loop, -1, axis=0) @ [1, 1j]

    def straddles(start: Array, end: Array, one: Array, other: Array) -> Array:
        across = np.conj(end - start)
        least = 1e-9 * np.abs(across * (other - one)) ** 2
        return np.asarray((across * (one - start)).imag * (across * (other - start)).imag < -least)

    sides = zip(starts[: _MOST_PAIRS // len(loop)], ends, strict=False)
    return any((straddles(a, b, starts, ends) & straddles(starts, ends, a, b)).any() for a, b in sides)


def covered_by_surface(surface: Surface, size: Size) -> Covered:
    """Shells may overlap. One that faces inwards, inside another, is a cavity in it."""
    _require_closed(surface, size)
    winding = _Winding(size)
    for shell in shells(surface):
        box = _sites_near(shell.vertices, size)
        if all(span.start < span.stop for span in box):
            mesh = _as_mesh(shell)
            boundary = _touched(shell, mesh, box)
            winding.add(box, Covered(_enclosed(mesh, box) & ~boundary, boundary), is_hole=_volume(shell) < 0)
    return winding.covered()


def shells(surface: Surface) -> Iterator[Surface]:
    """The connected surfaces that it is made of, of which no two share an edge."""
    edges = np.unique(_edge_codes(surface), return_inverse=True)[1]
    count = len(surface.triangles)
    pairs = np.stack([np.repeat(np.arange(count), 3), count + edges], axis=-1)
    labels = connected_labels(pairs, count + edges.max() + 1)[:count]
    order = np.argsort(labels, kind="stable")
    for triangles in np.split(surface.triangles[order], np.flatnonzero(np.diff(labels[order])) + 1):
        yield without_unused_vertices(Surface(surface.vertices, triangles))


def _edge_codes(surface: Surface) -> Array:
    """A number for each side of each triangle, which is the same for the same two vertices."""
    ends = np.sort([surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()], axis=0)
    return np.asarray(ends[0] * len(surface.vertices) + ends[1])


def _require_closed(surface: Surface, size: Size) -> None:
    """Each layer of sites is cut by itself, so a tube may be open above and below them."""
    codes, counts = np.unique(_edge_codes(surface), return_counts=True)
    ends = surface.vertices[np.stack(np.divmod(codes[counts % 2 == 1], len(surface.vertices)))]
    heights = ends[..., 2] - _NUDGE[2]
    is_cut = (heights.max(axis=0) > 0) & (heights.min(axis=0) < size[2] - 1)
    if is_cut.any():
        place = ", ".join(f"{x:.4g}" for x in ends[0, is_cut.argmax()])
        raise InputError(
            f"it is not closed, so it has no inside: {is_cut.sum():,} edges have a face on one side only, "
            f"the first at ({place}) in sites; fill its holes, as MeshLab or Blender can"
        )


def _volume(shell: Surface) -> float:
    """Negative if it faces inwards."""
    corners = (shell.vertices - shell.vertices.mean(axis=0))[shell.triangles]
    return float(np.einsum("ij,ij", corners[:, 0], np.cross(corners[:, 1], corners[:, 2]))) / 6


def _sites_near(points: Array, size: Size) -> tuple[slice, ...]:
    """Those in the box round the points."""
    spans = []
    for low, high, sites in zip(points.min(axis=0), points.max(axis=0), size, strict=True):
        first = min(max(math.ceil(low - ON_THE_BOUNDARY), 0), sites)
        spans.append(slice(first, max(min(math.floor(high + ON_THE_BOUNDARY) + 1, sites), first)))
    return tuple(spans)


def _as_mesh(shell: Surface) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

    points, triangles, mesh = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(shell.vertices, deep=True))
    triangles.SetData(3, numpy_to_vtkIdTypeArray(shell.triangles.ravel().astype(np.int64), deep=True))
    mesh.SetPoints(points)
    mesh.SetPolys(triangles)
    return mesh


def _enclosed(mesh: Any, box: tuple[slice, ...]) -> Array:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkImagingStencil import vtkImageStencilToImage, vtkPolyDataToImageStencil

    stencil = vtkPolyDataToImageStencil()
    stencil.SetInputData(mesh)
    stencil.SetTolerance(0)
    stencil.SetOutputOrigin(*_NUDGE)
    stencil.SetOutputWholeExtent(*(end for span in box for end in (span.start, span.stop - 1)))
    image = vtkImageStencilToImage()
    image.SetInputConnection(stencil.GetOutputPort())
    image.SetInsideValue(1)
    image.SetOutsideValue(0)
    image.Update()
    inside = vtk_to_numpy(image.GetOutput().GetPointData().GetScalars())
    return np.asarray(inside.reshape(image.GetOutput().GetDimensions(), order="F") != 0)


def _touched(shell: Surface, mesh: Any, box: tuple[slice, ...]) -> Array:
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

    locator = vtkStaticCellLocator()
    locator.SetDataSet(mesh)
    locator.BuildLocator()
    nearest = ([0.0] * 3, reference(0), reference(0), reference(0.0))
    touched = _near_a_triangle(shell, box)
    sites = np.argwhere(touched) + [span.start for span in box]
    touched[touched] = [locator.FindClosestPointWithinRadius(one, ON_THE_BOUNDARY, *nearest) for one in sites.tolist()]
    return touched


def _near_a_triangle(shell: Surface, box: tuple[slice, ...]) -> Array:
    """The sites that lie in the box round some triangle. Of a fine mesh, they are few."""
    shape = [span.stop - span.start for span in box]
    corners = shell.vertices[shell.triangles] - [span.start for span in box]
    firsts = np.ceil(corners.min(axis=1) - ON_THE_BOUNDARY).clip(0, shape).astype(int)
    stops = (np.floor(corners.max(axis=1) + ON_THE_BOUNDARY) + 1).clip(0, shape).astype(int)
    has_sites = (firsts < stops).all(axis=1)
    near = np.zeros(shape, dtype=bool)
    for first, stop in zip(firsts[has_sites].tolist(), stops[has_sites].tolist(), strict=True):
        near[*map(slice, first, stop)] = True
    return near
