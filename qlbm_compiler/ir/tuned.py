"""The operations of the tuned method, into which the algorithm passes rewrite the paper's. See docs/method.md.

The state is `f (x) rest + balance d (x) d`, where d is the deviation of the linear scheme from the rest state. Each
side of the tensor product is a `Factor`: a position register and a channel register. `PrepareMoments` loads that state.
A step is `CollideMoments`, `ChangeBasis` to populations, streaming (`PhaseStream` in Fourier space), and the change
back. The terms of the preparation and the collision are in `terms.py`.

Each axis of a channel register has two qubits, `sign` and `moving`. As populations, plus is |0, 1>, minus is |1, 1>,
and rest is |+, 0>; with that choice the change to moments needs one CX. As Hermite moments, they hold a `Code`.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from qlbm_compiler.ir.meaning import POPULATIONS, Axes, Code, FactorMeaning, Meaning, ModeWeights
from qlbm_compiler.ir.operation import WORK, Factor, OnOperands, Operation, Qubit, Qubits, show
from qlbm_compiler.ir.terms import BoundaryTerm, Coupling, Positions, ProductTerm, Relaxation
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_orders

ONE_HOT: Code = (0b00, 0b01, 0b10)
NESTED: Code = (0b00, 0b11, 0b10)
FIRST_ORDER: Code = (0b0, 0b1, 0b0)
"""One qubit an axis, for a field with no moment of order 2."""

_IN_SITES = Positions()

Parity = Qubits
"""The exclusive or of some qubits."""


def moment_codes(code: Code, dimension: int, sector_qubits: int = 0) -> list[int]:
    """The value of a whole channel register for each moment. With the qubits of a sector above it, for each entry."""
    width = max(code).bit_length()
    codes = [sum(code[n] << width * axis for axis, n in enumerate(orders)) for orders in moment_orders(dimension)]
    return [value + (sector << width * dimension) for sector in range(2**sector_qubits) for value in codes]


def axis_pair(channel: Qubits, axis: int) -> tuple[Qubit, Qubit]:
    return channel[2 * axis], channel[2 * axis + 1]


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
    product: ProductTerm
    positions: Positions = _IN_SITES
    linear: bool = True
    """Whether f starts with d. Without that, it ends as the rest state and what the coupling has added."""

    @property
    def fourier(self) -> bool:
        return self.positions.fourier

    @cached_property
    def second(self) -> Field:
        """d as the second factor holds it."""
        return self.product.second(self.deviation, self.positions)

    @property
    def is_source(self) -> Array:
        """For each component of the deviation."""
        first = self.factors[0]
        return np.repeat(np.arange(2 ** len(first.sector)) % 2 * len(first.source) == 1, 3 ** len(first.position))

    @cached_property
    def norms(self) -> tuple[float, float]:
        """Of the d in f, and of d (x) d before the balance."""
        norm = self.deviation.norm()
        return norm if self.linear else 0.0, norm * self.second.norm() if len(self.factors) == 2 else 0

    @property
    def qubits(self) -> Qubits:
        return tuple(qubit for factor in self.factors for qubit in factor.qubits)

    @property
    def normalisation(self) -> float:
        return math.hypot(self.rest, self.norms[0], self.product.balance * self.norms[1])

    def with_product(self, **changes: Any) -> Self:
        return replace(self, product=replace(self.product, **changes))

    def with_positions(self, **changes: Any) -> Self:
        return replace(self, positions=replace(self.positions, **changes))

    def validation_error(self) -> str | None:
        if self.product.mode_weights and not (self.fourier and self.factors[1:]):
            return "mode weights need a second factor in modes"
        return None if self.linear or self.factors[1:] else "it leaves d out of its only factor"

    def takes(self, state: Meaning) -> Meaning:
        return Meaning()

    def gives(self, state: Meaning) -> Meaning:
        skipped = self.positions.skipped if self.fourier else (0, 0, 0)
        factors = (FactorMeaning.of(f, code, skipped) for f, code in zip(self.factors, self.codes, strict=True))
        state = Meaning(tuple(factors), "modes" if self.fourier else "sites")
        return replace(state, balance=self.product.balance, mode_weights=self.product.mode_weights)

    def __str__(self) -> str:
        facts = [str(self.deviation), f"balance={self.product.balance:.6g}", f"norm={self.normalisation:.6g}"]
        if not self.linear:
            facts.append("not in f")
        if self.product.mode_weights:
            facts.append("mode weights")
        return f"prepare_{'modes' if self.fourier else 'moments'}({', '.join(facts)}) {show(self.qubits)}"


@dataclass(frozen=True)
class MomentCollision(Operation):
    """What all collisions in moments share: registers, terms and meaning. A subclass says what matrix they make."""

    factors: tuple[Factor, ...]
    codes: tuple[Code, ...]
    herald: Qubit
    """The coupling ancilla, which is post-selected on zero afterwards."""
    relaxation: Relaxation
    coupling: Coupling
    fourier: bool = False
    final: bool = False
    """Whether it is the last collision, so that only the part in which the second factor ends at rest must be right."""

    @property
    def qubits(self) -> Qubits:
        first, *others = self.factors
        return (*first.channel, *first.sector, *(qubit for second in others for qubit in second.qubits), self.herald)

    @property
    def relative_coupling(self) -> float:
        """The coupling's strength, in units of the amplitude that relaxation frees for it."""
        return self.coupling.strength / self.relaxation.headroom

    def with_strength(self, strength: float) -> Self:
        return replace(self, coupling=replace(self.coupling, strength=strength))

    def validation_error(self) -> str | None:
        return None if self.relaxation.slowest < 1 else "1 - omega must lie between -1 and 1"

    def takes(self, state: Meaning) -> Meaning:
        for factor, code in zip(self.factors, self.codes, strict=True):
            state = state.with_factor(state.factor_of(factor.channel[0]), code=code)
        weights = self._mode_weights(state.factors[-1].axes)
        return replace(state, space="modes" if self.fourier else "sites", order=None, flag=None, mode_weights=weights)

    def _mode_weights(self, axes: Axes) -> ModeWeights:
        """Those that the coupling multiplies by, if the second position register holds these parities."""
        if not self.coupling.angles:
            return ()
        angles = self.coupling.projection(self.factors[1])
        return tuple((axis, mask, angles[q]) for axis, masks in enumerate(axes) for q, mask in masks.items())

    def gives(self, state: Meaning) -> Meaning:
        first, *others = state.factors
        state = state.collided(self.herald)
        return replace(state, factors=(first,), frame="absolute", spent=others[0]) if self.final and others else state


