"""Gates for the initial state."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import MAX_ARRAY_VALUES
from qlbm_compiler.ir.algorithm import Prepare
from qlbm_compiler.ir.cost import two_qubit_gates
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import Factor, Operation, Qubit, Qubits
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.signal import SIGN
from qlbm_compiler.ir.tailored import PrepareTailored, flag_of
from qlbm_compiler.ir.tuned import FIRST_ORDER, NESTED, ONE_HOT, Fourier, PrepareMoments, moment_codes
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.lowering.lower_to_cz import needs_unpacking, require_unpackable
from qlbm_compiler.passes.synthesis.loading import Loader, bits, load_dense, load_sparse
from qlbm_compiler.passes.synthesis.precision import require_resolvable
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_load
from qlbm_compiler.passes.synthesis.renaming import renamed
from qlbm_compiler.passes.synthesis.walks import walsh_hadamard
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array

MAX_SPARSE_AMPLITUDES = 1024
"""Fitting a walk takes time cubic in this number."""
_MOST_REORDERED, _ORDERS = 12, 24
"""A loader of up to this many amplitudes may try that many orders of its qubits."""


def lower_preparation(program: Program, context: Context) -> Program:
    """Load a field from its few Fourier modes, or from real amplitudes site by site, whichever takes fewer gates."""
    require_resolvable(program)
    if needs_unpacking(context.target) and (prepare := program.find(PrepareMoments)):
        require_unpackable(len(prepare.factors) * _least_cost(prepare.deviation), context.target)
    is_signed = SIGN in program.result_registers()
    state = _signed_state if is_signed and context.target.qubits is not None else _moment_state
    return lower(lower(program, Prepare, _paper_state), PrepareMoments, state)


def _least_cost(field: Field) -> int:
    """Two-qubit gates that loading is sure to take: about one a site, for each moment of a field with many modes."""
    if isinstance(field, ModalField):
        has_many_modes = np.count_nonzero(field.coefficients) > MAX_SPARSE_AMPLITUDES
        varies = field.coefficients[field.modes.any(axis=1)].any(axis=0) & has_many_modes
    else:
        varies = np.ptp(field.values, axis=tuple(range(len(field.size)))) > 0
    sites = math.prod(field.size)
    return int(varies.sum()) * max(sites - sites.bit_length(), 0)


def _paper_state(op: Prepare, work: Work) -> Iterator[Operation]:
    """Ry on the order qubit, f on the first factor, and f again on the second where the order is 1."""
    first, second = op.factors
    f, h = _table(op.f), _table(op.h)
    yield gate("ry", 2 * math.atan2(op.balance * op.h.norm() ** 2, op.f.norm()), op.order)
    codes, width = np.arange(len(f)), len(first.channel)
    if op.f is op.h:
        yield from load_dense(first.channel, bits(codes, width), first.site, f).operations
    else:
        patterns = bits([*2 * codes, *2 * codes + 1], width + 1)
        yield from load_dense((op.order, *first.channel), patterns, first.site, np.vstack([f, h]), given=1).operations
    patterns, zero = bits([0, *2 * codes + 1], width + 1), np.eye(1, h.shape[1])
    yield from load_dense((op.order, *second.channel), patterns, second.site, np.vstack([zero, h]), given=1).operations


def _signed_state(op: PrepareMoments, work: Work) -> Iterator[Operation]:
    """The reference enters by one angle, so that both of its signs get the same gates, and meet the same noise.

    A walk that is fitted to `rest + d` is often shorter, but its parities depend on that sign.
    """
    if op.codes != (ONE_HOT,) or not (norm := op.deviation.norm()):
        yield from _moment_state(op, work)
        return
    loader, flag = _load(op.deviation, op.factors[0], True, op.fourier, work)
    assert flag
    yield from (gate("ry", 2 * math.atan2(norm, op.rest), flag), *loader)


def _moment_state(op: PrepareMoments, work: Work) -> Iterator[Operation]:
    """The state has Schmidt rank 2: two flags choose rest or d for each factor, and one isometry loads both."""
    norm, first = op.deviation.norm(), op.factors[0]
    along_rest = abs(op.deviation.mean()[0]) * math.sqrt(math.prod(op.deviation.size))
    require(along_rest <= 1e-12 * norm, "the deviation must have no part along the rest state")
    if len(op.factors) == 1 or not norm:
        rest = np.eye(1, op.deviation.components)[0] * op.rest / math.sqrt(math.prod(op.deviation.size))
        yield from _load(op.deviation.plus(rest), first, False, op.fourier, work).operations
        for idle in () if op.fourier else op.factors[1:]:
            yield from (gate("h", qubit) for qubit in idle.site)
    else:
        loader, flag = _shortest(op, op.deviation, first, _load(op.deviation, first, True, op.fourier, work), work)
        assert flag
        second = op.factors[1]
        counterpart = dict(zip(first.qubits, second.qubits, strict=True))
        if op.product.mode_weights:
            weighted = _from_modes(op.second.to_modes(), _codes(second), second, True, True, next(work))
            loader2, flag2 = _shortest(op, op.second, second, weighted, work)
        else:
            loader2, flag2 = list(renamed(loader, counterpart)), counterpart.get(flag, flag)
        assert flag2
        linear, product, flag_of_g = op.norms[0], op.product.balance * op.norms[1], flag_of(op)
        yield gate("ry", 2 * math.atan2(math.hypot(linear, product), op.rest), flag_of_g or flag)
        if flag_of_g:
            yield from (gate("cx", flag_of_g, own) for own in (flag, flag2) if own != flag_of_g)
        else:
            yield from controlled_load(flag, flag2, 2 * math.atan2(product, linear))
        yield from (*loader, *loader2)
    for factor, code in zip(op.factors, op.codes, strict=True):
        if code == NESTED:
            yield from map(partial(gate, "cx"), factor.channel[::2], factor.channel[1::2])


def _shortest(op: PrepareMoments, field: Field, factor: Factor, usual: Loader, work: Work) -> Loader:
    """In a tailored program the loaders are much of the cost, so they try their qubits in other orders too.

    The flag of g outlasts them. A loader that starts from it needs no flag of its own, and has none to clear.
    """
    is_small = isinstance(field, ModalField) and np.count_nonzero(field.coefficients) <= _MOST_REORDERED
    if not (isinstance(op, PrepareTailored) and isinstance(field, ModalField) and is_small):
        return usual
    qubits, patterns, amplitudes = _entries(field, _codes(factor), factor.channel, factor.position)
    live, random = np.flatnonzero(patterns.any(axis=0)).tolist(), np.random.default_rng(0)
    if math.factorial(len(live)) <= _ORDERS:
        orders = list(map(list, itertools.permutations(live)))
    else:
        orders = [live, *(random.permutation(live).tolist() for _ in range(_ORDERS - 1))]
    options, head, ancilla = [usual], [op.flag] if op.flag else [], next(work)
    for order in orders:
        rows = np.pad(patterns[:, order], ((0, 0), (len(head), 0)), constant_values=1)
        options.append(load_sparse([*head, *(qubits[n] for n in order)], rows, amplitudes, ancilla, flagged=True))
    return min(options, key=lambda option: _cost(option) + (option.flag != op.flag))


def _codes(factor: Factor) -> Array:
    dimension = len(factor.position)
    return np.array(
        moment_codes(FIRST_ORDER if len(factor.channel) == dimension else ONE_HOT, dimension, len(factor.sector))
    )


def _load(field: Field, factor: Factor, flagged: bool, fourier: bool, work: Work) -> Loader:
    codes = _codes(factor)
    if not isinstance(field, ModalField):
        return _from_sites(field, codes, factor, flagged, fourier)
    present, sites = field.coefficients != 0, math.prod(field.size)
    dense_fits, amplitudes = sites * len(codes) <= MAX_ARRAY_VALUES, int(present.sum())
    dense_cost = sites * int(present.any(axis=0).sum())
    if amplitudes > MAX_SPARSE_AMPLITUDES and not dense_fits:
        raise TooLargeError(
            f"the initial field has {amplitudes:,} Fourier moments on {sites:,} sites, too many to load either way; "
            "drop the small ones with --tolerance"
        )
    options = []
    if amplitudes <= min(MAX_SPARSE_AMPLITUDES, max(dense_cost // 2, 40)) or not dense_fits:
        options.append(_from_modes(field, codes, factor, flagged, fourier, next(work)))
    if dense_fits and all(_cost(option) > dense_cost // 2 for option in options):
        options.append(_from_sites(field, codes, factor, flagged, fourier))
    return min(options, key=_cost)


def _cost(loader: Loader) -> int:
    return sum(map(two_qubit_gates, loader.operations))


def _from_modes(field: ModalField, codes: Array, factor: Factor, flagged: bool, fourier: bool, work: Qubit) -> Loader:
    # A transform reverses its qubits, so one that follows starts from reversed ones.
    axes = [axis if fourier else axis[::-1] for axis in factor.position]
    qubits, patterns, amplitudes = _entries(field, codes, factor.channel + factor.sector, axes)
    loader = load_sparse(qubits, patterns, amplitudes, work, flagged)
    zeros = frozenset(qubit for qubit, column in zip(qubits, patterns.T, strict=True) if not column.any())
    return loader if fourier else loader.then(*(Fourier(axis, +1, zeros) for axis in axes))


def _entries(field: ModalField, codes: Array, channel: Qubits, axes: Sequence[Qubits]) -> tuple[Qubits, Array, Array]:
    """The qubits, and the bits and the amplitude of each Fourier moment that is there."""
    rows, moments = np.nonzero(field.coefficients)
    modes = [bits(field.modes[rows, index], len(axis)) for index, axis in enumerate(axes)]
    patterns = np.hstack([bits(codes[moments], len(channel)), *modes])
    return (*channel, *itertools.chain(*axes)), patterns, field.coefficients[rows, moments]


def _from_sites(field: Field, codes: Array, factor: Factor, flagged: bool, fourier: bool) -> Loader:
    axes = [axis[::-1] if fourier else axis for axis in factor.position]
    site = [qubit for axis in axes for qubit in axis]
    # Hadamards keep the amplitudes real, and put the rest state at |0...0>, where the isometry needs it.
    table = walsh_hadamard(_table(field))
    if flagged:
        table[0, 0] = 0  # The sum of a centred field is rounding.
    present = table.any(axis=1)
    head = factor.channel + factor.sector
    loader = load_dense(head, bits(codes[present], len(head)), site, table[present], flagged)
    return loader.then(*(gate("h", qubit) for qubit in site), *(Fourier(axis, -1) for axis in axes if fourier and axis))


def _table(field: Field) -> Array:
    """The field as [component, site], with x in the lowest bits of the site."""
    values = field.to_array()
    return values.T.reshape(values.shape[-1], -1)
