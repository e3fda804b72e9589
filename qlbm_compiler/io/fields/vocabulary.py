"""The usual names of things in files, as `spelling` gives them."""

import re
import unicodedata
from typing import NamedTuple

from qlbm_compiler.physics.lattice import AXES


def spelling(name: str) -> str:
    """The name in lower case and without separators, as the tables here have it."""
    name = unicodedata.normalize("NFKC", name).lower().replace("\N{GREEK SMALL LETTER RHO}", "rho")
    return re.sub(r"[\W_]", "", name)


class Vector(NamedTuple):
    """Something with components, which a file gives as one array or as one for each."""

    meaning: str
    prefix: str
    """With an axis or a number, it makes the meaning of a component."""
    wholes: tuple[str, ...]
    """The names of one array that holds all the components."""
    families: tuple[tuple[str, ...], ...]
    """A family is a set of arrays with one for each component. Each entry has their names, in order."""


def _families(stems: str, *others: str) -> tuple[tuple[str, ...], ...]:
    """For each stem such as u: ux uy uz, xu yu zu, u0 u1 u2, and so on. `others` are families written out."""
    forms = [[f"{{}}{suffix}" for suffix in suffixes] for suffixes in (AXES, "012", "123", "ijk")]
    forms.insert(1, [f"{axis}{{}}" for axis in AXES])
    regular = [tuple(form.format(stem) for form in family) for stem in stems.split() for family in forms]
    return (*regular[:1], *(tuple(family.split()) for family in others), *regular[1:])


_VELOCITIES = "u velocity vel v velocities physvelocity latticevelocity macrovelocity velocityvector ulb"
_FORCES = "g force bodyforce acceleration accel gravity"
_POINTS = "points point position pos coordinates coordinate coords coord cellcenters"
_POPULATIONS = ("f", "populations", "pop", "pdf", "pdfs", "fin", "fi", "distributions", "distribution")
_MEASURED = (f"u{end} v{end} w{end}" for end in ("", "velocity", "vel", "component", "original", "filtered"))

VELOCITY = Vector("velocity", "u", tuple(_VELOCITIES.split()), _families(_VELOCITIES, *_MEASURED))
_MOMENTA = ("jx jy jz", "qx qy qz", "rhou rhov rhow", "rhoux rhouy rhouz", "rhovx rhovy rhovz")
MOMENTUM = Vector(
    "momentum",
    "j",
    ("j", "momentum", "mom", "rhou", "momentumdensity", "massflux"),
    _families("momentum mom", *_MOMENTA),
)
FORCE = Vector("force", "g", tuple(_FORCES.split()), _families(_FORCES, "fx fy fz", "ax ay az"))
POSITION = Vector(
    "position",
    "",
    tuple(_POINTS.split()),
    (tuple(AXES), *_families(_POINTS, "xc yc zc", "xs ys zs", "x0 x1 x2", "x1 x2 x3", "i j k", "ix iy iz")),
)
GEOGRAPHIC = POSITION._replace(wholes=(), families=(("lon", "lat", "depth"), ("longitude", "latitude", "depth")))
"""A position only in a file that gives no other."""
POPULATIONS = Vector(
    "populations",
    "f",
    _POPULATIONS,
    tuple(tuple(f"{stem}{n + first}" for n in range(27)) for stem in _POPULATIONS for first in (0, 1)),
)

SCALARS = {
    "density": ("rho", "density", "dens", "den", "densities", "physdensity", "latticedensity", "massdensity", "rholb"),
    "pressure": ("p", "pressure", "press", "pres", "prs", "physpressure", "staticpressure", "latticepressure"),
    "solid": ("solid", "issolid", "solids", "solidmask", "obstacle", "obstacles", "obst", "isobstacle", "obstaclemask"),
    "fluid": ("fluid", "isfluid", "fluidmask", "pore", "pores", "ispore", "poremask", "porespace", "porosity"),
    "material": ("material", "materials", "materialnumber", "materialnumbers", "materialid", "geometry", "geom"),
    "mask": ("mask", "masked"),
    "flags": ("flags", "flag", "invalid", "outlier", "outliers", "status"),
    "valid": ("valid", "isvalid", "vtkvalidpointmask", "chc", "vectortype", "typevector", "typevectororiginal"),
}
SCALARS["solid"] += ("wall", "walls", "iswall", "barrier", "bounceback", "grain", "grains", "solidfraction")
SCALARS["fluid"] += ("void", "voids", "isvoid", "voidmask", "voidspace", "fluidfraction")
SCALARS["material"] += ("matid", "celltype", "nodetype")

MEANINGS = {
    **{key: key for key in (*AXES, "position", "velocity", "momentum", "force", "populations", *SCALARS)},
    **{letter + axis: letter + axis for letter in "ujg" for axis in AXES},
    "u": "velocity",
    "g": "force",
    "f": "populations",
    "rho": "density",
    "p": "pressure",
}
"""The keys of `names`."""
_VECTORS = (VELOCITY, MOMENTUM, FORCE, POSITION, GEOGRAPHIC, POPULATIONS)
KNOWN = frozenset(
    name for names in (*SCALARS.values(), *(family for one in _VECTORS for family in one.families)) for name in names
)
"""The names of arrays with one number for a point."""


def words(name: str) -> list[str]:
    """In lower case: those of `poreMask_2` are pore, mask and 2."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def is_like_position(name: str) -> bool:
    """Such as X_star, xy or node_coords."""
    found = words(name)
    return bool(found) and (found[0] in (*AXES, "xy", "xyz") or not set(found).isdisjoint(POSITION.wholes))


class Purpose(NamedTuple):
    """What a file is read for."""

    role: str
    """What messages call the file."""
    example: str
    """A path to suggest."""
    vectors: tuple[Vector, ...]
    """It must give one of these; or if there are none, a map of the solid."""
    scalars: tuple[str, ...]
    """The keys of `SCALARS` that it may give."""

    def can_have(self, meaning: str) -> bool:
        vectors = (*self.vectors, POSITION)
        components = (vector.prefix + axis for vector in vectors for axis in AXES)
        return meaning in (*self.scalars, *(vector.meaning for vector in vectors), *components)


INITIAL = Purpose("initial field", "field.npy", (VELOCITY, POPULATIONS, MOMENTUM), tuple(SCALARS))
BODY_FORCE = Purpose("force field", "force.npy", (FORCE,), ())
MASK = Purpose("mask", "mask.png", (), ("solid", "fluid", "mask", "material"))
