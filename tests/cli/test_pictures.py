"""A picture says what it shows, how far that is from the real flow, and where it came from."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from qlbm_compiler import InputError, compile_case, load_case, plot_result, simulate, solve
from qlbm_compiler.io.plots.slices import cuts_of
from qlbm_compiler.physics.walls import ball
from tests.support.cases import EXAMPLES, ROOT, write_case

FAR_FROM_BGK = ROOT / "tests" / "physics" / "far_from_bgk.toml"
FAST_CYLINDER = 'kind = "uniform"\nvelocity = [0.1, 0]\n[[obstacles]]\nshape = "ball"\ncentre = [6, 3.5]\nradius = 2'
SPHERE = 'kind = "uniform"\nvelocity = [0.03, 0, 0]\n[[obstacles]]\nshape = "ball"\ncentre = [2, 5, 3]\nradius = 1.1'


@pytest.fixture
def figures(monkeypatch):
    """Each figure that is saved. Nothing is rendered."""
    saved = []

    def keep(figure, path, **_):
        saved.append(figure)
        path.write_bytes(b"picture")

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def title_of(figure):
    return " ".join(figure.get_suptitle().split())


def maps_of(figure):
    return {panel.get_title(): panel.images[0].get_array().T for panel in figure.axes if panel.images}


def test_a_flow_is_drawn_beside_bgk_with_its_error_and_the_warning(qlbmc, figures):
    assert qlbmc("run", FAR_FROM_BGK, "-o", "out.npz", "--plot", "out.png", "--engine", "ir").status == 0
    case, (figure,) = load_case(FAR_FROM_BGK), figures
    u, full = (case.lattice.macroscopic(solve(case, scheme))[1] for scheme in ("carleman", "bgk"))
    maps, title = maps_of(figure), title_of(figure)
    np.testing.assert_allclose(maps["BGK (full nonlinear)"], np.linalg.norm(full, axis=-1), atol=1e-12)
    np.testing.assert_allclose(maps["Circuit - BGK"], np.linalg.norm(u - full, axis=-1), atol=1e-9)
    stated = float(re.search(r"against BGK: f \S+, u (\S+)", title)[1])
    assert stated == pytest.approx(np.linalg.norm(u - full) / np.linalg.norm(full), rel=0.01)
    assert (stated > 0.05, "Warning: the flow is too nonlinear" in title, "exact" in title) == (True, True, False)


@pytest.mark.parametrize("readout", ["populations", "drag"])
def test_a_drag_is_printed_and_drawn_beside_that_of_bgk(qlbmc, figures, tmp_path, readout):
    path = write_case(tmp_path / "case.toml", FAST_CYLINDER, "D2Q9", (16, 8), steps=40, tau=0.6)
    outcome = qlbmc("run", path, "-o", "out.npz", "--readout", readout, "--plot", "out.png", "--engine", "ir")
    # The momentum of BGK's last populations, summed over the links.
    case = load_case(path)
    f, solid, c = solve(case, "bgk"), case.walls.solid(), case.lattice.velocities
    links = np.stack([np.roll(solid, velocity, (0, 1)) & ~solid for velocity in c], axis=-1)
    expected = np.where(links, f - case.lattice.weights, 0).sum(axis=(0, 1)) @ (-2 * c[:, 0])
    ours, full = map(
        float, re.search(r"drag\S*( on obstacle 0)? +(\S+),.*\n  in full BGK +(\S+),", outcome.out).groups()[1:]
    )
    assert (full, abs(ours / full - 1) > 0.05, "BGK" in outcome.err) == (pytest.approx(expected, rel=1e-4), True, True)
    if readout == "drag":
        lines = {line.get_label(): line.get_ydata() for line in figures[0].axes[0].lines}
        assert lines["BGK (full nonlinear)"] == pytest.approx([expected])


@pytest.mark.parametrize(
    ("options", "origin"),
    [
        ("--target quantinuum:helios --shots 2000", "Simulated with the noise of quantinuum:helios"),
        ("--target quantinuum:helios", "Simulated without noise, as compiled for quantinuum:helios"),
        ("--target quantinuum:h2 --shots 2000 --over-rotation 0.02", "of quantinuum:h2, over-rotated by 2%"),
    ],
)
def test_a_rehearsal_says_that_it_is_simulated(qlbmc, figures, options, origin):
    qlbmc("run", EXAMPLES / "sound_wave.toml", "-o", "out.npz", "--plot", "out.png", *options.split())
    assert origin in title_of(figures[0])


def test_a_picture_from_python_says_so_too(figures, tmp_path):
    case = load_case(EXAMPLES / "sound_wave.toml")
    result = simulate(compile_case(case, target="quantinuum:helios"), shots=2000, seed=0)
    plot_result(result, tmp_path / "out.png", solve(case), bgk=solve(case, "bgk"))
    assert "Simulated with the noise of quantinuum:helios" in title_of(figures[0])
    assert {"Reference", "BGK (full nonlinear)"} <= {line.get_label() for line in figures[0].axes[0].lines}


@pytest.mark.parametrize("command", ["run -o out.npz --engine ir --plot", "show -o"])
def test_slices_cut_the_obstacle_unless_they_are_chosen(qlbmc, figures, tmp_path, command):
    path = write_case(tmp_path / "case.toml", SPHERE, "D3Q27", (8, 8, 6), steps=1)
    for options in ([], ["--slice", "x=6, Z=0"]):
        assert qlbmc(*command.split(), "out.png", path, *options).status == 0
    cut, chosen = ({title.rpartition(", ")[2] for title in maps_of(figure)} for figure in figures)
    assert (cut, chosen) == ({"x = 2", "y = 5", "z = 3"}, {"x = 6", "y = 5", "z = 0"})
    assert "choose x from 0 to 7" in qlbmc(*command.split(), "out.png", path, "--slice", "x=8").err


def test_side_walls_do_not_draw_a_slice_away_from_the_obstacle():
    solid = ball((16, 12, 12), (4, 7, 3), 2)
    solid[:, [0, -1]] = solid[:, :, [0, -1]] = True
    motion = np.where(solid, np.nan, np.indices(solid.shape).sum(axis=0))
    assert [cut.name for cut in cuts_of(motion, solid, {})] == ["z = 3", "y = 7", "x = 4"]


def test_a_plane_has_no_slices(tmp_path):
    result = simulate(compile_case(load_case(EXAMPLES / "vortex.toml")))
    with pytest.raises(InputError, match="only a 3D picture"):
        plot_result(result, tmp_path / "out.png", slices={"x": 1})
