"""Make a driven flow linear, by carrying its source in the state."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.operation import Factor, Operation, Qubit, register
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.sources import AddSource, Feed, Hold, Inject, by_moment, with_channel_qubits
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.following import follows_meaning
from qlbm_compiler.passes.base import Context, Work, map_blocks, required, unused_work, update
from qlbm_compiler.physics.field import Field, joined


@follows_meaning
def carry_source(program: Program, context: Context) -> Program:
    """Load the source beside d, under a qubit of its own, and let each step inject it.

    An outlet negates d, but must leave the rest state alone. So a flow with an outlet also gets a mark, which is set
    in all but the rest state. It also sends back twice the quadratic part of the equilibrium, which is B / omega. That
    is taken from the population before it is negated.
    """
    added = [op for op in program.operations() if isinstance(op, AddSource)]
    bounces = [op for op in program.operations() if isinstance(op, BounceBack)]
    is_marked = any(op.walls.outlets is not None and not op.factor.mark for op in bounces)
    if not (added or is_marked):
        return program
    prepare = required(program, PrepareMoments, carry_source, "after moment-collision")
    collisions = [op for op in program.operations() if isinstance(op, CollideMoments)]
    if prepare.fourier or prepare.padding or prepare.deviation.size != program.encoding.size or len(collisions) != 1:
        raise InputError("the pass carry-source must run straight after moment-collision, on a step with one collision")
    if added and not any(a is collisions[0] and [b] == added for a, b in itertools.pairwise(program.operations())):
        raise InputError("the pass carry-source needs one source, which is added straight after the collision")
    factors = {
        old.channel: old._replace(source=register(f"source{n}", len(added)), mark=register(f"mark{n}", is_marked))
        for n, old in enumerate(prepare.factors, start=1)
    }
    field, collide = prepare.deviation, replace(collisions[0], factors=tuple(factors.values()))
    if is_marked and collide.coupling:
        collide = replace(collide, outlets=bounces[0].walls.outlet_walls, outlet_ratio=-2 / (1 - collide.survival))
    feed = None
    if added:
        source = _without_rounding(added[0].field)
        is_damped = bool(source.transformed(np.diag(by_moment((0, 1), len(field.size)))).norm())
        feed = feed_for(1 / step_count(program), collide, 0.5 * is_damped)
        field = joined(field, source.transformed(np.diag(1 / by_moment(feed.gains, len(field.size)))))
        collide = replace(leaving_to(collide, feed.survival), spares_source=is_damped)
    if is_marked:
        field = field.transformed(np.eye(2 * field.components, field.components, -field.components))
    start = replace(prepare, factors=collide.factors, deviation=field)
    program = update(update(program, PrepareMoments, lambda op: start), CollideMoments, lambda op: collide)
    program = update(program, BounceBack, lambda op: replace(op, factor=factors[op.factor.channel]))
    extra = tuple((qubit.register, 1) for factor in start.factors for qubit in factor.sector)
    program, work = replace(program, registers=program.registers + extra), unused_work(program)
    return map_blocks(program, lambda block: _fed(block, start, feed, work)) if feed else program


def step_count(program: Program) -> int:
    return sum(block.repeat for block in program.blocks for op in block.operations if isinstance(op, CollideMoments))


def feed_for(rate: float, collide: CollideMoments, share: float) -> Feed:
    """The feed that takes a share of the room which this collision's damping makes.

    An outlet's term is in every moment, so no damping may follow it.
    """
    return Feed(rate, math.sqrt(1 - share * (not collide.outlets) * (1 - collide.most_survival**2)))


def leaving_to(collide: CollideMoments, survival: float) -> CollideMoments:
    """The collision that is the given one once a feed has scaled the moments that relax by this much."""
    odd = collide.odd_survival and collide.odd_survival / survival
    return replace(
        collide, survival=collide.survival / survival, odd_survival=odd, coupling=collide.coupling / survival
    )


def _without_rounding(source: Field) -> Field:
    """The change to moments leaves rounding in those that a source does not have."""
    each = np.eye(source.components)
    sizes = np.array([source.transformed(row[None]).norm() for row in each])
    return source.transformed(each * (sizes > 1e-14 * sizes.max()))


def _fed(block: Block, start: PrepareMoments, feed: Feed, work: Work) -> Iterator[Operation]:
    owner: dict[tuple[Qubit, ...], Factor] = {factor.channel: factor for factor in start.factors}
    flowing: dict[Qubit, Qubit] = {}
    for op in block.operations:
        if isinstance(op, AddSource):
            yield from (
                Inject(f.channel, c, f.source[0], feed) for f, c in zip(start.factors, start.codes, strict=True)
            )
        elif isinstance(op, ChangeBasis):
            (source,), movings = owner[op.channel].source, op.channel[1::2]
            if op.to_moments:
                yield from (*(Hold(source, q, flowing.pop(q), release=True) for q in reversed(movings)), op)
            else:
                flowing |= zip(movings, work, strict=False)
                yield from (op, *(Hold(source, q, flowing[q]) for q in movings))
        else:
            yield with_channel_qubits(op, flowing)
