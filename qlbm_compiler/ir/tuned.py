"""The operations that the algorithm passes rewrite the paper's into.

Each axis of a channel register now has two qubits, `sign` and `moving`. As populations, plus is |0, 1>, minus is
|1, 1>, and rest is |+, 0>; with that choice the change to moments needs one CX. As moments, they hold a `Code`.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.ir.meaning import POPULATIONS, Code, FactorMeaning, Meaning, Tilts, tilt_weights
from qlbm_compiler.ir.operation import WORK, Factor, OnOperands, Operation, Qubit, Qubits, show
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import damping, moment_orders
from qlbm_compiler.physics.padding import shifted
from qlbm_compiler.physics.walls import Walls

ONE_HOT: Code = (0b00, 0b01, 0b10)
NESTED: Code = (0b00, 0b11, 0b10)
FIRST_ORDER: Code = (0b0, 0b1, 0b0)
"""One qubit an axis, for a field with no moment of order 2."""

PAIR_VELOCITY = (0, 0, 1, -1)
"""For each value of an axis's two qubits, as populations."""

Parity = Qubits
"""The exclusive or of some qubits."""


def moment_codes(code: Code, dimension: int, sector_qubits: int = 0) -> list[int]:
    """The value of a whole channel register for each moment. With the qubits of a sector above it, for each entry."""
    width = max(code).bit_length()
    codes = [sum(code[n] << width * axis for axis, n in enumerate(orders)) for orders in moment_orders(dimension)]
    return [value + (sector << width * dimension) for sector in range(2**sector_qubits) for value in codes]


def axis_pair(channel: Qubits, axis: int) -> tuple[Qubit, Qubit]:
    return channel[2 * axis], channel[2 * axis + 1]


class Padding(NamedTuple):
    """How a start was fitted to registers that hold more sites than its lattice."""

    unpadded: Field
    filled: tuple[int, ...]
    """The axes along which d carries on into the padding."""


@dataclass(frozen=True, eq=False)
class PrepareMoments(Operation):
    """From all zeros, make `(rest + d) (x) |rest> + balance d (x) d` in moments, normalised; `rest + d` for one factor.

    |rest> is uniform in space and of order 0, and the deviation d has no part along it. A step leaves it alone, so its
    norm `rest` may be any number. The deviation has the moments of each sector of a factor in turn.
    """

    factors: tuple[Factor, ...]
    codes: tuple[Code, ...]
    rest: float
    deviation: Field
    balance: float
    fourier: bool = False
    """Whether the position registers hold wave numbers."""
    skipped: tuple[int, ...] = (0, 0, 0)
    """For each axis, how many low bits of the wave numbers are zero. In sites, as many high bits are not held."""
    linear: bool = True
    """Whether f starts with d. Without that, it ends as the rest state and what the coupling has added."""
    tilts: Tilts = ()
    flag: Qubit | None = None
    """A qubit to set in d (x) d."""
    tailored: bool = False
    """Whether later operations count on this very start."""
    padding: Padding | None = None
    """If set, the deviation and the rest state include the padding."""

    @cached_property
    def second(self) -> Field:
        """d as the second factor holds it. With tilts it is not a real field."""
        if not self.tilts:
            return self.deviation
        field = self.deviation.to_modes()
        weights = tilt_weights(self.tilts, field.modes << self.skipped[: len(field.size)])
        return ModalField(field.size, field.modes, field.coefficients / weights[:, None])

    @property
    def is_source(self) -> Array:
        """For each component of the deviation."""
        first = self.factors[0]
        return np.repeat(np.arange(2 ** len(first.sector)) % 2 * len(first.source) == 1, 3 ** len(first.position))

    @cached_property
    def norms(self) -> tuple[float, float]:
        """Of the d in f, and of d (x) d before the balance."""
        norm = self.deviation.norm()
        return norm * self.linear, norm * self.second.norm() if len(self.factors) == 2 else 0

    @property
    def qubits(self) -> Qubits:
        return (*(qubit for factor in self.factors for qubit in factor.qubits), *filter(None, [self.flag]))

    @property
    def normalisation(self) -> float:
        return math.hypot(self.rest, self.norms[0], self.balance * self.norms[1])

    def validation_error(self) -> str | None:
        if self.tilts and not (self.fourier and self.factors[1:]):
            return "tilts need a second factor in modes"
        if self.flag and self.linear:
            return "a flag needs f to start at rest"
        return None if self.linear or self.factors[1:] else "it leaves d out of its only factor"

    def takes(self, state: Meaning) -> Meaning:
        return Meaning()

    def gives(self, state: Meaning) -> Meaning:
        skipped = self.skipped if self.fourier else (0, 0, 0)
        factors = (FactorMeaning.of(f, code, skipped) for f, code in zip(self.factors, self.codes, strict=True))
        state = Meaning(tuple(factors), "modes" if self.fourier else "sites")
        return replace(state, flag=self.flag, balance=self.balance, tilts=self.tilts)

    def __str__(self) -> str:
        return (
            f"prepare_{'modes' if self.fourier else 'moments'}({self.deviation}, balance={self.balance:.6g}, "
            f"norm={self.normalisation:.6g}{', not in f' * (not self.linear)}{', tilted' * bool(self.tilts)}) "
            f"{show(self.qubits)}"
        )


