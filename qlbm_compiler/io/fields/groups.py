"""The groups of a file, each of which may hold a field."""

import math
import re
from dataclasses import replace

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.io.fields.source import Source, listed, quoted
from qlbm_compiler.io.fields.vocabulary import SCALARS, VELOCITY, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES

Groups = dict[str, list[Variable]]

_NUMBERED = re.compile(r"(.*?[a-z])[\W_]?(\d+)", re.I)
_PREFIXED = re.compile(r"(.+[\W_])(.+)")


def find_groups(source: Source) -> Groups:
    """A group such as `velocity`, of `x` and `y`, is one vector in the group above it."""
    groups: Groups = {}
    stems = {stem for vector in source.purpose.vectors for stem in vector.wholes}
    for variable in _in_frames(source):
        above, _, last = variable.group.rpartition("/")
        if spelling(last) in stems and spelling(variable.name) in (*AXES, "0", "1", "2"):
            variable = replace(variable, name=f"{last}/{variable.name}", group=above, whole=variable)
        groups.setdefault(variable.group, []).append(variable)
    return groups


def without_prefix(variables: list[Variable]) -> list[Variable]:
    """A code may put the name of the run before that of each array, as in `run_density` and `run_velocity`."""
    matches = filter(None, (_PREFIXED.fullmatch(one.name) for one in variables))
    prefixes = {found[1] for found in matches if spelling(found[2]) in SCALARS["density"]}
    if len(prefixes) != 1:
        return variables
    prefix = prefixes.pop()
    return [
        replace(one, name=one.name.removeprefix(prefix), whole=one.stored) if one.name.startswith(prefix) else one
        for one in variables
    ]


def chosen_group(source: Source, groups: Groups, with_field: list[str]) -> str:
    """The group that the case names, or else the only one of those `with_field`."""
    if source.table.has("group"):
        return _named_group(source, groups)
    if len(with_field) > 1 and source.contents.kind == "vtk" and source.size:
        # The case's size tells the points of a VTK file from its cells.
        for name in with_field:
            if math.prod(groups[name][-1].shape[:3]) == math.prod(source.size):
                return name
    if len(with_field) > 1:
        labels = [name or "/" for name in with_field]
        key = source.key("group", quoted(labels[-1]))
        raise InputError(f"it has a field in each of {listed(labels)}; to choose, {key}")
    return with_field[0] if with_field else ""


def _named_group(source: Source, groups: Groups) -> str:
    group = str(source.table.get("group", "")).strip("/")
    if group not in groups:
        raise unknown("group", group, [name or "/" for name in groups][:20])
    return group


def _in_frames(source: Source) -> list[Variable]:
    """Where `u1` has a `v1`, the number counts frames and not components. Each frame becomes a group."""
    variables = source.variables
    present = {spelling(one.name) for one in variables if one.dims}
    is_named = any(source.names.get(key) for key in ("velocity", "ux", "populations"))
    if VELOCITY not in source.purpose.vectors or is_named or present & {"u", "ux", "velocity", "f"}:
        return variables
    frames = {name[1:] for name in present if re.fullmatch(r"u\d+", name) and f"v{name[1:]}" in present}
    return [
        replace(one, name=found[1], group=f"{one.group}/{found[2]}".strip("/"), whole=one)
        if (found := _NUMBERED.fullmatch(one.name)) and found[2] in frames
        else one
        for one in variables
    ]
