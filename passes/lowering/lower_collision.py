"""Gates for the collision in moments.

The coupling ancilla is turned by cos = 1 / normalisation. Where it is 1, checks discard all but two momenta at x1 = x2,
and those move to their second-order moment of f. The relaxation of the first factor then rotates that same ancilla,
which returns the moved amplitude to 0. docs/method.md derives the normalisation.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qlbm_compiler.ir.algorithm import FlagSolid
from qlbm_compiler.ir.gates import Gate, adjoint, gate
from qlbm_compiler.ir.operation import Operation, Postselect, Qubit, Qubits
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.ir.sources import Inject, Unmark
from qlbm_compiler.ir.tailored import CollideFlagged, MultiplyMomenta
from qlbm_compiler.ir.terms import BoundaryTerm
from qlbm_compiler.ir.tuned import NESTED, ONE_HOT, ChangeBasis, Check, CollideMoments, axis_pair
from qlbm_compiler.passes.base import Context, Work, lower
from qlbm_compiler.passes.synthesis.injection import inject
from qlbm_compiler.passes.synthesis.moves import Move, Tests, move_for
from qlbm_compiler.passes.synthesis.preconditions import require
from qlbm_compiler.passes.synthesis.reflections import controlled_hadamard, controlled_reflection
from qlbm_compiler.passes.synthesis.relaxation import relax_factor
from qlbm_compiler.passes.synthesis.tailored import collide_flagged, multiply_momenta
from qlbm_compiler.physics.walls import Walls

_BITS_PER_COPY = 4


def lower_collision(program: Program, context: Context) -> Program:
    """Expand the moment collision, any source, and the changes of basis around it, to gates and checks."""
    program = lower(lower(program, ChangeBasis, _change_basis), Inject, inject)
    program = lower(program, Unmark, lambda op, work: [gate("h", *op.operands)])
    program = lower(lower(program, MultiplyMomenta, multiply_momenta), CollideFlagged, collide_flagged)
    return lower(
        program, CollideMoments, partial(_collide, fan_out=context.objective == "depth", encoding=program.encoding)
    )


def _change_basis(op: ChangeBasis, work: Work) -> list[Gate]:
    """H puts order 1 in `sign`. Where that is 0, Ry(-2 mix) makes orders 0 and 2; else Ry(2 spread) Z codes it."""
    require(op.code in (ONE_HOT, NESTED), "moments must be in the one-hot or the nested code")
    mix, spread = math.asin(3**-0.5), math.pi if op.code == NESTED else math.pi / 2
    gates = []
    for sign, moving in zip(op.channel[::2], op.channel[1::2], strict=True):
        gates += [gate("h", sign), gate("ry", -mix - spread, moving)]
        gates += [gate("cz", sign, moving), gate("ry", -mix + spread, moving)]
    return gates if op.to_moments else adjoint(gates)


def _collide(op: CollideMoments, work: Work, fan_out: bool, encoding: Encoding) -> Iterator[Operation]:
    is_linear, dimension = len(op.factors) == 1, len(op.factors[0].position)
    codes = (ONE_HOT,) if is_linear else (NESTED if dimension == 2 else ONE_HOT, ONE_HOT)
    require(op.codes == codes, "a collision needs its moments in the codes that moment-collision chose")
    require(not (is_linear and op.coupling.strength), "a collision with a coupling needs a second factor")
    if is_linear:
        yield from relax_factor(op, 0, op.herald)
        return
    if op.boundary_couplings:
        op = replace(op, final=False)  # The boundary terms still need g.
    yield from _couple_and_relax_first(op, work, fan_out)
    if not op.final:
        yield from (*relax_factor(op, 1, relaxed := next(work)), Postselect(relaxed))
    for term, strength in op.boundary_couplings:
        yield from _boundary_term(op, term, strength, encoding, work)


def _couple_and_relax_first(op: CollideMoments, work: Work, fan_out: bool) -> Iterator[Operation]:
    """With `fan_out`, copies of the coupling ancilla test the position qubits in parallel."""
    ancilla, second = op.herald, op.factors[1]
    # Relaxation takes |1> to -headroom |0>, so the ancilla starts with the opposite sign.
    yield gate("ry", -2 * math.atan2(op.coupling.strength, op.relaxation.headroom), ancilla)
    site = second.site
    groups = [site[start : start + _BITS_PER_COPY] for start in range(0, len(site), _BITS_PER_COPY)]
    copies = [next(work) for _ in groups] if fan_out else []
    spread = [gate("cx", copies[(n - 1) // 2] if n else ancilla, copy) for n, copy in enumerate(copies)]
    yield from spread
    for copy, group in zip(copies, groups, strict=False):
        yield from _merge_sites(op, copy, group, [])
    frame, tests, move = _move(op, ancilla, work)
    yield from (*frame, *_merge_sites(op, ancilla, () if fan_out else site, tests), *move, *adjoint(spread))
    yield from relax_factor(op, 0, ancilla)
    # The readout only tests the second factor for zero, which no frame changes.
    yield from (undo for undo in adjoint(frame) if not (op.final and undo.operands[0] in second.channel))


def _move(op: CollideMoments, ancilla: Qubit, work: Work) -> Move:
    first, second = op.factors
    frame, tests, move = move_for(len(first.position))(ancilla, first.channel, second.channel, op.final, work)
    # A source is no momentum of the flow, and the second factor must end at rest, where it has no mark.
    tests += [((qubit,), 0) for qubit in (*first.source, *(() if op.final else second.source))]
    return frame, tests, [*move, *(gate("cx", ancilla, qubit) for qubit in second.mark)]


def _boundary_term(
    op: CollideMoments, term: BoundaryTerm, strength: float, encoding: Encoding, work: Work
) -> Iterator[Operation]:
    """An ancilla chooses between doing nothing, and the move followed by a test for the term's populations."""
    (first, second), ancilla, failed = op.factors, next(work), next(work)
    angle, (frame, tests, move) = 2 * math.atan(math.sqrt(abs(strength))), _move(op, ancilla, work)
    yield from (
        gate("ry", angle, ancilla),
        *frame,
        *_merge_sites(op, ancilla, second.site, tests),
        *move,
        *adjoint(frame),
    )
    if op.codes[0] == NESTED:
        yield from (gate("cz", ancilla, qubit) for qubit in first.channel[:2])  # That move leaves xx negated.
    to_populations = _change_basis(ChangeBasis(first.channel, op.codes[0], to_moments=False), work)
    pairs = (axis_pair(first.channel, axis) for axis in range(len(first.position)))
    chosen = term.populations(first, encoding)
    elsewhere = np.stack([np.zeros_like(chosen), ~chosen], axis=-1)
    test = FlagSolid((*first.position, *pairs, (ancilla,)), failed, Walls(elsewhere.shape, mask=elsewhere))
    yield from (*to_populations, test, Postselect(failed), *adjoint(to_populations))
    yield from (gate("ry", -math.copysign(angle, strength), ancilla), Postselect(ancilla))


def _merge_sites(op: CollideMoments, control: Qubit, site: Qubits, tests: Tests) -> Iterator[Operation]:
    """Under the control, keep x1 = x2 and turn it into the rest state. Each qubit needs a test and a reflection."""
    if op.fourier:
        # Testing each qubit at once keeps the state sparse. The readout of a final step repeats these tests.
        angles = op.coupling.projection(op.factors[1])
        for qubit in site:
            yield from controlled_reflection(control, qubit, angles[qubit])
            yield from () if op.final else [Check(control, (((qubit,), 0),))]
        yield from [Check(control, tuple(tests))] if tests else ()
    else:
        yield Check(control, (*(((qubit,), 0) for qubit in site), *tests))
        for qubit in site:
            yield from controlled_hadamard(control, qubit)
