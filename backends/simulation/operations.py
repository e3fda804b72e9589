"""What each algorithm-level operation does to a state. These are definitions, and share nothing with the lowerings."""

import math
from functools import reduce

import numpy as np

from qlbm_compiler.backends.simulation.state import State
from qlbm_compiler.ir.algorithm import Collide, FlagSolid, Mcx, Prepare, Reverse, Shift, Stream, Unitary
from qlbm_compiler.ir.interpolation import Interpolate
from qlbm_compiler.ir.meaning import PAIR_VELOCITY
from qlbm_compiler.ir.operation import Controls, Factor, Operation, Qubits, control_qubits
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.sources import Inject, Unmark, by_moment
from qlbm_compiler.ir.tailored import AimedCollision, CollideFlagged, flag_of
from qlbm_compiler.ir.tuned import (
    Add,
    ChangeBasis,
    Check,
    CollideMoments,
    Fourier,
    PhaseStream,
    PrepareMoments,
    axis_pair,
    moment_codes,
)
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import HERMITE, damping, moment_orders, momentum_product
from qlbm_compiler.physics.padding import shifted

_PAIR_VELOCITY = np.array(PAIR_VELOCITY)
_ROOT_HALF = math.sqrt(0.5)
_FLIP = np.array([[0.0, 1], [1, 0]])


def apply_operation(state: State, op: Operation, encoding: Encoding) -> None:
    """Apply the operation, post-selected on any herald inside it."""
    match op:
        case Prepare():
            _prepare(state, op)
        case PrepareMoments():
            _prepare_moments(state, op)
        case Collide():
            state.apply(op.matrix(), op.operands)
        case AimedCollision():
            _collide_aimed(state, op)
        case CollideMoments():
            _collide_moments(state, op, encoding)
        case Inject():
            _inject(state, op)
        case Unmark():
            state.apply(np.array([[1, 1], [1, -1]]) / op.normalisation, op.operands)
        case Unitary():
            state.apply(op.matrix, op.operands)
        case ChangeBasis():
            matrix = _to_moments(op)
            state.apply(matrix if op.to_moments else matrix.T, op.channel)
        case Fourier():
            _fourier(state, op)
        case Interpolate():
            _interpolate(state, op)
        case PhaseStream():
            _stream_by_phases(state, op)
        case Check():
            _check(state, op)
        case _:
            _permute(state, op, encoding)


def _stream_by_phases(state: State, op: PhaseStream) -> None:
    turns = sum(float(turn) * _odd(state.peek(parity)) for parity, turn in op.terms)
    forward, velocity = np.exp(-2j * np.pi * turns), _PAIR_VELOCITY[state.peek(op.pair)]
    state.scale(np.where(velocity > 0, forward, np.where(velocity < 0, np.conj(forward), 1)))


def _check(state: State, op: Check) -> None:
    for parity, value in op.tests:
        state.scale((_odd(state.peek(parity)) == value) | (state.peek([op.control]) == 0))


def _permute(state: State, op: Operation, encoding: Encoding) -> None:
    controls: Controls = getattr(op, "controls", ())
    lattice = encoding.lattice

    def read(*registers: Qubits) -> list[Array]:
        return state.read(control_qubits(controls), *registers)

    match op:
        case Mcx():
            target: Qubits = (op.target,)
            held, old = read(target)
            new: Array = old ^ 1
        case Shift():
            held, old = read(target := op.target)
            new = old + op.amount
        case Add():
            held, old, source = read(target := op.target, op.source)
            new = old - source if op.subtract else old + source
        case Stream():
            held, old, channel = read(target := op.target, op.channel)
            by_code = np.pad(lattice.velocities[:, op.axis], (0, 32))
            velocity = op.sign * (_PAIR_VELOCITY if encoding.pairs_axes else by_code)[channel]
            new = shifted(old, velocity, encoding.ring(op.axis, target), 2 ** len(target))
        case Reverse():
            held, old = read(target := op.channel)
            new = np.concatenate([lattice.opposite, np.arange(len(lattice.opposite), 32)])[old]
        case FlagSolid():
            held, old, *site = read(target := (op.target,), *op.position)
            new = old ^ op.walls.solid()[tuple(site)]
        case _:
            raise TypeError(f"cannot simulate `{op}`")
    is_active = held == sum(value << place for place, (_, value) in enumerate(controls))
    state.flip(target, (old ^ new) * is_active)


