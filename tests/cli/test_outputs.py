"""Decoding, result files, and what the command does when things go wrong."""

import csv
import errno
import json
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from qlbm_compiler import compile_case, decode, load_case, load_result, save_result, simulate, solve
from tests.support.cases import CASES, EXAMPLES, ROOT, box, random_case, write_case
from tests.support.oracle import exact_counts

WAVE = EXAMPLES / "sound_wave.toml"


@pytest.fixture
def counts(tmp_path):
    compiled = compile_case(load_case(write_case(tmp_path / "case.toml")))
    compiled.save(tmp_path / "out.qasm")
    return exact_counts(compiled.to_qiskit())


@pytest.mark.parametrize(
    "save",
    [
        lambda counts: json.dumps(counts).encode(),
        lambda counts: json.dumps(counts, indent=2).replace("\n", "\r\n").encode("utf-8-sig"),
        lambda counts: json.dumps(counts).encode("utf-16"),
        lambda counts: json.dumps({key.replace(" ", ""): float(n) for key, n in counts.items()}).encode(),
    ],
    ids=["clean", "byte-order mark", "utf-16", "joined keys and floats"],
)
def test_decode_needs_only_the_manifest_and_the_counts(qlbmc, tmp_path, counts, save):
    expected = solve(load_case("case.toml"))
    (tmp_path / "case.toml").unlink()
    (tmp_path / "out.qasm").unlink()
    (tmp_path / "counts.json").write_bytes(save(counts))
    assert qlbmc("decode", "out.json", "counts.json", "-o", "out.npz").status == 0
    with np.load("out.npz", allow_pickle=False) as result:
        np.testing.assert_allclose(result["f"], expected, rtol=0, atol=1e-12)
        assert {"format", "rho", "u", "acceptance", "rho_stderr", "u_stderr"} <= set(result)


def test_the_manifest_does_not_hold_the_answer():
    case = random_case(4, 2)
    mirrored = type(case)(case.lattice, case.tau, case.steps, type(case.initial)(case.initial.values[::-1].copy()))
    first, second = (compile_case(one).manifest.to_dict() for one in (case, mirrored))
    assert np.abs(solve(case) - solve(mirrored)).max() > 0.01
    for name in ("mass", "log_scale"):
        assert first.pop(name) == pytest.approx(second.pop(name), rel=1e-13)
    assert first == second


def test_unused_codes_are_dropped_and_counted(counts, tmp_path):
    manifest = compile_case(load_case(tmp_path / "case.toml")).manifest
    site, _, herald = next(iter(counts)).split()
    clean, noisy = (decode(manifest, counts | extra) for extra in ({}, {f"{site} 01 {herald}": 10**18}))
    assert (noisy.dropped, noisy.acceptance) == (10**18, pytest.approx(clean.acceptance / 2))
    np.testing.assert_array_equal(noisy.f, clean.f)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"00 00 0": 5}', "does not fit this program"),
        ('{"0x3": 5}', "does not fit this program"),
        ('{"KEY": -1}', "whole numbers"),
        ('{"KEY": 0.25}', "whole numbers"),
        ('{"KEY": NaN}', "whole numbers"),
        ('{"KEY": "7"}', "whole numbers"),
        ('{"KEY": 1e19}', "limit"),
        ('{"KEY": 1, "KEY": 2}', "twice"),
        ('{"KEY": 1', "cut short"),
        ("[1, 2]", "does not hold counts"),
        ("{}", "no shots"),
    ],
)
def test_bad_counts(qlbmc, tmp_path, counts, text, reason):
    (tmp_path / "counts.json").write_text(text.replace("KEY", next(iter(counts))))
    outcome = qlbmc("decode", "out.json", "counts.json", "-o", "out.npz")
    assert (outcome.status, outcome.err.count("\n"), reason in outcome.err) == (2, 1, True), outcome.err
    assert not (tmp_path / "out.npz").exists()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format": 3}, "upgrade"),
        ({"kind": "other"}, "not a manifest"),
        ({"size": [8]}, "damaged"),
        ({"mass": None}, "damaged"),
        ({"key_columns": {"channel": [90, 91], "site_x": [1, 0]}}, "damaged"),
    ],
)
def test_bad_manifests(qlbmc, tmp_path, counts, change, reason):
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    (tmp_path / "out.json").write_text(json.dumps(json.loads((tmp_path / "out.json").read_text()) | change))
    outcome = qlbmc("decode", "out.json", "counts.json", "-o", "out.npz")
    assert (outcome.status, reason in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "case", [random_case(4), random_case(4, 2, obstacles=[box([1, 0], [1, 0])]), random_case(2, 4, 8, quadratic="none")]
)
def test_vti_and_csv_have_the_axes_the_right_way_round(tmp_path, case):
    result = simulate(compile_case(case), shots=10**7, seed=0)
    for ending in ("vti", "csv"):
        save_result(result, tmp_path / f"out.{ending}")
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "out.vti"))
    reader.Update()
    image, axes = reader.GetOutput(), "xyz"[: len(case.size)]
    assert image.GetDimensions() == (*case.size, 1, 1)[:3]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == result.rho.size
    for row in rows:
        site = tuple(int(row[axis]) for axis in axes)
        point, data = image.FindPoint((*site, 0, 0)[:3]), image.GetPointData()
        expected = [result.rho[site], *result.u[site], result.u_stderr[site][0]]
        from_vtk = [data.GetArray("rho").GetValue(point), *data.GetVectors().GetTuple(point)[: len(axes)]]
        np.testing.assert_array_equal([*from_vtk, data.GetArray("u_stderr").GetTuple(point)[0]], expected)
        np.testing.assert_array_equal(
            [float(row[name]) for name in ("rho", *(f"u{a}" for a in axes), "ux_stderr")], expected
        )


