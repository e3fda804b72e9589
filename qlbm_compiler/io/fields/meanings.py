"""Which array of a file is what."""

import math
from collections.abc import Sequence

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.io.fields.groups import Groups, chosen_group, find_groups, without_prefix
from qlbm_compiler.io.fields.missing import nothing_found
from qlbm_compiler.io.fields.source import Source, inline, is_called
from qlbm_compiler.io.fields.times import is_times, take_one_time
from qlbm_compiler.io.fields.unnamed import name_the_unnamed
from qlbm_compiler.io.fields.vectors import Columns, component_names, components, has_components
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
from qlbm_compiler.io.fields.voxels import shape_raw_values
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES


def find_columns(source: Source) -> tuple[Columns, Columns]:
    """The values and the coordinates, by meaning. Each has one number for a point; the first value is the main one."""
    shape_raw_values(source)
    doubts = take_one_time(source)
    if doubts and len(source.variables) == 1:
        raise doubts[source.variables[0]]
    name_the_unnamed(source)
    for name in filter(None, source.names.values()):
        if not any(is_called(one, name) for one in source.variables):
            raise unknown("array or column", name, (source.full_name(one) for one in source.variables))
    groups = find_groups(source)
    if source.subject.vectors and not _holding(source, groups):
        groups = {group: without_prefix(variables) for group, variables in groups.items()}
    holding = _holding(source, groups)
    own = groups.get(chosen_group(source, groups, holding), [])
    if not (values := _main(source, own)):
        raise nothing_found(source)
    # What its own group lacks may stand in one that all share, such as that of a mesh.
    shared = [one for group in groups if group not in holding for one in groups[group]]
    for meaning in source.subject.scalars if source.subject.vectors else ():
        if found := _scalar(source, meaning, own) or _scalar(source, meaning, shared):
            values[meaning] = found
    for variable in values.values():
        if doubt := doubts.get(variable.whole or variable):
            raise doubt
    main = next(iter(values.values()))
    return values, _positions(source, own, main) or _positions(source, shared, main)


def _holding(source: Source, groups: Groups) -> list[str]:
    """The groups that have a field."""
    if not source.subject.vectors:
        return [group for group, variables in groups.items() if _solid_map(source, variables)]
    return [
        group
        for group, variables in groups.items()
        if any(_options(source, vector, variables) for vector in _ranked(source))
    ]


def _ranked(source: Source) -> list[Vector]:
    """A NumPy archive may be a result, whose populations say more than its velocity. Elsewhere the velocity counts."""
    is_archive = source.contents.kind == "numpy"

    def rank(vector: Vector) -> tuple[bool, bool, bool]:
        is_named = any(source.names.get(name) for name in (vector.meaning, vector.prefix + "x"))
        return not is_named, vector is MOMENTUM, (vector is POPULATIONS) != is_archive

    return sorted(source.subject.vectors, key=rank)


def _main(source: Source, variables: list[Variable]) -> Columns:
    if not source.subject.vectors:
        return _solid_map(source, variables)
    for vector in _ranked(source):
        if options := _options(source, vector, variables):
            first = options[0]
            if options[1:] and not _is_settled(source, first):
                raise _ambiguity(source, vector, options)
            return first if isinstance(first, dict) else _of_whole(source, vector, first, variables)
    return {}


def _ambiguity(source: Source, vector: Vector, options: list[Variable | Columns]) -> InputError:
    labels = [", ".join(one.label for one in _members(option)) for option in options]
    first = options[0] if isinstance(options[0], dict) else {vector.meaning: options[0]}
    key = source.key("names", inline({meaning: one.name for meaning, one in first.items()}))
    return InputError(f"the {vector.meaning} could be {' or '.join(labels)}; to choose, {key}")


def _of_whole(source: Source, vector: Vector, whole: Variable, variables: list[Variable]) -> Columns:
    parts = components(source, vector, whole, variables)
    if spelling(whole.name) == "u" and not source.is_named(whole):
        shapes = (whole.dims, next(iter(parts.values())).dims)
        for other in variables:
            if spelling(other.name) == "v" and other.dims in shapes and not source.is_named(other):
                key = source.key("names", inline({vector.meaning: whole.name}))
                raise InputError(
                    f"{whole.label} has shape {whole.dims}, and to take it as the whole {vector.meaning} would leave "
                    f"out {other.label}; give the components one shape, or if {other.label} is none of them, {key}"
                )
    return parts


def _is_settled(source: Source, option: Variable | Columns) -> bool:
    """This tool's own names count before any others for the same thing."""
    if isinstance(option, dict) and all(spelling(one.name) == meaning for meaning, one in option.items()):
        return True
    is_whole = source.dimension == 1 or not isinstance(option, dict)
    return is_whole and spelling(_members(option)[0].name) in ("u", "velocity", "g", "force", "f")


