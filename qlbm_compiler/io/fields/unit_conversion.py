"""From the units of a file to the lattice's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.speed_and_density import supersonic_message
from qlbm_compiler.io.common.unit_names import POWERS_OF_KIND, Unit, is_lattice_unit, parse_unit, to_lattice
from qlbm_compiler.io.fields.fitting import placement
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.source import Source, as_toml, is_own_result
from qlbm_compiler.io.fields.vectors import Columns, main_of
from qlbm_compiler.io.fields.vocabulary import GEOGRAPHIC, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array
from qlbm_compiler.physics.units import Powers, Units

_KINDS = {"ux": "velocity", "gx": "acceleration", "density": "density", "pressure": "pressure"}
_KINDS |= {"uy": "velocity", "uz": "velocity", "gy": "acceleration", "gz": "acceleration"}
_KINDS |= dict.fromkeys(("jx", "jy", "jz"), "momentum")
_GOOD_SPEED = 0.05
"""Suggested scales give the fastest point this speed in lattice units."""
_WATER = 998
"""The density to suggest if the file has none, in kg/m^3."""
_SAME_SPACING = 0.01
_LENGTHS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


class Conversion:
    """A unit comes from the case's key `units`, or else from the file. With none it is SI if the case has scales."""

    def __init__(self, source: Source, grid: Grid, values: Columns, positions: Columns, fluid: Array) -> None:
        self._source = source
        self._grid = grid
        self._values = values
        self._fluid = fluid
        self._units = source.table.context.units
        self._stated = self._read_key()
        self._lengths = [self._declared(positions[a], "position") if grid.positions else None for a in grid.axes]
        """The unit of the positions along each axis."""
        self._is_geographic = any(map(_is_angle, positions.values()))
        self.physical: dict[str, float] = {}
        """The meanings that were converted, and by what factor."""

    def converted(self) -> Grid:
        source = self._source
        arrays = dict(self._grid.arrays)
        for meaning, kind in _KINDS.items():
            if meaning in arrays and (factor := self._factor(self._values[meaning], kind)):
                with np.errstate(over="ignore"):
                    arrays[meaning] = arrays[meaning] * factor
                self.physical[meaning] = factor
        main = main_of(self._values)
        if self._units:
            self._check_spacing(self._units)
        elif next(iter(self._values)) in _KINDS and not main.unit and not self._stated:
            in_metres = any(isinstance(unit, Unit) and "m" in unit.bases for unit in self._lengths)
            if in_metres or main.name.lower().startswith("phys"):
                hint = "the positions suggest" if in_metres else "its name suggests"
                source.warn(
                    f"{main.label} is taken to be in lattice units, though {hint} physical ones; "
                    "give the case [units], or " + source.key("units", '"lattice"')
                )
        return replace(self._grid, arrays=arrays)

    def require_subsonic(self, velocity: Array) -> None:
        """Without scales, a speed like that is in some physical unit that the file does not declare."""
        with np.errstate(over="ignore"):
            speed = float(np.linalg.norm(velocity, axis=-1).max())
        if self._units is None and SOUND_SPEED <= speed < np.inf:
            place = placement(self._source, self._grid)
            raise InputError(
                f"{supersonic_message(speed)}. If it is in m/s, {_advice(place.spacing[0] if place else 1.0, speed)}; "
                "for shifts in pixels, write px and frame"
            )

    def _read_key(self) -> dict[str, str]:
        """The units that the key `units` states, by kind of quantity."""
        table = self._source.table
        given = table.get("units", "", {})
        kinds = ("position", *dict.fromkeys(_KINDS.values()))
        if not isinstance(given, Mapping):
            table.require(
                "units", is_lattice_unit(str(given)), 'give "lattice", or a table such as { velocity = "mm/s" }'
            )
            return dict.fromkeys(kinds, "lattice")
        table = table.child(given, f"{table.prefix}units")
        table.allow(*kinds)
        stated = {kind: str(table.get(kind, "")) for kind in kinds if table.has(kind)}
        for kind, text in stated.items():
            unit = None if is_lattice_unit(text) else parse_unit(text)
            table.require(
                kind, unit.powers == POWERS_OF_KIND[kind] if unit else is_lattice_unit(text), f"give a unit of {kind}"
            )
        return stated

    def _declared(self, variable: Variable, kind: str) -> Unit | str | None:
        """The array's unit: a physical one, "lattice", or None if nothing says."""
        source = self._source
        text = self._stated.get(kind, variable.unit)
        if not text:
            return "lattice" if is_own_result(source) and not any(one.unit for one in source.variables) else None
        return "lattice" if is_lattice_unit(text) else self._parsed(text, variable, kind)

    def _parsed(self, text: str, variable: Variable, kind: str) -> Unit | None:
        """None unless the text is a unit of this kind of quantity."""
        source = self._source
        unit = parse_unit(text)
        if unit and kind == "velocity" and unit.bases == {"px"} and unit.powers == POWERS_OF_KIND["length"]:
            # PIV gives the shift in pixels between two frames.
            return Unit(unit.factor, POWERS_OF_KIND[kind], frozenset({"px", "frame"}))
        if unit and unit.powers == POWERS_OF_KIND[kind]:
            return unit
        if kind == "position":
            return None
        if unit and ("/" in text or unit.powers == Powers(0, 1, 0)):
            key = source.key("units", f'{{ {kind} = "..." }}')
            raise InputError(
                f"{variable.label} is in {text}, which is not a unit of {kind}; to give the right one, {key}"
            )
        source.warn(f"{text[:40]!r} is not a known unit of {kind}, so {variable.label} is read as if it had none")
        return None

    def _factor(self, variable: Variable, kind: str) -> float | None:
        """What turns the array into lattice units, or None if it is taken to be in them already."""
        source, units = self._source, self._units
        unit = self._declared(variable, kind)
        if isinstance(unit, str):
            return None
        if unit is None:
            if units is None or (kind in ("density", "pressure") and units.density is None):
                return None
            entry = "mean" if kind == "momentum" else kind  # A result's mean is a momentum.
            source.actions.append(f"{kind} has no unit, so it is taken as {units.symbol(entry)}")
            return 1 / units.scale(entry)
        what = f"{variable.label} [{self._stated.get(kind, variable.unit)}]"
        if units is None:
            raise InputError(f"{what} is in physical units, and the case gives no scales; {self._suggest_scales()}")
        source.actions.append("converted to lattice units")
        return to_lattice(unit, kind, units, what)

    def _suggest_scales(self) -> str:
        """Scales that suit the file: its own spacing if it gives one, and a speed that the method can take."""
        arrays = self._grid.arrays
        sizes: dict[str, Array] = {}
        bases: set[str] = set()
        for meaning, variable in self._values.items():
            if meaning in arrays and meaning in _KINDS:
                unit = self._declared(variable, _KINDS[meaning])
                if isinstance(unit, Unit):
                    in_fluid = np.nan_to_num(np.where(self._fluid, arrays[meaning], 0), posinf=0, neginf=0)
                    sizes[meaning] = np.abs(in_fluid) * unit.factor
                    bases |= unit.bases
        length = "px" if "px" in bases else "m"
        time = "frame" if "frame" in bases else "s"
        speed, density = _speed_and_density(sizes)
        return _advice(self._suggest_dx(length), speed, length, time, density)

    def _suggest_dx(self, length: str) -> float:
        """The file's spacing in this unit of length, or else a millimetre or a pixel."""
        place = placement(self._source, self._grid)
        unit = self._lengths[0]
        if place and isinstance(unit, Unit) and unit.bases == {length}:
            return float(place.spacing[0] * unit.factor)
        if place and unit is None and not self._is_geographic:
            return float(place.spacing[0])
        return 1e-3 if length == "m" else 1.0

    def _check_spacing(self, units: Units) -> None:
        """The file's spacing must be dx. An initial file's first point then becomes the origin of the results."""
        source = self._source
        place = placement(source, self._grid)
        if not place or "lattice" in self._lengths or self._is_geographic:
            return
        declared = [unit for unit in self._lengths if isinstance(unit, Unit) and unit.bases == {units.length}]
        is_declared = len(declared) == len(self._lengths)
        factors = [unit.factor for unit in declared] if is_declared else 1
        spacing = place.spacing * factors
        if np.allclose(spacing, units.dx, rtol=_SAME_SPACING, atol=0):
            source.origin = tuple((place.origin * factors).tolist())
            return
        apart = " by ".join(dict.fromkeys(f"{step:.6g}" for step in spacing))
        if is_declared:
            raise InputError(
                f"its points are {apart} {units.length} apart, and units.dx is {units.dx:.6g}; "
                f"correct dx, or change the size and {source.key('resample', 'true')}"
            )
        if not (any(self._lengths) or np.allclose(spacing, 1)):
            unit = _unit_that_gives_dx(spacing, units)
            way = "if they are no lengths" if unit == "lattice" else f"if they are in {unit}"
            key = source.key("units", as_toml({"position": unit}))
            source.warn(f"its points are {apart} apart, and dx is {units.dx:.6g} {units.length}; {way}, {key}")


