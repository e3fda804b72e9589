"""Operations for one known initial state: the rest state beside d (x) d, with nothing yet in f.

The pass `tailor-steps` makes them, and `passes/synthesis/tailored.py` gives their gates. The collisions are right only
on the moments and modes that this state can reach, and none has a normalisation. What a general collision would discard
at once, they leave outside the rest state of the second factor. Nothing brings it back, so the readout discards it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from qlbm_compiler.ir.meaning import Axes, FactorMeaning, Meaning
from qlbm_compiler.ir.operation import Qubit, Qubits, show
from qlbm_compiler.ir.tuned import FIRST_ORDER, ONE_HOT, MomentCollision, PrepareMoments

Aims = tuple[tuple[int, tuple[float, ...]], ...]
"""For each axis along which the second factor has momentum, an angle for each of its position qubits."""


def recoded(axes: Axes, recoding: Iterable[tuple[Qubit, Qubit]]) -> Axes:
    """The masks of a position register after some CXs, each within one axis."""
    for control, target in recoding:
        axes = tuple({**masks, target: masks[target] ^ masks[control]} if target in masks else masks for masks in axes)
    return axes


@dataclass(frozen=True, eq=False)
class PrepareTailored(PrepareMoments):
    """A preparation whose very state the later operations count on, so that no pass may change it."""

    flag: Qubit | None = None
    """A qubit to set in d (x) d."""

    @staticmethod
    def of(prepare: PrepareMoments, flag: Qubit | None) -> "PrepareTailored":
        return PrepareTailored(**{field.name: getattr(prepare, field.name) for field in fields(prepare)}, flag=flag)

    @property
    def qubits(self) -> Qubits:
        return (*super().qubits, self.flag) if self.flag else super().qubits

    def validation_error(self) -> str | None:
        return "a flag needs f to start at rest" if self.flag and self.linear else super().validation_error()

    def gives(self, state: Meaning) -> Meaning:
        return replace(super().gives(state), flag=self.flag)


def flag_of(prepare: PrepareMoments) -> Qubit | None:
    return prepare.flag if isinstance(prepare, PrepareTailored) else None


@dataclass(frozen=True, kw_only=True)
class AimedCollision(MomentCollision):
    """Its coupling is aimed: for each component of momentum, it projects on the wave numbers that this one can have."""

    aims: Aims
    """Each qubit is projected on cos |0> + sin |1> of its angle, in place of the coupling's own angles."""
    gain: float
    """How much more amplitude that gives it, on each of the flow's modes."""
    recoding: tuple[tuple[Qubit, Qubit], ...]
    """Control and target of each CX that the second wave number takes first. Mode weights and aims apply after them."""

    def validation_error(self) -> str | None:
        if not (self.fourier and self.factors[1:]):
            return "it needs a second factor in modes"
        if any(len(angles) != len(self.factors[1].site) for _, angles in self.aims):
            return "each aim needs an angle for each position qubit"
        if reason := super().validation_error():
            return reason
        return None if 0 <= self.coupling.strength <= self.relaxation.headroom else "its coupling does not fit"

    def takes(self, state: Meaning) -> Meaning:
        axes = recoded(state.factors[-1].axes, self.recoding)
        return replace(super().takes(state), mode_weights=self._mode_weights(axes))

    def _ended(self, state: Meaning, first: FactorMeaning, spent: Qubits) -> Meaning:
        """After the last collision. The readout's heralds are its only ones."""
        second = state.factors[1]._replace(channel=spent)
        return replace(super().gives(state), factors=(first,), spent=second, herald=None, flag=None)


@dataclass(frozen=True, kw_only=True)
class MultiplyMomenta(AimedCollision):
    """The only collision of a run. Both factors hold just momenta, and all of their product goes to f.

    The channel qubits of the second factor become those that mark order 2 in the first.
    """

    @property
    def channel(self) -> Qubits:
        """Of the first factor, afterwards."""
        return tuple(qubit for pair in zip(*(factor.channel for factor in self.factors), strict=True) for qubit in pair)

    @property
    def qubits(self) -> Qubits:
        return (*self.channel, *self.factors[1].site)

    def validation_error(self) -> str | None:
        is_whole = self.final and self.coupling.strength == 1 and self.codes == (FIRST_ORDER, FIRST_ORDER)
        return super().validation_error() or (None if is_whole else "it must be the last, and take all of two momenta")

    def gives(self, state: Meaning) -> Meaning:
        return self._ended(state, state.factors[0]._replace(channel=self.channel, code=ONE_HOT), ())

    def __str__(self) -> str:
        return f"multiply_momenta {show(self.qubits)}"


@dataclass(frozen=True, kw_only=True)
class CollideFlagged(AimedCollision):
    """A collision in which only g pays for the coupling: `A (x) A` on f, and that times `remaining` on g.

    The last takes all that is left of g, so the flag itself is its coupling ancilla.
    """

    flag: Qubit
    """It is set in g, and clear in f."""
    moments: frozenset[int]
    """Those that a factor of g can have."""
    first: bool
    """Whether f is still the rest state."""

    @property
    def remaining(self) -> float:
        share = self.relative_coupling
        return math.sqrt((1 - share) * (1 + share))

    @property
    def qubits(self) -> Qubits:
        *data, herald = super().qubits
        return (*data, self.flag) if self.final else (*data, self.flag, herald)

    def validation_error(self) -> str | None:
        return super().validation_error() or (
            "the last collision must take all of g" if self.final and self.remaining else None
        )

    def takes(self, state: Meaning) -> Meaning:
        return replace(super().takes(state), flag=self.flag)

    def gives(self, state: Meaning) -> Meaning:
        if self.final:
            return self._ended(state, state.factors[0], (*self.factors[1].channel, self.flag))
        return replace(super().gives(state), balance=state.balance * self.remaining)

    def __str__(self) -> str:
        return (
            f"collide_flagged({self.relaxation}, coupling={self.coupling.strength:.6g}, {len(self.moments)} moments"
            f"{', final' if self.final else ''}) {show(self.qubits)}"
        )


def most_coupled(prepare: PrepareMoments, collisions: Iterable[AimedCollision]) -> float:
    """A bound on the share of |g|^2 that ends in f. A convolution with d is bounded by the sum of its modes' norms."""
    field, share, left = prepare.deviation.to_modes(), 0.0, 1.0
    overlap = float(np.linalg.norm(field.coefficients, axis=1).sum()) / prepare.second.norm()
    for op in collisions:
        taken = left * op.relative_coupling**2
        share, left = share + taken * min(op.gain * overlap, 1) ** 2, left - taken
    return share
