"""Outlines in a plane: a table of x and y, such as an airfoil's in Selig's or Lednicer's format."""

from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.formats.contents import Contents
from qlbm_compiler.io.formats.tables import read_table
from qlbm_compiler.physics.lattice import Array

_NAMES = ({"x", "x/c", "xc", "points:0"}, {"y", "y/c", "yc", "points:1"})
_SEPARATOR = 999.0
"""MSES puts this point between the elements of an airfoil."""
_SAME_END = 0.05
"""As a share of the chord: the thickest trailing edge at which two sides count as meeting."""


def read_outline(path: Path) -> list[Array]:
    """Its loops, each indexed [point, axis]. The last point of a loop joins the first."""
    if path.suffix.lower() in (".stl", ".obj"):
        raise InputError('it is a surface; set shape = "surface"')
    contents = read_table(path, lambda name: any(name.lower() in names for names in _NAMES))
    points = _points(contents)
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(f"{contents.place(int(bad[0]))} has no point; give an x and a y")
    if sides := _sides_of_lednicer(points):
        loops = [_joined(*sides)]
    else:
        elements = np.split(points, np.flatnonzero((points == _SEPARATOR).all(axis=1)))
        loops = [loop for one in elements for loop in _loops(one[(one != _SEPARATOR).any(axis=1)])]
    if not loops or min(len(np.unique(loop, axis=0)) for loop in loops) < 3:
        raise InputError("a loop has fewer than three points; list them in order, once round the outline")
    return loops


def _points(contents: Contents) -> Array:
    """The columns x and y, or else the only two that vary."""
    variables = contents.variables
    if len({one.group for one in variables}) > 1:
        raise InputError("it has several zones; give each as a file and an obstacle of its own")
    named = [[one for one in variables if one.name.lower() in names] for names in _NAMES]
    if all(len(found) == 1 and np.ptp(found[0].values) != 0 for found in named):
        return np.stack([found[0].values.ravel() for found in named], axis=-1)
    table = np.column_stack([one.load() for one in variables])
    if table.shape[1] > 2:
        table = table[:, (np.ptp(table, axis=0) != 0) & ~np.isnan(table).all(axis=0)]
    if table.shape[1] != 2:
        raise InputError("an outline needs two columns, with a point in each row; if it has more, head those x and y")
    return table


def _sides_of_lednicer(points: Array) -> list[Array]:
    """That format first counts the points of the upper and the lower side, and lists each from the leading edge."""
    counts = points[0]
    if (counts % 1).any() or counts.min() < 2 or counts.sum() != len(points) - 1:
        return []
    upper, lower = np.split(points[1:], [int(counts[0])])
    return [upper, lower] if _meet(upper[0], lower[0], points[1:]) else []


def _loops(points: Array) -> list[Array]:
    """A loop ends where it comes back to its first point."""
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    loops: list[Array] = []
    while len(points):
        returns = np.flatnonzero((points == points[0]).all(axis=1))[1:]
        end = int(returns[0]) if len(returns) else len(points)
        loop, rest = points[:end], points[end:]
        is_second_side = len(rest) > 2 and not (rest[2:] == rest[1]).all(axis=1).any()
        if is_second_side and _meet(loop[-1], rest[-1], points):
            return [*loops, _joined(loop, rest)]
        loops.append(loop)
        points = rest[1:]
    return loops


def _meet(one: Array, other: Array, points: Array) -> bool:
    return bool(np.linalg.norm(one - other) <= _SAME_END * np.ptp(points, axis=0).max())


def _joined(upper: Array, lower: Array) -> Array:
    return np.concatenate([upper[::-1], lower])
