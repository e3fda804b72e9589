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
from qlbm_compiler.ir.terms import OutletTerm
from qlbm_compiler.ir.tuned import ChangeBasis, CollideMoments, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import FOURIER_STREAMING, MOMENT_COLLISION, RESIZING, follows_meaning, needs
from qlbm_compiler.passes.base import Context, Work, map_blocks, unused_work, update
from qlbm_compiler.physics.field import Field, joined


def _lacks_marks(program: Program) -> bool:
    bounces = (op for op in program.operations() if isinstance(op, BounceBack))
    return any(op.walls.outlets is not None and not op.factor.mark for op in bounces)


def _is_undriven(program: Program) -> bool:
    return not (program.find(AddSource) or _lacks_marks(program))


@follows_meaning
@needs(after=[MOMENT_COLLISION], before=[FOURIER_STREAMING, RESIZING], unless=_is_undriven)
def carry_source(program: Program, context: Context) -> Program:
    """Load the source beside d, under a qubit of its own, and let each step inject it.

    An outlet negates d, but must leave the rest state alone. So a flow with an outlet also gets a mark, which is set
    in all but the rest state. It also sends back twice the quadratic part of the equilibrium, which is B / omega. That
    is taken from the population before it is negated.
    """
    prepare, collide, added = program.first(PrepareMoments), _only_collision(program), program.find(AddSource)
    is_marked = _lacks_marks(program)
    factors = {
        old.channel: old._replace(
            source=register(f"source{n}", 1 if added else 0), mark=register(f"mark{n}", 1 if is_marked else 0)
        )
        for n, old in enumerate(prepare.factors, start=1)
    }
    field, collide, feed = prepare.deviation, replace(collide, factors=tuple(factors.values())), None
    if is_marked and collide.coupling.strength:
        outlet = OutletTerm(program.first(BounceBack).walls.outlet_walls, ratio=-2 / (1 - collide.relaxation.even))
        collide = replace(collide, boundary_terms=(*collide.boundary_terms, outlet))
    if added:
        field, collide, feed = _with_source(field, collide, added.field, step_count(program))
    if is_marked:
        field = field.transformed(np.eye(2 * field.components, field.components, -field.components))
    start = replace(prepare, factors=collide.factors, deviation=field)
    program = update(update(program, PrepareMoments, lambda op: start), CollideMoments, lambda op: collide)
    program = update(program, BounceBack, lambda op: replace(op, factor=factors[op.factor.channel]))
    extra = tuple((qubit.register, 1) for factor in start.factors for qubit in factor.sector)
    program, work = replace(program, registers=program.registers + extra), unused_work(program)
    return map_blocks(program, lambda block: _fed(block, start, feed, work)) if feed else program


def _only_collision(program: Program) -> CollideMoments:
    collisions = [op for op in program.operations() if isinstance(op, CollideMoments)]
    added = [op for op in program.operations() if isinstance(op, AddSource)]
    if len(collisions) != 1:
        raise InputError("the pass carry-source needs a step with one collision, which trim-last-step has not split")
    if added and not any(a is collisions[0] and [b] == added for a, b in itertools.pairwise(program.operations())):
        raise InputError("the pass carry-source needs one source, which is added straight after the collision")
    return collisions[0]


def _with_source(
    field: Field, collide: CollideMoments, source: Field, steps: int
) -> tuple[Field, CollideMoments, Feed]:
    """The field to load and the collision, with a first choice of feed. The pass `balance` improves on it."""
    source, dimension = _without_rounding(source), len(field.size)
    relaxes = bool(source.transformed(np.diag(by_moment((0, 1), dimension))).norm())
    feed = feed_for(1 / steps, collide, 0.5 if relaxes else 0.0)
    field = joined(field, source.transformed(np.diag(1 / by_moment(feed.gains, dimension))))
    collide = with_relaxation_left_to_feed(collide, feed.kept)
    return field, replace(collide, relaxation=replace(collide.relaxation, spares_source=relaxes)), feed


def step_count(program: Program) -> int:
    return sum(rounds for _, rounds in program.rounds_of(CollideMoments))


def feed_for(rate: float, collide: CollideMoments, share: float) -> Feed:
    """The feed that does a share of this collision's relaxation, measured in 1 - (1 - omega)^2."""
    if collide.boundary_terms:
        return Feed(rate)  # They add to every moment, and what they add must not be relaxed.
    return Feed(rate, math.sqrt(1 - share * (1 - collide.relaxation.slowest**2)))


def with_relaxation_left_to_feed(collide: CollideMoments, kept: float) -> CollideMoments:
    """The collision that equals the given one once a feed has multiplied the non-equilibrium moments by `kept`."""
    collide = replace(collide, relaxation=collide.relaxation.divided_by(kept))
    return collide.with_strength(collide.coupling.strength / kept)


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
