"""Which array of a file is what."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.io.fields.source import Source, inline, listed
from qlbm_compiler.io.fields.unnamed import name_the_unnamed
from qlbm_compiler.io.fields.vectors import Columns, component_names, components, has_components
from qlbm_compiler.io.fields.vocabulary import POPULATIONS, POSITION, SCALARS, VELOCITY, Vector, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES

_NUMBERED = re.compile(r"(.*?[a-z])[\W_]?(\d+)", re.I)


def find_columns(source: Source) -> tuple[Columns, Columns]:
    """The values and the coordinates, by meaning. Each has one number for a point; the first value is the main one."""
    name_the_unnamed(source)
    for name in filter(None, source.names.values()):
        if not any(_is_called(one, name) for one in source.variables):
            raise unknown("array or column", name, (source.full_name(one) for one in source.variables))
    groups = _groups(source)
    holding = [group for group, variables in groups.items() if _main(source, variables, is_trial=True)]
    chosen = _chosen_group(source, groups, holding)
    own = groups.get(chosen, [])
    if not (values := _main(source, own)):
        raise _nothing_found(source)
    # What its own group lacks may stand in one that all share, such as that of a mesh.
    shared = [one for group in groups if group not in holding for one in groups[group]]
    for meaning in source.subject.scalars if source.subject.vectors else ():
        if found := _scalar(source, meaning, own) or _scalar(source, meaning, shared):
            values[meaning] = found
    dims = next(iter(values.values())).dims
    return values, _positions(source, own, dims) or _positions(source, shared, dims)


def _groups(source: Source) -> dict[str, list[Variable]]:
    """A group such as `velocity`, of `x` and `y`, is one vector in the group above it."""
    groups: dict[str, list[Variable]] = {}
    stems = {stem for vector in source.subject.vectors for stem in vector.wholes}
    for variable in _in_frames(source):
        above, _, last = variable.group.rpartition("/")
        if spelling(last) in stems and spelling(variable.name) in (*AXES, "0", "1", "2"):
            variable = replace(variable, name=f"{last}/{variable.name}", group=above, whole=variable)
        groups.setdefault(variable.group, []).append(variable)
    return groups


def _in_frames(source: Source) -> list[Variable]:
    """Where `u1` has a `v1`, the number counts frames and not components. Each frame becomes a group."""
    variables = source.variables
    present = {spelling(one.name) for one in variables if one.dims}
    is_named = any(source.names.get(key) for key in ("velocity", "ux", "populations"))
    if VELOCITY not in source.subject.vectors or is_named or present & {"u", "ux", "velocity", "f"}:
        return variables
    frames = {name[1:] for name in present if re.fullmatch(r"u\d+", name) and f"v{name[1:]}" in present}
    return [
        replace(one, name=found[1], group=f"{one.group}/{found[2]}".strip("/"), whole=one)
        if (found := _NUMBERED.fullmatch(one.name)) and found[2] in frames
        else one
        for one in variables
    ]


def _chosen_group(source: Source, groups: dict[str, list[Variable]], holding: list[str]) -> str:
    if source.table.has("group"):
        if (group := str(source.table.get("group", "")).strip("/")) not in groups:
            raise unknown("group", group, [name or "/" for name in groups][:20])
        return group
    if holding[1:] and source.contents.kind == "vtk" and source.size:
        sites = math.prod(source.size)
        holding = [name for name in holding if math.prod(groups[name][-1].shape[:3]) == sites][:1] or holding
    if holding[1:]:
        key = source.key("group", f'"{holding[-1] or "/"}"')
        raise InputError(f"it has a field in each of {listed([name or '/' for name in holding])}; to choose, {key}")
    return holding[0] if holding else ""


def _main(source: Source, variables: list[Variable], is_trial: bool = False) -> Columns:
    """A NumPy archive may be a result, whose populations say more than its velocity. Elsewhere the velocity counts."""
    if not source.subject.vectors:
        return _solid_map(source, variables)
    is_archive = source.contents.kind == "numpy"

    def rank(vector: Vector) -> tuple[bool, bool]:
        is_named = any(source.names.get(name) for name in (vector.meaning, vector.prefix + "x"))
        return not is_named, (vector is POPULATIONS) != is_archive

    for vector in sorted(source.subject.vectors, key=rank):
        if options := _options(source, vector, variables):
            if is_trial:
                return {"": variables[0]}
            labels = [", ".join(one.label for one in _members(option)) for option in options]
            if options[1:] and not _is_settled(source, options[0]):
                first = options[0]
                names = (
                    {k: one.name for k, one in first.items()}
                    if isinstance(first, dict)
                    else {vector.meaning: first.name}
                )
                raise InputError(
                    f"the {vector.meaning} could be {' or '.join(labels)}; to choose, "
                    + source.key("names", inline(names))
                )
            return options[0] if isinstance(options[0], dict) else components(source, vector, options[0], variables)
    return {}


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
    scalars = {one.dims for family in complete if len(family) > 1 for one in family.values()}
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
    others = [one for one in variables if one.dims and not any(spelling(one.name) in f for f in POSITION.families)]
    return {"solid": others[0]} if len(others) == 1 else {}


def _scalar(source: Source, meaning: str, variables: list[Variable]) -> Variable | None:
    if meaning in source.names:
        return _named(source, variables, source.names[meaning], meaning)
    free = [one for one in variables if not any(name and _is_called(one, name) for name in source.names.values())]
    return next(filter(None, (_one(source, free, name, meaning) for name in SCALARS[meaning])), None)


def _positions(source: Source, variables: list[Variable], dims: tuple[int, ...]) -> Columns:
    """Coordinates of every point are better than lists along the axes, and a script may save both."""
    for usable in ([one for one in variables if one.dims == dims], variables):
        usable = [one for one in usable if not one.fault]
        for option in _options(source, POSITION, usable):
            if isinstance(option, dict):
                return option
            if math.prod(option.dims) in (2 * math.prod(dims), 3 * math.prod(dims)):
                return components(source, POSITION, option, [Variable("", dims, option.load)])
    return {}


def _is_called(variable: Variable, name: str) -> bool:
    stored = variable.whole or variable
    return spelling(name) in map(spelling, (variable.name, variable.group + variable.name, stored.name))


def _named(source: Source, variables: list[Variable], name: str | None, meaning: str) -> Variable | None:
    exact = [one for one in variables if name in (one.name, f"{one.group}/{one.name}")]
    found = exact or [one for one in variables if name and _is_called(one, name)]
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


def _nothing_found(source: Source) -> InputError:
    names = [one.label for one in source.variables]
    has = f"it has {listed(list(map(source.full_name, source.variables))) or 'no arrays'}"
    if source.variables and not any(one.dims or one.fault for one in source.variables):
        return InputError(f"it gives only one point, and a field needs every site; {has}")
    if not source.subject.vectors:
        return InputError(
            f"it has no map of the solid; {has}. To name one, {source.key('names', inline({'solid': 'NAME'}))}"
        )
    vector = source.subject.vectors[0]
    for one in source.variables:
        if spelling(one.name) in vector.wholes + POPULATIONS.wholes and one.fault:
            return InputError(one.fault)
    wanted = component_names(source, vector)[: source.dimension]
    present = {spelling(name) for name in names}
    family = max((family[: source.dimension] for family in vector.families), key=lambda f: len(present.intersection(f)))
    lacking = {key: name for key, name in zip(wanted, family, strict=True) if name not in present}
    others = [name for name in names if spelling(name) not in (*family, *AXES)]
    guesses = {key: (difflib.get_close_matches(name, others, 1, 0.5) or ["NAME"])[0] for key, name in lacking.items()}
    key = source.key("names", inline(guesses))
    if len(lacking) < len(wanted):
        what = "column" if source.contents.kind == "table" else "array"
        return InputError(f"there is no {what} {' or '.join(lacking.values())}; {has}. To name it, {key}")
    for one in source.variables:
        if spelling(one.name) in vector.wholes + POPULATIONS.wholes and one.dims:
            has += f". {one.label} has shape {one.dims}, which is not one of {source.lattice.name}'s vectors"
            break
    return InputError(
        f"it has no {vector.meaning}; save it as {vector.prefix}, or as {', '.join(wanted)}; {has}. "
        f"For other names, {key}"
    )