@dataclass(frozen=True)
class CollideMoments(Operation):
    """The collision in moments, block-encoded: `(A (x) A + coupling |f><momenta at x1 = x2|) / normalisation`.

    On D3Q27 its gates are right only where the state at x1 = x2 is symmetric in the two factors, as d (x) d is.
    """

    factors: tuple[Factor, ...]
    codes: tuple[Code, ...]
    herald: Qubit
    survival: float
    """1 - omega: the share of a moment that outlasts one collision, unless it is conserved."""
    coupling: float
    fourier: bool = False
    final: bool = False
    """Only the part in which the second factor ends at rest has to be right."""
    tilts: tuple[float, ...] = ()
    """An angle for each position qubit of the second factor. The coupling takes their state cos |0> + sin |1>."""
    odd_survival: float | None = None
    """For TRT, that of the moments of odd order."""
    spares_source: bool = False
    """Whether a carried source is left undamped, which only matters if it has moments that relax. B never sees it."""
    outlets: Walls | None = None
    outlet_ratio: float = 0.0
    """A population that is about to enter one of the `outlets` gets this multiple of the coupling's term besides."""

    @property
    def outlet_coupling(self) -> float:
        return self.coupling * self.outlet_ratio if self.outlets else 0.0

    def entering(self, encoding: Encoding) -> Array:
        """Those populations, indexed by the site and then by the code of the velocity along each axis."""
        assert self.outlets
        size, position, solid = self.outlets.size, self.factors[0].position, self.outlets.solid()
        require_array(solid.size * 4 ** len(size), "the quadratic term at an outlet")
        rings = [encoding.ring(axis, qubits) for axis, qubits in enumerate(position)]
        ahead = [
            shifted(np.arange(n)[:, None], np.array(PAIR_VELOCITY), ring, n)
            for n, ring in zip(size, rings, strict=True)
        ]
        index = np.indices((*size, *[4] * len(size)), sparse=True)
        return np.asarray(solid[*(table[index[axis], index[len(size) + axis]] for axis, table in enumerate(ahead))])

    @property
    def dampings(self) -> Array:
        """The diagonal of A, for each sector of a factor in turn."""
        first = self.factors[0]
        kept = damping(len(first.position), self.survival, self.odd_survival)
        spared = [self.spares_source and first.source and sector % 2 for sector in range(2 ** len(first.sector))]
        return np.concatenate([np.ones_like(kept) if is_spared else kept for is_spared in spared])

    @property
    def most_survival(self) -> float:
        return max(abs(self.survival), abs(self.odd_survival or 0))

    @property
    def merges(self) -> dict[Qubit, float]:
        """Each position qubit of the second factor, and its angle."""
        site = self.factors[1].site if self.factors[1:] else ()
        return dict(zip(site, self.tilts or [math.pi / 4] * len(site), strict=True))

    @property
    def qubits(self) -> Qubits:
        second = self.factors[1].qubits if len(self.factors) == 2 else ()
        first = self.factors[0]
        return (*(first.qubits if self.outlets else first.channel + first.sector), *second, self.herald)

    @property
    def loss(self) -> float:
        """The amplitude that damping frees in a second-order moment of f, and that the coupling can use."""
        return math.sqrt((1 - self.survival) * (1 + self.survival))  # 1 - s^2 would cancel near tau = 1/2.

    @property
    def normalisation(self) -> float:
        return math.hypot(1, self.coupling / self.loss) * (1 + abs(self.outlet_coupling))

    def validation_error(self) -> str | None:
        return None if self.most_survival < 1 else "survival must lie between -1 and 1"

    def takes(self, state: Meaning) -> Meaning:
        for factor, code in zip(self.factors, self.codes, strict=True):
            state = state.with_factor(state.factor_of(factor.channel[0]), code=code)
        axes = state.factors[-1].axes if self.tilts else ()
        tilts = tuple((axis, mask, self.merges[q]) for axis, masks in enumerate(axes) for q, mask in masks.items())
        return replace(state, space="modes" if self.fourier else "sites", order=None, flag=None, tilts=tilts)

    def gives(self, state: Meaning) -> Meaning:
        first, *others = state.factors
        state = state.collided(self.herald)
        return replace(state, factors=(first,), frame="absolute", spent=others[0]) if self.final and others else state

    def __str__(self) -> str:
        return (
            f"collide_{'modes' if self.fourier else 'moments'}(survival={self.survival:.6g}, "
            f"{'' if self.odd_survival is None else f'odd={self.odd_survival:.6g}, '}"
            f"coupling={self.coupling:.6g}, normalisation={self.normalisation:.6g}{', final' * self.final}) "
            f"{show(self.qubits[:-1])} herald {self.herald}"
        )


