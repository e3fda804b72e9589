"""Results as tables: a row for each site of a field, or for each step of a single vector."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qlbm_compiler.io.results.entries import is_by_channel, real_vectors, site_arrays
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.units import labelled
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result


def write_csv(result: Result | Reading, path: Path) -> None:
    if isinstance(result, Reading) and not result.is_field:
        return write_history([result], path)
    columns = dict(zip(AXES, np.indices(result.size), strict=False))
    if units := result.units:
        axes = zip(columns.items(), units.origin, strict=True)
        columns = {labelled(units, "position", axis): start + units.dx * sites for (axis, sites), start in axes}
    for name, array in site_arrays(result).items():
        parts = {name: array} if array.ndim == len(result.size) else _components(name, array)
        columns |= {labelled(units, name, label): part for label, part in parts.items()}
    if result.too_few_shots:
        columns["too_few_shots"] = np.ones(result.size, dtype=bool)
    return _write(columns, path)


def write_history(series: Sequence[Reading], path: Path) -> None:
    """A table of readings that are one vector each, with a row for each step."""
    columns = {"step": np.array([reading.steps for reading in series])}
    rows = list(map(real_vectors, series))
    if units := series[0].units:
        columns[labelled(units, "time")] = columns["step"] * units.dt
    for name in rows[0]:
        parts = _components(name, np.array([row[name] for row in rows]))
        columns |= {labelled(units, name, label): part for label, part in parts.items()}
    if any(short := [reading.too_few_shots for reading in series]):
        columns["too_few_shots"] = np.array(short)
    _write(columns, path)


def _components(name: str, array: Array) -> dict[str, Array]:
    """A column for each component, with names such as ux_stderr, vorticity_x, mode_x_real and f_nonlinear_3."""
    if is_by_channel(name):
        stem = name.removesuffix("_stderr")
        return {f"{stem}_{n}{name.removeprefix(stem)}": array[..., n] for n in range(array.shape[-1])}
    stem, separator, tail = name.partition("_")
    joint = "" if stem == "u" else "_"
    return {f"{stem}{joint}{AXES[n]}{separator}{tail}": array[..., n] for n in range(array.shape[-1])}


def _write(columns: dict[str, Array], path: Path) -> None:
    numbers = (column.astype(int) if column.dtype == bool else column for column in columns.values())
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(column.ravel().tolist() for column in numbers), strict=True))
