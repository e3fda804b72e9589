"""Readouts: the operations that end a program. Each is built from the meaning that the steps leave."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.interpolation import Interpolate
from qlbm_compiler.ir.meaning import POPULATIONS, FactorMeaning, Meaning
from qlbm_compiler.ir.operation import Bit, Measure, Operation, Qubit, Qubits, show
from qlbm_compiler.ir.program import Composite, Encoding, Program
from qlbm_compiler.ir.signal import SIGN, Part, Signal
from qlbm_compiler.ir.sources import Inject, Unmark
from qlbm_compiler.ir.tailored import AimedCollision, PrepareTailored, most_coupled
from qlbm_compiler.ir.tuned import ONE_HOT, ChangeBasis, CollideMoments, Fourier, PrepareMoments
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.physics.orders import Mode
from qlbm_compiler.physics.padding import padded_walls, rest_gain


@dataclass(frozen=True)
class Readout(Composite):
    """A new readout is a subclass with its own `parts`. Passes keep `state` up to date, and know nothing else of it."""

    state: Meaning
    site: tuple[Qubits, ...]
    """A whole register for each axis, if it reads every site. The state may use few of their qubits."""
    solid: Qubit | None = None
    """A herald for solid sites, if there are any."""
    feed_forward: bool = False
    """Whether gates may depend on results."""
    interpolations: tuple[Interpolate, ...] = ()
    """In modes, one for each register of `site` that the lattice does not fill."""

    reads_only_f: ClassVar[bool] = True
    """If so, the last step may leave the second order undone."""

    @property
    def qubits(self) -> Qubits:
        state = self.state
        held = [q for factor in (*state.factors, state.spent) if factor for q in factor.registers.qubits]
        named = (*(qubit for axis in self.site for qubit in axis), *held, state.order, self.solid)
        return tuple(dict.fromkeys(qubit for qubit in named if qubit))

    @property
    def normalisation(self) -> float:
        return math.prod(op.normalisation for op in (*self.interpolations, *self._unmarking))

    @property
    def _unmarking(self) -> list[Unmark]:
        return [Unmark(factor.mark) for factor in self.state.factors[:1] if factor.mark]

    def takes(self, state: Meaning) -> Meaning:
        mine = self.state
        return replace(state, factors=mine.factors, space=mine.space, order=mine.order, spent=mine.spent)

    def gives(self, state: Meaning) -> Meaning:
        state.require(not (state.diagonal or state.herald), f"{state.diagonal or state.herald} is still in use")
        return Meaning()

    def adjoint(self) -> Operation:
        return Operation.adjoint(self)  # Its parts measure.

    def _sites_of_f(self, registers: tuple[Qubits, ...]) -> Iterator[Operation]:
        """Herald the second factor at rest and no source, and measure the first one's position in these registers."""
        state = self.state
        first, *others = state.factors
        yield from (*self._unmarking, *map(Measure, first.registers.sector))
        for second in filter(None, (*others, state.spent)):
            # Rest is all zeros in any code of modes and moments, and uniform in sites.
            yield from (gate("h", qubit) for qubit in second.registers.site if state.space == "sites")
            yield from map(Measure, second.registers.qubits)
        for axis, qubits, live in zip(AXES, registers, first.registers.position, strict=False):
            name = f"site_{axis}"
            if state.space == "sites":
                # The flow repeats along the bits that it does not hold.
                yield from (*(gate("h", qubit) for qubit in qubits[len(live) :]), *_measure(qubits, name))
            elif qubits:
                yield from self._transformed(qubits, live, name)

    def _transformed(self, qubits: Qubits, live: Qubits, name: str) -> Iterator[Operation]:
        """Take an axis from modes to sites, and measure it."""
        if ending := next((op for op in self.interpolations if op.operands == qubits), None):
            # Any live bits above those that K needs repeat its sign.
            yield from (gate("cx", live[ending.width - 1], qubit) for qubit in live[ending.width :] if ending.width)
            yield from (ending, *_measure(ending.result, name))
            return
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


@dataclass(frozen=True)
class ReadPopulations(Readout):
    """Measure a site and a channel. Once f is in the rest slot, every shot that is accepted samples f."""

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        state = self.state
        if state.order:
            for factor, suffix in zip(state.factors, ("", "2"), strict=True):
                for axis, qubits in zip(AXES, factor.registers.position, strict=False):
                    yield from _measure(qubits, f"site{suffix}_{axis}")
                yield from _measure(factor.channel, f"channel{suffix}")
            yield Measure(state.order, Bit("is_g", 0))
            return
        first = state.factors[0]
        yield from (op for axis in first.axes for op in _to_binary(axis))
        yield from _to_velocities(first)
        if self.solid and encoding.walls:
            position = first.registers.position
            walls = padded_walls(encoding.walls).tile(tuple(2 ** len(axis) for axis in position))
            yield from (FlagSolid(position, self.solid, walls), Measure(self.solid))
        yield from self._sites_of_f(self.site)
        yield from _measure(first.channel, "channel")

    def __str__(self) -> str:
        return (
            f"read_populations({self.state.space}{', feed-forward' if self.feed_forward else ''}) {show(self.qubits)}"
        )


