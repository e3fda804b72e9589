"""Streaming that meets a boundary."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from qlbm_compiler.ir.algorithm import FlagSolid, Mcx, Reverse, Stream
from qlbm_compiler.ir.meaning import POPULATIONS, Meaning
from qlbm_compiler.ir.operation import Controls, Factor, Operation, Qubit, Qubits, control_qubits, show, show_controls
from qlbm_compiler.ir.program import Composite, Encoding
from qlbm_compiler.ir.tuned import axis_pair
from qlbm_compiler.physics.walls import Walls


@dataclass(frozen=True)
class BounceBack(Composite):
    """Stream one factor, turning back whatever would cross between fluid and solid. `crossed` is an ancilla."""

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
        position, channel = self.factor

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
        yield from (*probe, *reverse(self.controls), *move(free), *reverse(free), *probe)

    def __str__(self) -> str:
        return f"bounce_back({self.walls}) {show(self.factor.qubits)}{show_controls(self.controls)}"
