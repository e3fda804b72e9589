"""Files with several times, of which the key `time` chooses one."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.index_orders import component_counts, layouts
from qlbm_compiler.io.fields.source import Source, quoted
from qlbm_compiler.io.fields.vectors import letters_of, without
from qlbm_compiler.io.fields.vocabulary import SCALARS, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.io.formats.dimensions import TIME_NAMES
from qlbm_compiler.physics.lattice import AXES, Array

_LAST = '"last"'
_SAME_TIME = 1e-3
"""The wanted time may miss a listed one by this share of the shortest interval."""

_Candidates = dict[int, list[str]]
"""The indices that may count times, each with the values of the key `axes` that would say so."""


def is_times(variable: Variable) -> bool:
    return (variable.is_coordinate and variable.axes == "t") or bool(TIME_NAMES.fullmatch(spelling(variable.name)))


def take_one_time(source: Source) -> dict[Variable, InputError]:
    """Replace each of the source's arrays that has several times by its values at the chosen one.

    If no time can be chosen for an array, its first stands in. That matters only if the array is then used, so the
    error is returned, by the new array, and not raised.
    """
    lists = [one for one in source.variables if is_times(one) and len(one.dims) <= 1]
    groups: dict[str, list[Variable]] = defaultdict(list)
    for variable in source.variables:
        groups[variable.group].append(variable)
    spans = source.crop
    errors = {}
    for number, variable in enumerate(source.variables):
        if variable in lists or variable.problem:
            continue
        indices = _time_indices(source, variable, groups[variable.group], lists)
        if not indices:
            continue
        source.has_times = True
        try:
            position = _time_to_take(source, variable, indices, lists, spans)
            source.variables[number] = _at(variable, min(indices), position)
        except InputError as error:
            source.variables[number] = _at(variable, min(indices), 0)
            errors[source.variables[number]] = error
    return errors


def _time_to_take(
    source: Source, variable: Variable, indices: _Candidates, lists: list[Variable], spans: list[tuple[int, int]]
) -> int:
    """The place of the wanted time along the index that counts times. `spans` is the key `crop` as it was given."""
    count = variable.shape[min(indices)]
    if count == 0:
        raise InputError(f"{variable.label} is empty: no time was written")
    if len(indices) > 1:
        choices = quoted(*(layout for own in indices.values() for layout in own))
        key = source.keys({"axes": choices, "time": _LAST})
        raise InputError(f"{variable.label} has shape {variable.dims}, and its times could be in several places; {key}")
    if _is_cropped_in_time(source, variable, spans):
        source.crop = spans[1:]
        return spans[0][0]
    times = _list_of(variable, count, lists)
    if count > 1 or (times and source.table.has("time")):
        return _chosen(source, variable, _values(times, count), times)
    return 0


def rows_of_one_time(source: Source, main: Variable, points: Array) -> Array:
    """The rows of the chosen time, in a table that may list each point for every time. `points` has each row's."""
    rows = np.arange(len(points))
    columns = [one for one in source.variables if is_times(one) and one.dims == main.dims and one.group == main.group]
    is_repeated = len(points) >= 1.5 * len(np.unique(points))
    if not columns or not (is_repeated or source.table.has("time")):
        return rows
    column = min(columns, key=lambda one: one.name == "T")  # That may be a temperature.
    times, index = np.unique(column.values.ravel(), return_inverse=True)
    if len(times) == 1 and not source.table.has("time"):
        return rows
    source.has_times = True
    return np.asarray(rows[index == _chosen(source, main, times, column)])


@contextmanager
def suggesting_times(source: Source) -> Iterator[None]:
    """If reading fails and an unnamed index of times would explain it, say so at the start of the error."""
    stored = list(source.variables)
    try:
        yield
    except InputError as error:
        is_settled = source.has_times or source.axes or source.crop or source.contents.kind in ("table", "raw")
        main = None if is_settled or type(error) is not InputError else _likely_main(source, stored)
        if main is None or not (choices := _layouts_with_times(source, main, stored)):
            raise
        key = source.keys({"axes": quoted(*choices), "time": _LAST})
        raise InputError(f"if an index of {main.label} counts times, {key}. Otherwise, {error}") from None