def test_a_time_series(qlbmc, tmp_path):
    case = write_case(tmp_path / "case.toml", steps=3)
    assert qlbmc("run", case, "-o", "flow.npz", "--every", 1).status == 0
    for steps in range(4):
        expected = solve(compile_case(load_case(case), steps=steps).case)
        np.testing.assert_allclose(load_result(f"flow_000{steps}.npz").f, expected, atol=1e-12)
    assert qlbmc("run", case, "-o", "a & b.vti", "--every", 2).status == 0
    frames = [(entry.get("timestep"), entry.get("file")) for entry in ElementTree.parse("a & b.pvd").iter("DataSet")]
    assert frames == [(str(steps), f"a & b_000{steps}.vti") for steps in (0, 2, 3)]
    assert all((tmp_path / name).exists() for _, name in frames)


@pytest.mark.parametrize(("name", "rows"), [("line_8", 1), ("box_8x4", 1), ("cube_2x4x2", 3)])
def test_run_reports_and_plots(qlbmc, name, rows):
    region = ",".join(["0:1"] * len(load_case(CASES / f"{name}.toml").size))
    outcome = qlbmc(
        "run", CASES / f"{name}.toml", "-o", "out.npz", "--plot", "out.png", "--shots", "1e9", "--region", region
    )
    assert outcome.status == 0
    (warning,) = outcome.err.splitlines()
    assert f"{name}.initial.npy: the populations are far from equilibrium" in warning
    for words in (
        "qubits",
        "CX",
        "depth",
        "acceptance",
        "against Carleman",
        "against BGK",
        "kinetic energy",
        "region velocity",
        "+-",
    ):
        assert words in outcome.out
    with Image.open("out.png") as picture:
        assert round(picture.height / 460) == rows
        assert np.asarray(picture).std() > 5


