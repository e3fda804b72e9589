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
"""By meaning, such as x, ux, f3 or density."""


def component_names(source: Source, vector: Vector) -> list[str]:
    marks = map(str, range(len(source.lattice.channels))) if vector is POPULATIONS else AXES
    return [vector.prefix + mark for mark in marks]


def counts_of(source: Source, vector: Vector) -> set[int]:
    """How many components it may have. Many programs give every vector three."""
    return {len(source.lattice.channels)} if vector is POPULATIONS else {source.dimension, 3} - {1}


def letters_of(axes: str) -> list[str]:
    """Such as -y, x and c."""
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


def has_components(source: Source, vector: Vector, variable: Variable, scalars: Collection[Size]) -> bool:
    """`u` may be a vector, its x component or its size. `scalars` has the shapes of components in the same file."""
    dims, counts = variable.dims, counts_of(source, vector)
    if variable.fault or len(dims) < 2 or dims in scalars:
        return False
    if variable.axes:
        return any(dims[index] in counts for index in _other_indices(source, variable))
    return dims != source.size and bool(counts.intersection({dims[0], dims[-1]}))


def _other_indices(source: Source, variable: Variable) -> list[int]:
    """Those that are said not to run along an axis."""
    return [index for index, letter in enumerate(index_letters(source, variable)) if letter == "c"]


def components(source: Source, vector: Vector, whole: Variable, others: list[Variable]) -> Columns:
    """The shapes of the `others` help to tell which index counts the components."""
    dims, letters = whole.dims, index_letters(source, whole)
    if whole.fault:
        raise InputError(whole.fault)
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
        source.steps.append("the component is the first index")

    def part(number: int) -> Array:
        return np.asarray(np.take(whole.values, number, index))

    shape, axes = without(dims, index), "".join(letters[:index] + letters[index + 1 :])
    return {
        meaning: replace(whole, shape=shape, load=partial(part, number), axes=axes, whole=whole.whole or whole)
        for number, meaning in enumerate(component_names(source, vector)[: dims[index]])
        if source.names.get(meaning, "") is not None
    }


def without(shape: Size, index: int) -> Size:
    return shape[:index] + shape[index + 1 :]


def _stated_component_index(source: Source, vector: Vector, whole: Variable) -> int:
    """A file may leave several indices unnamed."""
    indices = _other_indices(source, whole)
    fitting = [index for index in indices if whole.dims[index] in counts_of(source, vector)]
    if len(fitting) > 1:
        raise InputError(
            f"{whole.label} has shape {whole.dims}, and more than one index could count its components; "
            f"to name each, {source.key('axes', 'LETTERS')}: x, y, z, c for the component, and t for time"
        )
    return (fitting or indices)[0]


def _component_index(source: Source, vector: Vector, whole: Variable, others: list[Variable]) -> int:
    dims, counts = whole.dims, counts_of(source, vector)
    ends = {index: without(dims, index) for index in (len(dims) - 1, 0) if dims[1:] and dims[index] in counts}
    if not ends:
        needed = " or ".join(map(str, sorted(counts)))
        raise InputError(f"{whole.label} has shape {dims}; its first or last index must count the {needed} components")
    shapes = [one.dims for one in others if one.dims and one is not whole]
    size = source.size or ()
    if dims[1:] == size != dims[:-1] == size[::-1] and len(ends) > 1 and size not in shapes:
        axes = AXES[: len(size)]
        raise InputError(
            f"{whole.label} has shape {dims}, and the case needs {(*size, dims[-1])}; to say what its indices are, "
            + source.key("axes", f'"c{axes}" or "{axes[::-1]}c"')
        )
    for references in ([size], shapes, [size[::-1], tuple(n + 1 for n in size), (math.prod(size),)]):
        for index, rest in ends.items():
            if rest in references:
                return index
    if len(ends) > 1 and (not size or source.crop or source.resamples):
        axes = AXES[: len(dims) - 1]
        raise InputError(
            f"{whole.label} has shape {dims}, so the component could be its first index or its last; "
            + source.key("axes", f'"c{axes}" or "{axes}c"')
        )
    return next(iter(ends))
