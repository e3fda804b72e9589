"""Arrays with components, which may come first or last."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vocabulary import POPULATIONS, Vector
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array, Size

Columns = dict[str, Variable]
"""Arrays with one number for each point, by meaning, such as x, ux, f3 or density."""


def main_of(values: Columns) -> Variable:
    """The first array, whose shape the others must match: the first component of the vector, or the mask."""
    return next(iter(values.values()))


def component_names(source: Source, vector: Vector) -> list[str]:
    """The meanings of the components, such as ux, uy and uz."""
    suffixes = map(str, range(len(source.lattice.channels))) if vector is POPULATIONS else AXES
    return [vector.prefix + suffix for suffix in suffixes]


def counts_of(source: Source, vector: Vector) -> set[int]:
    """How many components it may have. Many programs give every vector three."""
    return {len(source.lattice.channels)} if vector is POPULATIONS else {source.dimension, 3} - {1}


def letters_of(axes: str) -> list[str]:
    """The letter of each index, with its sign: -y, x and c for `-yxc`."""
    return re.findall("-?[a-z]", axes)


def index_letters(source: Source, variable: Variable) -> list[str]:
    """What the case or the file says that each index of its `dims` runs along."""
    for axes in filter(None, (source.axes, variable.axes)):
        letters = letters_of(axes)
        if len(letters) == len(variable.shape):
            letters = [letter for letter, n in zip(letters, variable.shape, strict=True) if n != 1]
        for candidate in (letters, [letter for letter in letters if letter != "c"]):
            if len(candidate) == len(variable.dims):
                return candidate
    return []


def has_components(source: Source, vector: Vector, variable: Variable, component_shapes: Collection[Size]) -> bool:
    """Whether the array is the whole vector. A `u` may instead be its x component, or the speed.

    `component_shapes` are those of any separate components in the same file.
    """
    dims, counts = variable.dims, counts_of(source, vector)
    if variable.problem or len(dims) < 2 or dims in component_shapes:
        return False
    if variable.axes:
        return any(dims[index] in counts for index in _other_indices(source, variable))
    return dims != source.size and bool(counts.intersection({dims[0], dims[-1]}))


def _other_indices(source: Source, variable: Variable) -> list[int]:
    """The indices that the case or the file says do not run along an axis of space."""
    return [index for index, letter in enumerate(index_letters(source, variable)) if letter == "c"]


def components(source: Source, vector: Vector, whole: Variable, others: list[Variable]) -> Columns:
    """Split a vector into its components. The shapes of the `others` help to tell which index counts them."""
    dims, letters = whole.dims, index_letters(source, whole)
    if whole.problem:
        raise InputError(whole.problem)
    if vector is not POPULATIONS and source.dimension == len(dims) == 1:
        return {vector.prefix + "x": whole}
    if "c" in letters:
        index = _stated_component_index(source, vector, whole)
    else:
        index = _component_index(source, vector, whole, others)
    if dims[index] not in counts_of(source, vector):
        raise InputError(
            f"{whole.label} has {dims[index]} components, which {source.lattice.name}'s {vector.meaning} has not"
        )
    if index == 0 and "c" not in letters:
        source.actions.append("the component is the first index")

    def component(number: int) -> Array:
        return np.asarray(np.take(whole.values, number, index))

    shape = without(dims, index)
    axes = "".join(letters[:index] + letters[index + 1 :])
    return {
        meaning: replace(whole, shape=shape, load=partial(component, number), axes=axes, whole=whole.stored)
        for number, meaning in enumerate(component_names(source, vector)[: dims[index]])
        if source.names.get(meaning, "") is not None
    }


def without(shape: Size, index: int) -> Size:
    return shape[:index] + shape[index + 1 :]


def _stated_component_index(source: Source, vector: Vector, whole: Variable) -> int:
    """The index with the letter c. If several have it, the one whose length suits the vector."""
    indices = _other_indices(source, whole)
    fitting = [index for index in indices if whole.dims[index] in counts_of(source, vector)]
    if len(fitting) > 1:
        raise InputError(
            f"{whole.label} has shape {whole.dims}, and more than one index could count its components; "
            f"to name each, {source.key('axes', 'LETTERS')}: x, y, z, c for the component, and t for time"
        )
    return (fitting or indices)[0]


def _component_index(source: Source, vector: Vector, whole: Variable, others: list[Variable]) -> int:
    """The last index or the first, whichever leaves the shape of the grid when it is taken away."""
    dims, size = whole.dims, source.size or ()
    candidates = _candidate_indices(source, vector, whole)
    shapes = [one.dims for one in others if one.dims and one is not whole]
    is_ambiguous = len(candidates) > 1
    if is_ambiguous and dims[1:] == size != dims[:-1] == size[::-1] and size not in shapes:
        axes = AXES[: len(size)]
        raise InputError(
            f"{whole.label} has shape {dims}, and the case needs {(*size, dims[-1])}; to say what its indices are, "
            + source.key("axes", f'"c{axes}" or "{axes[::-1]}c"')
        )
    rearranged = [size[::-1], tuple(n + 1 for n in size), (math.prod(size),)]
    for grids in ([size], shapes, rearranged):
        for index in candidates:
            if without(dims, index) in grids:
                return index
    if is_ambiguous and not source.must_match_size:
        axes = AXES[: len(dims) - 1]
        raise InputError(
            f"{whole.label} has shape {dims}, so the component could be its first index or its last; "
            + source.key("axes", f'"c{axes}" or "{axes}c"')
        )
    return candidates[0]


def _candidate_indices(source: Source, vector: Vector, whole: Variable) -> list[int]:
    """The last index and the first, if each is as long as the vector has components."""
    dims, counts = whole.dims, counts_of(source, vector)
    candidates = [index for index in (len(dims) - 1, 0) if len(dims) > 1 and dims[index] in counts]
    if not candidates:
        needed = " or ".join(map(str, sorted(counts)))
        raise InputError(f"{whole.label} has shape {dims}; its first or last index must count the {needed} components")
    return candidates
