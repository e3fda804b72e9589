"""The `ir` engine on a state of low rank, against the gates and against the sparse state."""

import math
import tracemalloc
from dataclasses import dataclass, fields, replace
from fractions import Fraction

import numpy as np
import pytest

from qlbm_compiler import InputError, compile_case, default_passes, simulate, solve
from qlbm_compiler.backends.simulation.algorithm import ready, run_outcomes
from qlbm_compiler.backends.simulation.exact import SparseRun, exact_outcomes
from qlbm_compiler.backends.simulation.low_rank_run import LowRankRun
from qlbm_compiler.ir import Prepare, Shift
from qlbm_compiler.ir.boundaries import BounceBack
from qlbm_compiler.ir.operation import NoMeaningError, Qubit
from qlbm_compiler.ir.program import InvalidProgramError
from qlbm_compiler.ir.terms import BoundaryTerm, Coupling, Positions, ProductTerm, Relaxation
from qlbm_compiler.ir.tuned import CollideMoments, PhaseStream, PrepareMoments
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes.base import update
from qlbm_compiler.physics.field import DenseField, ModalField
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.forecast import to_log
from tests.support.cases import box, flow_case, random_case, vortex

WALLED = random_case(4, 2, steps=2, tau=0.7, obstacles=[box([1, 0], [1, 0])])
BARRIER = Walls((4, 2), ((range(2, 3), range(2)),))


def low_rank(program):
    return next(run_outcomes(LowRankRun(program), program))[1]


def distance(one, other):
    """The largest difference in the size of an outcome's amplitude, with the rejected shots counted."""
    tables = []
    for outcomes in (one, other):
        table = {}
        keys = zip(*(outcomes.registers[name].tolist() for name in sorted(outcomes.registers)), strict=True)
        for key, weight in zip(keys, outcomes.weights, strict=True):
            table[key] = table.get(key, 0) + weight * outcomes.passed
        tables.append(table)
    keys = {*tables[0], *tables[1]}
    return max(abs(math.sqrt(tables[0].get(key, 0)) - math.sqrt(tables[1].get(key, 0))) for key in keys)


def drift(program, context):
    shift = Shift(program.find(Prepare).factors[0].position[0], +1)
    prepare, step, readout = program.blocks
    return replace(program, blocks=(prepare, replace(step, operations=(*step.operations, shift)), readout))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (WALLED, {}),
        (WALLED, {"readout": "drag", "skip": ["trim-last-step"]}),
        (random_case(8, steps=3, obstacles=[box([2], [3])]), {"readout": "nonlinear"}),
        (random_case(4, 2, steps=3), {}),
        (random_case(2, 4, steps=2), {"skip": ["fourier-streaming"]}),
        (random_case(8, steps=2), {"passes": [drift, *default_passes()]}),
        (random_case(2, 2, 2, steps=1, quadratic="none", obstacles=[box([0, 1, 0], [0, 1, 0])]), {}),
        (vortex(16, 8, steps=2, modes=[2, 1]), {"skip": ["gray-code"]}),
        (vortex(2, 4, 2, steps=1), {}),
        (random_case(5, steps=3), {}),
        (flow_case("uniform", 16, 4, steps=2, velocity=[0.05, 0.02], obstacles=[box([0, 0], [15, 0])]), {}),
        (random_case(3, 2, steps=2, obstacles=[box([1, 0], [1, 0])]), {"readout": "flow"}),
        (flow_case("sound-wave", 21, steps=3, u_max=0.1, modes=[2]), {}),
        (flow_case("sound-wave", 64, steps=10, u_max=0.1, modes=[6]), {"readout": "nonlinear"}),
        (
            flow_case("kolmogorov", 8, 16, steps=2, u_max=0.1, u_cross=0.05),
            {"readout": "flow", "skip": ["tailor-steps"]},
        ),
    ],
)
def test_every_outcome_has_the_probability_that_the_gates_give_it(case, options):
    for compiled in compile_case(case, **options).programs[-3:][::2]:
        assert distance(low_rank(compiled.algorithm), exact_outcomes(compiled.program)) < 1e-11


def variations(value, qubits):
    """Values that differ a little, in every way that its type allows."""
    match value:
        case bool():
            yield not value
        case Qubit():
            yield qubits[(qubits.index(value) + 1) % len(qubits)]
        case int():
            yield from {-value, value + 1} - {value}
        case float() | Fraction():
            yield from (-value, value / 2)
        case DenseField() | ModalField():
            yield value.transformed(np.diag(np.linspace(1, 2, 3 ** len(value.size))))
        case Walls():
            yield Walls(value.size, mask=np.roll(value.solid(), 1, axis=0))
        case Relaxation() | Coupling() | ProductTerm() | Positions():
            for name, entry in vars(value).items():
                yield from (replace(value, **{name: other}) for other in variations(entry, qubits))
        case tuple():
            rebuilt = getattr(type(value), "_make", tuple)
            if type(value) is tuple and value[1:]:
                yield from (value[::-1], value[1:])
            for place in {0, len(value) - 1} if value else ():
                for other in variations(value[place], qubits):
                    yield rebuilt((*value[:place], other, *value[place + 1 :]))


