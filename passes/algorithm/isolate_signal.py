"""Load only what a signed readout asks for, and make the rest state its reference."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import ReadSignal
from qlbm_compiler.ir.signal import Part
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.base import Context, required, update
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.orders import Mode, feeding, lasting, occupied

_FAINTEST = 0.1
"""The least reference, as a share of all else that is loaded. It bounds the cost of an estimate that is too low."""


@follows_meaning
def isolate_signal(program: Program, context: Context) -> Program:
    """Keep the orders, moments and modes that can reach what is read. A program for the populations is left alone."""
    readout = program.find(ReadSignal)
    if readout is None or readout.density is not None:
        return program
    prepare = required(program, PrepareMoments, isolate_signal, "after moment-collision")
    part, size = readout.part, program.encoding.size
    if prepare.deviation.size != size or prepare.tilts or len(prepare.factors) == 1:
        raise InputError("the pass isolate-signal must run before drop-second-order, narrow-modes and focus-coupling")
    if part.orders == "linear":
        # Its case has no B, but a user's pass may have put one in. What that adds is the quadratic part's to read.
        program = update(program, CollideMoments, lambda op: replace(op, coupling=0.0))
    deviation, modes = _needed(program, prepare, part)
    start = replace(prepare, deviation=deviation, linear=part.orders != "quadratic" or not deviation.norm())
    linear, product = start.norms
    load = math.hypot(linear, start.balance * product * (part.orders != "linear"))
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


def _needed(program: Program, prepare: PrepareMoments, part: Part) -> tuple[Field, tuple[Mode, ...] | None]:
    """What must be loaded, and the modes at which the signal can then be."""
    collisions = [(op, b.repeat) for b in program.blocks for op in b.operations if isinstance(op, CollideMoments)]
    opening = itertools.takewhile(lambda op: not isinstance(op, CollideMoments), program.operations())
    deviation, steps = prepare.deviation, sum(rounds for _, rounds in collisions)
    if part.orders == "quadratic" and not any(op.coupling for op, _ in collisions):
        deviation = lasting(deviation, part.orders, 0, 1, prepare.is_source)
    elif collisions and not any(isinstance(op, ChangeBasis) for op in opening):
        deviation = lasting(deviation, part.orders, steps, collisions[0][0].most_survival, prepare.is_source)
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
