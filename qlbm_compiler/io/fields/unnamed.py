"""A file of one array with no name: a table with no header, a plain list of values, or a .npy."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.fields.vectors import component_names, counts_of
from qlbm_compiler.io.fields.vocabulary import INITIAL, MOMENTUM, POPULATIONS, POSITION, Vector, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array

_NEAR_ONE = (0.8, 1.25)


def name_the_unnamed(source: Source) -> None:
    """Put named arrays in its place among the source's variables. Only the usual order of columns is assumed."""
    variables, vectors = source.variables, source.subject.vectors
    if not vectors and variables and all(spelling(one.name) in POSITION.families[0] for one in variables):
        variables.append(Variable.of("solid", np.ones(variables[0].dims)))
        source.steps.append("each row is a solid site")
    if len(variables) != 1 or variables[0].name:
        return
    array, size = variables[0], source.size
    if source.contents.kind == "picture":
        if vectors:
            raise InputError(f"a picture can be a mask, but not the {source.subject.role}")
    elif source.contents.kind != "raw" and _has_positions(source, array):
        variables[:] = _columns(source, array.values)
    elif not vectors:
        if (
            size
            and source.contents.kind == "table"
            and sorted(array.dims) != sorted(size)
            and math.prod(array.dims) == math.prod(size)
        ):
            variables[0] = Variable.of("", array.values.ravel())
    else:
        vector, array = _as_vector(source, array)
        variables[0] = replace(array, name=vector.prefix)


def _as_vector(source: Source, array: Variable) -> tuple[Vector, Variable]:
    dims, size = array.dims, source.size or ()
    vectors = [vector for vector in source.subject.vectors[::-1] if vector is not MOMENTUM]
    if source.dimension == 1 and len(dims) == 1 and (not size or dims[0] != 3 * size[0]):
        return vectors[-1], array
    if len(dims) <= source.dimension or (source.contents.kind == "table" and source.dimension > 1):
        for vector in vectors:
            for count in counts_of(source, vector):
                if size and math.prod(dims) == count * math.prod(size):
                    is_first = dims == (count, math.prod(size))
                    return vector, Variable.of("", array.values.T if is_first else array.values.reshape(-1, count))
    else:
        ends = [(vector, end) for end in (dims[-1], dims[0]) for vector in vectors if end in counts_of(source, vector)]
        if "c" in source.axes:
            ends = ends[::-1] if source.axes[0] == "c" else ends
        elif size:
            ends.sort(key=lambda one: math.prod(dims) != one[1] * math.prod(size))
        elif len({vector for vector, _ in ends}) > 1:
            ends.sort(key=lambda one: one[0] is POPULATIONS and not (array.values >= 0).all())
        if ends:
            return ends[0][0], array
    shapes = [
        f"({', '.join(map(str, size or AXES[: source.dimension]))}, {min(counts_of(source, v))})" for v in vectors
    ]
    needs = " or ".join(f"{shape} for the {vector.meaning}" for shape, vector in zip(shapes, vectors, strict=True))
    raise InputError(
        f"it has shape {dims} and no names, and the case needs {needs}, or columns of positions and values"
    )


def _has_positions(source: Source, array: Variable) -> bool:
    """Whether its first columns list the points of a grid."""
    axes = source.dimension
    if len(array.dims) != 2 or not axes < array.dims[1] <= 40 or sorted(array.dims) == sorted(source.size or ()):
        return False
    if axes == 1:
        steps = np.diff(array.values[:, 0])
        is_populations = source.contents.kind == "numpy" and array.dims[1] == 3 and source.subject is INITIAL
        return not is_populations and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.05, atol=0))
    leading = array.values[:, :axes]
    distinct = [len(np.unique(column)) for column in leading.T]
    is_mask = not source.subject.vectors and len(np.unique(array.values)) <= 2
    return (
        not is_mask and math.prod(distinct) <= 2 * len(leading) and len(np.unique(leading, axis=0)) > 0.9 * len(leading)
    )


def _columns(source: Source, table: Array) -> list[Variable]:
    axes, width, vectors = source.dimension, table.shape[1], source.subject.vectors
    names = [*AXES[:axes], *(component_names(source, vectors[0])[:axes] if vectors else ["solid"])]
    like_density = [
        bool((_NEAR_ONE[0] < np.nanmedian(column) < _NEAR_ONE[1]) and np.nanmin(column) >= 0 and np.nanmax(column) < 2)
        for column in table.T
    ]
    guess = [*names, *(f"other{n}" for n in range(width - len(names)))][:width]
    if source.subject is INITIAL and width > len(names):
        if like_density[axes] and not like_density[2 * axes]:
            guess = [*names[:axes], "rho", *names[axes:], *guess[len(names) + 1 :]]
        elif like_density[2 * axes]:
            guess[2 * axes] = "rho"
            names += ["rho"] * (not like_density[axes])
    if width != len(names):
        if axes == 2 and width > 4 and np.ptp(table[:, 2]) == 0 and not like_density[2]:
            guess = _with_z(source, like_density, width)
        columns = "[" + ", ".join(f'"{name}"' for name in guess) + "]"
        raise InputError(
            f"it has no header row, and its {width} columns could be in several orders; to name them, "
            f"{source.key('columns', columns)}, or as they really are"
        )
    source.steps.append(f"there is no header, so the {width} columns are taken in that order")
    return [Variable.of(name, column) for name, column in zip(names, table.T, strict=True)]


def _with_z(source: Source, like_density: list[bool], width: int) -> list[str]:
    """The likely columns of a plane that was written with three coordinates."""
    rest = [column for column in range(len(AXES), width) if not like_density[column]]
    names = dict(enumerate(AXES))
    if source.subject.vectors:
        names |= zip(rest, component_names(source, source.subject.vectors[0]), strict=False)
    if source.subject is INITIAL and any(like_density[len(AXES) :]):
        names[like_density.index(True, len(AXES))] = "rho"
    return [names.get(column, f"other{column}") for column in range(width)]
