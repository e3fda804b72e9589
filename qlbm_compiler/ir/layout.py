"""The part of the meaning that a program's text states, so that it can be checked piece by piece."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qlbm_compiler.ir.meaning import FactorMeaning, ModeWeights, follow
from qlbm_compiler.ir.operation import NoMeaningError, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout, ReadSignal
from qlbm_compiler.ir.sources import Inject
from qlbm_compiler.ir.tailored import PrepareTailored
from qlbm_compiler.ir.tuned import CollideMoments, MomentCollision, PrepareMoments
from qlbm_compiler.physics.field import DenseField, signed_modes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.orders import MAX_LISTED_MODES, Mode

Frame = Literal["absolute", "difference", "xor", "fourier"]
"""`fourier` is the difference in modes."""


class Kept(NamedTuple):
    """Which entries of the initial d a signed program loads. It says nothing of their values."""

    moments: tuple[int, ...]
    uniform: tuple[int, ...]
    """Those of the moments whose mean is loaded too."""
    modes: tuple[Mode, ...] | None
    """The wave numbers besides zero; None for all."""


@dataclass(frozen=True)
class Layout:
    """Between steps, the state is `f (x) rest + balance d (x) d` in moments, or f alone if there is one factor."""

    factors: tuple[FactorMeaning, ...]
    frame: Frame
    balance: float
    mode_weights: ModeWeights = ()
    kept: Kept | None = None
    """None if all of d is loaded."""
    tailored: bool = False
    """Whether the steps are right only for this initial state. The other fields then describe only that state."""
    filled: tuple[int, ...] = ()
    """The axes along which d carries on into the padding. Any other padding starts at rest."""
    gains: tuple[float, ...] = ()
    """What a carried source is stored divided by: its mass and momentum, and then any other moments that it has."""

    @property
    def codes(self) -> int:
        """The number of values of all channel registers, with their sectors."""
        return math.prod(4 ** len(factor.axes) << len(factor.registers.sector) for factor in self.factors)

    @property
    def qubits(self) -> Qubits:
        return tuple(qubit for factor in self.factors for qubit in factor.registers.qubits)


def layout_of(algorithm: Program) -> Layout | None:
    """None unless the program is in moments, and each of its steps is a block that begins with its one collision."""
    for block in algorithm.blocks:
        collisions = [index for index, op in enumerate(block.operations) if isinstance(op, MomentCollision)]
        if collisions != ([0] if block.is_step else []):
            return None
    with suppress(NoMeaningError):
        prepare = algorithm.find(PrepareMoments)
        for op, state in follow(algorithm):
            if prepare and isinstance(op, MomentCollision | Readout):
                frame = "fourier" if state.space == "modes" else state.frame
                padding = prepare.positions.padding
                claims = _kept(algorithm), isinstance(prepare, PrepareTailored), padding.filled if padding else ()
                return Layout(state.factors, frame, state.balance, state.mode_weights, *claims, _gains(algorithm))
    return None


def _gains(algorithm: Program) -> tuple[float, ...]:
    inject, collide = algorithm.find(Inject), algorithm.find(CollideMoments)
    if not (inject and collide):
        return ()
    return inject.feed.gains if collide.relaxation.spares_source else inject.feed.gains[:1]


def _kept(algorithm: Program) -> Kept | None:
    prepare, readout = algorithm.find(PrepareMoments), algorithm.find(ReadSignal)
    if not (prepare and readout):
        return None
    field, size = (
        prepare.positions.padding.unpadded if prepare.positions.padding else prepare.deviation,
        algorithm.encoding.size,
    )
    if prepare.factors[0].mark:
        field = field.transformed(np.eye(prepare.deviation.components)[prepare.deviation.components // 2 :])
    if isinstance(field, DenseField):
        moments = _present(field.values)
        return Kept(moments, moments, None)
    varies = field.modes.any(axis=1)
    kept = Kept(_present(field.coefficients), _present(field.coefficients[~varies]), None)
    modes = field.modes[varies & field.coefficients.any(axis=1)]
    if len(modes) + 1 == math.prod(size) or (len(modes) > MAX_LISTED_MODES and readout.part.mode is None):
        return kept
    # A narrowed register holds a signed number, without its lowest bits.
    modes = signed_modes(modes, field.size) * 2 ** np.array(prepare.positions.skipped[: len(size)])
    return kept._replace(modes=tuple(map(tuple, modes.tolist())))


def _present(values: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(values.any(axis=tuple(range(values.ndim - 1)))).tolist())
