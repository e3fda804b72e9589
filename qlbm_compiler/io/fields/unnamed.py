"""A file of one array with no name: a table with no header, a plain list of values, or a .npy."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.source import Source, quoted
from qlbm_compiler.io.fields.vectors import component_names, counts_of
from qlbm_compiler.io.fields.vocabulary import INITIAL, MOMENTUM, POPULATIONS, POSITION, Vector, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import AXES, Array

_NEAR_ONE = (0.8, 1.25)


def name_the_unnamed(source: Source) -> None:
    """Replace a lone array with no name by named ones. A mask's table of positions alone lists the solid sites."""
    variables, vectors = source.variables, source.purpose.vectors
    if not vectors and variables and all(spelling(one.name) in POSITION.families[0] for one in variables):
        variables.append(Variable.of("solid", np.ones(variables[0].dims)))
        source.actions.append("each row is a solid site")
    if len(variables) != 1 or variables[0].name:
        return
    array = variables[0]
    if source.contents.kind == "picture":
        if vectors:
            raise InputError(f"a picture can be a mask, but not the {source.purpose.role}")
    elif source.contents.kind != "raw" and _has_positions(source, array):
        variables[:] = _columns(source, array.values)
    elif not vectors:
        if _is_wrapped_list(source, array):
            variables[0] = Variable.of("", array.values.ravel())
    else:
        vector, array = _as_vector(source, array)
        variables[0] = replace(array, name=vector.prefix)


def _is_wrapped_list(source: Source, array: Variable) -> bool:
    """Whether a table has one value for each site, in lines that are not the rows of the lattice."""
    size = source.size
    if not size or source.contents.kind != "table":
        return False
    return sorted(array.dims) != sorted(size) and math.prod(array.dims) == math.prod(size)


def _as_vector(source: Source, array: Variable) -> tuple[Vector, Variable]:
    """Which vector the array is, to judge by its shape; and the array, with a row for each site if it is a list."""
    dims, size = array.dims, source.size
    vectors = [vector for vector in source.purpose.vectors[::-1] if vector is not MOMENTUM]
    if source.dimension == 1 and len(dims) == 1 and (not size or dims[0] != 3 * size[0]):
        return vectors[-1], array
    if len(dims) <= source.dimension or (source.contents.kind == "table" and source.dimension > 1):
        found = _as_list(source, array, vectors)
    else:
        found = _as_grid(source, array, vectors)
    if found:
        return found
    grid = ", ".join(map(str, size or AXES[: source.dimension]))
    needs = " or ".join(f"({grid}, {min(counts_of(source, vector))}) for the {vector.meaning}" for vector in vectors)
    raise InputError(
        f"it has shape {dims} and no names, and the case needs {needs}, or columns of positions and values"
    )


def _as_list(source: Source, array: Variable, vectors: list[Vector]) -> tuple[Vector, Variable] | None:
    """The number of values for each site tells the vector."""
    if not source.size:
        return None
    sites = math.prod(source.size)
    for vector in vectors:
        for count in counts_of(source, vector):
            if math.prod(array.dims) == count * sites:
                rows = array.values.T if array.dims == (count, sites) else array.values.reshape(-1, count)
                return vector, Variable.of("", rows)
    return None


def _as_grid(source: Source, array: Variable, vectors: list[Vector]) -> tuple[Vector, Variable] | None:
    """The length of the last index or the first tells the vector. The key `axes`, the size or the signs break a tie."""
    dims, size = array.dims, source.size
    fits = [(vector, n) for n in (dims[-1], dims[0]) for vector in vectors if n in counts_of(source, vector)]
    if "c" in source.axes:
        if source.axes[0] == "c":
            fits.reverse()
    elif size:
        fits.sort(key=lambda fit: math.prod(dims) != fit[1] * math.prod(size))
    elif len({vector for vector, _ in fits}) > 1:
        fits.sort(key=lambda fit: fit[0] is POPULATIONS and not (array.values >= 0).all())
    return (fits[0][0], array) if fits else None


def _has_positions(source: Source, array: Variable) -> bool:
    """Whether its first columns list the points of a grid."""
    axes = source.dimension
    if len(array.dims) != 2 or not axes < array.dims[1] <= 40 or sorted(array.dims) == sorted(source.size or ()):
        return False
    if axes == 1:
        steps = np.diff(array.values[:, 0])
        is_populations = source.contents.kind == "numpy" and array.dims[1] == 3 and source.purpose is INITIAL
        return not is_populations and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.05, atol=0))
    leading = array.values[:, :axes]
    distinct = [len(np.unique(column)) for column in leading.T]
    is_mask = not source.purpose.vectors and len(np.unique(array.values)) <= 2
    return (
        not is_mask and math.prod(distinct) <= 2 * len(leading) and len(np.unique(leading, axis=0)) > 0.9 * len(leading)
    )


def _columns(source: Source, table: Array) -> list[Variable]:
    """The position, the vector or the mask, and then a density if only that column is near 1. Others are refused."""
    axes, vectors = source.dimension, source.purpose.vectors
    width = table.shape[1]
    names = [*AXES[:axes], *(component_names(source, vectors[0])[:axes] if vectors else ["solid"])]
    like_density = list(map(_is_like_density, table.T))
    if source.purpose is INITIAL and width == len(names) + 1 and like_density[-1] and not like_density[axes]:
        names.append("rho")
    if width != len(names):
        columns = "[" + ", ".join(map(quoted, _likely_names(source, table, names, like_density))) + "]"
        raise InputError(
            f"it has no header row, and its {width} columns could be in several orders; to name them, "
            f"{source.key('columns', columns)}, or as they really are"
        )
    source.actions.append(f"there is no header, so the {width} columns are taken in that order")
    return [Variable.of(name, column) for name, column in zip(names, table.T, strict=True)]


def _is_like_density(column: Array) -> bool:
    return bool(_NEAR_ONE[0] < np.nanmedian(column) < _NEAR_ONE[1] and np.nanmin(column) >= 0 and np.nanmax(column) < 2)


def _likely_names(source: Source, table: Array, usual: list[str], like_density: list[bool]) -> list[str]:
    """A value of the key `columns` to suggest. `usual` names the position, and the vector or the mask."""
    axes, width = source.dimension, table.shape[1]
    if axes == 2 and width > 4 and np.ptp(table[:, 2]) == 0 and not like_density[2]:
        return _with_z(source, like_density, width)
    names = [*usual, *(f"other{n}" for n in range(width - len(usual)))][:width]
    if source.purpose is INITIAL and width > len(usual):
        if like_density[len(usual)]:
            names[len(usual)] = "rho"
        elif like_density[axes]:
            names = [*usual[:axes], "rho", *usual[axes:], *names[len(usual) + 1 :]]
    return names


def _with_z(source: Source, like_density: list[bool], width: int) -> list[str]:
    """The likely columns of a plane that was written with three coordinates."""
    rest = [column for column in range(len(AXES), width) if not like_density[column]]
    names = dict(enumerate(AXES))
    if source.purpose.vectors:
        names |= zip(rest, component_names(source, source.purpose.vectors[0]), strict=False)
    if source.purpose is INITIAL and any(like_density[len(AXES) :]):
        names[like_density.index(True, len(AXES))] = "rho"
    return [names.get(column, f"other{column}") for column in range(width)]
