"""Whatever a user's pass does to the front end's IR, the tuned result is that of the edited IR, or a refusal."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from qlbm_compiler import InputError, QlbmError, Target, compile_case, default_passes, simulate, solve
from qlbm_compiler.ir import Block, BounceBack, Collide, Gate, Mcx, Prepare, Reverse, Shift, Stream
from qlbm_compiler.ir.tuned import ChangeBasis
from qlbm_compiler.passes import TUNING
from qlbm_compiler.passes.base import rewrite, update
from tests.support.cases import box, flow_case, random_case

CASES = [
    random_case(4, steps=3),
    flow_case("sound-wave", 16, steps=2, u_max=0.1),
    random_case(4, steps=2, obstacles=[box([1], [1])]),
    random_case(2, 2, steps=2),
    random_case(8, steps=1, quadratic="none"),
]
RING = Target(
    "ring", frozenset({"rz", "sx", "cz"}), qubits=tuple(range(14)), couplers={(n, (n + 1) % 14): 0 for n in range(14)}
)


def edited_block(program, index, operations):
    blocks = list(program.blocks)
    blocks[index] = replace(blocks[index], operations=tuple(operations))
    return replace(program, blocks=tuple(blocks))


def inserted(program, index, place, *new):
    operations = program.blocks[index].operations
    place = len(operations) if place is None else place
    return edited_block(program, index, (*operations[:place], *new, *operations[place:]))


def random_edit(program, draw):
    prepare, index = program.find(Prepare), draw.choice([0, 1, 1, 1, 1, len(program.blocks) - 1])
    if prepare is None:
        return program
    block, factor = program.blocks[index], draw.choice(prepare.factors)
    operations, axis = list(block.operations), draw.randrange(len(factor.position))
    if not operations:
        return program
    place, other = (draw.randrange(len(operations)) for _ in range(2))
    op, in_g = operations[place], ((prepare.order, 1),)
    qubit = draw.choice(prepare.qubits)
    controls = draw.choice([(), (), in_g, ((qubit, draw.randrange(2)),)])
    first, second = prepare.factors
    additions = [
        [Shift(first.position[axis], draw.choice([1, -1, 3]))],
        [Shift(first.position[axis], 1), Shift(second.position[axis], 1, in_g)],
        [Shift(factor.position[axis], 1, controls)],
        [Stream(factor.position[axis], draw.choice(prepare.factors).channel, axis, draw.choice([1, -1]), controls)],
        [Reverse(factor.channel, controls)],
        [Mcx(controls, qubit)],
        [Gate(draw.choice("xzh"), (qubit,))],
        [op for op in program.blocks[1].operations if isinstance(op, Stream)],
    ]
    match draw.choice(
        ["add"] * 4 + ["drop", "swap", "change", "double", "rotate", "rename", "split", "repeat", "start"]
    ):
        case "add":
            return inserted(program, index, draw.choice([place, None, 0]), *draw.choice(additions))
        case "drop":
            del operations[place]
        case "swap":
            operations[place], operations[other] = operations[other], op
        case "change" if isinstance(op, Stream | BounceBack):
            operations[place] = replace(op, controls=controls)
        case "change":
            scales = draw.choice([(1, 0.5), (1, -1), (0.9, 1)])
            return update(
                program, Collide, lambda c: replace(c, linear=c.linear * scales[0], quadratic=c.quadratic * scales[1])
            )
        case "double":
            operations *= 2
        case "rotate":
            operations = operations[place:] + operations[:place]
        case "start":
            changed = prepare.f.transformed(np.diag(np.linspace(1, 1.2, len(prepare.f.mean()))))
            changes = draw.choice([{"f": changed}, {"h": changed}, {"f": changed, "h": changed}, {"balance": 0.5}])
            return update(program, Prepare, lambda op: replace(op, **changes))
        case kind:
            new = {
                "rename": [replace(block, name=draw.choice(["evolve", "step", "readout", "prepare"]))],
                "split": [replace(block, operations=tuple(part)) for part in (operations[:place], operations[place:])],
                "repeat": [replace(block, repeat=block.repeat + 1)],
            }[kind]
            return replace(program, blocks=(*program.blocks[:index], *new, *program.blocks[index + 1 :]))
    return edited_block(program, index, operations)


def outcome(case, edit, **options):
    """`followed` or `refused`. A difference fails the test."""
    try:
        compiled = compile_case(case, passes=[edit, *default_passes()], **options)
        tuned = simulate(compiled, engine="gates").f
    except QlbmError:
        return "refused"
    np.testing.assert_allclose(tuned, simulate(compile_case(case, passes=[edit]), engine="ir").f, rtol=0, atol=1e-10)
    return "followed"


def random_outcomes(seeds, cases=CASES, **options):
    tally = Counter()
    for seed in seeds:

        def edit(program, context, seed=seed):
            draw = random.Random(seed)
            for _ in range(draw.choice([1, 1, 2, 3])):
                program = random_edit(program, draw)
            return program

        try:
            tally[outcome(cases[seed % len(cases)], edit, **options)] += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    return tally


@pytest.mark.parametrize("first", range(0, 200, 100))
def test_random_edits_are_followed_or_refused(first):
    tally = random_outcomes(range(first, first + 100))
    assert min(tally["followed"], tally["refused"]) >= 15


def added_shift(program, context):
    return inserted(program, 1, None, Shift(program.find(Prepare).factors[0].position[0], 1))


def two_steps_in_a_block(program, context):
    return inserted(program, 1, 0, *program.blocks[1].operations)


def streaming_first(program, context):
    return edited_block(program, 1, sorted(program.blocks[1].operations, key=lambda op: not isinstance(op, Stream)))


def renamed_blocks(program, context):
    return replace(program, blocks=tuple(replace(b, name=f"part{n}") for n, b in enumerate(program.blocks)))


@pytest.mark.parametrize("edit", [added_shift, two_steps_in_a_block, streaming_first, renamed_blocks])
def test_edits_that_keep_a_flow_are_followed(edit):
    assert outcome(random_case(4, 2, steps=3), edit) == "followed"


def test_a_renamed_loop_is_still_closed_on_a_device():
    assert outcome(random_case(2, steps=4), renamed_blocks, target=RING) == "followed"


def controlled_stream(program, context):
    control = program.find(Prepare).factors[1].channel[0]
    return update(program, Stream, lambda op: op if op.controls else replace(op, controls=((control, 1),)))


def changed_f(program, context):
    return update(program, Prepare, lambda op: replace(op, f=op.f.transformed(np.diag([1, 1.1, 1]))))


def gate_in_the_readout(program, context):
    return inserted(program, 2, 0, Gate("x", program.find(Prepare).factors[0].site[:1]))


def no_relaxation(program, context):
    return update(program, Collide, lambda op: replace(op, linear=np.eye(3)))


def one_factor_streams(program, context):
    return rewrite(program, lambda op: [] if isinstance(op, Stream) and op.controls else [op])


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (
            controlled_stream,
            r"weight cannot follow `shift p1x\[0:1\] .* if c2\[0\]` in block step: .* no other control",
        ),
        (changed_f, "moment-collision cannot follow `prepare"),
        (no_relaxation, "cannot follow `collide.* tau above 1/2"),
        (gate_in_the_readout, r"cannot follow `x p1x\[0\]` in block readout"),
        (one_factor_streams, "cannot follow `collide.* have not made the same moves"),
    ],
)
def test_a_refusal_names_the_operation_and_the_paper_method_runs_it(edit, reason):
    case = random_case(4, steps=3)
    with pytest.raises(InputError, match=reason):
        compile_case(case, passes=[edit, *default_passes()])
    compiled = compile_case(case, passes=[edit, *default_passes("paper")])
    assert abs(simulate(compiled).f - solve(case)).max() > 1e-6


def test_the_verifier_follows_the_meaning():
    def lose(program, context):
        return rewrite(program, lambda op: [] if isinstance(op, ChangeBasis) else [op])

    with pytest.raises(QlbmError, match=r"lose broke the program: `phase_shift.* takes populations, and is given mom"):
        compile_case(random_case(4), passes=[*default_passes()[:8], lose])


@pytest.mark.parametrize("returned", [None, [], Block("step", ())])
def test_a_pass_must_return_a_program(returned):
    with pytest.raises(InputError, match=r"the pass forgetful returned .* must return the program"):
        compile_case(random_case(4), passes=[type("forgetful", (), {"__call__": lambda *_: returned})()])


def shuffled_outcomes(seeds, target, cases):
    tally = Counter()
    for seed in seeds:
        draw, passes, case = random.Random(seed), default_passes(), cases[seed % len(cases)]
        for _ in range(draw.choice([1, 2])):
            start = draw.randrange(len(TUNING) if seed % 2 else len(passes))
            moved = passes[start] if draw.random() < 0.3 else passes.pop(start)
            passes.insert(max(start + draw.randint(-5, 5), 0), moved)
        try:
            compiled = compile_case(case, passes=passes, target=target)
            text = compiled.qasm()
        except QlbmError:
            tally["refused"] += 1
            continue
        assert abs(simulate(compiled, engine="gates").f - solve(case))[~np.isnan(solve(case))].max() < 1e-10, passes
        assert "work[" not in text, passes
        gates = {op.name for op in compiled.program.operations() if isinstance(op, Gate)}
        assert target == "generic" or gates <= compiled.target.gates, passes
        tally["right"] += 1
    return tally


@pytest.mark.parametrize(("target", "seeds"), [("generic", range(80)), ("braket:forte", range(80, 140))])
@pytest.mark.slow
def test_passes_in_any_order_give_a_right_program_or_an_error(target, seeds):
    tally = shuffled_outcomes(
        seeds,
        target,
        [*CASES[:2], CASES[4], flow_case("sound-wave", 32, u_max=0.1, quadratic="none"), CASES[2]][
            : 5 if target == "generic" else 3
        ],
    )
    assert min(tally["right"], tally["refused"]) >= 10


def test_native_gates_must_come_last_on_a_device():
    with pytest.raises(InputError, match="cancel-gates makes gates that braket:forte lacks"):
        compile_case(random_case(2), target="braket:forte", passes=[*default_passes(), "cancel-gates"])


def test_a_list_need_not_name_expand():
    case, passes = random_case(4, obstacles=[box([1], [1])]), [name for name in default_passes() if name != "expand"]
    assert compile_case(case, passes=passes).qasm() == compile_case(case).qasm()


@pytest.mark.parametrize("target", ["generic", "braket:forte"])
def test_heralds_that_are_made_after_lower_to_cz_are_still_measured(target):
    case, passes = random_case(4, steps=2), default_passes()
    passes.remove("split-checks")
    passes.insert(passes.index("lower-to-cz") + 1, "split-checks")
    passes.remove("lower-checks")
    compiled = compile_case(case, passes=passes, target=target)
    assert "work[" not in compiled.qasm()
    assert abs(simulate(compiled, engine="gates").f - solve(case)).max() < 1e-10
