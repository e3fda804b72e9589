"""Streaming that meets a boundary."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qlbm_compiler.base.limits import require_array
from qlbm_compiler.ir.algorithm import FlagSolid, Mcx, Reverse, Stream
from qlbm_compiler.ir.gates import adjoint, gate
from qlbm_compiler.ir.meaning import PAIR_VELOCITY, POPULATIONS, Meaning
from qlbm_compiler.ir.operation import Controls, Factor, Operation, Qubit, Qubits, control_qubits, show, show_controls
from qlbm_compiler.ir.program import Composite, Encoding
from qlbm_compiler.ir.tuned import axis_pair
from qlbm_compiler.physics.lattice import Size
from qlbm_compiler.physics.padding import shifted
from qlbm_compiler.physics.walls import Walls


def negation(factor: Factor, walls: Walls) -> list[Operation]:
    """A sign where the position is in an outlet and the mark is set. Both ends of a link get this test."""
    if walls.outlets is None:
        return []
    return [
        gate("h", *factor.mark),
        FlagSolid(factor.position, factor.mark[0], walls.outlet_walls),
        gate("h", *factor.mark),
    ]


@lru_cache(maxsize=6)
def _mirrored(walls: Walls, rings: Size, axis: int) -> Walls | None:
    """The lower ends of the links that slide along an axis. The codes of the other velocities are further axes."""
    others = len(walls.size) - 1
    require_array(math.prod(walls.size) * 4**others, "a lattice with slip walls")
    solid, table = walls.solid(), np.zeros((*walls.size, *[4] * others), dtype=bool)
    for codes in itertools.product(range(4), repeat=others):
        move = np.insert(np.array(PAIR_VELOCITY)[list(codes)], axis, 1)
        ahead = np.ix_(*(shifted(np.arange(n), c, ring, n) for n, c, ring in zip(walls.size, move, rings, strict=True)))
        starts = np.argwhere(solid != solid[ahead])
        ends = shifted(starts, move, np.array(rings), np.array(walls.size))
        table[*starts.T, *codes] = walls.sliding(starts, ends)[:, axis]
    return Walls(table.shape, mask=table) if table.any() else None


@dataclass(frozen=True)
class BounceBack(Composite):
    """Stream one factor, turning back whatever would cross between fluid and solid. `crossed` is an ancilla.

    Along a slip wall it moves on instead. At an outlet it is negated too, where the factor's mark is set.
    """

    factor: Factor
    walls: Walls
    crossed: Qubit
    controls: Controls = ()

    @property
    def qubits(self) -> Qubits:
        return (*self.factor.qubits, self.crossed, *control_qubits(self.controls))

    def takes(self, state: Meaning) -> Meaning:
        return replace(state.with_factor(state.factor_of(self.factor.channel[0]), code=POPULATIONS), space="sites")

    def gives(self, state: Meaning) -> Meaning:
        index = state.factor_of(self.factor.channel[0])
        state.require(self.factor == state.factors[index].registers, "its registers are not those of one factor")
        state.require(state.frame == "absolute" and not state.herald, "it needs absolute positions, and a free ancilla")
        state.require(self.controls == state.in_g * index, "it must act on f and g alike")
        return state.moved(self.walls, *((1,) if index else (0, 2)))

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        """A probe moves along a link, and flips `crossed` if its two ends differ.

        Before and after the step a particle belongs to the same link, so a second probe clears the flag.
        """
        position, channel = self.factor.position, self.factor.channel
        if not self.is_ready(encoding):
            yield self
            return

        def move(controls: Controls) -> Iterator[Operation]:
            for axis, qubits in enumerate(position):
                velocity = axis_pair(channel, axis) if encoding.pairs_axes else channel
                yield from [Stream(qubits, velocity, axis, +1, controls)] if qubits else ()

        def reverse(controls: Controls) -> list[Operation]:
            # Rest has the sign |+>, which a flip leaves alone.
            return (
                [Mcx(controls, sign) for sign in channel[::2]] if encoding.pairs_axes else [Reverse(channel, controls)]
            )

        flag = FlagSolid(position, self.crossed, self.walls)
        probe, free = [flag, *move(self.controls), flag], ((self.crossed, 0), *self.controls)
        negate = negation(self.factor, self.walls)
        yield from (*self.slides(encoding), flag, *negate, *move(self.controls), *negate, flag)
        yield from (*reverse(self.controls), *move(free), *reverse(free), *probe)

    def is_ready(self, encoding: Encoding) -> bool:
        """Slip walls and outlets have parts only in the registers of the tuned method."""
        has_mark = self.walls.outlets is None or bool(self.factor.mark)
        return has_mark and (self.walls.slip is None or encoding.pairs_axes)

    def slides(self, encoding: Encoding) -> Iterator[Operation]:
        """Mirror each particle that is about to meet a slip wall along that wall. A plain bounce then reflects it.

        The position goes to the lower end of the link, the sign flips there, and the new sign leads back.
        """
        position, channel = self.factor.position, self.factor.channel
        rings = tuple(encoding.ring(axis, qubits) for axis, qubits in enumerate(position))
        for axis, qubits in enumerate(position) if self.walls.slip is not None else ():
            if (mirrored := _mirrored(self.walls, rings, axis)) is None:
                continue
            sign, moving = axis_pair(channel, axis)
            others = tuple(axis_pair(channel, other) for other in range(len(position)) if other != axis)
            # The ancilla is zero, so as a sign it says plus.
            down = [Stream(qubits, (self.crossed, moving), axis, -1, ((sign, 1),))] if qubits else []
            yield from (*down, FlagSolid((*position, *others), sign, mirrored), *adjoint(down))

    def __str__(self) -> str:
        return f"bounce_back({self.walls}) {show(self.factor.qubits)}{show_controls(self.controls)}"
