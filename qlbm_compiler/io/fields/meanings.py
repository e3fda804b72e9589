"""Which array of a file is what."""

import math
from collections.abc import Sequence

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.io.fields.groups import Groups, chosen_group, find_groups, without_prefix
from qlbm_compiler.io.fields.not_found import nothing_found
from qlbm_compiler.io.fields.raw_shape import shape_raw_values
from qlbm_compiler.io.fields.source import Source, as_toml, is_called
from qlbm_compiler.io.fields.times import is_times, take_one_time
from qlbm_compiler.io.fields.unnamed import name_the_unnamed
from qlbm_compiler.io.fields.vectors import Columns, component_names, components, has_components, main_of
from qlbm_compiler.io.fields.vocabulary import (
    GEOGRAPHIC,
    MOMENTUM,
    POPULATIONS,
    POSITION,
    SCALARS,
    Vector,
    is_like_position,
    spelling,
)
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES

_Option = Variable | Columns
"""A way to read a vector: from one array, or from a family of arrays with one for each component."""


def find_columns(source: Source) -> tuple[Columns, Columns]:
    """The file's values and its coordinates, each by meaning."""
    shape_raw_values(source)
    time_errors = take_one_time(source)
    if time_errors and len(source.variables) == 1:
        raise time_errors[source.variables[0]]
    name_the_unnamed(source)
    _require_named_arrays(source)
    own, shared = _own_and_shared(source)
    values = _main_arrays(source, own)
    if not values:
        raise nothing_found(source)
    for meaning in source.purpose.scalars if source.purpose.vectors else ():
        if found := _scalar(source, meaning, own) or _scalar(source, meaning, shared):
            values[meaning] = found
    for variable in values.values():
        if variable.stored in time_errors:
            raise time_errors[variable.stored]
    main = main_of(values)
    return values, _positions(source, own, main) or _positions(source, shared, main)


def _require_named_arrays(source: Source) -> None:
    """The file must have every array that the key `names` gives."""
    for name in filter(None, source.names.values()):
        if not any(is_called(one, name) for one in source.variables):
            raise unknown("array or column", name, (source.full_name(one) for one in source.variables))


def _own_and_shared(source: Source) -> tuple[list[Variable], list[Variable]]:
    """The arrays of the chosen group, and those of groups without a field, such as a mesh, which all may use."""
    groups = find_groups(source)
    if source.purpose.vectors and not _groups_with_a_field(source, groups):
        groups = {group: without_prefix(variables) for group, variables in groups.items()}
    with_field = _groups_with_a_field(source, groups)
    own = groups.get(chosen_group(source, groups, with_field), [])
    return own, [one for group in groups if group not in with_field for one in groups[group]]


def _groups_with_a_field(source: Source, groups: Groups) -> list[str]:
    if not source.purpose.vectors:
        return [group for group, variables in groups.items() if _solid_map(source, variables)]
    return [
        group
        for group, variables in groups.items()
        if any(_options(source, vector, variables) for vector in _by_preference(source))
    ]


def _by_preference(source: Source) -> list[Vector]:
    """A NumPy archive may be a result, whose populations say more than its velocity. Elsewhere the velocity counts."""
    is_archive = source.contents.kind == "numpy"

    def rank(vector: Vector) -> tuple[bool, bool, bool]:
        is_named = any(source.names.get(name) for name in (vector.meaning, vector.prefix + "x"))
        return not is_named, vector is MOMENTUM, (vector is POPULATIONS) != is_archive

    return sorted(source.purpose.vectors, key=rank)


def _main_arrays(source: Source, variables: list[Variable]) -> Columns:
    """The components of the most preferred vector that the arrays give, or else the mask. Empty if there is none."""
    if not source.purpose.vectors:
        return _solid_map(source, variables)
    for vector in _by_preference(source):
        if options := _options(source, vector, variables):
            first = options[0]
            if len(options) > 1 and not _has_preferred_names(source, first):
                raise _ambiguity(source, vector, options)
            return first if isinstance(first, dict) else _split_whole(source, vector, first, variables)
    return {}


def _ambiguity(source: Source, vector: Vector, options: list[_Option]) -> InputError:
    labels = [", ".join(one.label for one in _members(option)) for option in options]
    first = options[0] if isinstance(options[0], dict) else {vector.meaning: options[0]}
    key = source.key("names", as_toml({meaning: one.name for meaning, one in first.items()}))
    return InputError(f"the {vector.meaning} could be {' or '.join(labels)}; to choose, {key}")


