"""The warning that second-order Carleman has left the BGK scheme."""

import json
from dataclasses import replace

import pytest

from qlbm_compiler import compile_case, load_case, solve
from qlbm_compiler.physics.solvers import relative_error
from qlbm_compiler.physics.trust import LARGE_ERROR, model_concerns
from tests.support.braket_stand_in import BraketStandIn
from tests.support.cases import ROOT, box, flow_case, random_case, write_case

FAR_FROM_BGK = ROOT / "tests" / "physics" / "far_from_bgk.toml"
FEW_STEPS = 6
"""Enough for that flow to draw the warning. `stats` designs experiments, whose cost grows with the steps."""
TOO_NONLINEAR = "too nonlinear for second-order Carleman"


def error_against_bgk(case):
    return relative_error(*(case.lattice.macroscopic(solve(case, scheme))[1] for scheme in ("carleman", "bgk")))


def shear(side, **keys):
    return flow_case("kolmogorov", side, side, u_max=0.1, u_cross=0.066, modes=[2, 1], **keys)


def stream(speed, steps):
    return flow_case("uniform", 64, 64, steps=steps, velocity=[speed, 0], obstacles=[box([16, 24], [31, 39])])


@pytest.mark.parametrize("command", ["compile -o out.qasm", "run -o out.npz", "stats", "stats --json"])
def test_each_command_warns_once_and_carries_on(qlbmc, command):
    name, *options = command.split()
    outcome = qlbmc(name, FAR_FROM_BGK, *options, "--steps", FEW_STEPS)
    assert (outcome.status, outcome.err.count(TOO_NONLINEAR)) == (0, 1)
    assert qlbmc(name, FAR_FROM_BGK, *options, "--steps", 1).err == ""
    if "--json" in options:
        (warning,) = compile_case(load_case(FAR_FROM_BGK), steps=FEW_STEPS).warnings
        assert json.loads(outcome.out)["warnings"] == [warning]


def test_submit_warns_before_it_asks(qlbmc, serve, tmp_path, monkeypatch):
    braket = serve(BraketStandIn())
    case = write_case(tmp_path / "case.toml", 'kind = "sound-wave"\nu_max = 0.16', steps=4, tau=0.55)
    assert error_against_bgk(load_case(case)) > LARGE_ERROR
    monkeypatch.setattr("builtins.input", lambda prompt: "n")
    assert TOO_NONLINEAR in qlbmc("submit", case, "--target", "braket:sv1", "--shots", 1000).err
    assert braket.tasks == {}


@pytest.mark.parametrize(
    ("case", "fails"),
    [
        (load_case(FAR_FROM_BGK), True),
        (shear(32, steps=10, tau=1.0), False),
        (shear(32, steps=100, tau=0.6), True),
        (flow_case("taylor-green", 32, 32, steps=300, tau=0.51, u_max=0.1), False),
        (flow_case("taylor-green", 8, 8, 8, steps=50, tau=0.52, u_max=0.1), True),
        (flow_case("sound-wave", 64, steps=300, u_max=0.002), False),
        (flow_case("sound-wave", 64, steps=300, u_max=0.05), True),
        (stream(0.005, 300), False),
        (stream(0.1, 300), True),
    ],
)
def test_the_warning_agrees_with_bgk(case, fails):
    assert (error_against_bgk(case) > LARGE_ERROR, bool(model_concerns(case))) == (fails, fails)


@pytest.mark.parametrize("quadratic", ["none", "paper"])
def test_another_quadratic_term_is_named_when_it_matters(quadratic):
    case = shear(32, steps=10, tau=1.0, quadratic=quadratic)
    (warning,) = model_concerns(case)
    assert error_against_bgk(case) > LARGE_ERROR
    assert f'quadratic = "{quadratic}"' in warning
    assert model_concerns(replace(case, steps=2)) == []


def test_a_case_that_cannot_be_checked_says_so_unless_it_is_slow():
    (warning,) = model_concerns(random_case(128, 128, steps=100, tau=0.52))
    assert "may not hold" in warning
    assert model_concerns(random_case(128, 128, steps=100, tau=0.52, amplitude=0.01)) == []
