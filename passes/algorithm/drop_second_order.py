"""Remove the second factor when it cannot reach f."""

from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.ir.operation import Factor, Operation
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.sources import Inject
from qlbm_compiler.ir.terms import Coupling
from qlbm_compiler.ir.tuned import ONE_HOT, ChangeBasis, CollideMoments, PhaseStream, PrepareMoments
from qlbm_compiler.passes.algorithm.needs import MOMENT_COLLISION, RESIZING, follows_meaning, needs
from qlbm_compiler.passes.base import Context, rewrite


def _has_nothing_to_drop(program: Program) -> bool:
    if (prepare := program.find(PrepareMoments)) is None:
        return False
    is_coupled = any(isinstance(op, CollideMoments) and op.coupling.strength for op in program.operations())
    return len(prepare.factors) == 1 or bool((is_coupled or not prepare.linear) and prepare.deviation.norm())


@follows_meaning
@needs(after=[MOMENT_COLLISION], before=[RESIZING], unless=_has_nothing_to_drop)
def drop_second_order(program: Program, context: Context) -> Program:
    """With no quadratic term, no steps or a fluid at rest, only the linear scheme is left, on half the qubits."""
    prepare = program.first(PrepareMoments)
    first, second = prepare.factors

    def rule(op: Operation) -> Iterator[Operation]:
        if isinstance(op, PrepareMoments):
            yield replace(op.with_product(mode_weights=()), factors=(first,), codes=(ONE_HOT,), linear=True)
        elif isinstance(op, CollideMoments):
            yield replace(op, factors=(first,), codes=(ONE_HOT,), coupling=Coupling(0.0), boundary_terms=())
        elif isinstance(op, ChangeBasis | Inject) and op.channel == first.channel:
            yield replace(op, code=ONE_HOT)
        else:
            yield from at_rest(op, second)

    return rewrite(program, rule)


def at_rest(op: Operation, factor: Factor) -> Iterator[Operation]:
    """What is left of a streaming operation when `factor` is known to be at rest."""
    idle = set(factor.qubits)
    if isinstance(op, PhaseStream) and idle.isdisjoint(op.pair):
        op = replace(op, terms=tuple(term for term in op.terms if idle.isdisjoint(term[0])))
    if idle.isdisjoint(op.qubits) or isinstance(op, Readout):
        yield op