def test_run_warns_when_the_answer_cannot_be_trusted(qlbmc, tmp_path):
    fast = write_case(tmp_path / "fast.toml", 'kind = "sound-wave"\nu_max = 0.3')
    assert "Mach number reaches 0.52" in qlbmc("run", fast, "-o", "out.npz").err
    np.save("spike.npy", [[0.05, 0.5, 0.45], *[[0.66, 0.17, 0.17]] * 3])
    overshoots = write_case(tmp_path / "spike.toml", 'kind = "file"\npath = "spike.npy"', tau=0.51, steps=1)
    outcome = qlbmc("run", overshoots, "-o", "out.npz")
    assert (outcome.status, "negative after step 1" in outcome.err, "at the start" in outcome.err) == (1, True, False)
    starved = qlbmc("run", WAVE, "-o", "out.npz", "--shots", 5, "--seed", 0)
    assert ("got no sample" in starved.err, "too few shots" in starved.out, "+-" in starved.out) == (True, True, False)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("run CASE -o out.xyz", "end its name"),
        ("run CASE -o absent/out.npz", "does not exist"),
        ("run CASE -o out.npz --plot absent/out.png", "does not exist"),
        ("run CASE -o out.npz --plot out.bmp", "end its name"),
        ("run CASE -o out.npz --shots 0", "shots"),
        ("run CASE -o out.npz --shots 1.5", "not a whole number"),
        ("run CASE -o out.npz --shots 1e19", "shots"),
        ("run CASE -o out.npz --shots 9 --seed -1", "seed"),
        ("run CASE -o out.npz --engine aer", "--shots"),
        ("run CASE -o out.npz --steps 1e7", "1,000,000"),
        ("run CASE -o out.npz --region 0:9", "within 0:3"),
        ("run CASE -o out.npz --every 0", "--every"),
        ("run CASE -o out.npz --plot out.gif", "--every"),
        ("run CASE -o out.npz --plot out.gif --every 1 --readout mean", "no field to animate"),
        ("compile CASE -o out.json", "NAME.qasm"),
        ("compile CASE -o out.qasm --steps 1e9", "--loop"),
        ("compile CASE -o out.qasm --method papr", "did you mean 'paper'"),
        ("compile CASE -o out.qasm --target braket:garnett", "did you mean 'braket:garnet'"),
        ("compile CASE -o out.qasm --target braket:sv1 --loop", "takes no loops"),
        ("compile CASE -o out.qasm --skip weight", "optional pass"),
        ("compile CASE -o out.qasm --print-after ballance", "did you mean 'balance'"),
        ("compile CASE -o out.qasm --tolerance nan", "tolerance"),
        ("compile CASE", "required"),
        ("submit CASE --shots 10", "needs a device"),
        ("simulate CASE", "invalid choice"),
    ],
)
def test_bad_options(qlbmc, tmp_path, arguments, reason):
    outcome = qlbmc(*(WAVE if word == "CASE" else word for word in arguments.split()))
    assert (outcome.status, outcome.out, outcome.err.count("\n"), reason in outcome.err) == (2, "", 1, True), (
        outcome.err
    )
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_overwritten(qlbmc, tmp_path):
    for name in ("own_field.toml", "own_field.csv"):
        (tmp_path / name).write_text((EXAMPLES / name).read_text())
    assert "is also an input" in qlbmc("run", "own_field.toml", "-o", "own_field.csv").err
    assert "is also an input" in qlbmc("compile", "own_field.toml", "-o", "own_field.toml").err
    (tmp_path / "mine.json").write_text('{"01 10 0": 7}')
    assert "is not a manifest" in qlbmc("compile", "own_field.toml", "-o", "mine.qasm").err
    assert not (tmp_path / "mine.qasm").exists()


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize(
    ("arguments", "last_writer"),
    [
        (["compile", WAVE, "-o", "a.qasm"], "pathlib.Path.write_text"),
        (["run", WAVE, "-o", "a.npz", "--plot", "a.png"], "qlbm_compiler.cli._outputs.draw"),
    ],
    ids=["compile", "run"],
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_outputs_whole(
    qlbmc, tmp_path, monkeypatch, arguments, last_writer, fault
):
    qlbmc(*arguments)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(*arguments, **keywords):
        raise fault

    monkeypatch.setattr(last_writer, fail)
    outcome = qlbmc(*arguments, "--steps", 3)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_a_memory_cap_is_respected(tmp_path):
    case = write_case(tmp_path / "case.toml", 'kind = "random"', "D2Q9", (16, 16))
    command = f"ulimit -v 2000000; exec {sys.executable} -m qlbm_compiler run {case} -o {tmp_path}/out.npz"
    command += " --engine gates"
    outcome = subprocess.run(["bash", "-c", command], capture_output=True, text=True, cwd=ROOT)
    assert (outcome.returncode, "would need about" in outcome.stderr) == (2, True), outcome.stderr


def test_compiling_imports_nothing_heavy(tmp_path):
    code = (
        "import sys; from qlbm_compiler.cli import main\n"
        f"main(['compile', 'examples/large_vortex.toml', '-o', r'{tmp_path / 'a.qasm'}'])\n"
        "main(['stats', 'examples/vortex.toml'])\n"
        "print({'qiskit', 'scipy', 'networkx', 'rustworkx', 'matplotlib', 'braket', 'boto3', 'vtkmodules'}"
        " & set(sys.modules))"
    )
    outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT, check=True)
    assert outcome.stdout.endswith("set()\n")


def test_long_work_shows_progress(qlbmc, monkeypatch):
    assert "Synthesising" in qlbmc("stats", WAVE, "--method", "paper").err
    monkeypatch.setattr("qlbm_compiler.cli._console._PATIENCE", 0)
    outcome = qlbmc("run", WAVE, "-o", "out.npz")
    assert "Simulating" in outcome.err
    np.testing.assert_allclose(load_result("out.npz").f, solve(load_case(WAVE)), atol=1e-12)