def _unit_that_gives_dx(spacing: Array, units: Units) -> str:
    """The unit of length in which the spacing is dx, or "lattice" if there is none."""
    for name, metres in _LENGTHS.items():
        if units.length == "m" and np.allclose(spacing * metres, units.dx, rtol=_SAME_SPACING, atol=0):
            return name
    return "lattice"


def _speed_and_density(sizes: dict[str, Array]) -> tuple[float, float | None]:
    """The highest speed, and a typical density if the file needs one. `sizes` are absolute values, by meaning."""
    squares = (size**2 for meaning, size in sizes.items() if _KINDS[meaning] in ("velocity", "momentum"))
    speed = float(np.sqrt(sum(squares, np.zeros(1))).max())
    if {"density", "pressure", "jx"}.isdisjoint(sizes):
        return speed, None
    densities = sizes.get("density", np.zeros(1))
    density = float(np.median(densities[densities > 0])) if densities.any() else _WATER
    return (speed / density if "jx" in sizes else speed), density


def _is_angle(variable: Variable) -> bool:
    return variable.unit.lower().startswith("degree") or any(
        spelling(variable.name) in f[:2] for f in GEOGRAPHIC.families
    )


def _advice(dx: float, speed: float, length: str = "m", time: str = "s", density: float | None = None) -> str:
    scales = f'dx = "{dx:.6g} {length}", dt = "{_GOOD_SPEED * dx / speed if speed else 1e-3:.1g} {time}"'
    if density is not None:
        scales += f', density = "{density:.4g} kg/m^3"'
    return (
        f"add a line such as units = {{ {scales} }} above the first [table], "
        "where dx is the distance between sites and dt the time of a step"
    )
