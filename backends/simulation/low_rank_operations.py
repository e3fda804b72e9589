"""What each operation does to a state of low rank.

The meaning says only where the flow is held. What happens to it comes from the operation's own entries, and an
operation whose entries would raise the rank, or do not name the registers that hold the flow, is not followed.
"""

import itertools
import math
import operator
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from qlbm_compiler.backends.simulation import low_rank
from qlbm_compiler.backends.simulation.low_rank import Amplitudes, LowRank, on_values
from qlbm_compiler.ir.algorithm import Shift, Stream
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.frames import ChangeFrame, GrayCode
from qlbm_compiler.ir.meaning import FactorMeaning, Meaning
from qlbm_compiler.ir.operation import WORK, Heralding, Measure, Operation, Postselect, Qubit, Reset
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.sources import Hold, Inject, by_moment
from qlbm_compiler.ir.terms import BoundaryTerm
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PhaseStream, PrepareMoments, axis_pair
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.moments import HERMITE, momentum_product
from qlbm_compiler.physics.streaming import stream_sources
from qlbm_compiler.physics.walls import Walls

Action = Callable[[LowRank], LowRank]
"""What an operation does, before it is divided by its normalisation."""

_KINDS = (
    *(PrepareMoments, CollideMoments, Inject, Hold, ChangeBasis, ChangeFrame, GrayCode),
    *(PhaseStream, Stream, Shift, BounceBack, Postselect, Measure, Reset),
)
"""What is executed here. A subclass may do something else, so it is not taken for its parent."""
_FINEST_TURN = 2**40

require = Meaning.require


def require_known(op: Operation) -> None:
    require(type(op) in _KINDS, "it does not keep the rank low")


def in_modes(state: Meaning) -> tuple[bool, ...]:
    """Whether each axis holds wave numbers."""
    return (state.space == "modes",) * len(state.factors[0].axes)


def to_moments(dimension: int) -> Array:
    axes: list[Array] = [HERMITE] * dimension
    return np.asarray(reduce(np.kron, axes))