def _split_whole(source: Source, vector: Vector, whole: Variable, variables: list[Variable]) -> Columns:
    """The components of one array. A `u` is refused if a `v` beside it suggests that it is only one of them."""
    split = components(source, vector, whole, variables)
    if spelling(whole.name) == "u" and not source.is_named(whole):
        shapes = (whole.dims, next(iter(split.values())).dims)
        for other in variables:
            if spelling(other.name) == "v" and other.dims in shapes and not source.is_named(other):
                key = source.key("names", as_toml({vector.meaning: whole.name}))
                raise InputError(
                    f"{whole.label} has shape {whole.dims}, and to take it as the whole {vector.meaning} would leave "
                    f"out {other.label}; give the components one shape, or if {other.label} is none of them, {key}"
                )
    return split


def _has_preferred_names(source: Source, option: _Option) -> bool:
    """Whether the arrays have this tool's own names, which win over any others for the same thing."""
    if isinstance(option, dict) and all(spelling(one.name) == meaning for meaning, one in option.items()):
        return True
    is_whole = source.dimension == 1 or not isinstance(option, dict)
    return is_whole and spelling(_members(option)[0].name) in ("u", "velocity", "g", "force", "f")


def _members(option: _Option) -> list[Variable]:
    return list(option.values()) if isinstance(option, dict) else [option]


def _options(source: Source, vector: Vector, variables: list[Variable]) -> list[_Option]:
    """Every way in which these arrays give the vector. Whole arrays come before families."""
    if vector.meaning in source.names:
        name = source.names[vector.meaning]
        if name is None:
            return []
        if whole := _named(source, variables, name, vector.meaning):
            return [whole]
    meanings = component_names(source, vector)
    named = {key: _named(source, variables, source.names[key], key) for key in meanings if key in source.names}
    families = _complete(source, vector, _families(source, vector, variables, named))
    usual_names = () if any(named.values()) else vector.wholes
    arrays = [one for name in usual_names if (one := _spelt(source, variables, name, vector.meaning))]
    wholes = _whole_vectors(source, vector, arrays, families)
    if _components_needed(source, vector) == 1:
        families = _with_lone_components(source, meanings[0], families, arrays)
    return [*wholes, *(family for family in families if set(wholes).isdisjoint(family.values()))]


def _components_needed(source: Source, vector: Vector) -> int:
    return len(source.lattice.channels) if vector is POPULATIONS else source.dimension


def _families(
    source: Source, vector: Vector, variables: list[Variable], named: dict[str, Variable | None]
) -> list[Columns]:
    """The families of which the file has any component. `named` has those that the key `names` sets or leaves out."""
    meanings = component_names(source, vector)
    present = {spelling(one.name) for one in variables if one.dims or one.problem}
    families: list[Columns] = []
    for names in vector.families:
        # Numbers count from 1 only if no component has the number 0.
        is_off_by_one = names[0][-1] == "1" and names[0][:-1] + "0" in present
        if present.intersection(names) and not is_off_by_one:
            pairs = zip(meanings, names, strict=False)
            found = {key: named[key] if key in named else _spelt(source, variables, name, key) for key, name in pairs}
            families.append(_existing(found))
    if any(named.values()):
        return [max([*families, _existing(named)], key=len)]
    return families


def _existing(found: dict[str, Variable | None]) -> Columns:
    return {meaning: one for meaning, one in found.items() if one}


def _complete(source: Source, vector: Vector, families: list[Columns]) -> list[Columns]:
    """The families with enough components. One without the first, as in a plane of y and z, is the last resort."""
    needed = _components_needed(source, vector)
    first = component_names(source, vector)[0]
    with_first = [family for family in families if len(family) >= needed and first in family]
    return with_first or [family for family in families if len(family) == needed > 1]


def _whole_vectors(source: Source, vector: Vector, arrays: list[Variable], families: list[Columns]) -> list[Variable]:
    """The arrays that hold all the components. One with the shape of a family's component does not."""
    alike = [family for family in families if len(family) > 1 and len({len(one.dims) for one in family.values()}) == 1]
    component_shapes = {one.dims for family in alike for one in family.values()}
    return [one for one in arrays if has_components(source, vector, one, component_shapes)]


def _with_lone_components(
    source: Source, meaning: str, families: list[Columns], arrays: list[Variable]
) -> list[Columns]:
    """On a line, an array with the name of the whole vector may be its one component."""
    used = {one for family in families for one in family.values()}
    lone = [{meaning: one} for one in arrays if len(one.dims) == 1 and one not in used]
    return sorted([*families, *lone], key=lambda family: not _has_preferred_names(source, family))