def _likely_main(source: Source, variables: list[Variable]) -> Variable | None:
    vectors = source.purpose.vectors
    usual = {name for one in vectors for names in (one.wholes, *one.families) for name in names}
    if not vectors:
        usual = {name for meaning in source.purpose.scalars for name in SCALARS[meaning]}
    known = [one for one in variables if source.is_named(one) or spelling(one.name) in usual]
    return max(known or variables, key=lambda one: math.prod(one.shape), default=None)


def _layouts_with_times(source: Source, variable: Variable, variables: list[Variable]) -> list[str]:
    """The values of the key `axes` with a t that would fit the array. Empty if it fits without one."""
    neighbours = [one for one in variables if one.group == variable.group]
    is_vector = bool(component_counts(source, variable, neighbours)) and source.dimension > 1
    if variable.axes:
        letters = "".join(_stated_in_use(variable))
        has_spare = len(letters) == source.dimension + is_vector + 1
        return [letters.replace("c", "t", 1)] if has_spare and letters.count("c") > is_vector else []
    found = layouts(source, variable, neighbours)
    choices = [] if found.of_one_time else [layout for own in found.of_many_times.values() for layout in own]
    return [layout for layout in choices if "c" in layout or not is_vector]


def refuse_unused_time_key(source: Source) -> None:
    if source.table.has("time") and not source.has_times:
        raise InputError(
            f"{source.table.prefix}time is only for a file with times, and none were found; "
            f"if an index counts them, give it the letter t in {source.table.prefix}axes"
        )


def _time_indices(source: Source, variable: Variable, neighbours: list[Variable], lists: list[Variable]) -> _Candidates:
    """The indices of its `shape` that may count times: as the file says, as the key `axes` says, or by their length."""
    if "t" in variable.axes:
        return {} if _is_overruled(source, variable) else {letters_of(variable.axes).index("t"): []}
    keyed = letters_of(source.axes_with_time)
    if "t" not in keyed:
        timed = _by_length(source, variable, neighbours, lists)
    elif len(keyed) == len(variable.shape) and variable.shape[keyed.index("t")] == 1:
        return {keyed.index("t"): []}
    else:
        timed = _as_keyed(source, variable, neighbours)
    places = [index for index, n in enumerate(variable.shape) if n != 1]
    return {places[index]: own for index, own in timed.items()}


def _by_length(source: Source, variable: Variable, neighbours: list[Variable], lists: list[Variable]) -> _Candidates:
    """The spare indices of its `dims` that are as long as a list of times; or any spare one, if the case has `time`."""
    lengths = {one.dims[0] for one in lists if one.dims}
    if not (source.table.has("time") or lengths.intersection(variable.dims)):
        return {}
    if variable.axes and "c" not in _stated_in_use(variable):
        return {}
    found = layouts(source, variable, neighbours)
    if found.of_one_time or len(source.crop) > source.dimension:
        return {}
    fitting = {index: own for index, own in found.of_many_times.items() if variable.dims[index] in lengths}
    return fitting or (found.of_many_times if source.table.has("time") else {})


def _is_overruled(source: Source, variable: Variable) -> bool:
    """Whether the key `axes` makes an axis of space of what the file names as time."""
    stated = _stated_in_use(variable)
    if "t" not in stated or "t" in source.axes_with_time:
        return False
    space = [letter for letter in letters_of(source.axes) if letter != "c"]
    if len(space) == len(stated):
        return True
    return len(space) == len(stated) - stated.count("c") > source.dimension


def _stated_in_use(variable: Variable) -> list[str]:
    """The file's letters for the indices of `dims`."""
    return [letter for letter, n in zip(letters_of(variable.axes), variable.shape, strict=False) if n > 1]