@dataclass(frozen=True)
class CollideMoments(MomentCollision):
    """The collision for any state, block-encoded: `(A (x) A + B + boundary terms) / normalisation`.

    On D3Q27 its gates are right only where the state at x1 = x2 is symmetric in the two factors, as d (x) d is.
    """

    boundary_terms: tuple[BoundaryTerm, ...] = ()

    @property
    def boundary_couplings(self) -> list[tuple[BoundaryTerm, float]]:
        """Each boundary term that adds anything, with its strength."""
        return [(term, strength) for term in self.boundary_terms if (strength := self.coupling.strength * term.ratio)]

    @property
    def qubits(self) -> Qubits:
        return (*(self.factors[0].site if self.boundary_terms else ()), *super().qubits)

    @property
    def normalisation(self) -> float:
        """B fits beside the relaxation. Each boundary term is a linear combination of unitaries of its own."""
        at_boundaries = math.prod(1 + abs(strength) for _, strength in self.boundary_couplings)
        return math.hypot(1, self.relative_coupling) * at_boundaries

    def __str__(self) -> str:
        return (
            f"collide_{'modes' if self.fourier else 'moments'}({self.relaxation}, "
            f"coupling={self.coupling.strength:.6g}, normalisation={self.normalisation:.6g}"
            f"{', final' if self.final else ''}) {show(self.qubits[:-1])} herald {self.herald}"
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

    def adjoint(self) -> "ChangeBasis":
        return replace(self, to_moments=not self.to_moments)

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

    def adjoint(self) -> "PhaseStream":
        return replace(self, terms=tuple((parity, -turns) for parity, turns in self.terms))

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
    subtract: bool = False
    """Whether it runs backwards. `small` then describes the result."""

    @property
    def qubits(self) -> Qubits:
        return self.target + self.source

    def validation_error(self) -> str | None:
        return None if self.source and len(self.target) - len(self.source) in (0, 1) else "the registers do not match"

    def adjoint(self) -> "Add":
        return replace(self, subtract=not self.subtract)

    def __str__(self) -> str:
        return ("subtract {} from {}" if self.subtract else "add {} to {}").format(show(self.source), show(self.target))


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

    def adjoint(self) -> "Fourier":
        return Fourier(self.operands[::-1], -self.sign)

    def __str__(self) -> str:
        return f"{'inverse_' if self.sign > 0 else ''}fourier {show(self.operands)}"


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
