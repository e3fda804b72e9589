"""What a signed readout asks for: a field, or one vector that is a weighted sum over the sites."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.ir.signal import Channels
from qlbm_compiler.physics.drag import bounce_forces, felt, link_counts, link_forces, link_sums, steady_drag
from qlbm_compiler.physics.field import DenseField, Field, ModalField, signed_modes
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.orders import Mode
from qlbm_compiler.physics.walls import Box, Walls

POPULATIONS = "populations"
READOUTS = (POPULATIONS, "flow", "nonlinear", "mode", "mean", "drag")


@dataclass(frozen=True, eq=False)
class Quantity:
    """What is read of a flow on this lattice, with these walls."""

    lattice: Lattice
    size: Size
    walls: Walls | None

    name: ClassVar[str]
    entry: ClassVar[str]
    """The entry of the result by which its accuracy is judged."""
    momenta: ClassVar[bool] = True
    """Whether density and momentum are enough to give it."""
    goal: ClassVar[float] = 0.01
    """The relative error for which shots are forecast."""

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.lattice, self.momenta)

    @property
    def rows(self) -> Array:
        """What each channel adds to each component, indexed [channel, component]."""
        return self.channels.velocities

    @property
    def fluid_sites(self) -> int:
        return math.prod(self.size) - (self.walls.count() if self.walls else 0)

    def weights(self, sites: Array) -> Array:
        """How much each of the sites [n, axis] counts, indexed [n, channel] or [n, 1]."""
        return ~self.walls.holds(sites)[:, None] * 1.0 if self.walls else np.ones((len(sites), 1))

    def bandwidth(self, band: Array | None) -> Array | float:
        """The noise variance that the quantity gathers from these modes, or from all, in units of that of one mode."""
        return math.prod(self.size) if band is None else len(band)

    def on(self, size: Size, walls: Walls | None) -> Self | None:
        """The same quantity of the same flow on a coarser lattice; None if that cannot hold it."""
        return replace(self, size=size, walls=walls)

    def __str__(self) -> str:
        return self.name


class Flow(Quantity):
    """The density and the velocity at every site."""

    name = "flow"
    entry = "u"


class Nonlinear(Quantity):
    """What the quadratic term has added to f. Its error is weighted by 1 / sqrt(w), like the amplitudes."""

    name = "nonlinear"
    entry = "f_nonlinear"
    momenta = False
    goal = 0.1

    @property
    def rows(self) -> Array:
        return np.diag(self.lattice.weights**-0.5)


class Sum(Quantity, ABC):
    """The sum, over sites and channels, of the deviation from rest times `weights` times `rows`."""

    @property
    @abstractmethod
    def squared_weights(self) -> Array | float:
        """The sum of the squared weights over the sites, for each channel."""

    def spectrum(self, modes: Array) -> Array:
        """The sum of the weights times exp(i k . x), for modes [n, axis]. There must be no walls."""
        raise NotImplementedError

    def of(self, signal: Field) -> Array:
        """The sum for a field in its channels. It need not be finite at solid sites."""
        if isinstance(signal, ModalField) and not self.walls:
            return np.asarray(self.spectrum(signal.modes) @ signal.coefficients @ self.rows)
        values = np.nan_to_num(signal.to_array()).reshape(math.prod(self.size), -1)
        return np.asarray((self.weights_everywhere * values).sum(axis=0) @ self.rows)

    @cached_property
    def weights_everywhere(self) -> Array:
        return self.weights(np.indices(self.size).reshape(len(self.size), -1).T)

    def rows_at(self, sites: Array, channels: Array) -> Array:
        """The `rows` of these populations."""
        return np.asarray(self.rows[channels])

    def of_rest(self, excess: float, density: float) -> Array | float:
        """The sum for a fluid at rest, whose density is this much above rho0."""
        return 0.0

    def bandwidth(self, band: Array | None) -> Array | float:
        if band is None:
            return math.prod(self.size) * self.squared_weights
        return float((np.abs(self.spectrum(band)) ** 2).sum())


@dataclass(frozen=True, eq=False)
class FourierMode(Sum):
    """The mean of j exp(-i k . x) over all sites, where a solid site has no momentum."""

    numbers: Mode

    name = entry = "mode"

    @property
    def mode(self) -> Mode:
        return tuple(number % sites for number, sites in zip(self.numbers, self.size, strict=True))

    @property
    def squared_weights(self) -> float:
        return self.fluid_sites / math.prod(self.size) ** 2

    def weights(self, sites: Array) -> Array:
        turns = (sites * self.mode % self.size / self.size).sum(axis=1, keepdims=True)
        return np.asarray(super().weights(sites) * np.exp(-2j * np.pi * turns) / math.prod(self.size))

    def spectrum(self, modes: Array) -> Array:
        return np.asarray((modes == self.mode).all(axis=1) + 0j)

    def on(self, size: Size, walls: Walls | None) -> Self | None:
        numbers = signed_modes(np.array(self.mode), self.size)
        is_resolved = size == self.size or (4 * np.abs(numbers) <= size).all()
        return replace(self, size=size, walls=walls, numbers=tuple(numbers.tolist())) if is_resolved else None

    def __str__(self) -> str:
        return f"mode:{','.join(map(str, self.numbers))}"


@dataclass(frozen=True, eq=False)
class Mean(Sum):
    """The mean momentum of the fluid sites of a box."""

    box: Box

    name = entry = "mean"

    @cached_property
    def count(self) -> int:
        volume = math.prod(map(len, self.box))
        if self.walls is None:
            return volume
        if self.walls.mask is not None:
            return volume - int(self.walls.solid()[tuple(slice(span.start, span.stop) for span in self.box)].sum())
        return Walls(self.size, (self.box, *self.walls.boxes)).count() - self.walls.count()

    @property
    def squared_weights(self) -> float:
        return 1 / self.count

    def weights(self, sites: Array) -> Array:
        return np.asarray(super().weights(sites) * Walls(self.size, (self.box,)).holds(sites)[:, None] / self.count)

    def spectrum(self, modes: Array) -> Array:
        factors = np.ones(len(modes), dtype=complex)
        for k, span, sites in zip(modes.T, self.box, self.size, strict=True):
            # A geometric series. Whole numbers keep the angles exact on a large lattice.
            ends, step = (np.expm1(2j * np.pi * _signed(k * n, sites) / sites) for n in (len(span), 1))
            series = np.divide(ends, len(span) * step, out=np.ones_like(step), where=k != 0)
            factors *= series * np.exp(2j * np.pi * _signed(k * span.start, sites) / sites)
        return factors

    def on(self, size: Size, walls: Walls | None) -> Self | None:
        spans = zip(self.box, self.size, size, strict=True)
        box = tuple(range(span.start * new // old, -(-span.stop * new // old)) for span, old, new in spans)
        mean = replace(self, size=size, walls=walls, box=box)
        return mean if mean.count else None

    def mean_of(self, field: Field) -> Array:
        """Of each component of any field."""
        if isinstance(field, ModalField) and not self.walls:
            return np.asarray((self.spectrum(field.modes) @ field.coefficients).real)
        values = np.nan_to_num(field.to_array()).reshape(math.prod(self.size), -1)
        return np.asarray((self.weights_everywhere * values).sum(axis=0))

    def velocity(self, momentum: Array, density: float, force: Field | None, rest_density: float) -> Array:
        """The region's momentum over its mass. As in u, half a step of any force counts."""
        pushed = rest_density / 2 * self.mean_of(force) if force else 0.0
        return np.asarray((momentum + pushed) / density)

    def __str__(self) -> str:
        return f"mean:{','.join(f'{span.start}:{span.stop - 1}' for span in self.box)}"