def _members(option: Variable | Columns) -> list[Variable]:
    return list(option.values()) if isinstance(option, dict) else [option]


def _options(source: Source, vector: Vector, variables: list[Variable]) -> list[Variable | Columns]:
    """Every way in which these arrays give the vector: as one of them, or as a family."""
    meanings = component_names(source, vector)
    if vector.meaning in source.names:
        if (name := source.names[vector.meaning]) is None:
            return []
        if whole := _named(source, variables, name, vector.meaning):
            return [whole]
    named = {key: _named(source, variables, source.names[key], key) for key in meanings if key in source.names}
    least = len(meanings) if vector is POPULATIONS else source.dimension
    families: list[Columns] = []
    present = {spelling(one.name) for one in variables if one.dims or one.fault}
    for family in vector.families:
        # Numbers count from 1 only if no component has the number 0.
        if present.intersection(family) and not (family[0][-1] == "1" and family[0][:-1] + "0" in present):
            pairs = zip(meanings, family, strict=False)
            found = {key: named[key] if key in named else _one(source, variables, name, key) for key, name in pairs}
            families.append({key: one for key, one in found.items() if one})
    if any(named.values()):
        families = [max([*families, {key: one for key, one in named.items() if one}], key=len)]
    complete = [family for family in families if len(family) >= least and meanings[0] in family]
    complete = complete or [family for family in families if len(family) == least > 1]
    alike = [family for family in complete if len(family) > 1 and len({len(one.dims) for one in family.values()}) == 1]
    scalars = {one.dims for family in alike for one in family.values()}
    names = () if any(named.values()) else vector.wholes
    arrays = [one for name in names if (one := _one(source, variables, name, vector.meaning))]
    wholes = [one for one in arrays if has_components(source, vector, one, scalars)]
    if least == 1:
        # On a line a vector may be its one component.
        used = {one for family in complete for one in family.values()}
        complete += [{meanings[0]: one} for one in arrays if len(one.dims) == 1 and one not in used]
        complete.sort(key=lambda family: not _is_settled(source, family))
    return [*wholes, *(family for family in complete if not set(wholes) & set(family.values()))]


def _solid_map(source: Source, variables: list[Variable]) -> Columns:
    for meaning in sorted(source.subject.scalars, key=lambda one: not source.names.get(one)):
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
    return next(filter(None, (_one(source, free, name, meaning) for name in SCALARS[meaning])), None)


def _positions(source: Source, variables: list[Variable], main: Variable) -> Columns:
    """Coordinates of every point are better than lists along the axes, and a script may save both."""
    usable = [one for one in variables if not one.fault]
    if of_points := _by_name(source, POSITION, [one for one in usable if one.dims == main.dims], main):
        return of_points
    named = _by_name(source, POSITION, usable, main)
    if {"position", *AXES}.intersection(source.names):
        return named
    stated = _stated_coordinates(source, usable, main)
    if named or stated or (main.whole or main).axes:
        return named | stated
    return _by_name(source, GEOGRAPHIC, usable, main) or _list_of_points(source, usable, main)


def _stated_coordinates(source: Source, variables: list[Variable], main: Variable) -> Columns:
    """Those of its dimensions. If one has no axis, it is of the axis that the lattice still needs."""
    own = [one for one in variables if one.is_coordinate and one.dims and one.dimensions[0] in main.dimensions]
    stated = {one.axes: one for one in own if one.axes in tuple(AXES)}
    missing = [axis for axis in AXES[: source.dimension] if axis not in main.axes]
    others = [one for one in own if not one.axes]
    if len(missing) == len(others) == 1 and "c" in main.axes:
        lengths = [n for n, letter in zip(main.shape, main.axes, strict=False) if letter == "c"]
        if others[0].dims[0] in lengths:
            stated[missing[0]] = others[0]
    return stated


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
    exact = [one for one in variables if name in (one.name, f"{one.group}/{one.name}")]
    found = exact or [one for one in variables if name and is_called(one, name)]
    return _only(source, found, meaning)


def _one(source: Source, variables: list[Variable], name: str, meaning: str) -> Variable | None:
    """A single number, such as the speed U of a lid, is no field; but it may be the density."""
    found = [one for one in variables if spelling(one.name) == name]
    fields = [one for one in found if one.dims or one.fault]
    return _only(source, fields or (found if meaning == "density" else []), meaning)


def _only(source: Source, found: Sequence[Variable], meaning: str) -> Variable | None:
    if len(names := list(dict.fromkeys(map(source.full_name, found)))) > 1:
        key = source.key("names", inline({meaning: names[0]}))
        raise InputError(f"{' and '.join(names[:4])} could each be {meaning}; to choose, {key}")
    if found[1:]:
        raise InputError(f"the name {found[0].label} appears twice; keep one")
    return found[0] if found else None
