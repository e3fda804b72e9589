"""What a signed program gives when nothing streams. Every site then relaxes alone, which has a closed form."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.calibration import Calibration
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal, signal_of
from qlbm_compiler.ir.signal import Channels, Signal
from qlbm_compiler.ir.sources import Inject
from qlbm_compiler.ir.tuned import MomentCollision, PrepareMoments
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField, signed_modes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_basis, moment_orders
from qlbm_compiler.physics.orders import occupied

_TURN = math.pi / 4
"""The phase on one wave-number qubit of each axis. It leaves most of the signal."""
_FAINTEST = 1e-3
"""A signal that is this share of the reference, or less, cannot be measured."""


class NoCalibrationError(Exception):
    """Its text says why the program has none."""


def plan_calibration(algorithm: Program, case: Case) -> Calibration:
    """For the program of one part: d or e."""
    prepare, readout, signal = algorithm.first(PrepareMoments), algorithm.first(ReadSignal), signal_of(algorithm)
    assert signal
    if not case.steps:
        raise NoCalibrationError("a program without a step is its own answer")
    if not prepare.fourier:
        cause = "padded axes" if prepare.positions.padding else "steps without the pass fourier-streaming"
        cause = "walls" if case.walls else cause
        raise NoCalibrationError(f"{cause} move the flow by arithmetic, which no angle switches off")
    start, added = _start_and_source(algorithm, prepare, case)
    if signal.orders == "linear":
        moments, phases, mixed = _linear_signal(start, added, signal, case), dict[Qubit, float](), None
    else:
        moments, phases, mixed = _quadratic_signal(algorithm, (start, added), signal, case)
    expected = math.sqrt((moments**2).sum(axis=1).mean())
    if expected * math.sqrt(math.prod(case.size)) <= _FAINTEST * abs(signal.reference):
        raise NoCalibrationError(f"with nothing streaming, this start gives no {signal.orders} signal to measure")
    modes = signal.modes
    if readout.part.mode is not None:
        listed = occupied(start, signal.orders)
        modes = None if listed is None else tuple(map(tuple, listed.tolist()))
    weights = Channels(case.lattice, signal.momenta).weights
    columns = signal.calibrated_rows(case.lattice).T
    peak = sum(((moments @ column) ** 4).mean() / w for column, w in zip(columns, weights, strict=True)) / expected**2
    pattern = tuple(map(tuple, (moments / expected).tolist()))
    return Calibration(tuple(phases.items()), mixed, modes, expected, pattern, float(peak))


def _start_and_source(algorithm: Program, prepare: PrepareMoments, case: Case) -> tuple[ModalField, ModalField]:
    """The initial d, and what each step adds to it. Nothing streams, so every step adds the same."""
    loaded, moments, entries = _at_true_size(prepare, case), 3**case.lattice.dimension, prepare.deviation.components
    gain = inject.feed.gains[0] if (inject := algorithm.find(Inject)) else 0
    return loaded.transformed(np.eye(moments, entries)), loaded.transformed(gain * np.eye(moments, entries, moments))


def _linear_signal(start: ModalField, added: ModalField, signal: Signal, case: Case) -> Array:
    """The density and the momentum, which collisions keep, indexed [point, moment]."""
    last = replace(start, coefficients=start.coefficients + case.steps * added.coefficients)
    moments = _on_grid(last, signal, np.sum(moment_orders(case.lattice.dimension), axis=1) <= 1)
    if signal.momenta:  # Moments are listed with the last axis first, and these channels with x first.
        return np.column_stack([moments[:, 0], moments[:, :0:-1]])
    return moments


def _quadratic_signal(
    algorithm: Program, terms: tuple[ModalField, ModalField], signal: Signal, case: Case
) -> tuple[Array, dict[Qubit, float], Qubit | None]:
    """The moments of e, indexed [point, moment], and the `phases` and `mixed` of the `Calibration` that gives them."""
    orders, mixed = np.array(moment_orders(case.lattice.dimension)), None
    second = next(state for op, state in follow(algorithm) if isinstance(op, MomentCollision)).factors[1]
    turned = {qubit: (axis, masks[qubit]) for axis, masks in enumerate(second.axes) for qubit in list(masks)[-1:]}
    moments = _added(terms, list(turned.values()), signal, case)
    if signal.momenta:
        along = moments[:, orders[orders.sum(axis=1) == 2].max(axis=1) == 2][:, ::-1]
        axis = int((np.abs(along) ** 2).sum(axis=0).argmax())
        # Mixing takes 1 / sqrt(2) from both the reference and the signal.
        mixed, moments = algorithm.first(ReadSignal).state.factors[0].channel[2 * axis + 1], along[:, [axis]] / 2
    # The reference shows only the real part. A common phase on the momenta makes that as large as it can be, so that a
    # device's own phase error lowers it only at second order, as it does the flow's real signal.
    common = -float(np.angle((moments**2).sum())) / 2
    of_order_1 = second.channel[:: len(second.channel) // len(second.axes)]
    phases = dict.fromkeys(turned, _TURN) | dict.fromkeys(of_order_1, common)
    return (np.exp(1j * common) * moments).real, phases, mixed


def _at_true_size(prepare: PrepareMoments, case: Case) -> ModalField:
    """The moments that are loaded, on the whole lattice."""
    field = prepare.deviation.to_modes()
    modes = _signed(field) << np.array(prepare.positions.skipped[: len(field.size)])
    shrink = math.sqrt(math.prod(field.size) / math.prod(case.size))
    return ModalField(case.size, modes % case.size, field.coefficients * shrink)


def _added(terms: tuple[ModalField, ModalField], turned: list[tuple[int, int]], signal: Signal, case: Case) -> Array:
    """The complex second-order moments of e, indexed [point, moment]. Each step relaxes them, and adds B(d, d').

    After t steps, d is the first of the terms and t times the second.
    """
    start = terms[0]
    lattice, degrees = case.lattice, np.sum(moment_orders(case.lattice.dimension), axis=1)
    turns = sum((np.bitwise_count(_signed(start)[:, axis] & mask) & 1 for axis, mask in turned), np.zeros(1))
    others = [replace(term, coefficients=term.coefficients * np.exp(1j * _TURN * turns)[:, None]) for term in terms]
    basis, root = moment_basis(lattice), np.sqrt(lattice.weights)
    into, out_of = (basis * root)[degrees == 1], (basis / root)[degrees == 2]
    product = np.einsum("ai,bj,ck,ijk->abc", out_of, into, into, case.quadratic_operator(), optimize=True)
    # The sums over the steps of 1, t and t^2, each relaxed by the steps that follow, by a power of their recurrence.
    recurrence = np.eye(6) * (1 - case.relaxation_rate) + np.eye(6, k=3)
    recurrence[3:, 3:] = [[1, 0, 0], [1, 1, 0], [1, 2, 1]]
    gathered = np.linalg.matrix_power(recurrence, case.steps)[:3, 3][np.add.outer((0, 1), (0, 1))]
    first = np.array([_on_grid(term, signal, degrees == 1) for term in terms])
    second = np.array([_complex_on_grid(other, signal, degrees == 1) for other in others])
    return np.asarray(np.einsum("st,abc,spb,tpc->pa", gathered, product, first, second, optimize=True))


def _on_grid(field: ModalField, signal: Signal, is_wanted: Array) -> Array:
    """Some moments at the points that are read, indexed [point, moment]."""
    coarse = ModalField(signal.grid, _signed(field) // signal.periods % signal.grid, field.coefficients[:, is_wanted])
    return coarse.to_array().reshape(-1, int(is_wanted.sum()))


def _complex_on_grid(field: ModalField, signal: Signal, is_wanted: Array) -> Array:
    """The same for modes that do not add up to a real field."""
    imaginary = replace(field, coefficients=-1j * field.coefficients)
    return _on_grid(field, signal, is_wanted) + 1j * _on_grid(imaginary, signal, is_wanted)


def _signed(field: ModalField) -> Array:
    return signed_modes(field.modes, field.size)