class MeanDensity(Mean):
    """The mean density of the same sites, less that at rest. The programs that read their momentum give it too."""

    @property
    def rows(self) -> Array:
        return np.ones((len(self.channels.weights), 1))


@dataclass(frozen=True, eq=False)
class Drag(Sum):
    """The force on an obstacle in the last step."""

    walls: Walls
    obstacle: int

    name = entry = "drag"
    momenta = False

    @property
    def rows(self) -> Array:
        return bounce_forces(self.lattice)

    @cached_property
    def squared_weights(self) -> Array:
        return link_counts(self.lattice, self.walls, self.obstacle)

    def weights(self, sites: Array) -> Array:
        return np.asarray((link_forces(self.lattice, self.walls, sites)[0] == self.obstacle) * 1.0)

    def rows_at(self, sites: Array, channels: Array) -> Array:
        return np.asarray(self.rows[channels] * felt(self.lattice, self.walls, sites, channels))

    def of(self, signal: Field) -> Array:
        return np.asarray(link_sums(self.lattice, self.walls, signal.to_array())[self.obstacle])

    def of_rest(self, excess: float, density: float) -> Array:
        at_rest = (self.squared_weights * self.lattice.weights) @ self.rows
        if self.walls.slip is not None or self.walls.outlets is not None:
            at_rest = self.of(DenseField(np.broadcast_to(self.lattice.weights, (*self.size, len(self.rows)))))
        return np.asarray(excess * at_rest + steady_drag(self.lattice, self.walls, self.obstacle, density))

    def on(self, size: Size, walls: Walls | None) -> Self | None:
        drag = super().on(size, walls)
        return drag if drag and walls and walls.obstacles and drag.squared_weights.any() else None

    def __str__(self) -> str:
        return f"drag:{self.obstacle}"


