"""The error for a file in which no array has a usual name, with the names that the case could give."""

import difflib
from collections.abc import Iterator

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source, as_toml, listed
from qlbm_compiler.io.fields.times import is_times
from qlbm_compiler.io.fields.vectors import component_names, counts_of
from qlbm_compiler.io.fields.vocabulary import (
    KNOWN,
    MOMENTUM,
    POSITION,
    SCALARS,
    VELOCITY,
    Vector,
    is_like_position,
    spelling,
)
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES

_COMPONENT_LETTERS = ("uvw", "UVW", "xyz", "XYZ", "012", "123")
"""The letters in which the names of components differ."""
_HINTS = {"velocity": ("vel", "speed", "wind"), "momentum": ("mom", "flux", "rho"), "force": ("forc", "acc", "grav")}


def nothing_found(source: Source) -> InputError:
    has = f"it has {listed(list(map(source.full_name, source.variables))) or 'no arrays'}"
    if source.variables and not any(one.dims or one.problem for one in source.variables):
        return InputError(f"it gives only one point, and a field needs every site; {has}")
    if source.purpose.vectors:
        return _no_vector(source, has)
    key = source.key("names", as_toml({"solid": "NAME"}))
    return InputError(f"it has no map of the solid; {has}. To name one, {key}, or fluid for a map of the pores")


def _no_vector(source: Source, has: str) -> InputError:
    """`has` lists the file's arrays."""
    vector = source.purpose.vectors[0]
    misshapen = _named_as_vectors(source)
    for one in misshapen:
        if one.problem:
            return InputError(one.problem)
    # A lone `u` with more indices than a component has does not belong to a family.
    is_whole = any(len(one.dims) > source.dimension for one in misshapen)
    if not is_whole and (lacking := _lacking_components(source, vector)):
        what = "column" if source.contents.kind == "table" else "array"
        key = source.key("names", as_toml({meaning: _nearest(source, name) for meaning, name in lacking.items()}))
        return InputError(f"there is no {what} {' or '.join(lacking.values())}; {has}. To name it, {key}")
    if misshapen:
        one = misshapen[0]
        has += f". {one.label} has shape {one.dims}, which is not one of {source.lattice.name}'s vectors"
    usual = f"save it as {vector.prefix}, or as {', '.join(component_names(source, vector)[: source.dimension])}"
    return InputError(f"it has no {vector.meaning}; {usual}; {has}. {_naming_advice(source, vector)}")


def _named_as_vectors(source: Source) -> list[Variable]:
    names = {name for vector in source.purpose.vectors for name in vector.wholes}
    return [one for one in source.variables if spelling(one.name) in names and (one.dims or one.problem)]


def _lacking_components(source: Source, vector: Vector) -> dict[str, str]:
    """By meaning, the usual names that would complete a family. Empty if the file has none of one."""
    present = {spelling(one.name) for one in source.variables if one.dims}
    family = max((family[: source.dimension] for family in vector.families), key=lambda f: len(present.intersection(f)))
    pairs = zip(component_names(source, vector), family, strict=False)
    lacking = {meaning: name for meaning, name in pairs if name not in present}
    return lacking if len(lacking) < source.dimension else {}


def _nearest(source: Source, name: str) -> str:
    """An array that has no other meaning, and whose name ends in the same axis if this one does."""
    meant = {*(one for names in (*SCALARS.values(), *POSITION.families) for one in names)}
    others = {spelling(one.name): one.name for one in source.variables if spelling(one.name) not in meant}
    if name[-1] in AXES:
        others = {key: stored for key, stored in others.items() if key[-1:] == name[-1] or key[-1:] not in AXES}
    found = difflib.get_close_matches(name, others, 1, 0.5)
    return others[found[0]] if found else "NAME"


def _candidates(source: Source, vector: Vector) -> list[list[Variable]]:
    """The families and the single arrays that have no known meaning, and could be the vector."""
    free = [
        one
        for one in source.variables
        if one.dims and not (spelling(one.name) in KNOWN or is_times(one) or one.is_coordinate)
    ]
    candidates = [*_families(source, free), *([one] for one in free if _could_be_whole(source, vector, one))]
    return [own for own in candidates if _has_hint(own, vector) or not is_like_position(own[0].name)]


def _naming_advice(source: Source, vector: Vector) -> str:
    candidates = _candidates(source, vector)
    if not candidates:
        each = dict.fromkeys(component_names(source, vector)[: source.dimension], "NAME")
        return f"To name it, {source.key('names', as_toml(each))}, or {as_toml({vector.meaning: 'NAME'})} for one array"
    arrays = max(candidates, key=lambda own: (_has_hint(own, vector), spelling(own[0].name)[:1] == vector.prefix))
    if vector is VELOCITY and _has_hint(arrays, MOMENTUM) and not _has_hint(arrays, VELOCITY):
        vector = MOMENTUM
    names = _as_names(source, vector, arrays)
    advice = f"If the {vector.meaning} is {', '.join(names.values())}, {source.key('names', as_toml(names))}"
    if vector is VELOCITY:
        advice += f"; if that is rho u, names = {as_toml(_as_names(source, MOMENTUM, arrays))}"
    return advice


def _as_names(source: Source, vector: Vector, arrays: list[Variable]) -> dict[str, str]:
    meanings = component_names(source, vector) if len(arrays) > 1 else [vector.meaning]
    return {meaning: one.name for meaning, one in zip(meanings, arrays, strict=False)}


def _has_hint(arrays: list[Variable], vector: Vector) -> bool:
    return any(hint in spelling(arrays[0].name) for hint in _HINTS[vector.meaning])


def _could_be_whole(source: Source, vector: Vector, variable: Variable) -> bool:
    if source.dimension == 1:
        return True
    is_list = len(variable.dims) == 2 and not variable.axes and sorted(variable.dims) != sorted(source.size or ())
    has_count = bool(counts_of(source, vector).intersection(variable.dims))
    return has_count and (is_list or len(variable.dims) > source.dimension)


def _families(source: Source, variables: list[Variable]) -> Iterator[list[Variable]]:
    """Arrays whose names differ in one letter, as those of components do."""
    by_name = {one.name: one for one in variables}
    for letters in _COMPONENT_LETTERS if source.dimension > 1 else ():
        for name in by_name:
            for place in (place for place, letter in enumerate(name) if letter == letters[0]):
                names = [name[:place] + other + name[place + 1 :] for other in letters]
                if all(one in by_name for one in names[: source.dimension]):
                    yield [by_name[one] for one in names if one in by_name]