@dataclass(frozen=True)
class ChangeBasis(Operation):
    """Take a channel register from weighted populations to moments, or back."""

    channel: Qubits
    code: Code
    to_moments: bool

    @property
    def qubits(self) -> Qubits:
        return self.channel

    def takes(self, state: Meaning) -> Meaning:
        return state.with_factor(state.factor_of(self.channel[0]), code=POPULATIONS if self.to_moments else self.code)

    def gives(self, state: Meaning) -> Meaning:
        held = state.factors[state.factor_of(self.channel[0])].channel
        state.require(all(qubit.register != WORK for qubit in held), "a source is still held")
        return state.with_factor(state.factor_of(self.channel[0]), code=self.code if self.to_moments else POPULATIONS)

    def __str__(self) -> str:
        return f"to_{'moments' if self.to_moments else 'populations'} {show(self.channel)}"


@dataclass(frozen=True)
class PhaseStream(Operation):
    """Streaming along one axis in Fourier space: the phase `exp(-2 pi i c sum(turns * parity))`."""

    pair: tuple[Qubit, Qubit]
    """The sign and moving qubits that hold the velocity c. If `moving` is an ancilla, a `Hold` has set it."""
    terms: tuple[tuple[Parity, Fraction], ...]

    @property
    def qubits(self) -> Qubits:
        return (*self.pair, *dict.fromkeys(qubit for parity, _ in self.terms for qubit in parity))

    def takes(self, state: Meaning) -> Meaning:
        return replace(state.with_factor(state.factor_of(self.pair[0]), code=POPULATIONS), space="modes")

    def gives(self, state: Meaning) -> Meaning:
        return state

    def __str__(self) -> str:
        terms = ", ".join(f"{turns} {show(parity)}" for parity, turns in self.terms)
        return f"phase_shift c({show(self.pair)}) * ({terms})"


@dataclass(frozen=True)
class Add(Operation):
    """Add `source` to `target`, modulo the target's size. The target may be one qubit longer."""

    target: Qubits
    source: Qubits
    small: bool = False
    """Whether the target's extra qubit is zero; or, without one, the target is within a quarter of its size of zero."""

    @property
    def qubits(self) -> Qubits:
        return self.target + self.source

    def validation_error(self) -> str | None:
        return None if self.source and len(self.target) - len(self.source) in (0, 1) else "the registers do not match"

    def __str__(self) -> str:
        return f"add {show(self.source)} to {show(self.target)}"


@dataclass(frozen=True)
class Fourier(OnOperands):
    """The transform with kernel `exp(sign 2 pi i j k / n)`. It has no swaps, so the result's bits are reversed."""

    operands: Qubits
    sign: int
    zeros: frozenset[Qubit] = frozenset()
    """Inputs known to be zero, which control nothing."""

    def phases(self, place: int) -> list[tuple[Qubit, float]]:
        """The controlled phases that qubit `place` takes from those above it, before its own Hadamard."""
        above = () if self.operands[place] in self.zeros else self.operands[place + 1 :]
        return [(qubit, self.sign * math.pi / 2**distance) for distance, qubit in enumerate(above, start=1)]

    def __str__(self) -> str:
        return f"{'inverse_' * (self.sign > 0)}fourier {show(self.operands)}"


@dataclass(frozen=True)
class Check(Operation):
    """Discard the shots in which `control` is set and some parity does not have its value."""

    control: Qubit
    tests: tuple[tuple[Parity, int], ...]

    @property
    def qubits(self) -> Qubits:
        return (self.control, *(qubit for parity, _ in self.tests for qubit in parity))

    def __str__(self) -> str:
        tests = ", ".join(f"{'^'.join(map(str, parity))} = {value}" for parity, value in self.tests)
        return f"check {tests} if {self.control}"