def _solid_map(source: Source, variables: list[Variable]) -> Columns:
    """The array with a usual name for a mask, or else the only one that is not a coordinate."""
    for meaning in sorted(source.purpose.scalars, key=lambda one: not source.names.get(one)):
        if found := _scalar(source, meaning, variables):
            return {meaning: found}
    coordinates = {name for family in (*POSITION.families, *GEOGRAPHIC.families) for name in family}
    others = [
        one
        for one in variables
        if one.dims and not (spelling(one.name) in coordinates or one.is_coordinate or source.is_named(one))
    ]
    others = [one for one in others if not is_times(one)] or others
    return {"solid": others[0]} if len(others) == 1 else {}


def _scalar(source: Source, meaning: str, variables: list[Variable]) -> Variable | None:
    if meaning in source.names:
        return _named(source, variables, source.names[meaning], meaning)
    free = [one for one in variables if not source.is_named(one)]
    return next(filter(None, (_spelt(source, free, name, meaning) for name in SCALARS[meaning])), None)


def _positions(source: Source, variables: list[Variable], main: Variable) -> Columns:
    """Coordinates of every point are better than lists along the axes, and a script may save both."""
    usable = [one for one in variables if not one.problem]
    if of_points := _by_name(source, POSITION, [one for one in usable if one.dims == main.dims], main):
        return of_points
    named = _by_name(source, POSITION, usable, main)
    if {"position", *AXES}.intersection(source.names):
        return named
    stated = _stated_coordinates(source, usable, main)
    if named or stated or main.stored.axes:
        return named | stated
    return _by_name(source, GEOGRAPHIC, usable, main) or _list_of_points(source, usable, main)


def _stated_coordinates(source: Source, variables: list[Variable], main: Variable) -> Columns:
    """The coordinates that the file declares for the main array's dimensions."""
    own = [one for one in variables if one.is_coordinate and one.dims and one.dimensions[0] in main.dimensions]
    stated = {one.axes: one for one in own if one.axes in tuple(AXES)}
    return stated | _of_missing_axis(source, [one for one in own if not one.axes], main)


def _of_missing_axis(source: Source, without_axis: list[Variable], main: Variable) -> Columns:
    """If just one coordinate states no axis, it belongs to the axis that the lattice still needs."""
    missing = [axis for axis in AXES[: source.dimension] if axis not in main.axes]
    lengths = [n for n, letter in zip(main.shape, main.axes, strict=False) if letter == "c"]
    if len(missing) == len(without_axis) == 1 and without_axis[0].dims[0] in lengths:
        return {missing[0]: without_axis[0]}
    return {}


def _by_name(source: Source, vector: Vector, variables: list[Variable], main: Variable) -> Columns:
    for option in _options(source, vector, variables):
        if isinstance(option, dict):
            return option
        if _lists_the_points(option, main):
            return components(source, POSITION, option, [main])
    return {}


def _list_of_points(source: Source, variables: list[Variable], main: Variable) -> Columns:
    """Values in a list may have their positions in one array, such as X_star beside U_star."""
    if len(main.dims) > 1 or (source.axes and source.axes == source.axes_with_time and "c" not in source.axes):
        return {}
    found = [one for one in variables if is_like_position(one.name) and _lists_the_points(one, main)]
    found = [one for one in found if len(one.dims) == 2 and one is not main.whole]
    return components(source, POSITION, found[0], [main]) if len(found) == 1 else {}


def _lists_the_points(variable: Variable, main: Variable) -> bool:
    return math.prod(variable.dims) in (2 * math.prod(main.dims), 3 * math.prod(main.dims))


def _named(source: Source, variables: list[Variable], name: str | None, meaning: str) -> Variable | None:
    """The array that the key `names` means. An exact match wins over one in another spelling."""
    exact = [one for one in variables if name in (one.name, f"{one.group}/{one.name}")]
    found = exact or [one for one in variables if name and is_called(one, name)]
    return _only(source, found, meaning)


def _spelt(source: Source, variables: list[Variable], name: str, meaning: str) -> Variable | None:
    """The array with this usual name. A single number, such as the speed U of a lid, can only be the density."""
    found = [one for one in variables if spelling(one.name) == name]
    fields = [one for one in found if one.dims or one.problem]
    return _only(source, fields or (found if meaning == "density" else []), meaning)


def _only(source: Source, found: Sequence[Variable], meaning: str) -> Variable | None:
    """The one array found, if any. Several are refused."""
    if len(names := list(dict.fromkeys(map(source.full_name, found)))) > 1:
        key = source.key("names", as_toml({meaning: names[0]}))
        raise InputError(f"{' and '.join(names[:4])} could each be {meaning}; to choose, {key}")
    if len(found) > 1:
        raise InputError(f"the name {found[0].label} appears twice; keep one")
    return found[0] if found else None
