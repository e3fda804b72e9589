"""From the units of a file to the lattice's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.common.lattice_units import past_sound
from qlbm_compiler.io.common.unit_names import POWERS_OF_KIND, Unit, is_lattice_unit, parse_unit, to_lattice
from qlbm_compiler.io.fields.fitting import placement
from qlbm_compiler.io.fields.grid import Grid
from qlbm_compiler.io.fields.source import Source, inline, is_own_result
from qlbm_compiler.io.fields.vectors import Columns
from qlbm_compiler.io.fields.vocabulary import GEOGRAPHIC, spelling
from qlbm_compiler.io.formats.contents import Variable
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array
from qlbm_compiler.physics.units import Powers

_KINDS = {"ux": "velocity", "gx": "acceleration", "density": "density", "pressure": "pressure"}
_KINDS |= {"uy": "velocity", "uz": "velocity", "gy": "acceleration", "gz": "acceleration"}
_KINDS |= dict.fromkeys(("jx", "jy", "jz"), "momentum")
_GOOD_SPEED = 0.05
_SAME_SPACING = 0.01
_LENGTHS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}


class Conversion:
    """A unit comes from the case's key `units`, or else from the file. With none it is SI if the case has scales."""

    def __init__(self, source: Source, grid: Grid, values: Columns, positions: Columns, fluid: Array) -> None:
        self._source, self._grid, self._values, self._fluid = source, grid, values, fluid
        self._units, self._stated = source.table.files.units, self._read_key()
        self._lengths = [self._declared(positions[a], "position") if grid.positions else None for a in grid.axes]
        self._is_geographic = any(map(_is_angle, positions.values()))
        self.physical: dict[str, float] = {}
        """The meanings that were converted, and by what factor."""

    def converted(self) -> Grid:
        source, arrays = self._source, dict(self._grid.arrays)
        for meaning, kind in _KINDS.items():
            if meaning in arrays and (factor := self._factor(self._values[meaning], kind)):
                with np.errstate(over="ignore"):
                    arrays[meaning] = arrays[meaning] * factor
                self.physical[meaning] = factor
        main = next(iter(self._values.values()))
        if self._units:
            self._place()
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
                f"{past_sound(speed)}. If it is in m/s, {_advice(place[1][0] if place else 1.0, speed)}; "
                "for shifts in pixels, write px and frame"
            )

    def _read_key(self) -> dict[str, str]:
        table = self._source.table
        given, kinds = table.get("units", "", {}), ("position", *dict.fromkeys(_KINDS.values()))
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
        """A physical unit, "lattice", or None if nothing says."""
        source = self._source
        if not (text := self._stated.get(kind, variable.unit)):
            return "lattice" if is_own_result(source) and not any(one.unit for one in source.variables) else None
        if is_lattice_unit(text):
            return "lattice"
        unit = parse_unit(text)
        if unit and kind == "velocity" and unit.bases == {"px"} and unit.powers == POWERS_OF_KIND["length"]:
            return Unit(
                unit.factor, POWERS_OF_KIND[kind], frozenset({"px", "frame"})
            )  # PIV's shift between two frames.
        if unit and unit.powers == POWERS_OF_KIND[kind]:
            return unit
        if unit and kind != "position" and ("/" in text or unit.powers == Powers(0, 1, 0)):
            key = source.key("units", f'{{ {kind} = "..." }}')
            raise InputError(
                f"{variable.label} is in {text}, which is not a unit of {kind}; to give the right one, {key}"
            )
        if kind != "position":
            source.warn(f"{text[:40]!r} is not a known unit of {kind}, so {variable.label} is read as if it had none")
        return None

    def _factor(self, variable: Variable, kind: str) -> float | None:
        unit, units, source = self._declared(variable, kind), self._units, self._source
        if isinstance(unit, str):
            return None
        if unit is None:
            if units is None or (kind in ("density", "pressure") and units.density is None):
                return None
            entry = "mean" if kind == "momentum" else kind  # A result's mean is a momentum.
            source.steps.append(f"{kind} has no unit, so it is taken as {units.symbol(entry)}")
            return 1 / units.scale(entry)
        what = f"{variable.label} [{self._stated.get(kind, variable.unit)}]"
        if units is None:
            raise InputError(f"{what} is in physical units, and the case gives no scales; {self._scales()}")
        source.steps.append("converted to lattice units")
        return to_lattice(unit, kind, units, what)

    def _scales(self) -> str:
        """Scales that suit the file: its own spacing if it gives one, and a speed that the method can take."""
        arrays, place, length = self._grid.arrays, placement(self._source, self._grid), self._lengths[0]
        units = {
            key: self._declared(one, _KINDS[key])
            for key, one in self._values.items()
            if key in arrays and key in _KINDS
        }
        sizes = {
            key: np.abs(np.nan_to_num(np.where(self._fluid, arrays[key], 0), posinf=0, neginf=0)) * unit.factor
            for key, unit in units.items()
            if isinstance(unit, Unit)
        }
        bases = {base for unit in units.values() if isinstance(unit, Unit) for base in unit.bases}
        metre, second = "px" if "px" in bases else "m", "frame" if "frame" in bases else "s"
        if place and isinstance(length, Unit) and length.bases == {metre}:
            dx = place[1][0] * length.factor
        else:
            dx = place[1][0] if place and length is None and not self._is_geographic else 1e-3 if metre == "m" else 1.0
        speed = np.sqrt(sum((size**2 for key, size in sizes.items() if key[0] in "uj"), np.zeros(1))).max()
        density = None
        if {"density", "pressure", "jx"}.intersection(sizes):
            density = (
                np.median(sizes["density"][sizes["density"] > 0]) if sizes.get("density", np.zeros(1)).any() else 998
            )
            if "jx" in sizes:
                speed /= density
        return _advice(dx, speed, metre, second, density)

    def _place(self) -> None:
        """The file's spacing must be dx. An initial file's first point becomes the origin of the results."""
        source, units = self._source, self._units
        if (
            not (units and (place := placement(source, self._grid)))
            or "lattice" in self._lengths
            or self._is_geographic
        ):
            return
        declared = [unit for unit in self._lengths if isinstance(unit, Unit) and unit.bases == {units.length}]
        is_declared = len(declared) == len(self._lengths)
        origin, spacing = (part * ([unit.factor for unit in declared] if is_declared else 1) for part in place)
        if np.allclose(spacing, units.dx, rtol=_SAME_SPACING, atol=0):
            source.origin = tuple(origin.tolist())
            return
        apart = " by ".join(dict.fromkeys(f"{step:.6g}" for step in spacing))
        if is_declared:
            raise InputError(
                f"its points are {apart} {units.length} apart, and units.dx is {units.dx:.6g}; "
                f"correct dx, or change the size and {source.key('resample', 'true')}"
            )
        if not (any(self._lengths) or np.allclose(spacing, 1)):
            fitting = (
                name for name, metres in _LENGTHS.items() if np.allclose(spacing * metres, units.dx, _SAME_SPACING, 0)
            )
            unit = next(fitting, "lattice") if units.length == "m" else "lattice"
            way = "if they are no lengths" if unit == "lattice" else f"if they are in {unit}"
            key = source.key("units", inline({"position": unit}))
            source.warn(f"its points are {apart} apart, and dx is {units.dx:.6g} {units.length}; {way}, {key}")


def _is_angle(variable: Variable) -> bool:
    return variable.unit.lower().startswith("degree") or any(
        spelling(variable.name) in f[:2] for f in GEOGRAPHIC.families
    )


def _advice(dx: float, speed: float, metre: str = "m", second: str = "s", density: float | None = None) -> str:
    scales = f'dx = "{dx:.6g} {metre}", dt = "{_GOOD_SPEED * dx / speed if speed else 1e-3:.1g} {second}"'
    scales += "" if density is None else f', density = "{density:.4g} kg/m^3"'
    return (
        f"add a line such as units = {{ {scales} }} above the first [table], "
        "where dx is the distance between sites and dt the time of a step"
    )