class Actions:
    """The actions of the operations after one preparation. What it cannot follow raises `NoMeaningError`."""

    def __init__(self, prepare: PrepareMoments, encoding: Encoding) -> None:
        require_known(prepare)
        self._prepare, self._encoding, self._dimension = prepare, encoding, len(prepare.deviation.size)
        self._sectors = 2 ** len(prepare.factors[0].sector)
        self._sources: dict[Hashable, Array] = {}
        # The arrays, like the registers, leave out any low bits that the masks do.
        axes = prepare.gives(Meaning()).factors[0].axes
        self._skipped = tuple(min(masks.values(), default=1).bit_length() - 1 for masks in axes)
        for factor, code in zip(prepare.factors, prepare.codes, strict=True):
            self._require_code(code)
            grid = tuple(2 ** len(axis) for axis in factor.position)
            require(grid == prepare.deviation.size, "its field does not fill its registers")
            require(len(factor.channel) == 2 * self._dimension, "it needs two channel qubits for each axis")
            require(prepare.deviation.components == 3**self._dimension << len(factor.sector), "it lacks a sector")
        require(all(qubit.register != WORK for qubit in prepare.qubits), "it loads an ancilla")
        require(prepare.fourier or not any(self._skipped), "it skips bits of a site")

    def start(self) -> LowRank:
        op, size = self._prepare, self._prepare.deviation.size
        deviation = self._loaded(op.deviation)
        f = deviation.copy() if op.linear else np.zeros_like(deviation)
        if op.fourier:
            f.flat[0] += op.rest
        else:
            f[0] += op.rest / math.sqrt(math.prod(size))
        product = (op.product.balance * deviation, self._loaded(op.second)) if op.factors[1:] else ()
        held = partial(Amplitudes.in_sectors, sectors=self._sectors)
        return LowRank(held(f), tuple(map(held, product)))

    def grid(self, state: Meaning) -> Size:
        """The shape of the arrays."""
        return tuple(2 ** len(axis) for axis in state.factors[0].axes)

    def bits(self, factor: FactorMeaning, axis: int, coordinates: Array) -> dict[Qubit, Array]:
        """The value of each qubit of an axis at these coordinates."""
        masks, skipped = factor.axes[axis], self._skipped[axis]
        return {q: (np.bitwise_count(coordinates & mask >> skipped) & 1).astype(int) for q, mask in masks.items()}

    def of(self, op: Operation, state: Meaning) -> Action | None:
        """None if the operation changes only how the registers hold the flow."""
        require_known(op)
        require(not (state.spent and set(op.qubits) & set(state.spent.registers.qubits)), "it uses a spent factor")
        match op:
            case CollideMoments():
                return self._collide(op, state)
            case ChangeBasis():
                index, matrix = (
                    state.factor_of(op.channel[0]),
                    np.kron(np.eye(self._sectors), to_moments(self._dimension)),
                )
                require(op.channel == state.factors[index].channel, "it is not on a whole channel register")
                self._require_code(op.code)
                return _on(index, lambda one: one.mixed(matrix if op.to_moments else matrix.T))
            case Inject():
                self._require_code(op.code)
                return self._inject(op, state)
            case Hold():
                pass  # It shows in the meaning, where streaming looks.
            case ChangeFrame():
                return self._change_frame(op, state)
            case GrayCode():
                axes = state.factors[state.factor_of(op.operands[0])].axes
                require(any(set(op.operands) <= set(axis) for axis in axes), "it mixes axes")
            case PhaseStream():
                return self._phase(op, state)
            case Stream() | Shift():
                return self._move(op, state)
            case BounceBack():
                return self._bounce(op, state)
            case _:
                require(isinstance(op, Heralding) and op.qubit.register == WORK, "it is not a herald")
        return None

    def _loaded(self, field: Field) -> Array:
        if not self._prepare.fourier:
            return np.ascontiguousarray(np.moveaxis(field.to_array(), -1, 0))
        modal, values = field.to_modes(), np.zeros((field.components, *field.size), dtype=complex)
        values[:, *modal.modes.T] = modal.coefficients.T * math.sqrt(math.prod(field.size))
        return values

    @staticmethod
    def _require_code(code: tuple[int, ...]) -> None:
        require(len(code) == 3 == len({*code} & {0, 1, 2, 3}) and not code[0], "its code does not hold every moment")

    def _collide(self, op: CollideMoments, state: Meaning) -> Action:
        held = [factor.registers for factor in state.factors]
        is_held = op.factors[0][1:] == held[0][1:] and list(op.factors[1:]) == held[1:]
        require(is_held and len(op.factors[0].position) == self._dimension, "its registers do not hold the flow")
        kept, spaces = np.diag(op.relaxation.diagonal(op.factors[0])), in_modes(state)
        if not held[1:]:
            return _on(0, lambda one: one.mixed(kept))
        product, each = momentum_product(self._dimension), np.eye(len(kept))[3**self._dimension * held[0].live_sector :]
        ends, momenta = (np.flatnonzero(product.any(axis=others)) for others in ((1, 2), (0, 2)))
        pairs = op.coupling.strength * product[np.ix_(ends, momenta, momenta)].reshape(len(ends), -1)
        weights = self._merge_weights(op, state)
        boundaries = [self._boundary_term(op, term, state, ends) for term, _ in op.boundary_couplings]

        def collide(flow: LowRank) -> LowRank:
            first, second = (one.mixed(each[momenta]).values() for one in flow.product)
            term = low_rank.on_diagonal(first, second * weights, pairs, spaces)
            added = Amplitudes.of(term).mixed(each[ends].T)
            for boundary in boundaries:
                added = added.plus(boundary(term).mixed(each[: len(product)].T))
            flow = LowRank(flow.f.mixed(kept).plus(added), tuple(one.mixed(kept) for one in flow.product))
            return flow.at_rest(spaces) if op.final else flow

        return collide

    def _boundary_term(
        self, op: CollideMoments, boundary: BoundaryTerm, state: Meaning, ends: Array
    ) -> Callable[[Array], Amplitudes]:
        """What it adds to the moments, given the coupling's term in the moments `ends`."""
        fits = op.factors[0] == state.factors[0].registers and boundary.walls.size == self.grid(state)
        require(fits and state.space == "sites", "its boundary term does not fit the lattice")
        codes = np.array([0, 2, 3])[low_rank.velocities(self._dimension)]
        chosen, basis = (
            np.moveaxis(boundary.populations(op.factors[0], self._encoding)[..., *codes.T], -1, 0),
            to_moments(self._dimension),
        )
        channels, *sites = np.nonzero(chosen)
        shares = boundary.ratio * basis[np.ix_(ends, channels)]

        def added(term: Array) -> Amplitudes:
            values = np.zeros(chosen.shape)
            values[channels, *sites] = (shares.T * np.moveaxis(term, 0, -1)[*sites]).sum(axis=1)
            return Amplitudes.of(values).mixed(basis)

        return added

    def _inject(self, op: Inject, state: Meaning) -> Action:
        blocks = np.einsum("mab,mn->ambn", by_moment(op.feed.matrices(), self._dimension), np.eye(3**self._dimension))
        matrix = np.kron(np.eye(self._sectors // 2), blocks.reshape(2 * 3**self._dimension, -1))
        return _on(state.factor_of(op.source), lambda one: one.mixed(matrix))

    def _moving(self, factor: FactorMeaning) -> Array:
        """Whether each sector streams along each axis."""
        is_held = [qubit.register == WORK for qubit in factor.channel[1::2]]
        return np.asarray(~np.outer(np.arange(self._sectors) % 2 * len(factor.source) == 1, is_held))

    def _merge_weights(self, op: CollideMoments, state: Meaning) -> Array:
        """The amplitude with which the coupling takes each second wave number."""
        weights = np.ones((1,) * self._dimension)
        for axis, (points, is_in_modes) in enumerate(zip(self.grid(state), in_modes(state), strict=True)):
            for qubit, bit in self.bits(state.factors[1], axis, np.arange(points)).items():
                angle = op.coupling.projection(op.factors[1])[qubit]
                if is_in_modes:
                    weights = weights * self._along(axis, np.where(bit, math.sin(angle), math.cos(angle)))
                else:
                    require(angle == math.pi / 4, "it does not leave the second factor at rest")
        return weights

    def _change_frame(self, op: ChangeFrame, state: Meaning) -> Action | None:
        require(op.small == ChangeFrame.small, "it counts on small wave numbers")
        binary = tuple(FactorMeaning.of(f.registers, f.code, self._skipped) for f in state.factors)
        require(binary == state.factors, "its registers are not in binary")
        require(op.frame == "difference" or not any(in_modes(state)), "an xor of wave numbers is not a frame")
        grid = self.grid(op.gives(state))
        if grid == self.grid(state):
            return None
        held = {qubit for factor in state.factors for qubit in factor.registers.qubits}
        for one, other, is_in_modes in zip(op.first, op.second, in_modes(state), strict=True):
            extra = one[len(other) :]
            is_carry = is_in_modes and len(extra) == 1 and extra[0] not in held and extra[0].register != WORK
            require(not extra or is_carry, "its first register is too wide")
        widen = on_values(partial(low_rank.widened, grid=grid))
        return lambda flow: flow.changed(0, widen).changed(1, widen)

    def _move(self, op: Stream | Shift, state: Meaning) -> Action | None:
        index = state.factor_of(op.target[0])
        axis = state.factors[index].registers.position.index(op.target)
        if isinstance(op, Shift):
            shift = on_values(lambda values: np.roll(values, op.amount, axis + 1))
            moved = (0, 1) if state.frame == "difference" else (index,)
            return lambda flow: reduce(lambda done, factor: done.changed(factor, shift), moved, flow)
        is_whole = self._encoding.ring(axis, op.target) == 2 ** len(op.target)
        require(is_whole or state.frame == "absolute", "a difference of padded positions does not stream")
        if state.factor_of(op.channel[0]) != index:
            return None  # It keeps x2 where it was when x1 moved. A program in which the two differ has no meaning.
        return self._stream(state, index, tuple(op.sign * (other == axis) for other in range(self._dimension)))

    def _bounce(self, op: BounceBack, state: Meaning) -> Action:
        require(op.walls.size == self.grid(state) and op.crossed.register == WORK, "it does not fit the lattice")
        return self._stream(state, state.factor_of(op.factor.channel[0]), (1,) * self._dimension, op.walls)

    def _stream(self, state: Meaning, factor: int, signs: tuple[int, ...], walls: Walls | None = None) -> Action:
        """Along each axis, by the velocity times a sign."""
        held, moving = state.factors[factor], self._moving(state.factors[factor])
        rings = tuple(itertools.starmap(self._encoding.ring, enumerate(held.registers.position)))
        require(not walls or (moving == moving[:, :1]).all(), "it meets a source that is held along some axes only")
        require(not walls or walls.outlets is None or held.mark, "it meets an outlet without a mark")
        functions = [
            _streaming(self.grid(state), rings, along, walls, sector >= held.registers.live_sector, self._sources)
            for sector, along in enumerate(map(tuple, moving * signs))
        ]
        return _on(factor, lambda one: one.by_sector(functions))

    def _phase(self, op: PhaseStream, state: Meaning) -> Action:
        index, axes = state.factor_of(op.pair[0]), range(self._dimension)
        pairs = [axis_pair(state.factors[index].channel, axis) for axis in axes]
        require(op.pair in pairs, "its pair does not hold a velocity")
        registers = [set(masks) for factor in state.factors for masks in factor.axes]
        require(all(any(set(parity) <= one for one in registers) for parity, _ in op.terms), "a parity mixes registers")
        whole = math.lcm(*(Fraction(turns).denominator for _, turns in op.terms))
        require(whole <= _FINEST_TURN, "its angles are not those of a lattice")

        def turns(factor: int, axis: int, numbers: Array) -> Array:
            """In units of 1 / whole, so that they can be compared exactly."""
            bits, total = self.bits(state.factors[factor], axis, numbers), np.zeros_like(numbers)
            for parity, turn in op.terms:
                if parity and parity[0] in bits:
                    total += int(turn * whole) % whole * reduce(operator.xor, map(bits.__getitem__, parity))
            return total % whole

        phases = []
        for axis, points in enumerate(self.grid(state)):
            if state.factors[1:]:
                numbers = [low_rank.signed(2 ** len(factor.axes[axis])) for factor in state.factors]
                tables = [turns(factor, axis, numbers[factor]) for factor in (0, 1)]
                require(_is_own(index, numbers, tables, whole, state), "it turns one factor by the other's wave number")
            if (own := turns(index, axis, np.arange(points))).any():
                forward = np.exp(-2j * np.pi * own / whole)
                by_velocity: Mapping[int, Array] = {0: np.ones(points), 1: forward, -1: forward.conj()}
                along = pairs.index(op.pair)
                moves = np.kron(
                    self._moving(state.factors[index])[:, along], low_rank.velocities(self._dimension)[:, along]
                )
                phases.append(np.stack([self._along(axis, by_velocity[move]) for move in moves]))
        return _on(index, on_values(lambda values: reduce(np.multiply, phases, values)))

    def _along(self, axis: int, values: Array) -> Array:
        return values.reshape([-1 if other == axis else 1 for other in range(self._dimension)])


def _streaming(
    grid: Size, rings: Size, signs: Size, walls: Walls | None, is_marked: bool, known: dict[Hashable, Array]
) -> Callable[[Array], Array] | None:
    """The streaming of one sector; None if nothing in it moves. `known` keeps the permutations, which are large."""
    if not any(signs):
        return None
    moves = low_rank.velocities(len(grid)) * signs
    if (key := (rings, signs, walls)) not in known:
        known[key] = stream_sources(grid, rings, moves, walls)
    sources = known[key]
    if not (is_marked and walls and walls.outlets is not None):
        return lambda values: values.take(sources)
    # Where walls are left out, a population comes from the other end of its link.
    ends = stream_sources(grid, rings, moves) % walls.outlets.size
    negated = np.flatnonzero(walls.outlets != walls.outlets.take(ends))

    def stream(values: Array) -> Array:
        streamed = values.take(sources)
        streamed.reshape(-1)[negated] *= -1
        return streamed

    return stream


def _on(factor: int, change: low_rank.Change) -> Action:
    return lambda flow: flow.changed(factor, change)


def _is_own(factor: int, numbers: list[Array], turns: list[Array], whole: int, state: Meaning) -> bool:
    """Whether the turns of the two registers add up to those of this factor's register at its own wave number."""
    if factor or state.frame == "absolute":
        return not turns[1 - factor].any()
    if len(numbers[1]) == 1:
        return True
    # The first register holds k1 + k2, so its turns must be linear, and those of the second must undo them.
    slope = -int(turns[0][-1])
    wraps = len(numbers[0]) == len(numbers[1])
    is_linear = not ((turns[0] - slope * numbers[0]) % whole).any()
    return (
        is_linear
        and not ((turns[1] + slope * numbers[1]) % whole).any()
        and not slope * len(numbers[0]) * wraps % whole
    )