def _as_keyed(source: Source, variable: Variable, neighbours: list[Variable]) -> _Candidates:
    """The key `axes` names the indices of the main array. Others may lack its components, or its times."""
    found = layouts(source, variable, neighbours)
    letters = [letter[-1] for letter in letters_of(source.axes_with_time)]
    if not component_counts(source, variable, neighbours):
        letters = [letter for letter in letters if letter != "c"]
    before = letters[: letters.index("t")]
    is_after_space = bool(set(before) & set(AXES))
    index = len(before) + (len(variable.dims) - len(letters) if is_after_space else 0)
    has_every_index = len(letters) == len(variable.dims)
    if index in found.of_many_times:
        is_timed = has_every_index or not found.of_one_time
    else:
        is_timed = has_every_index and not found.of_one_time
    return {index: []} if is_timed else {}


def _is_cropped_in_time(source: Source, variable: Variable, spans: list[tuple[int, int]]) -> bool:
    """In place of `time`, `crop` may start with one point of a dimension that the file names as time."""
    in_use = _stated_in_use(variable)
    if source.table.has("time") or "t" not in in_use or len(spans) != len(in_use) - in_use.count("c"):
        return False
    return spans[0][0] == spans[0][1] < variable.shape[letters_of(variable.axes).index("t")]


def _list_of(variable: Variable, count: int, lists: list[Variable]) -> Variable | None:
    """The times of this array, if the file lists them."""
    fitting = [one for one in lists if math.prod(one.shape) == count and not one.problem]
    if variable.dimensions and "t" in variable.axes:
        fitting = [one for one in fitting if set(one.dimensions) <= set(variable.dimensions)]
    return min(fitting, key=lambda one: (not one.is_coordinate, one.group != variable.group), default=None)


def _values(times: Variable | None, count: int) -> Array:
    """Times that are not listed, or not as different numbers, are counted from 0."""
    values = np.ravel(times.load()) if times else np.zeros(0)
    if values.dtype.kind in "iuf" and len(np.unique(values[np.isfinite(values)])) == count:
        return values
    return np.arange(count)


def _chosen(source: Source, variable: Variable, times: Array, listed: Variable | None) -> int:
    """The place among `times` of the one that the case wants."""
    shown = [str(time).removesuffix(".0") for time in (times if len(times) <= 6 else times[[0, 1, -1]])]
    if len(times) > 6:
        shown.insert(2, "...")
    unit = f" {listed.unit}" if listed and listed.unit else ""
    has = f"{variable.label} has {len(times):,} times ({', '.join(shown)}{unit})"
    if not source.table.has("time"):
        raise InputError(f"{has}; to choose, {source.key('time', shown[-1])}, or another of them")
    position = _position(source.table.get("time", ""), times.astype(float))
    source.table.require("time", position is not None, f'{has}; give one of them, or "first" or "last"')
    assert position is not None
    if listed:
        source.take(listed, "time")
    source.actions.append(f"took the time {str(times[position]).removesuffix('.0')} of {len(times):,}")
    return position


def _position(wanted: object, times: Array) -> int | None:
    if isinstance(wanted, str):
        return {"first": 0, "last": len(times) - 1}.get(wanted.strip().lower())
    if not isinstance(wanted, Real) or isinstance(wanted, bool) or not abs(float(str(wanted))) < 1e30:
        return None
    distances = np.abs(times - float(wanted))
    nearest = int(distances.argmin())
    interval = np.diff(np.sort(times)).min() if len(times) > 1 else abs(times[0])
    is_same = distances[nearest] <= _SAME_TIME * interval or np.float32(float(wanted)) == times[nearest]
    return nearest if is_same else None


def _at(variable: Variable, index: int, position: int) -> Variable:
    """The array at one position of the index that counts times."""
    letters = letters_of(variable.axes)
    axes = "".join(letters[:index] + letters[index + 1 :])
    load = partial(_slice, variable, index, position)
    return replace(variable, shape=without(variable.shape, index), load=load, axes=axes if axes.strip("c") else "")


def _slice(variable: Variable, index: int, position: int) -> Array:
    return np.asarray(np.take(np.reshape(variable.load(), variable.shape), position, index))
