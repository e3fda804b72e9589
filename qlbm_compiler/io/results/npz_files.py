"""Results as .npz, the one format that holds all of a result and is read back."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike
from qlbm_compiler.base.version import require_format
from qlbm_compiler.io.common.arrays import read_named
from qlbm_compiler.io.results.entries import (
    DAMPING,
    DISTORTION,
    DRAGS,
    is_by_channel,
    present,
    reliability,
    site_arrays,
    time_of,
    unit_names,
    vectors,
)
from qlbm_compiler.physics.lattice import AXES, LATTICES, Array, Size
from qlbm_compiler.physics.units import Units, physical
from qlbm_compiler.readout.band import Band, is_grid
from qlbm_compiler.readout.covariance import PartNoise
from qlbm_compiler.readout.damping import Damping
from qlbm_compiler.readout.observables import Estimate, has_flow, kinetic_energy
from qlbm_compiler.readout.reading import ENTRIES, FIELDS, Reading, raw_name
from qlbm_compiler.readout.result import Result

FORMAT = 2
MAX_RESULT_BYTES = 16 * 10**9

_ENERGY = ("kinetic_energy", "kinetic_energy_stderr")
_MAX_NOISE_PARTS = 2
_NOISE = ("periods", "modes", "covariance", "shared", "samples", "scaled")
"""What is stored of each part of a flow, as `noise_0_periods` and so on. A part read site by site lists no modes."""
_ENDINGS = ("", "_stderr", "_raw", "_raw_stderr")
_NAMES = (
    *("format", "lattice", "steps", "acceptance", "engine", "shots", "dropped", "solid"),
    *("f", "f_stderr", "g", "half_force", "is_open", *_ENERGY, *DRAGS),
    *("units", "readout", "size", "acceptance_stderr", "too_few_shots", "shortage", "noise_parts"),
    *(f"noise_{n}_{name}" for n in range(_MAX_NOISE_PARTS) for name in _NOISE),
    *(name for names in DAMPING.values() for name in names),
    *DISTORTION.values(),
    *(name + ending for names in ENTRIES.values() for name in names for ending in _ENDINGS),
)


def format_of(result: Result | Reading) -> int:
    """Populations keep the first format, which every release reads, unless it would get their u or errors wrong."""
    is_plain = isinstance(result, Result) and result.half_force is None and not (result.is_open or result.units)
    return 1 if is_plain else FORMAT


def write_npz(result: Result | Reading, path: Path) -> None:
    entries: dict[str, Any] = {
        "format": format_of(result),
        "lattice": result.lattice.name,
        **{name: getattr(result, name) for name in ("steps", "acceptance", "engine")},
        # A total of several counts of 10^18 is past 64 bits, and NumPy would pickle it.
        "shots": float(result.shots) if result.shots and result.shots >= 2**63 else result.shots,
        "dropped": min(result.dropped, 2**63 - 1),
        **(_of_reading(result) if isinstance(result, Reading) else _of_populations(result)),
        **vectors(result),
        **reliability(result),
        **site_arrays(result),
    }
    arrays: dict[str, Any] = present(entries)
    if units := result.units:
        arrays |= physical(units, {name: arrays[name] for name in _ENERGY if name in arrays})
        axes = zip(AXES, units.origin, result.size, strict=False)
        arrays |= {axis: start + units.dx * np.arange(sites) for axis, start, sites in axes}
        arrays |= {f"{axis}_units": units.length for axis in AXES[: len(result.size)]}
        arrays |= {"time": time_of(result)}
        arrays |= unit_names(result, [name for name in arrays if not name.endswith("_units")])
        arrays["units"] = json.dumps(units.to_dict())
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def read_result(path: PathLike) -> Result | Reading:
    data = read_named(path, "result", _NAMES, MAX_RESULT_BYTES)
    require_format(data["format"].tolist() if "format" in data else None, FORMAT, str(path))
    try:
        common: dict[str, Any] = {
            "lattice": LATTICES[str(data["lattice"])],
            "steps": int(data["steps"]),
            "acceptance": float(data["acceptance"]),
            "engine": str(data["engine"]),
            "shots": int(data["shots"]) if "shots" in data else None,
            "dropped": int(data["dropped"]),
        }
        if "units" in data:
            units = Units.from_dict(json.loads(str(data["units"])), common["lattice"].dimension)
            common["units"] = units
            data = {name: array / units.scale(name) if units.symbol(name) else array for name, array in data.items()}
        return _populations(data, common) if data["format"] == 1 or "f" in data else _reading(data, common)
    except (IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) and error.args[0] in _NAMES else error
        raise InputError(f"the result {path} is damaged ({reason}); decode or run it again") from None


def _of_populations(result: Result) -> dict[str, Any]:
    return {
        **{name: getattr(result, name) for name in ("f", "f_stderr", "g", "g_stderr", "half_force")},
        "is_open": result.is_open or None,
        **dict(zip(_ENERGY, _energy(result), strict=True)),
        "too_few_shots_for_g": None if result.g_stderr is None else result.too_few_shots_for_g,
    }


def _energy(result: Result) -> Estimate:
    """A result that is saved again keeps the energy that it came with, unless that one is biased."""
    energy = kinetic_energy(result)
    if result.stored_energy and energy.stderr and abs(result.stored_energy[0] - energy.value) < energy.stderr / 4:
        return Estimate(*result.stored_energy)
    return energy


def _populations(data: dict[str, Array], common: dict[str, Any]) -> Result:
    size = data["f"].shape[:-1]
    lattice = common["lattice"]
    if len(size) != lattice.dimension:
        raise ValueError("its f has the wrong shape")
    shape = (*size, len(lattice.channels))
    common = common | {name: _checked(data, name, (len(data["drags"]), len(size))) for name in DRAGS if name in data}
    if "half_force" in data:
        sites = size if data["half_force"].ndim > 1 else ()  # A uniform force is one vector.
        common["half_force"] = _checked(data, "half_force", (*sites, len(size)))
    return Result(
        is_open=bool(data.get("is_open", False)),
        f=_checked(data, "f", shape),
        f_stderr=_checked(data, "f_stderr", shape) if "f_stderr" in data else None,
        solid=_solid(data, size),
        g=data.get("g"),
        stored_energy=(float(data[_ENERGY[0]]), float(data[_ENERGY[1]])) if set(_ENERGY) <= set(data) else None,
        **common,
    )


def _of_reading(reading: Reading) -> dict[str, Any]:
    entries: dict[str, Any] = {"readout": reading.readout, "size": reading.size, "shortage": reading.shortage}
    if has_flow(reading):
        entries |= zip(_ENERGY, kinetic_energy(reading), strict=True)
    if reading.noise is not None:
        entries["noise_parts"] = len(reading.noise)
        for n, part in enumerate(reading.noise):
            modes = np.zeros((0, len(reading.size)), dtype=int) if part.band.modes is None else part.band.modes
            arrays = part.band.periods, modes, part.covariance, part.shared, part.samples, part.scaled
            entries |= {f"noise_{n}_{name}": array for name, array in zip(_NOISE, arrays, strict=True)}
    return entries


def _reading(data: dict[str, Array], common: dict[str, Any]) -> Reading:
    lattice = common["lattice"]
    readout = str(data["readout"])
    is_sampled = common["shots"] is not None
    size = tuple(_checked(data, "size", (lattice.dimension,), int).tolist())
    kind = readout.partition(":")[0]
    if kind not in ENTRIES:
        raise ValueError(f"{readout[:80]!r} is no readout")
    entries = _entries(data, kind, size, len(lattice.channels), is_sampled)
    damping = _damping(data)
    if damping:
        entries |= {raw_name(n): _checked(data, raw_name(n), a.shape, a.dtype.type) for n, a in entries.items()}
    return Reading(
        readout=readout,
        size=size,
        entries=entries,
        solid=_solid(data, size),
        shortage=str(data["shortage"]) if is_sampled and data["too_few_shots"] else None,
        acceptance_stderr=float(data["acceptance_stderr"]) if is_sampled else None,
        noise=_noise(data, size) if is_sampled and kind == "flow" else None,
        damping=damping,
        distortion={part: float(data[DISTORTION[part]]) for part in damping if DISTORTION[part] in data},
        **common,
    )


def _entries(data: dict[str, Array], kind: str, size: Size, channels: int, is_sampled: bool) -> dict[str, Array]:
    """The values of a readout of this kind, with their standard errors if they came from shots."""
    entries = {}
    names = [name for name in ENTRIES[kind] if name in data or name != "u_mean"]  # Stored means may lack it.
    for name in names:
        components = () if name == "rho" else (channels if is_by_channel(name) else len(size),)
        shape = (*size, *components) if kind in FIELDS else components
        entries[name] = _checked(data, name, shape, complex if name == "mode" else float)
        if is_sampled or f"{name}_stderr" in data:
            entries[f"{name}_stderr"] = _checked(data, f"{name}_stderr", shape)
    has_errors = len(entries) > len(names)
    if has_errors and not is_sampled:
        raise KeyError("shots")
    return entries


def _damping(data: dict[str, Array]) -> dict[str, Damping]:
    return {
        part: Damping(float(data[value]), float(data[stderr]), bool(data[is_applied]))
        for part, (value, stderr, is_applied) in DAMPING.items()
        if value in data
    }


def _noise(data: dict[str, Array], size: Size) -> tuple[PartNoise, ...]:
    count = int(data["noise_parts"])
    if not 0 <= count <= _MAX_NOISE_PARTS:
        raise ValueError(f"its noise has {count} parts")
    return tuple(_part_noise(data, size, f"noise_{n}") for n in range(count))


def _part_noise(data: dict[str, Array], size: Size, prefix: str) -> PartNoise:
    grid = data[f"{prefix}_samples"].shape
    axes = len(size)
    moments = 1 + axes
    periods = _checked(data, f"{prefix}_periods", (axes,), int)
    modes = _checked(data, f"{prefix}_modes", (len(data[f"{prefix}_modes"]), axes), int)
    covariance = _checked(data, f"{prefix}_covariance", (*grid, moments, moments))
    shared = _checked(data, f"{prefix}_shared", (2, *grid, moments))
    samples = _checked(data, f"{prefix}_samples", grid)
    is_finite = all(np.isfinite(array).all() for array in (covariance, shared, samples))
    if not (_is_band(size, grid, periods, modes) and is_finite):
        raise ValueError("its noise does not fit its lattice")
    scaled = _checked(data, f"{prefix}_scaled", (*grid, moments)) if f"{prefix}_scaled" in data else None
    band = Band(size, grid, tuple(periods.tolist()), modes if len(modes) else None)
    return PartNoise(band, covariance, shared, samples, scaled)


def _is_band(size: Size, grid: Size, periods: Array, modes: Array) -> bool:
    """Whether a part can have been read on this grid. Without modes, the grid must be the lattice."""
    if not (len(grid) == len(size) and min(*grid, *periods) > 0 and max(periods) <= max(size)):
        return False
    if not all(map(is_grid, grid, periods.tolist(), size)):
        return False
    if not len(modes):
        return grid == size
    return bool(not (modes % periods).any() and (modes == modes % size).all())


def _solid(data: dict[str, Array], size: Size) -> Array | None:
    return _checked(data, "solid", size, bool) if "solid" in data else None


def _checked(data: dict[str, Array], name: str, shape: tuple[int, ...], kind: type = float) -> Array:
    if data[name].shape != shape:
        raise ValueError(f"its {name} has the wrong shape")
    if not np.can_cast(data[name].dtype, kind, "same_kind"):
        raise ValueError(f"its {name} holds {data[name].dtype} values")
    return data[name].astype(kind, copy=False)