def is_populations(text: object) -> bool:
    return "".join(str(text).lower().split()) == POPULATIONS


def parse_readout(text: object, lattice: Lattice, size: Size, walls: Walls | None, steps: int) -> Quantity | None:
    """What `--readout` asks of this flow; None for the populations."""
    if not isinstance(text, str):
        raise InputError(f"the readout is {text!r}; give a name such as 'flow' or 'mode:1,0'")
    name, colon, detail = "".join(text.lower().split()).partition(":")
    where = lattice, size, walls
    match name:
        case "populations" | "flow" | "nonlinear" if colon:
            raise InputError(f"the readout {name} takes nothing after it, and is given as {text!r}")
        case "populations":
            return None
        case "flow":
            return Flow(*where)
        case "nonlinear":
            return Nonlinear(*where)
        case "mode":
            return FourierMode(*where, _wave_numbers(text, detail, size))
        case "mean":
            box = parse_region(detail, size, f"the readout {text!r}") if colon else tuple(map(range, size))
            mean = Mean(*where, box)
            if not mean.count:
                raise InputError(f"the readout {text!r} covers only solid sites; choose another region")
            return mean
        case "drag":
            return _drag(text, detail if colon else "0", lattice, walls, steps)
    raise unknown("readout", name, READOUTS)


def parse_region(text: str, size: Size, what: str) -> Box:
    """`first:last` for each axis, with both ends included. One number is one site."""
    text = text.replace(" ", "")
    if re.fullmatch(r"\d{1,9}(:\d{1,9})?(,\d{1,9}(:\d{1,9})?)*", text):
        spans = [span.split(":") for span in text.split(",")]
        box = tuple(range(int(span[0]), int(span[-1]) + 1) for span in spans)
        if len(box) == len(size) and all(span and span.stop <= n for span, n in zip(box, size, strict=True)):
            return box
    raise InputError(f"{what} must give first:last sites for each axis, within {','.join(f'0:{n - 1}' for n in size)}")


def _wave_numbers(text: str, detail: str, size: Size) -> Mode:
    if not re.fullmatch(",".join([r"[-+]?\d{1,9}"] * len(size)), detail):
        example = ",".join("100"[: len(size)])
        raise InputError(f"the readout {text!r} must give a whole wave number for each axis, as in mode:{example}")
    numbers = tuple(map(int, detail.split(",")))
    if any(abs(number) >= sites for number, sites in zip(numbers, size, strict=True)):
        sites = "x".join(map(str, size))
        raise InputError(f"the readout {text!r} has more waves than {sites} sites hold; count whole waves on each axis")
    return numbers


def _drag(text: str, detail: str, lattice: Lattice, walls: Walls | None, steps: int) -> Drag:
    if not (walls and walls.obstacles):
        raise InputError("the readout drag needs an obstacle, and this case has none")
    if not (re.fullmatch(r"\d{1,9}", detail) and int(detail) < walls.obstacles):
        known = f"drag:0 to drag:{walls.obstacles - 1}" if walls.obstacles > 1 else "drag:0"
        raise InputError(f"the readout {text!r} names no obstacle; they count from 0, so this case has {known}")
    if not steps:
        raise InputError("the readout drag is the force in the last step, so it needs at least one step")
    drag = Drag(lattice, walls.size, walls, int(detail))
    if not drag.squared_weights.any():
        raise InputError(f"obstacle {drag.obstacle} touches no fluid, so it has no drag; other obstacles cover it")
    if walls.faces and walls.faces[drag.obstacle].density is not None:
        raise InputError(f"obstacle {drag.obstacle} is an outlet, whose drag its density fixes; choose another")
    return drag


def _signed(numbers: Array, modulus: int) -> Array:
    return np.asarray((numbers + modulus // 2) % modulus - modulus // 2)
