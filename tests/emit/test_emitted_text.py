"""The text itself: read, simulated gate by gate and decoded by the tests' own code."""

import os
import subprocess
import sys

import numpy as np
import openqasm3
import pytest
from qiskit import qasm3

from qlbm_compiler import compile_case, decode, program_stats
from qlbm_compiler.passes import OPTIONAL, pass_name
from tests.support.cases import EXAMPLES, ROOT, box, flow_case, random_case, vortex
from tests.support.literal import literal_carleman
from tests.support.oracle import decoded_text, exact_counts

BALL = {"shape": "ball", "centre": [0, 1], "radius": 1}

PROGRAMS = {
    "tau below 1": (random_case(4, 2, steps=3, tau=0.6), {}),
    "tau at 1, density 1.4": (random_case(2, 4, steps=2, tau=1, density=1.4), {}),
    "tau above 1, the paper's B": (random_case(2, 2, steps=3, tau=3, quadratic="paper"), {}),
    "no quadratic term": (random_case(8, 2, steps=3, quadratic="none"), {}),
    "a line, density 0.5": (random_case(16, steps=4, density=0.5), {}),
    "at rest": (flow_case("uniform", 4, 2, velocity=[0, 0], density=1.2), {}),
    "uniform flow": (flow_case("uniform", 4, 8, velocity=[0.1, -0.05]), {}),
    "no steps": (random_case(4, 2, steps=0), {}),
    "a narrow band with a stride": (flow_case("sound-wave", 64, steps=3, u_max=0.1, modes=[2]), {}),
    "an axis with no variation": (flow_case("kolmogorov", 2, 16, u_max=0.1), {}),
    "depth": (random_case(8, steps=2), {"objective": "depth"}),
    "a loop": (random_case(4, steps=5), {"loop": True}),
    "one gate a step": (random_case(4, steps=3), {"ancillas": 10}),
    "three dimensions": (random_case(2, 2, 2, steps=2, tau=1.3), {}),
    "a box": (random_case(4, 2, steps=2, obstacles=[box([1, 1], [2, 1])]), {}),
    "a wall in a line": (random_case(8, steps=3, obstacles=[box([7], [7]), box([2], [3])]), {}),
    "a ball over the edge": (flow_case("uniform", 4, 4, quadratic="none", obstacles=[BALL], velocity=[0.1, 0.03]), {}),
    "a box in 3D": (random_case(2, 4, 2, quadratic="none", obstacles=[box([0, 1, 1], [0, 2, 1])]), {}),
}


@pytest.mark.parametrize(("case", "options"), PROGRAMS.values(), ids=PROGRAMS)
def test_the_text_solves_the_case(case, options):
    compiled = compile_case(case, **options)
    result, encoding = decoded_text(compiled), compiled.manifest.encoding
    np.testing.assert_allclose(result.f, literal_carleman(case)[0], rtol=0, atol=1e-9)
    assert result.dropped == 0
    # Decoding fixes the mass. Scaled by the declared normalisation instead, the amplitudes must conserve it too.
    measured_norm = np.sqrt(result.acceptance) * np.exp(encoding.log_scale)
    assert measured_norm == pytest.approx(np.sqrt(np.nansum(result.f**2 / case.lattice.weights)), rel=1e-9)
    assert result.acceptance == pytest.approx(program_stats(compiled)["acceptance"], rel=1e-9)


@pytest.mark.parametrize("name", [pass_name(function) for function in OPTIONAL])
def test_each_optional_pass_may_be_left_out(name):
    for case in (
        random_case(2, 2),
        flow_case("sound-wave", 32, u_max=0.1),
        random_case(4, quadratic="none"),
        flow_case("uniform", 2, velocity=[0]),
    ):
        compiled = compile_case(case, skip=[name])
        result = decode(compiled.manifest, exact_counts(compiled.to_qiskit()))
        np.testing.assert_allclose(result.f, literal_carleman(case)[0], rtol=0, atol=1e-9)


def test_the_text_is_readable():
    text = compile_case(vortex(4, 4, steps=9), ancillas=10).qasm()
    openqasm3.parse(text)
    assert (text.count("gate step "), text.count("\nstep "), text.count("\nreset ")) == (1, 8, 9)
    assert "A shot counts when herald is all zeros" in text
    assert {"qubit[2] p1x;", "qubit[4] c2;", "bit[2] site_y;", "bit[4] channel;"} <= set(text.splitlines())


def test_more_steps_need_no_more_qubits_and_a_loop_no_more_text():
    few, many = (compile_case(vortex(4, 4, steps=steps), loop=True) for steps in (3, 9000))
    assert len(few.program.qubits()) == len(many.program.qubits()) == 20
    assert len(few.qasm().splitlines()) == len(many.qasm().splitlines())


def test_a_failed_herald_stays_set_in_a_loop():
    from qiskit import transpile
    from qiskit_aer import AerSimulator

    compiled = compile_case(random_case(2, steps=6, tau=1, amplitude=0.6), loop=True)
    circuit = transpile(qasm3.loads(compiled.qasm()), AerSimulator(), optimization_level=0)
    counts = AerSimulator().run(circuit, shots=1500, seed_simulator=1).result().get_counts()
    assert decode(compiled.manifest, counts).acceptance == pytest.approx(
        program_stats(compiled)["acceptance"], abs=0.04
    )


def test_a_name_cannot_break_out_of_its_comment():
    plain, sly = (compile_case(random_case(2, name=name)).qasm() for name in ("a", "a\nx c1[0];\r\u2028*/ é"))
    assert [line for line in sly.splitlines() if line not in plain.splitlines()] == [sly.splitlines()[3]]
    assert sly.splitlines()[3].startswith("// a?x c1[0];??*/ ?: D1Q3")


def test_two_processes_write_the_same_bytes(tmp_path):
    for seed in "12":
        command = [
            sys.executable,
            "-m",
            "qlbm_compiler",
            "compile",
            EXAMPLES / "cylinder.toml",
            "-o",
            tmp_path / seed / "flow.qasm",
        ]
        (tmp_path / seed).mkdir()
        subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": seed}, cwd=ROOT, check=True, capture_output=True)
    for name in ("flow.qasm", "flow.json"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
