"""Time series, and their animation."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from qlbm_compiler import InputError, compile_case, load_result, plot_series, simulate, simulate_series
from qlbm_compiler.backends.simulation.low_rank_run import LowRankRun
from tests.support.cases import box, flow_case, random_case, vortex

WALLED = random_case(4, 2, steps=5, tau=1.0, obstacles=[box([1, 0], [1, 0])])
CYLINDER = """lattice = "D2Q9"
size = [64, 32]
tau = 0.8
steps = 20
[initial]
kind = "uniform"
velocity = [0.02, 0.0]
[[obstacles]]
shape = "ball"
centre = [15.5, 15.5]
radius = 3
"""


@pytest.mark.parametrize(
    ("case", "every", "options", "steps"),
    [
        (WALLED, 1, {}, [0, 1, 2, 3, 4, 5]),
        (WALLED, 2, {"readout": "drag"}, [2, 4, 5]),
        (WALLED, 3, {"readout": "nonlinear", "skip": ["trim-last-step"]}, [0, 3, 5]),
        (random_case(8, steps=2, tau=1.0), 1, {"readout": "flow"}, [0, 1, 2]),
        (vortex(8, 16, steps=10), 9, {"readout": "nonlinear"}, [0, 9, 10]),
        (vortex(8, 8, steps=2), 1, {"readout": "nonlinear"}, [0, 1, 2]),
        (random_case(4, steps=3), 1, {"method": "paper"}, [0, 1, 2, 3]),
        (random_case(4, steps=0), 1, {}, [0]),
    ],
)
def test_each_frame_is_what_the_program_for_that_many_steps_gives(case, every, options, steps):
    series = simulate_series(case, every, **options)
    assert [frame.steps for frame in series] == steps
    for frame in series:
        alone = simulate(compile_case(case, steps=frame.steps, **options))
        for name in getattr(alone, "entries", ["f", *["g"] * ("method" in options)]):
            np.testing.assert_allclose(getattr(frame, name), getattr(alone, name), rtol=0, atol=1e-12)


def test_a_series_takes_one_pass(monkeypatch):
    rounds, advance = [], LowRankRun.advance
    monkeypatch.setattr(LowRankRun, "advance", lambda *arguments: rounds.append(1) or advance(*arguments))
    labels = []
    simulate_series(WALLED, 20, steps=100, progress=lambda items, label: labels.append((label, len(items))) or items)
    # The 100 steps, and for each of 6 frames at most a preparation, a last step and a readout.
    assert 100 < len(rounds) <= 100 + 6 * 3
    assert ("Simulating", 102) in labels


def test_the_shots_of_a_frame_are_those_of_the_long_program_stopped_early():
    case = random_case(8, steps=40, tau=0.6, amplitude=0.3)
    exact, sampled = (simulate_series(case, 10, shots=shots, seed=1) for shots in (None, 10**7))
    for one, other in zip(exact, sampled, strict=True):
        assert other.acceptance == pytest.approx(one.acceptance, abs=5 * other.acceptance_stderr + 1e-12)
        assert np.std((other.f - one.f) / other.f_stderr) == pytest.approx(1, abs=0.45)
    # With the balance of 40 steps, 10 keep fewer shots than with their own.
    assert exact[1].acceptance < 0.99 * simulate(compile_case(case, steps=10)).acceptance
    assert np.array_equal(sampled[-1].f, simulate(compile_case(case), shots=10**7, seed=1).f)
    unbalanced = simulate_series(case, 10, skip=["balance"])[1].acceptance
    assert unbalanced == pytest.approx(simulate(compile_case(case, steps=10, skip=["balance"])).acceptance, rel=1e-12)


def test_a_cylinder_is_run_sampled_and_animated(qlbmc, tmp_path):
    (tmp_path / "cylinder.toml").write_text(CYLINDER)
    options = "--every", 10, "--plot", "flow.gif", "--shots", "1e12", "--seed", 1
    outcome = qlbmc("run", tmp_path / "cylinder.toml", "-o", "flow.npz", *options)
    assert outcome.status == 0
    assert [load_result(f"flow_{steps:04}.npz").engine for steps in (0, 10, 20)] == ["ir"] * 3
    with Image.open("flow.gif") as picture:
        assert picture.n_frames == 3


def test_the_colours_of_an_animation_have_one_scale(tmp_path):
    series = simulate_series(vortex(8, 8, steps=12, tau=1.5), 6)
    plot_series(series, tmp_path / "decay.gif")
    with Image.open(tmp_path / "decay.gif") as picture:
        frames = [np.asarray(frame.convert("RGB"), dtype=int)[50:] for frame in ImageSequence.Iterator(picture)]
    edge = int(0.85 * frames[0].shape[1])
    assert all(np.array_equal(frame[:, edge:], frames[0][:, edge:]) for frame in frames)
    yellow = [((frame[:, :edge, 1] > 200) & (frame[:, :edge, 2] < 100)).sum() for frame in frames]
    assert yellow[0] > 1000 + yellow[-1]


@pytest.mark.parametrize(
    ("case", "readout"),
    [(flow_case("sound-wave", 16, steps=1, u_max=0.1), "nonlinear"), (vortex(4, 2, 4, steps=1), "flow")],
)
def test_lines_and_volumes_are_animated(tmp_path, case, readout):
    plot_series(simulate_series(case, 1, readout=readout), tmp_path / "flow.gif")
    with Image.open(tmp_path / "flow.gif") as picture:
        assert picture.n_frames == 2


def test_what_cannot_be_animated_is_refused(tmp_path):
    flow, drag = simulate_series(WALLED, 5), simulate_series(WALLED, 5, readout="drag")
    for results, name, message in (
        (flow, "a.png", "end the name"),
        ([], "a.gif", "a list of results"),
        (flow[0], "a.gif", "a list of results"),
        (drag, "a.gif", "no field to animate"),
        ([*flow, simulate(compile_case(random_case(4)))], "a.gif", "one lattice"),
    ):
        with pytest.raises(InputError, match=message):
            plot_series(results, tmp_path / name)
    with pytest.raises(InputError, match="every is 0"):
        simulate_series(WALLED, 0)
    with pytest.raises(InputError, match=r"a series of 10,000 frames would need about .* raise every"):
        simulate_series(vortex(1024, 1024, steps=9999), 1)
    assert not list(tmp_path.iterdir())
