import numpy as np
import pytest

from qlbm_compiler import InputError, compile_case, default_passes, simulate
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.readout.decoding import fields
from tests.support.cases import CASES, box, random_case, vortex
from tests.support.literal import literal_carleman
from tests.support.oracle import decoded_text


def assert_f_and_g(result, case, tolerance):
    for found, expected in zip((result.f, result.g), literal_carleman(case), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "case",
    [random_case(8, steps=3, tau=1.0), random_case(4, 2, steps=3, quadratic="paper"), random_case(2, 4, density=1.2)],
)
def test_f_and_g_match_the_literal_evolution(case):
    assert_f_and_g(simulate(compile_case(case, method="paper")), case, 1e-9)


def test_the_emitted_d1q3_text():
    case = random_case(4, steps=2, tau=2.0, quadratic="paper")
    assert_f_and_g(decoded_text(compile_case(case, method="paper")), case, 1e-7)


def test_d2q9_in_gates_apart_from_the_dense_unitaries():
    case = random_case(4, 2, steps=1, tau=2.0)
    passes = default_passes("paper")
    program = compile_case(case, method="paper", passes=passes[: passes.index("synthesize-unitaries")]).program
    assert_f_and_g(fields(program.encoding, 1, exact_outcomes(program), "gates"), case, 1e-9)


def test_acceptance_on_the_vortex():
    result = simulate(compile_case(vortex(4, 4, steps=2, quadratic="paper"), method="paper"))
    assert result.acceptance == pytest.approx(3.67e-3, abs=5e-6)


def test_run_returns_g_without_synthesising(qlbmc, monkeypatch):
    monkeypatch.delattr("qlbm_compiler.passes.lowering.synthesize_unitaries.synthesize")
    assert qlbmc("run", CASES / "random_2x2_paper.toml", "-o", "out.npz", "--method", "paper").status == 0
    with np.load("out.npz") as result:
        assert result["g"].shape == (2, 2, 2, 2, 9, 9)


@pytest.mark.parametrize("passes", [["weight"], ["centre"], ["weight", "centre"]], ids=str)
def test_each_change_of_variables_alone_leaves_f_as_it_is(passes):
    case = random_case(4, steps=2)
    compiled = compile_case(case, passes=passes + default_passes("paper"))
    for engine in ("ir", "gates"):
        result = simulate(compiled, engine=engine)
        np.testing.assert_allclose(result.f, literal_carleman(case)[0], rtol=0, atol=1e-9)
        assert result.g is None


@pytest.mark.parametrize(
    ("case", "target", "reason"),
    [
        (random_case(2, 2, 2), "generic", r"15,379,114 CX in each collision \(two dense unitaries on 12 qubits\)"),
        (vortex(1024, 1024), "generic", "18,874,368 in its preparation"),
        (random_case(2, 2), "braket:emerald", "961,194 CX"),
        (random_case(4, obstacles=[box([1], [1])]), "generic", "has no walls"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_synthesis(case, target, reason, monkeypatch):
    monkeypatch.delattr("qlbm_compiler.passes.lowering.synthesize_unitaries.synthesize")
    with pytest.raises(InputError, match=reason):
        compile_case(case, method="paper", target=target).qasm()