def _odd(values: Array) -> Array:
    return np.asarray(np.bitwise_count(values) & 1)


def _rows(field: Field, fourier: bool, codes: list[int], factor: Factor) -> tuple[Array, Array]:
    """The values of a position register at which the field lives, and its amplitudes there by channel code."""
    if fourier:
        modal = field.to_modes()
        sites, values = modal.modes.T, modal.coefficients * math.sqrt(math.prod(field.size))
    else:
        sites = np.indices(field.size).reshape(len(field.size), -1)
        values = field.to_array().reshape(sites.shape[1], -1)
    amplitudes = np.zeros((len(values), 2 ** len(factor.channel + factor.sector)), dtype=values.dtype)
    np.add.at(amplitudes.T, codes, values.T)  # A moment that a code cannot hold is zero.
    return np.ravel_multi_index(tuple(sites), field.size, order="F"), amplitudes


def _load_product(state: State, factors: tuple[Factor, ...], parts: list[tuple[Array, Array]], scale: float) -> None:
    sites, amplitudes = parts[0]
    for other_sites, other in parts[1:]:
        sites = (sites[:, None] | other_sites << len(factors[0].site)).ravel()
        amplitudes = np.einsum("ai,bj->abji", amplitudes, other).reshape(len(sites), -1)
    positions, channels = [q for f in factors for q in f.site], [q for f in factors for q in f.channel + f.sector]
    state.load(positions, sites, amplitudes * scale, channels)


def _prepare(state: State, op: Prepare) -> None:
    first, second = op.factors
    f, h = (_rows(field, False, list(range(field.components)), first) for field in (op.f, op.h))
    zero = np.zeros(1, dtype=int), np.eye(1, 2 ** len(second.channel))
    g = state.copy()
    _load_product(state, op.factors, [f, zero], 1 / op.normalisation)
    _load_product(g, op.factors, [h, h], op.balance / op.normalisation)
    g.flip([op.order], g.read([op.order])[0] ^ 1)
    state.add(g)


def _prepare_moments(state: State, op: PrepareMoments) -> None:
    field = op.deviation
    deviations = [
        _rows(held, op.fourier, moment_codes(code, len(field.size), len(factor.sector)), factor)
        for factor, code, held in zip(op.factors, op.codes, (field, op.second), strict=False)
    ]
    sites = 1 if op.fourier else math.prod(field.size)
    rest = np.arange(sites), np.tile(np.eye(1, deviations[0][1].shape[1]), (sites, 1)) / math.sqrt(sites)
    count, empty = len(op.factors), state.copy()
    _load_product(state, op.factors, [rest] * count, op.rest / op.normalisation)
    if field.norm():
        for weight, parts in [(1.0, [deviations[0], rest]), (op.product.balance, deviations)][
            0 if op.linear else 1 : count
        ]:
            _load_product(term := empty.copy(), op.factors, parts[:count], weight / op.normalisation)
            if (flag := flag_of(op)) and parts is deviations:
                term.apply(_FLIP, [flag])
            state.add(term)


def _collide_moments(state: State, op: CollideMoments, encoding: Encoding) -> None:
    dimension = len(op.factors[0].position)
    channels = [qubit for factor in op.factors for qubit in factor.channel + factor.sector]
    codes = [np.array(moment_codes(code, dimension, len(op.factors[0].sector))) for code in op.codes]
    values, live = 4**dimension << len(op.factors[0].sector), 3**dimension * op.factors[0].live_sector
    diagonals = np.zeros((len(codes), values))
    for row, used in zip(diagonals, codes, strict=True):
        row[used] = op.relaxation.diagonal(op.factors[0])

    def move(columns: Array) -> Array:
        moved, product = np.zeros_like(columns), momentum_product(dimension)
        for to, left, right in zip(*np.nonzero(product), strict=True):
            source = columns[:, codes[0][live + left] + values * codes[1][live + right]]
            moved[:, codes[0][live + to]] += op.coupling.strength / op.normalisation * product[to, left, right] * source
        return moved

    branch = state.copy()
    state.transform(channels, lambda columns: columns * (reduce(np.kron, diagonals[::-1]) / op.normalisation))
    if op.factors[1:]:
        branch.transform(channels, move)
        branch.read(channels)  # Few channels are left in the branch, so it is smaller with none of them dense.
        for qubit, angle in op.coupling.projection(op.factors[1]).items():
            # x1 = x2 becomes the rest state: |+> to |0> for a wave number, |0> to |+> for a position.
            merge = np.array([[math.cos(angle), math.sin(angle)], [0, 0]])
            branch.apply(merge if op.fourier else merge.T, [qubit])
        for term, _ in op.boundary_couplings:
            first, extra = op.factors[0], branch.copy()
            basis = _to_moments(ChangeBasis(first.channel, op.codes[0], to_moments=True))
            extra.apply(basis.T, first.channel)
            places = map(extra.peek, (*first.position, *(axis_pair(first.channel, n) for n in range(dimension))))
            extra.scale(term.ratio * term.populations(first, encoding)[tuple(places)])
            extra.apply(basis, first.channel)
            state.add(extra)
        state.add(branch)