def faulty(program):
    """Valid programs with one operation left out, doubled, or changed in one entry."""
    qubits = program.qubits()
    for number, block in enumerate(program.blocks):
        for place, op in enumerate(block.operations):
            entries = [field.name for field in fields(op) if field.name not in ("state", "part")]
            changed = [
                [replace(op, **{name: new})] for name in entries for new in variations(getattr(op, name), qubits)
            ]
            for instead in ([], [op, op], *changed):
                new = replace(block, operations=(*block.operations[:place], *instead, *block.operations[place + 1 :]))
                other = replace(program, blocks=(*program.blocks[:number], new, *program.blocks[number + 1 :]))
                try:
                    validate(other)
                except (InvalidProgramError, LookupError, TypeError, ValueError):
                    continue
                yield f"{op} -> {'; '.join(map(str, instead))}", other


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (random_case(4, steps=3, obstacles=[box([1], [1])]), {}),
        (random_case(8, steps=2), {}),
        (random_case(3, steps=2), {}),
        (random_case(4, steps=2), {"skip": ["fourier-streaming", "trim-last-step"]}),
        (
            flow_case("sound-wave", 32, steps=3, u_max=0.1, modes=[2]),
            {"readout": "nonlinear", "skip": ["tailor-steps"]},
        ),
    ],
)
def test_a_changed_operation_does_what_it_does_to_the_whole_state_or_is_not_followed(case, options):
    program = compile_case(case, **options).programs[0].algorithm
    right, changed, refused = low_rank(program), 0, 0
    for change, other in faulty(program):
        try:
            outcomes = low_rank(other)
        except NoMeaningError:
            refused += 1
            continue
        assert distance(outcomes, exact_outcomes(other)) < 1e-11, change
        changed += distance(outcomes, right) > 1e-6
    assert changed >= 10
    assert refused >= 10


def one_turn_halved(program, context):
    def halved(op):
        *others, (parity, turns) = op.terms
        return replace(op, terms=(*others, (parity, turns / 2)))

    return update(program, PhaseStream, halved)


def changing(kind, **changes):
    def change(program, context):
        return update(program, kind, lambda op: replace(op, **{name: new(op) for name, new in changes.items()}))

    return change


class Heater(BoundaryTerm):
    """A new term, of which neither the lowering nor the engines know: the rest populations of some sites."""

    def populations(self, first, encoding):
        at_rest = np.array([True, True, False, False])
        return self.walls.solid()[..., None, None] & np.outer(at_rest, at_rest)


TWO_TERMS = Heater(BARRIER, 0.5), Heater(Walls((4, 2), ((range(2, 4), range(1)),)), -0.3)


def before_lowering(change):
    passes = default_passes()
    passes.insert(passes.index("expand"), change)
    return passes


@pytest.mark.parametrize(
    ("case", "change", "state"),
    [
        (WALLED, changing(CollideMoments, relaxation=lambda op: Relaxation(0.3)), LowRankRun),
        (WALLED, changing(CollideMoments, coupling=lambda op: Coupling(op.coupling.strength / 2)), LowRankRun),
        (WALLED, changing(PrepareMoments, product=lambda op: ProductTerm(2 * op.product.balance)), LowRankRun),
        (WALLED, changing(BounceBack, walls=lambda op: BARRIER), LowRankRun),
        (WALLED, changing(CollideMoments, boundary_terms=lambda op: TWO_TERMS), LowRankRun),
        (random_case(8, steps=3), one_turn_halved, SparseRun),
    ],
)
def test_a_changed_operation_changes_the_result_as_it_does_that_of_the_gates(case, change, state):
    compiled = compile_case(case, passes=before_lowering(change))
    assert isinstance(ready(compiled.algorithm), state)
    result = simulate(compiled, engine="ir")
    np.testing.assert_allclose(result.f, simulate(compiled, engine="gates").f, rtol=0, atol=1e-11)
    assert np.nanmax(np.abs(result.f - solve(case))) > 1e-6


def test_a_large_program_that_cannot_be_followed_is_refused_with_the_operation():
    with pytest.raises(InputError, match=r"would need about .* low rank would fit, but cannot follow `phase_shift"):
        simulate(compile_case(random_case(256, 128, steps=2), passes=before_lowering(one_turn_halved)))


def test_an_operation_of_a_new_kind_is_not_taken_for_the_one_that_it_extends():
    @dataclass(frozen=True)
    class Other(CollideMoments):
        pass

    program = update(compile_case(WALLED).algorithm, CollideMoments, lambda op: Other(**vars(op)))
    assert isinstance(ready(program), SparseRun)


@pytest.mark.parametrize("obstacles", [[], [box([5, 3], [9, 8])]], ids=["modes", "sites"])
def test_memory_grows_as_the_lattice(obstacles):
    peaks = []
    for size in ((32, 16), (128, 64)):
        case = random_case(*size, steps=5, obstacles=obstacles)
        compiled = compile_case(case)
        tracemalloc.start()
        result = simulate(compiled)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(result.f, solve(case), rtol=0, atol=1e-12)
    assert peaks[1] < 1.2 * 16 * peaks[0]
    assert peaks[1] < 20e6


def test_a_few_high_modes_stay_sparse():
    assert isinstance(ready(compile_case(vortex(1024, 512, steps=2, modes=[255, 127])).algorithm), SparseRun)


@pytest.mark.parametrize("readout", ["populations", "nonlinear"])
def test_an_acceptance_that_underflows_is_kept_as_its_logarithm(readout):
    case = random_case(8, steps=1500, tau=0.52, obstacles=[box([2], [2])])
    compiled = compile_case(case, readout=readout, skip=["balance"])
    result, program = simulate(compiled), compiled.programs[0].algorithm
    assert to_log(low_rank(program).passed) == pytest.approx(-2 * program.log_scale(), abs=15)
    if readout == "populations":
        assert -math.inf < to_log(result.acceptance) < -1000
        np.testing.assert_allclose(result.f, solve(case), rtol=0, atol=1e-11)
    else:
        assert -math.inf < to_log(low_rank(program).passed) < -1000
        expected = solve(case) - solve(replace(case, quadratic="none"))
        np.testing.assert_allclose(result.f_nonlinear, expected, rtol=0, atol=1e-11)
