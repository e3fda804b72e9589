"""What the lattice's units stand for."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qlbm_compiler.physics.lattice import Array


class Powers(NamedTuple):
    """The powers of density, length and time in a unit."""

    density: int
    length: int
    time: int


POWERS = {
    "position": Powers(0, 1, 0),
    "length": Powers(0, 1, 0),
    "time": Powers(0, 0, 1),
    "velocity": Powers(0, 1, -1),
    "acceleration": Powers(0, 1, -2),
    "viscosity": Powers(0, 2, -1),
    "density": Powers(1, 0, 0),
    "pressure": Powers(1, 2, -2),
}


@dataclass(frozen=True)
class Units:
    """The physical size of a site, a step and a density of 1. Nothing that is compiled depends on them."""

    dx: float
    dt: float
    density: float | None
    """In kg/m^3. Without it, densities stay relative."""
    origin: tuple[float, ...]
    """The position of site 0."""
    length: str = "m"
    """The unit of `dx`: m or px."""
    time: str = "s"
    """The unit of `dt`: s or frame."""

    def scale(self, entry: str) -> float:
        """What turns an entry of a result, such as `u` or `drag_stderr`, from lattice units to those of `symbol`."""
        return self.factor(self._powers(entry))

    def symbol(self, entry: str) -> str:
        """Such as m/s. It is empty for an entry that stays in lattice units."""
        density, length, time = self._powers(entry)
        mass = density if self.density else 0
        powers = (("kg", mass), (self.length, length - 3 * mass), (self.time, time))
        above = [_raised(name, n) for name, n in powers if n > 0]
        below = [_raised(name, -n) for name, n in powers if n < 0]
        if not below:
            return " ".join(above)
        return f"{' '.join(above) or 1}/" + (f"({' '.join(below)})" if len(below) > 1 else below[0])

    def factor(self, powers: Powers) -> float:
        return float((self.density or 1.0) ** powers.density * self.dx**powers.length * self.dt**powers.time)

    def _powers(self, entry: str) -> Powers:
        """A sum over sites is an integral, so in 2D it is per unit of depth."""
        axes = len(self.origin)
        of_results = {
            "rho": POWERS["density"],
            "u": POWERS["velocity"],
            "vorticity": Powers(0, 0, -1),
            "enstrophy": Powers(0, axes, -2),
            "kinetic": Powers(1, axes + 2, -2),
            **dict.fromkeys(("mode", "mean"), Powers(1, 1, -1)),
            **dict.fromkeys(("drag", "drags"), Powers(1, axes + 1, -2)),
        }
        return (POWERS | of_results).get(entry.partition("_")[0], Powers(0, 0, 0))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"origin": list(self.origin)}

    @staticmethod
    def from_dict(data: Any, axes: int) -> "Units":
        """It raises ValueError for scales that no case can have."""
        density = None if data["density"] is None else float(data["density"])
        origin = tuple(map(float, data["origin"]))
        units = Units(float(data["dx"]), float(data["dt"]), density, origin, str(data["length"]), str(data["time"]))
        if not (
            all(map(is_scale, (units.dx, units.dt, 1.0 if density is None else density)))
            and len(origin) == axes
            and all(map(math.isfinite, origin))
            and units.length in ("m", "px")
            and units.time in ("s", "frame")
        ):
            raise ValueError("its units are impossible")
        return units


def _raised(unit: str, power: int) -> str:
    return unit if power == 1 else f"{unit}^{power}"


def is_scale(value: float) -> bool:
    """Within these bounds no product of scales overflows."""
    return 1e-30 <= value <= 1e30


def physical(units: Units | None, entries: dict[str, Array]) -> dict[str, Array]:
    """The entries of a result, in the units of `Units.symbol`."""
    if units is None:
        return entries
    return {name: values * units.scale(name) if units.symbol(name) else values for name, values in entries.items()}


def labelled(units: Units | None, entry: str, label: str = "") -> str:
    """Such as `u [m/s]`."""
    symbol = units.symbol(entry) if units else ""
    name = label or entry
    return f"{name} [{symbol}]" if symbol else name
