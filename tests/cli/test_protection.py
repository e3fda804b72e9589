"""No command replaces a file that it reads, or one of the user's that the user did not name."""

import shutil

import numpy as np
import pytest
from PIL import Image

from qlbm_compiler import InputError, compile_case, load_case, load_result, plot_case
from tests.support.cases import EXAMPLES, write_case

WAVE = EXAMPLES / "sound_wave.toml"


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def refused(qlbmc, folder, *arguments):
    before, outcome = snapshot(folder), qlbmc(*arguments)
    assert (outcome.status, snapshot(folder) == before) == (2, True), outcome
    return outcome.err


@pytest.mark.parametrize("suffix", ["npz", "csv", "vti"])
def test_a_frame_never_replaces_the_start(qlbmc, tmp_path, suffix):
    """The start is a frame of an earlier run, so it would pass for one of the program's own files."""
    qlbmc("run", WAVE, "-o", f"flow.{suffix}", "--steps", 2, "--every", 1)
    case = write_case(tmp_path / "on.toml", f'kind = "file"\npath = "flow_0002.{suffix}"')
    assert "flow_0002" in refused(qlbmc, tmp_path, "run", case, "-o", f"flow.{suffix}", "--every", 1)
    assert qlbmc("run", case, "-o", f"later.{suffix}", "--every", 1).status == 0


@pytest.mark.parametrize(
    ("theirs", "arguments"),
    [
        ("out_0001.csv", "run -o out.csv --every 1"),
        ("out_0000.npz", "run -o out.npz --every 1"),
        ("out_0001.vti", "run -o out.vti --every 1"),
        ("out.pvd", "run -o out.vti --every 1"),
        ("out_series.csv", "run -o out.npz --every 1 --readout mode:1"),
        ("out.2.qasm", "compile -o out.qasm --readout flow"),
        ("out.twirl2.qasm", "compile -o out.qasm --twirls 2"),
        ("out.json", "compile -o out.qasm"),
    ],
)
def test_a_name_that_the_user_did_not_give_replaces_only_our_own(qlbmc, tmp_path, theirs, arguments):
    name, *options = arguments.split()
    (tmp_path / theirs).write_text("x,y\n1,2 // measured by hand\n")
    assert f"{theirs} would be replaced" in refused(qlbmc, tmp_path, name, WAVE, *options)
    (tmp_path / theirs).unlink()
    assert [qlbmc(name, WAVE, *options)[::2] for _ in range(2)] == [(0, "")] * 2
    assert (tmp_path / theirs).exists()


@pytest.mark.parametrize("readout", ["populations", "flow", "nonlinear", "mean"])
def test_tables_in_physical_units_are_known_as_our_own(qlbmc, readout):
    run = ["run", EXAMPLES / "piv.toml", "-o", "out.csv", "--steps", 1, "--every", 1, "--engine", "ir"]
    assert [qlbmc(*run, "--readout", readout).status for _ in range(2)] == [0, 0]


def test_stale_frames_are_named_and_kept(qlbmc, tmp_path):
    qlbmc("run", WAVE, "-o", "out.npz", "--steps", 4, "--every", 1)
    (tmp_path / "out_9999.npz").write_text("not a frame")
    outcome = qlbmc("run", WAVE, "-o", "out.npz", "--steps", 2, "--every", 2)
    assert "stale frames of an earlier run remain: out_0001.npz, out_0003.npz, out_0004.npz." in outcome.err
    assert load_result("out_0004.npz").steps == 4
    assert "out_0000.npz, out_0001.npz and 3 more" in qlbmc("run", WAVE, "-o", "out.npz").err


def test_stale_programs_are_named(qlbmc):
    qlbmc("compile", WAVE, "-o", "out.qasm", "--readout", "flow")
    assert "earlier compilation remain: out.2.qasm" in qlbmc("compile", WAVE, "-o", "out.qasm").err


def test_a_target_file_is_an_input(qlbmc, tmp_path):
    shutil.copy(EXAMPLES / "targets" / "ring.toml", tmp_path)
    (tmp_path / "link.npz").symlink_to("ring.toml")
    for command in ("compile -o ring.toml", "run -o link.npz"):
        assert "is also an input" in refused(qlbmc, tmp_path, *command.split(), WAVE, "--target", "ring.toml")


def test_python_protects_the_files_of_a_case(tmp_path):
    Image.fromarray(np.array([[255, 0, 255, 255]] * 2, dtype=np.uint8)).save(tmp_path / "mask.png")
    walls = 'kind = "rest"\n[[obstacles]]\nshape = "mask"\npath = "mask.png"'
    case = load_case(write_case(tmp_path / "case.toml", walls, "D2Q9", (4, 2)))
    before = snapshot(tmp_path)
    for write in (lambda path: plot_case(case, path), compile_case(case).save):
        with pytest.raises(InputError, match="is also an input"):
            write(tmp_path / "mask.png")
    assert snapshot(tmp_path) == before
