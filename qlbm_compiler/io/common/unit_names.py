"""Units as people write them. Pint does the arithmetic, and is loaded only for a physical unit."""

import re
import unicodedata
from functools import cache
from typing import Any, NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.physics.units import POWERS, Powers, Units

POWERS_OF_KIND = POWERS | {"momentum": Powers(1, 1, -1)}
_OF_THE_LATTICE = re.compile(
    r"(lattice|units?|lbm?|lbu|lu|ts|tu|lt|mu|cells?|sites?|nodes?|(time)?steps?|iter(ations?)?|[dδ][xt]|[\d\W_])+"
)
_PLAIN = re.compile(r"(?!.*\^[^a-zA-Zμ]*\^)(?!.*\d\d)[a-zA-Zμ\d ()*/^-]{1,30}")
"""No towers of powers, which Pint would work out."""


class Unit(NamedTuple):
    factor: float
    """To kilograms, to metres or pixels, and to seconds or frames."""
    powers: Powers
    bases: frozenset[str]
    """Those of m, px, s and frame that it is made of."""


def is_lattice_unit(text: str) -> bool:
    return bool(_OF_THE_LATTICE.fullmatch(text[:40].lower().replace(".", "")))


def parse_unit(text: str) -> Unit | None:
    """None unless it is made of mass, length and time."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("**", "^").strip()
    text = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", re.sub("[.·⋅]", " ", re.sub("[{}]", "", text)))
    if is_lattice_unit(text) or not _PLAIN.fullmatch(text):
        return None
    text = re.sub(r"(?i)\b(px|pix|pixels?)\b", "image_pixel", text)
    text = re.sub(r"(?i)\b(frames?|fr|dt|deltat)\b", "image_frame", text)
    try:
        quantity = _registry().Quantity(1.0, text.lower() if text.isupper() and "/S" in text else text).to_base_units()
    except Exception:  # Pint raises errors of many kinds for text that is no unit.
        return None
    powers = dict(quantity.unit_items())
    names = {"meter": "m", "image_pixel": "px", "second": "s", "image_frame": "frame"}
    if not powers or set(powers) - {"kilogram", *names}:
        return None
    mass, metres, pixels, seconds, frames = (int(powers.get(name, 0)) for name in ("kilogram", *names))
    bases = frozenset(short for name, short in names.items() if name in powers)
    return Unit(float(quantity.magnitude), Powers(mass, metres + pixels + 3 * mass, seconds + frames), bases)


def to_lattice(unit: Unit, kind: str, units: Units, what: str) -> float:
    """The factor from this unit of a `kind` in `POWERS_OF_KIND` to lattice units."""
    if unit.powers != POWERS_OF_KIND[kind]:
        raise InputError(f"{what} is not in a unit of {kind}")
    if foreign := unit.bases - {units.length, units.time}:
        raise InputError(
            f"{what} is measured in {' and '.join(sorted(foreign))}, and [units] in {units.length} and {units.time}; "
            "give dx and dt in the same kind of unit"
        )
    if unit.powers.density and units.density is None:
        raise InputError(f"{what} needs the fluid's density; add a line such as density = 998 to [units]")
    return unit.factor / units.factor(unit.powers)


def parse_quantity(text: str) -> tuple[float, Unit] | None:
    """Such as "0.5 mm"."""
    found = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\S.*)", text[:100])
    unit = found and parse_unit(found[2])
    return (float(found[1]), unit) if found and unit else None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("image_pixel = [image_length]")
    registry.define("image_frame = [image_time]")
    return registry
