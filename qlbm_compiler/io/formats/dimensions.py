"""The axes that a file states: by the names of its dimensions, or by the attributes of their coordinates (CF)."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.io.formats.contents import Variable, split_unit
from qlbm_compiler.physics.lattice import AXES

AXIS_ATTRIBUTES = ("axis", "cartesian_axis", "_CoordinateAxisType", "standard_name", "units", "positive")
TIME_NAMES = re.compile(
    r"(n|num|valid|ocean|sim|simulation|phys|solution)?"
    r"(t|time|timestep|timevalue|timecounter|tstar|step|iter|iteration|frame|snapshot)s?"
)
"""Like all names here, in lower case and without separators."""

_BEFORE = "(n|i|r|num|dim|grid|coords?|axis|size|pos|nav|geo|projection)?"
_AFTER = (
    "([cfhqstuvw]|coor|coords?|coordinates?|dim|axis|grid|pos|position|index|rho|stag|cent(er|re)s?|cells?|nodes?)?"
)
_NAMES = {
    "x": re.compile(f"{_BEFORE}(x|xi|lon|longitude|westeast|easting){_AFTER}"),
    "y": re.compile(f"{_BEFORE}(y|yi|lat|latitude|southnorth|northing){_AFTER}"),
    "z": re.compile(f"{_BEFORE}(z|zi|depth|altitude|lev|level|bottomtop){_AFTER}"),
    "t": TIME_NAMES,
}
_INDEX_NAMES = (("i", "j", "k"), ("ni", "nj", "nk"), ("x0", "x1", "x2"), ("x1", "x2", "x3"))
"""One of these alone may count anything, such as the populations. The first two together are x and y."""
_UNITS = {"x": r"degrees?_?e(ast)?", "y": r"degrees?_?n(orth)?", "t": r"\w+ since .*"}


class Described(NamedTuple):
    """An array with the attributes that may state its axis."""

    variable: Variable
    attributes: Mapping[str, str]
    """Those of `AXIS_ATTRIBUTES`."""


class _Dimension(NamedTuple):
    axis: str
    """Empty if nothing says."""
    coordinate: Variable | None = None


def with_stated_axes(arrays: list[Described]) -> list[Variable]:
    """The variables, with `axes` and `is_coordinate` filled in."""
    lists: dict[str, dict[str, list[Described]]] = defaultdict(lambda: defaultdict(list))
    for array in arrays:
        if len(array.variable.dimensions) == 1 and array.variable.dimensions[0]:
            lists[array.variable.dimensions[0]][array.variable.group].append(array)

    def dimension(name: str, group: str) -> _Dimension:
        by_group = lists.get(name, {})
        return _dimension(name, by_group.get(group) or next(iter(by_group.values()), []))

    variables = []
    for variable, _ in arrays:
        dimensions = [dimension(name, variable.group) for name in variable.dimensions]
        axes = _letters(variable, [one.axis for one in dimensions])
        is_coordinate = len(dimensions) == 1 and dimensions[0].coordinate is variable
        variables.append(replace(variable, axes=axes, is_coordinate=is_coordinate))
    return variables


def _dimension(name: str, lists: list[Described]) -> _Dimension:
    """`lists` are the arrays that have this dimension alone."""
    own = next((one for one in lists if one.variable.name == name), None)
    if axis := (own and _axis_of_attributes(own.attributes)) or _axis_of_name(name):
        if own:
            return _Dimension(axis, own.variable)
        return _Dimension(axis, next((one.variable for one in lists if _axis_of_list(one) == axis), None))
    stated = {axis: one.variable for one in lists if (axis := _axis_of_list(one))}
    if len(stated) == 1:
        return _Dimension(*stated.popitem())
    return _Dimension("", own.variable if own else None)  # With both an x and a y along it, it counts points.


def _axis_of_list(array: Described) -> str:
    """Of a list that is not named after its dimension. A capital T is more often a temperature than a time."""
    if array.variable.name == "T":
        return ""
    attributes = {key: text for key, text in array.attributes.items() if key != "positive"}
    return _axis_of_attributes(attributes) or _axis_of_name(array.variable.name)


def _axis_of_attributes(attributes: Mapping[str, str]) -> str:
    for key in ("axis", "cartesian_axis", "_CoordinateAxisType", "standard_name"):
        if axis := _axis_of_name(attributes.get(key, "")):
            return axis
    for axis, pattern in _UNITS.items():
        if re.fullmatch(pattern, attributes.get("units", "").strip().lower()):
            return axis
    return "z" if attributes.get("positive") else ""


def _axis_of_name(name: str) -> str:
    return next((axis for axis, pattern in _NAMES.items() if pattern.fullmatch(_plain(name))), "")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", split_unit(name)[0].lower())


def _letters(variable: Variable, axes: list[str]) -> str:
    """Empty unless some axis is known, and none twice."""
    if len(axes) != len(variable.shape):
        return ""
    if not set(axes) & set(AXES):
        axes = _with_index_names(variable, axes)
    known = [axis for axis in axes if axis]
    if not known or len(set(known)) < len(known):
        return ""
    return "".join(axis or "c" for axis in axes)


def _with_index_names(variable: Variable, axes: list[str]) -> list[str]:
    names = list(map(_plain, variable.dimensions))
    for family in _INDEX_NAMES:
        if family[0] in names and family[1] in names:
            # In 2D the third name may count the components, unless another dimension does.
            count = 3 if axes.count("") > 3 else 2
            meanings = dict(zip(family[:count], AXES, strict=False))
            return [axis or meanings.get(name, "") for axis, name in zip(axes, names, strict=True)]
    return axes
