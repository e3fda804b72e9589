"""Load only what a signed readout asks for, and make the rest state its reference."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.carry_source import step_count
from qlbm_compiler.passes.algorithm.needs import (
    DROP_SECOND_ORDER,
    FOCUS_COUPLING,
    MOMENT_COLLISION,
    RESIZING,
    follows_meaning,
    needs,
)
from qlbm_compiler.passes.base import Context, update
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.orders import Mode, feeding, lasting, occupied

_FAINTEST = 0.1
"""The least reference, as a share of all else that is loaded. It bounds the cost of an estimate that is too low."""


def _has_no_signal_to_isolate(program: Program) -> bool:
    readout = program.find(ReadSignal)
    return readout is None or readout.density is not None


@follows_meaning
@needs(after=[MOMENT_COLLISION], before=[DROP_SECOND_ORDER, RESIZING, FOCUS_COUPLING], unless=_has_no_signal_to_isolate)
def isolate_signal(program: Program, context: Context) -> Program:
    """Keep the orders, moments and modes that can reach what is read. A program for the populations is left alone."""
    prepare, part, size = program.first(PrepareMoments), program.first(ReadSignal).part, program.encoding.size
    if part.orders == "linear":
        # Its case has no B, but a user's pass may have put one in. What that adds is the quadratic part's to read.
        program = update(program, CollideMoments, lambda op: op.with_strength(0.0))
    deviation, modes = _needed(program, prepare, part)
    start = replace(prepare, deviation=deviation, linear=part.orders != "quadratic" or not deviation.norm())
    linear, product = start.norms
    load = math.hypot(linear, 0.0 if part.orders == "linear" else start.product.balance * product)
    rest = best_reference(part, load, math.prod(size)) if load and not part.roots else prepare.rest / math.sqrt(2)
    program = update(program, PrepareMoments, lambda op: replace(start, rest=math.copysign(rest, part.sign)))
    density = prepare.rest / math.sqrt(math.prod(size))
    return update(program, ReadSignal, lambda op: replace(op, density=density, modes=modes))


def best_reference(part: Part, load: float, sites: int) -> float:
    """With a signal of norm a from a load of norm n, shots go as (r^2 + n^2) (1 + a^2 / r^2), least at r^2 = a n."""
    # The estimate is for the whole flow, of which one mode may be loaded. A step can gather d in the channels that are
    # read, but never raises its norm.
    signal = min(part.strength * math.sqrt(sites), 2 * load if part.orders == "linear" else math.inf)
    return max(math.sqrt(signal * load), _FAINTEST * load)


def _needed_moments(program: Program, prepare: PrepareMoments, part: Part) -> Field:
    """d, less the moments that can never reach what is read."""
    collisions = program.rounds_of(CollideMoments)
    opening = itertools.takewhile(lambda op: not isinstance(op, CollideMoments), program.operations())
    deviation, steps = prepare.deviation, step_count(program)
    if part.orders == "quadratic" and not any(op.coupling.strength for op, _ in collisions):
        deviation = lasting(deviation, part.orders, 0, 1, prepare.is_source)
    elif collisions and not any(isinstance(op, ChangeBasis) for op in opening):
        deviation = lasting(deviation, part.orders, steps, collisions[0][0].relaxation.slowest, prepare.is_source)
    return deviation


def _needed(program: Program, prepare: PrepareMoments, part: Part) -> tuple[Field, tuple[Mode, ...] | None]:
    """What must be loaded, and the modes at which the signal can then be."""
    deviation = _needed_moments(program, prepare, part)
    if not isinstance(deviation, ModalField) or program.encoding.walls or program.find(BounceBack):
        return deviation, None if deviation.norm() else ()
    deviation = feeding(deviation, part.orders, part.mode)
    modes = occupied(deviation, part.orders)
    if part.mode is not None:
        # The other modes are no longer those of the flow.
        wanted = np.unique(np.array([part.mode, np.negative(part.mode)]) % deviation.size, axis=0)
        modes = wanted if deviation.norm() else wanted[:0]
    if modes is None or len(modes) == math.prod(deviation.size):
        return deviation, None
    return deviation, tuple(map(tuple, modes.tolist()))
