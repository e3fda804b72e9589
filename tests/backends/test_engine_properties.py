"""Any small case, with any options, for any kind of target: the package's engines and `verify` agree."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from qlbm_compiler import InputError, compile_case, make_case, simulate, solve, verify_qasm
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.passes import OPTIONAL, pass_name
from tests.support.cases import LATTICE, box

SEEDED = {
    "derandomize": True,
    "database": None,
    "deadline": None,
    "phases": [Phase.generate],
    "suppress_health_check": list(HealthCheck),
}
SIZES = [(2,), (4,), (8,), (16,), (2, 2), (4, 2), (2, 4), (2, 2, 2)]


@st.composite
def cases(draw, sizes):
    size = draw(st.sampled_from(sizes))
    speed, modes = st.floats(-0.12, 0.12), st.tuples(*(st.sampled_from([1, 2, 3, 0.5]) for _ in size))
    kinds = {
        "random": {"seed": st.integers(0, 99), "density": st.floats(0.5, 2), "amplitude": st.floats(0, 0.2)},
        "uniform": {"velocity": st.tuples(*(speed for _ in size))},
        "sound-wave": {"u_max": speed, "modes": modes},
    }
    if len(size) > 1:
        kinds |= {"taylor-green": kinds["sound-wave"], "kolmogorov": kinds["sound-wave"] | {"u_cross": speed}}
    initial = st.one_of(st.fixed_dictionaries({"kind": st.just(kind), **keys}) for kind, keys in kinds.items())
    corner = st.tuples(*(st.integers(0, n - 1) for n in size))
    boxes = st.builds(lambda a, b: box(np.minimum(a, b), np.maximum(a, b)), corner, corner)
    try:
        case = make_case(
            lattice=LATTICE[len(size)],
            size=size,
            tau=draw(st.floats(0.55, 6)),
            steps=draw(st.sampled_from([2, 1, 3, 0])),
            quadratic=draw(st.sampled_from(["consistent", "paper", "none"])),
            initial=draw(initial),
            obstacles=draw(st.just([]) | st.lists(boxes, max_size=2)),
        )
    except InputError as error:
        assume("cover every site" not in str(error))
        raise
    assume(np.nanmin(solve(case)) > 0)
    return case


def compiled(case, **options):
    try:
        result = compile_case(case, **options)
        result.qasm()
    except TooLargeError:
        assume(False)
    return result


OBJECTIVES = st.sampled_from(["cx", "depth"])
TARGETS = st.sampled_from(
    ["generic", "ibm:boston", "ibm:miami", "braket:emerald", "braket:cepheus", "braket:forte", "braket:sv1"]
)


@settings(max_examples=5, **SEEDED)
@given(cases([(2,), (4,), (2, 2)]), OBJECTIVES, TARGETS)
def test_the_text_solves_the_case(case, objective, target):
    # Parsing is slow, so the longer programs are left to the next test.
    program = compiled(case, objective=objective, target=target)
    assume(len(program.qasm().splitlines()) < 700)
    with tempfile.TemporaryDirectory() as folder:
        program.save(Path(folder, "p.qasm"))
        verdict = verify_qasm(Path(folder, "p.qasm"), case)
    assert verdict.solves_case, verdict.reason


@settings(max_examples=20, **SEEDED)
@given(
    cases(SIZES),
    OBJECTIVES,
    st.just("generic") | TARGETS,
    st.sets(st.sampled_from([*map(pass_name, OPTIONAL)]), max_size=2),
)
def test_the_gates_solve_the_case(case, objective, target, skip):
    assume(target == "generic" or len(case.size) < 3)
    program = compiled(case, objective=objective, target=target, skip=skip)
    for engine in ("ir", "gates"):
        np.testing.assert_allclose(simulate(program, engine=engine).f, solve(case), rtol=0, atol=1e-9)
