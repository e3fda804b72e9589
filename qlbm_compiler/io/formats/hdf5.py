"""HDF5, and so NetCDF 4 and MATLAB 7.3. A dataset is read only if it is used."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.formats.contents import LONGEST_TEXT, Contents, Variable, attribute_text
from qlbm_compiler.io.formats.dimensions import Described, with_stated_axes
from qlbm_compiler.io.formats.hdf5_datasets import is_dataset, load_dataset, opened
from qlbm_compiler.io.formats.netcdf import described, unit_of
from qlbm_compiler.io.formats.vtk_hdf import is_vtk_grid, read_vtk_grid

_MOST_REFERENCES = 100_000
_DEEPEST = 16
_NO_VARIABLE = "This is a netCDF dimension but not"
_DIMENSION_LISTS = ("dimensions", "dims", "axes", "_ARRAY_DIMENSIONS")
"""Attributes in which a file without dimension scales may name the indices of a dataset."""


def read_hdf5(path: Path) -> Contents:
    with opened(path) as file:
        if is_vtk_grid(file):
            return read_vtk_grid(path, file)
        listing = _Listing(path)
        listing.add_group("", file, 0)
        is_matlab = file.userblock_size > 0 and path.suffix.lower() == ".mat"
    return Contents(path, "matlab" if is_matlab else "hdf5", with_stated_axes(listing.arrays), listing.texts)


class _Listing:
    """The arrays and strings of a file. MATLAB's structs and cells become groups, as in its older formats."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.references = 0
        self.arrays: list[Described] = []
        self.texts: dict[str, str] = {}

    def add_group(self, group: str, item: Any, depth: int) -> None:
        def visit(place: str, member: Any) -> None:
            if is_dataset(member) and not place.startswith("#"):
                inner, _, name = place.rpartition("/")
                self._add_dataset(_joined(group, inner), name, member, depth)

        item.visititems(visit)

    def _add_dataset(self, group: str, name: str, item: Any, depth: int) -> None:
        kind = attribute_text(item.attrs.get("MATLAB_class"))
        if "MATLAB_empty" in item.attrs or attribute_text(item.attrs.get("NAME")).startswith(_NO_VARIABLE):
            return
        if kind == "char" and item.size <= LONGEST_TEXT:
            self.texts[name] = "".join(map(chr, np.ravel(item[()])))
        elif item.dtype.hasobject and (kind == "cell" or _is_struct(item.parent)):
            self._add_frames(group, name, item, depth)
        else:
            self.arrays += _arrays(self.path, group, name, item)

    def _add_frames(self, group: str, name: str, item: Any, depth: int) -> None:
        """A cell array, and each field of a struct array, holds references to its entries."""
        self.references += item.size
        if self.references > _MOST_REFERENCES or depth > _DEEPEST:
            raise InputError("its cells and structs have too many entries; save the one that you want by itself")
        for number, reference in enumerate(np.ravel(item[()]), 1):
            entry = item.file[reference]
            frame = str(number) if item.size > 1 else ""
            if is_dataset(entry):
                self._add_dataset(_joined(group, frame), name, entry, depth + 1)
            else:
                self.add_group(_joined(group, frame, name), entry, depth + 1)


def _is_struct(item: Any) -> bool:
    return attribute_text(item.attrs.get("MATLAB_class")) == "struct"


def _joined(*groups: str) -> str:
    return "/".join(filter(None, groups))


def _arrays(path: Path, group: str, name: str, item: Any) -> Iterator[Described]:
    """One for each column, if it has columns."""
    shape = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
    unit = unit_of(item.attrs)
    dimensions = _dimensions(name, item)
    for column in item.dtype.names or (None,):
        load = partial(load_dataset, path, item.name, column)
        inner = (item.dtype[column] if column else item.dtype).shape
        variable = Variable(
            column or name, shape + inner, load, unit, group, dimensions=dimensions + ("",) * len(inner)
        )
        yield described(variable, item.attrs)


def _dimensions(name: str, item: Any) -> tuple[str, ...]:
    """A name for each index, which is empty where the file gives none."""
    if item.ndim == 1 and item.is_scale:
        return (name,)
    names = [one.label or (one[0].name.rpartition("/")[2] if len(one) else "") for one in item.dims]
    if any(names):
        return tuple(names)
    for key in _DIMENSION_LISTS:
        words = re.findall(r"\w+", " ".join(map(attribute_text, np.ravel(item.attrs.get(key, "")))))
        if len(words) == 1 and re.fullmatch("[txyzc]+", words[0].lower()):
            words = list(words[0])
        if len(words) == item.ndim:
            return tuple(words)
    return tuple(names)
