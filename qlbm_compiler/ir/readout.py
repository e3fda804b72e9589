"""Readouts: the operations that end a program. Each is built from the meaning that the steps leave."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.meaning import Meaning
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Qubit, Qubits, show
from qlbm_compiler.ir.program import Composite, Encoding
from qlbm_compiler.ir.tuned import ChangeBasis, Fourier
from qlbm_compiler.physics.lattice import AXES


@dataclass(frozen=True)
class Readout(Composite):
    """A new readout is a subclass with its own `parts`. Passes keep `state` up to date, and know nothing else of it."""

    state: Meaning
    site: tuple[Qubits, ...]
    """A whole register for each axis. In modes, the state may use only a few of their qubits."""
    solid: Qubit | None = None
    """A herald for solid sites, if there are any."""
    feed_forward: bool = False
    """Whether gates may depend on results."""

    reads_only_f: ClassVar[bool] = True
    """If so, the last step may leave the second order undone."""

    @property
    def qubits(self) -> Qubits:
        state = self.state
        held = [q for factor in (*state.factors, state.spent) if factor for q in factor.registers.qubits]
        named = (*(qubit for axis in self.site for qubit in axis), *held, state.order, self.solid)
        return tuple(dict.fromkeys(qubit for qubit in named if qubit))

    def takes(self, state: Meaning) -> Meaning:
        mine = self.state
        return replace(state, factors=mine.factors, space=mine.space, order=mine.order, spent=mine.spent)

    def gives(self, state: Meaning) -> Meaning:
        state.require(not (state.diagonal or state.herald), f"{state.diagonal or state.herald} is still in use")
        return Meaning()


@dataclass(frozen=True)
class ReadPopulations(Readout):
    """Measure a site and a channel. Once f is in the rest slot, every shot that is accepted samples f."""

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        state = self.state
        first, *others = state.factors
        if state.order:
            for factor, suffix in zip(state.factors, ("", "2"), strict=True):
                for axis, qubits in zip(AXES, factor.registers.position, strict=False):
                    yield from _measure(qubits, f"site{suffix}_{axis}")
                yield from _measure(factor.channel, f"channel{suffix}")
            yield Measure(state.order, Bit("is_g", 0))
            return
        yield from (op for axis in first.axes for op in _to_binary(axis))
        if first.code:
            yield ChangeBasis(first.channel, first.code, to_moments=False)
        for sign, moving in zip(first.channel[::2], first.channel[1::2], strict=True):
            # H unless moving: rest goes from |+, 0> to |0, 0>. The code that this frees shows noise.
            yield from (gate("h", sign), gate("ry", -math.pi / 4, sign), gate("cz", moving, sign))
            yield gate("ry", math.pi / 4, sign)
        if self.solid and encoding.walls:
            yield from (FlagSolid(self.site, self.solid, encoding.walls), Measure(self.solid))
        for second in filter(None, (*others, state.spent)):
            # Rest is all zeros in any code of modes and moments, and uniform in sites.
            yield from (gate("h", qubit) for qubit in second.registers.site if state.space == "sites")
            yield from map(Measure, second.registers.qubits)
        for axis, qubits, live in zip(AXES, self.site, first.registers.position, strict=False):
            name = f"site_{axis}"
            yield from _measure(qubits, name) if state.space == "sites" else self._transformed(qubits, live, name)
        yield from _measure(first.channel, "channel")

    def _transformed(self, qubits: Qubits, live: Qubits, name: str) -> Iterator[Operation]:
        """Take an axis from modes to sites, and measure it."""
        if live and live[-1] != qubits[-1]:
            # Flipping the sign bit adds a constant to K, which changes only the phase at each site.
            yield gate("x", live[-1])
        fourier = Fourier(qubits, +1, zeros=frozenset(qubits).difference(live))
        measures = {op.qubit: op for op in _measure(qubits[::-1], name)}
        if not self.feed_forward:
            yield from (fourier, *measures.values())
            return
        for place, qubit in reversed(list(enumerate(qubits))):
            yield from (Gate("p", (qubit,), (angle,), measures[above].bit) for above, angle in fourier.phases(place))
            yield from (gate("h", qubit), measures[qubit])

    def __str__(self) -> str:
        return f"read_populations({self.state.space}{', feed-forward' * self.feed_forward}) {show(self.qubits)}"


def _measure(qubits: Qubits, name: str) -> list[Measure]:
    return [Measure(qubit, Bit(name, place)) for place, qubit in enumerate(qubits)]


def _to_binary(axis: Mapping[Qubit, int]) -> Iterator[Gate]:
    """Undo a Gray code, from the lowest bit up."""
    holder = {1 << mask.bit_length() - 1: qubit for qubit, mask in axis.items()}
    for bit, qubit in holder.items():
        if lower := axis[qubit] ^ bit:
            yield gate("cx", holder[lower], qubit)
