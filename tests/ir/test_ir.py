import random

import pytest

from qlbm_compiler import InputError, QlbmError, compile_case, default_passes, simulate, solve
from qlbm_compiler.ir import Bit, Block, Gate, Measure, Postselect, Qubit, Reset
from qlbm_compiler.ir.cost import critical_path
from qlbm_compiler.ir.gates import gate
from qlbm_compiler.ir.operation import register
from qlbm_compiler.ir.validation import validate
from qlbm_compiler.passes.base import rewrite
from tests.support.cases import EXAMPLES, random_case
from tests.support.programs import program_of

Q = register("q", 6)


def test_the_front_end_prints_as_the_paper_reads(qlbmc):
    outcome = qlbmc(
        "compile", EXAMPLES / "sound_wave.toml", "-o", "out.qasm", "--steps", 3, "--print-after", "front-end"
    )
    step = outcome.out[outcome.out.index("step repeat") : outcome.out.index("readout")]
    assert step == (
        "step repeat 3 {\n"
        "  flip diagonal[0] if !p2x[0] !p2x[1]\n"
        "  collide(normalisation=2.73861) c1[0:1] c2[0:1] order[0] diagonal[0] herald work[0]\n"
        "  postselect work[0]\n"
        "  flip diagonal[0] if !p2x[0] !p2x[1]\n"
        "  shift p1x[0:1] by +cx(c1[0:1])\n"
        "  shift p2x[0:1] by -cx(c1[0:1]) if order[0]\n"
        "  shift p2x[0:1] by +cx(c2[0:1]) if order[0]\n"
        "}\n"
    )


@pytest.mark.slow
def test_every_stage_prints(qlbmc):
    for case in ("cylinder", "vortex"):
        outcome = qlbmc("stats", EXAMPLES / f"{case}.toml", "--print-after", "all")
        assert outcome.out.count("// after ") == len(default_passes()) + 1
        assert "object at" not in outcome.out


@pytest.mark.parametrize(
    ("operations", "repeat", "reason"),
    [
        ([gate("cx", Q[0], Q[0])], 1, "names a qubit twice"),
        ([gate("x", Qubit("q", 6))], 1, r"q\[6\] is not declared"),
        ([gate("ry", float("nan"), Q[0])], 1, "not finite"),
        ([gate("cx", Q[0])], 1, "wrong number"),
        ([gate("swap", Q[0], Q[1])], 1, "no such gate"),
        ([gate("h", Q[0]), Measure(Q[0])], 2, "measured and not reset"),
        ([Gate("x", Q[:1], (), Bit("b", 0))], 1, "has not been measured"),
        ([Measure(Q[0], Bit("b", 0)), Reset(Q[0])], 2, "written twice"),
        ([], 0, "repeats 0 times"),
    ],
)
def test_the_verifier(operations, repeat, reason):
    with pytest.raises(QlbmError, match=reason):
        validate(program_of(operations, {"q": 6}, repeat=repeat))


def test_a_broken_pass_is_named():
    def lose_resets(program, context):
        return rewrite(program, lambda op: [] if isinstance(op, Reset) else [op])

    with pytest.raises(QlbmError, match="the pass lose-resets broke the program"):
        compile_case(random_case(4, steps=3), passes=["weight", lose_resets])


@pytest.mark.parametrize("readout", ["populations", "nonlinear"])
def test_a_users_pass_sees_each_herald_as_a_measurement_and_a_reset(readout):
    seen = []

    def look(program, context):
        seen.append({kind for kind in (Postselect, Measure, Reset) if program.find(kind)})
        return program

    case, passes = random_case(4, steps=2), [step for name in default_passes() for step in (look, name)]
    plain = compile_case(case, readout=readout).programs[0]
    assert plain.algorithm.find(Postselect)
    assert compile_case(case, readout=readout, passes=passes).programs[0].qasm() == plain.qasm()
    assert seen[0] == {Measure, Reset}
    assert not any(Postselect in kinds for kinds in seen)


def test_the_program_is_exact_after_every_pass():
    case, names = random_case(4, 2, steps=2), default_passes()
    for end in range(1, len(names) + 1):
        compiled = compile_case(case, passes=names[:end])
        assert abs(simulate(compiled, engine="gates").f - solve(case)).max() < 1e-11, names[end - 1]


@pytest.mark.parametrize(
    ("passes", "reason"),
    [
        (["moment-collision"], "after weight and centre"),
        (["balance"], "after moment-collision"),
        (["weight", "centre", "moment-collision", "centre"], "the pass centre must run before moment-collision"),
        (["weight", "centre", "moment-collision", "moment-collision"], "moment-collision must run only once"),
        (["expand", "weight"], "the pass weight must run before any lowering"),
        (["wieght"], "did you mean 'weight'"),
        (["weight", "native-gates"], "has not been lowered"),
        (["weight"], "has not been lowered"),
    ],
)
def test_a_wrong_list_of_passes_is_explained(passes, reason):
    with pytest.raises(InputError, match=reason):
        compile_case(random_case(4), passes=passes).qasm()


def test_depth_of_a_rolled_loop_equals_that_of_the_unrolled_one():
    for seed in range(30):
        generator = random.Random(seed)
        gates = tuple(gate("cz", *generator.sample(Q, 2)) for _ in range(generator.randint(1, 7)))
        before, rounds = Block("prepare", (gate("cz", Q[0], Q[1]),) * 25), generator.randint(1, 40)
        rolled, flat = Block("step", gates, rounds), Block("step", gates * rounds)
        assert critical_path([before, rolled], lambda op: 1) == critical_path([before, flat], lambda op: 1)