def _inject(state: State, op: Inject) -> None:
    dimension, matrix = len(op.channel) // 2, np.zeros((2, 2 ** len(op.channel)) * 2)
    codes = moment_codes(op.code, dimension)
    matrix[:, codes, :, codes] = by_moment(op.feed.matrices(), dimension)
    state.apply(matrix.reshape(2 ** len(op.qubits), -1) / op.normalisation, op.qubits)


def _collide_aimed(state: State, op: AimedCollision) -> None:
    dimension, width = len(op.factors[0].position), len(op.factors[0].channel)
    channels = [qubit for factor in op.factors for qubit in factor.channel]
    first, second = (np.array(moment_codes(code, dimension)) for code in op.codes)
    pairs, product, before = first[:, None] + (second << width), momentum_product(dimension), state.copy()
    kept = np.zeros(4**width)
    if isinstance(op, CollideFlagged):
        kept[pairs], ends = np.outer(*[damping(dimension, op.relaxation.even)] * 2), first
        state.apply(np.diag([1, op.remaining]), [op.flag])
        before.apply(np.array([[0.0, 1], [0, 0]]), [op.flag])
    else:
        kept[0], orders = 1, np.array(moment_orders(dimension))
        ends = ((orders == 1) + (orders == 2) * 2**width) @ 2 ** np.arange(dimension)
    state.transform(channels, lambda columns: columns * kept)
    for pair in op.recoding:
        before.apply(np.eye(4)[[0, 3, 2, 1]], pair)
    for axis, angles in op.aims:
        branch, right = before.copy(), moment_orders(dimension).index(tuple(np.arange(dimension) == axis))

        def move(columns: Array, right: int = right) -> Array:
            moved = np.zeros_like(columns)
            moved[:, ends] = op.coupling.strength * columns[:, pairs[:, right]] @ product[:, :, right].T
            return moved

        branch.transform(channels, move)
        branch.read(channels)
        for qubit, angle in zip(op.factors[1].site, angles, strict=True):
            branch.apply(np.array([[math.cos(angle), math.sin(angle)], [0, 0]]), [qubit])
        state.add(branch)


def _to_moments(op: ChangeBasis) -> Array:
    populations = np.array([[_ROOT_HALF, _ROOT_HALF, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    one_axis = np.zeros((4, 4))
    one_axis[list(op.code)] = HERMITE @ populations
    axes: list[Array] = [one_axis] * (len(op.channel) // 2)
    return np.asarray(reduce(np.kron, axes))


def _interpolate(state: State, op: Interpolate) -> None:
    numbers, values = np.arange(-op.reach, op.reach + 1), np.arange(2 ** len(op.operands))
    sites = (values >> op.width) + op.stride * (values % 2**op.width)

    def transform(columns: Array) -> Array:
        spectrum = np.zeros((len(columns), op.sites), dtype=complex)
        spectrum[:, numbers] = columns[:, numbers % 2**op.width] / op.normalisation
        return np.asarray(np.fft.ifft(spectrum, norm="ortho").take(sites, axis=1, mode="wrap"))

    state.transform(op.operands, transform)


def _fourier(state: State, op: Fourier) -> None:
    transform, width = np.fft.ifft if op.sign > 0 else np.fft.fft, len(op.operands)
    bit_reversal = np.arange(2**width).reshape((2,) * width).T.ravel()
    state.transform(op.operands, lambda columns: transform(columns, norm="ortho")[:, bit_reversal])