@dataclass(frozen=True, kw_only=True)
class ReadSignal(Readout):
    """Measure a channel and a point of the grid that the live position qubits span. The rest state reaches them all.

    The signal's share of each probability changes sign with the reference, and the other shares do not.
    """

    part: Part
    marker: Qubit
    """An ancilla, which shows the sign."""
    density: float | None = None
    """That of the rest state, once a pass has made it a reference."""
    modes: tuple[Mode, ...] | None = None

    @property
    def qubits(self) -> Qubits:
        return (*super().qubits, self.marker)

    def parts(self, encoding: Encoding) -> Iterator[Operation]:
        first = self.state.factors[0]
        channel = first.channel
        yield from (op for axis in first.axes for op in _to_binary(axis))
        if self.part.momenta and not self.state.order:
            channel, second_order = channel[::2], channel[1::2]
            if first.code == POPULATIONS:
                yield ChangeBasis(first.channel, ONE_HOT, to_moments=True)
            elif first.code != ONE_HOT:
                yield from (gate("cx", *pair) for pair in zip(channel, second_order, strict=True))
            yield from (*(gate("h", qubit) for qubit in channel), *map(Measure, second_order))
        elif not self.state.order:
            yield from _to_velocities(first)
        yield from self._sites_of_f(self.site or first.registers.position)
        yield from _measure(channel, "channel")
        if self.part.sign < 0:
            yield gate("x", self.marker)
        yield Measure(self.marker, Bit(SIGN, 0))

    def __str__(self) -> str:
        part, options = self.part, ", feed-forward" if self.feed_forward else ""
        return (
            f"read_{'momenta' if part.momenta else 'signal'}({part.orders}, sign={part.sign:+}, "
            f"{self.state.space}{options}) {show(self.qubits)}"
        )


def signal_of(algorithm: Program) -> Signal | None:
    """None unless the program ends in `ReadSignal`."""
    readout, prepare = algorithm.find(ReadSignal), algorithm.find(PrepareMoments)
    if readout is None:
        return None
    if prepare is None or readout.density is None:
        raise InputError("every readout but populations needs the pass isolate-signal of the tuned method")
    axes, part = readout.site or readout.state.factors[0].registers.position, readout.part
    size, grid = algorithm.encoding.size, tuple(2 ** len(axis) for axis in axes)
    return Signal(
        part.orders,
        part.momenta,
        part.roots,
        prepare.rest / rest_gain(size) if prepare.positions.padding else prepare.rest,
        readout.density,
        grid=tuple(map(min, grid, size)) if prepare.positions.padding else grid,
        periods=tuple(1 if readout.site else 2**bits for bits in prepare.positions.skipped[: len(axes)]),
        modes=readout.modes,
        most_passed=_most_passed(algorithm, prepare),
    )


def _most_passed(algorithm: Program, prepare: PrepareMoments) -> float:
    """A bound on the acceptance. B uses what relaxation frees, so a step adds at most relative_coupling^2 |g|^2."""
    collisions = algorithm.rounds_of(CollideMoments)
    gain = sum(rounds * op.relative_coupling**2 for op, rounds in collisions)
    if isinstance(prepare, PrepareTailored):
        gain = most_coupled(prepare, (op for op in algorithm.operations() if isinstance(op, AimedCollision)))
    linear, product = prepare.norms
    square = prepare.rest**2 + linear**2 + gain * (prepare.product.balance * product) ** 2
    if prepare.factors[0].sector:
        # Each step adds at most the gain times the source to a factor, and the terms of f may then be in phase.
        injections = algorithm.rounds_of(Inject)
        own = prepare.factors[0].source
        growth = math.hypot(1, sum(rounds * max(op.feed.gains) for op, rounds in injections if op.source in own))
        coupled = math.sqrt(gain) + sum(
            rounds * abs(strength) for op, rounds in collisions for _, strength in op.boundary_couplings
        )
        square = (abs(prepare.rest) + growth * linear + growth**2 * coupled * prepare.product.balance * product) ** 2
    log = min(math.log(square) - 2 * algorithm.log_scale(), 0)
    return min(math.ceil(100 * math.exp(log)) / 100, 1.0)


def _to_velocities(factor: FactorMeaning) -> Iterator[Operation]:
    if factor.code:
        yield ChangeBasis(factor.channel, factor.code, to_moments=False)
    for sign, moving in zip(factor.channel[::2], factor.channel[1::2], strict=True):
        # H unless moving: rest goes from |+, 0> to |0, 0>. The code that this frees shows noise.
        yield from (gate("h", sign), gate("ry", -math.pi / 4, sign), gate("cz", moving, sign))
        yield gate("ry", math.pi / 4, sign)


def _measure(qubits: Qubits, name: str) -> list[Measure]:
    return [Measure(qubit, Bit(name, place)) for place, qubit in enumerate(qubits)]


def _to_binary(axis: Mapping[Qubit, int]) -> Iterator[Gate]:
    """Undo a Gray code, from the lowest bit up."""
    holder = {1 << mask.bit_length() - 1: qubit for qubit, mask in axis.items()}
    for bit, qubit in holder.items():
        if lower := axis[qubit] ^ bit:
            yield gate("cx", holder[lower], qubit)
