"""Stream in Fourier space, where a shift is a phase."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qlbm_compiler.ir.algorithm import Stream
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.interpolation import Interpolate
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import Heralding, Operation, Qubit, Qubits
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.sources import Hold, Inject, without_holds
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, Parity, PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, follows_meaning, needs
from qlbm_compiler.passes.base import Context, map_blocks, update
from qlbm_compiler.physics.field import ModalField, signed_modes
from qlbm_compiler.physics.padding import padded_axes, padded_size, rest_gain

_WIDEST_BAND = 8
"""In bits. The gates of `Interpolate` grow fourfold with each."""
_IN_MODES = PrepareMoments, CollideMoments, ChangeFrame, Stream, ChangeBasis, Inject, Hold, Heralding, Readout


@follows_meaning
@needs(after=[MOMENT_COLLISION])
def fourier_streaming(program: Program, context: Context) -> Program:
    """Hold wave numbers K and k in the position registers, so that the loop needs no adder and no transform.

    Streaming is the phase K c1 + k (c2 - c1), x1 = x2 is the uniform state of k, and f sits at k = 0.
    A program with walls, or with any other operation that needs sites, is left alone.
    """
    prepare = program.first(PrepareMoments)
    if prepare.fourier or prepare.positions.padding or program.encoding.walls:
        return program
    if not all(isinstance(op, _IN_MODES) for op in program.operations()) or not _keeps_one_frame(program):
        return program
    fitted = _as_signed_numbers(program, prepare) if padded_axes(program.encoding.size) else program
    return map_blocks(fitted, lambda block: _merged(_in_modes(block, program, prepare))) if fitted else program


def _keeps_one_frame(program: Program) -> bool:
    """Whether one difference, taken at the start, can stand for all of its changes of frame."""
    frames = {op.frame for op in program.operations() if isinstance(op, ChangeFrame)}
    if "xor" not in frames:
        return True
    opening = [op for op in program.blocks[0].operations if isinstance(op, ChangeFrame | Stream)]
    is_framed = len(opening) == 1 and isinstance(opening[0], ChangeFrame) and frames == {"xor"}
    return is_framed and all(state.frame == "absolute" for op, state in follow(program) if isinstance(op, Stream))


def _as_signed_numbers(program: Program, prepare: PrepareMoments) -> Program | None:
    """A register wraps round at a power of two. On any other axis, K must be small enough never to wrap at all."""
    field, size = prepare.deviation, program.encoding.size
    if not isinstance(field, ModalField):
        return None
    modes, axes = signed_modes(field.modes, size), padded_axes(size)
    reaches = (len(prepare.factors) * np.abs(modes).max(axis=0, initial=0)).tolist()
    if any(2 * reaches[axis] >= size[axis] for axis in axes):
        return None
    readout = program.first(Readout)
    endings = tuple(Interpolate(readout.site[axis], size[axis], reaches[axis]) for axis in axes if readout.site)
    # A wide band costs more to read than it saves in loading, which takes about one CX for each value.
    saved = math.prod(size) * len(program.encoding.channel_codes) - np.count_nonzero(field.coefficients)
    if any(op.width > _WIDEST_BAND or 4**op.width > 4 * saved for op in endings):
        return None
    held, gain = padded_size(size), rest_gain(size)
    deviation = ModalField(held, modes % held, field.coefficients / gain)
    program = update(program, PrepareMoments, lambda op: replace(op, deviation=deviation))
    program = update(program, CollideMoments, lambda op: op.with_strength(op.coupling.strength * gain))
    return update(program, Readout, lambda op: replace(op, interpolations=endings))


def _in_modes(block: Block, program: Program, prepare: PrepareMoments) -> Iterator[Operation]:
    is_absolute = any(isinstance(op, ChangeFrame) and op.frame == "xor" for op in program.operations())
    is_opening = any(isinstance(op, PrepareMoments) for op in block.operations)
    first, second = prepare.factors[0].position, prepare.factors[-1].position
    for op in without_holds(block.operations, _still(prepare)):
        match op:
            case PrepareMoments():
                yield op.with_positions(fourier=True)
            case CollideMoments():
                yield replace(op, fourier=True)
            case ChangeFrame():
                if is_opening or not is_absolute:
                    yield replace(op, frame="difference", space="modes")
            case Stream():
                terms = _terms(op.target, op.sign, program.encoding.size[op.axis])
                if is_absolute and op.target == first[op.axis]:
                    terms += _terms(second[op.axis], -op.sign, program.encoding.size[op.axis])  # k1 = K - k.
                yield PhaseStream((op.channel[0], op.channel[1]), terms)
            case _:
                yield op


def _still(prepare: PrepareMoments) -> set[Qubit]:
    """The `moving` qubits of the axes along which a source does not vary, so that streaming leaves it as it is."""
    field = prepare.deviation
    if not isinstance(field, ModalField):
        return set()
    varies = field.modes[field.coefficients[:, prepare.is_source].any(axis=1)].any(axis=0)
    return {factor.channel[2 * axis + 1] for factor in prepare.factors for axis in np.flatnonzero(~varies)}


def _terms(number: Qubits, sign: int, sites: int) -> tuple[tuple[Parity, Fraction], ...]:
    """The top bit of a signed number counts negatively, which makes no difference if it is half a turn."""
    weights = [2**place for place in range(len(number))]
    weights[-1] *= 1 if 2 * weights[-1] == sites else -1
    return tuple(((qubit,), Fraction(sign * weight, sites)) for qubit, weight in zip(number, weights, strict=True))


def _merged(block: Iterator[Operation]) -> list[Operation]:
    """Neighbouring phases of one velocity become one."""
    operations: list[Operation] = []
    for op in block:
        last = operations[-1] if operations else None
        if isinstance(op, PhaseStream) and isinstance(last, PhaseStream) and last.pair == op.pair:
            operations[-1] = replace(op, terms=last.terms + op.terms)
        else:
            operations.append(op)
    return operations
