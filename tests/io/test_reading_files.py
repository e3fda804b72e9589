"""The results of the readouts as .npz, .csv and .vti, as pictures, and as series."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from qlbm_compiler import (
    InputError,
    TooFewShotsWarning,
    compile_case,
    enstrophy,
    load_case,
    load_result,
    plot_result,
    region_means,
    save_result,
    simulate,
    vorticity,
    vorticity_stderr,
)
from tests.support.cases import box, flow_case, random_case, write_case

CASES = {
    "D1Q3": random_case(8, obstacles=[box([2], [3])]),
    "D2Q9": random_case(4, 2, steps=1, obstacles=[box([1, 0], [1, 0])]),
    "D3Q27": random_case(2, 4, 2, steps=1, quadratic="none", obstacles=[box([1, 2, 0], [1, 2, 0])]),
    "band": flow_case("sound-wave", 32, 4, u_max=0.05, modes=[2, 1]),
    "band in 3D": flow_case("sound-wave", 2, 8, 4, steps=1, u_max=0.05, modes=[0, 1, 1]),
    "band between sites": flow_case("sound-wave", 10, 3, steps=1, u_max=0.05, modes=[1, 0]),
    "padded": random_case(3, 2, steps=1),
    "rest": flow_case("uniform", 4, 2, velocity=[0.0, 0.0]),
}
READINGS = [
    *(("D1Q3", readout) for readout in ("flow", "nonlinear", "mode:1", "mean:1:5", "drag")),
    *(("D2Q9", readout) for readout in ("flow", "nonlinear", "mode:1,-1", "mean:0:2,0", "drag")),
    *(("D3Q27", readout) for readout in ("flow", "mode:1,1,0", "mean:0,1:3,0:1", "drag")),
    *(("band", "flow"), ("band in 3D", "nonlinear"), ("rest", "flow")),
    *(("band between sites", "flow"), ("padded", "flow")),
]


@cache
def read(name, readout, shots):
    return simulate(compile_case(CASES[name], readout=readout), shots=shots, seed=shots and 1)


def table(path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def image(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def in_space(vectors):
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], axis=-1)


@pytest.mark.parametrize("shots", [None, 10**9])
@pytest.mark.parametrize(("name", "readout"), READINGS)
def test_every_format_holds_the_entries(tmp_path, name, readout, shots):
    reading = read(name, readout, shots)
    for ending in ("npz", "csv", "vti"):
        save_result(reading, tmp_path / f"out.{ending}")
    again = load_result(tmp_path / "out.npz")
    for member in (
        "readout",
        "lattice",
        "size",
        "steps",
        "acceptance",
        "acceptance_stderr",
        "engine",
        "shots",
        "solid",
    ):
        np.testing.assert_equal(getattr(again, member), getattr(reading, member))
    np.testing.assert_equal(dict(again.entries), dict(reading.entries))
    assert sum(entry.endswith("_stderr") for entry in again.entries) == (len(again.entries) / 2 if shots else 0)
    if readout == "flow":
        corner = [0] * len(again.size), [1] * len(again.size)
        assert (enstrophy(again), region_means(again, *corner)) == (enstrophy(reading), region_means(reading, *corner))
    check = check_fields if reading.is_field else check_vector
    check(reading, table(tmp_path / "out.csv"), image(tmp_path / "out.vti"))


def check_fields(reading, columns, picture):
    size, entries = reading.size, dict(reading.entries)
    if reading.readout == "flow" and len(size) > 1:
        entries["vorticity"] = vorticity(reading)
        entries |= {"vorticity_stderr": vorticity_stderr(reading)} if reading.shots else {}
    sites = tuple(columns.pop(axis).astype(int) for axis in "xyz"[: len(size)])
    points = [picture.FindPoint(site) for site in in_space(np.transpose(sites))]
    assert picture.GetDimensions() == (*size, 1, 1)[:3]
    assert sorted(points) == list(range(np.prod(size)))
    for name, array in (entries | ({} if reading.solid is None else {"solid": reading.solid})).items():
        values, stem = array[sites], name.removesuffix("_stderr")
        is_vector = values.ndim > 1 and stem != "f_nonlinear"
        from_vtk = vtk_to_numpy(picture.GetPointData().GetArray(name))[points]
        np.testing.assert_array_equal(from_vtk, in_space(values) if is_vector else values)
        if values.ndim == 1:
            np.testing.assert_array_equal(columns.pop(name), values)
            continue
        pattern = {"u": "u{}", "u_nonlinear": "u{}_nonlinear"}.get(stem, stem + "_{}") + name.removeprefix(stem)
        for n, component in enumerate(values.T):
            np.testing.assert_array_equal(columns.pop(pattern.format("xyz"[n] if is_vector else n)), component)
    assert not columns


def check_vector(reading, columns, picture):
    value, stderr = reading.vector
    parts = {"_real": value.real, "_imag": value.imag} if reading.kind == "mode" else {"": value}
    for ending, vector in (parts | ({"_stderr": stderr} if reading.shots else {})).items():
        assert picture.GetFieldData().GetArray(reading.kind + ending).GetTuple(0) == tuple(in_space(vector))
        assert [columns.pop(f"{reading.kind}_{axis}{ending}") for axis in "xyz"[: len(vector)]] == list(vector)
    for name in (name for name in reading.entries if name.startswith("u_mean")):
        assert picture.GetFieldData().GetArray(name).GetTuple(0) == tuple(in_space(reading.entries[name]))
        assert [columns.pop(f"u{axis}{name[1:]}") for axis in "xyz"[: len(value)]] == list(reading.entries[name])
    assert columns == {"step": reading.steps}


@pytest.mark.filterwarnings("ignore::qlbm_compiler.TooFewShotsWarning")
@pytest.mark.parametrize(("name", "readout"), [("band", "flow"), ("D2Q9", "drag")])
def test_too_few_shots_are_marked_in_every_format(tmp_path, name, readout):
    with pytest.warns(TooFewShotsWarning):
        reading = read(name, readout, 20)
    for ending in ("npz", "csv", "vti"):
        save_result(reading, tmp_path / f"out.{ending}")
    with pytest.warns(TooFewShotsWarning, match="rests on"):
        assert load_result(tmp_path / "out.npz").shortage == reading.shortage
    assert table(tmp_path / "out.csv")["too_few_shots"].all()
    assert image(tmp_path / "out.vti").GetFieldData().GetArray("too_few_shots").GetValue(0) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"u": None},
        {"u_stderr": None},
        {"shots": None},
        {"readout": "vorticity"},
        {"size": [4, 32]},
        {"noise_parts": 3},
        {"noise_1_shared": None},
        {"noise_0_periods": [3, 1]},
        {"noise_0_modes": [[1, 0]]},
        {"noise_0_samples": np.zeros((3, 1))},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_damaged_reading_is_refused(tmp_path, change):
    save_result(read("band", "flow", 10**9), path := tmp_path / "out.npz")
    with np.load(path) as stored:
        entries = {name: value for name, value in {**stored, **change}.items() if value is not None}
    np.savez(path, **entries)
    with pytest.raises(InputError, match="damaged"):
        load_result(path)


@pytest.fixture
def panels(monkeypatch, tmp_path):
    """The titled or labelled panels of a picture, which is not rendered."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: (figures.append(figure), path.touch()))

    def of(reading, reference=None):
        plot_result(reading, tmp_path / "out.png", reference)
        return [panel for panel in figures.pop().axes if panel.get_xlabel()]

    return of


def test_pictures_show_the_entries(panels):
    sampled, exact = read("D2Q9", "nonlinear", 10**9), read("D2Q9", "nonlinear", None)
    fields = [(sampled.entries[name], exact.entries[name]) for name in ("f_nonlinear", "u_nonlinear")]
    shown = [field for mine, reference in fields for field in (mine, reference, mine - reference)]
    for panel, field in zip([panel for panel in panels(sampled, exact) if panel.images], shown, strict=True):
        np.testing.assert_array_equal(panel.images[0].get_array().filled(np.nan).T, np.linalg.norm(field, axis=-1))
    flow = read("D1Q3", "flow", 10**9)
    np.testing.assert_array_equal(panels(flow)[0].lines[0].get_ydata(), flow.u[:, 0])
    mode = read("D3Q27", "mode:1,1,0", 10**9)
    bars = [panel.collections[0].get_segments()[0][:, 1] for panel in panels(mode)]
    middles, stderrs = np.concatenate([mode.mode.real, mode.mode.imag]), np.tile(mode.mode_stderr, 2)
    np.testing.assert_allclose(bars, np.transpose([middles - stderrs, middles + stderrs]))
    with pytest.raises(InputError, match="reference"):
        panels(sampled, read("D2Q9", "flow", None))


@pytest.mark.parametrize("readout", ["flow", "nonlinear", "mode:1", "mean:0:2", "drag"])
def test_a_series_has_each_step(qlbmc, tmp_path, readout):
    initial = 'kind = "random"\n[[obstacles]]\nshape = "box"\nlower = [1]\nupper = [1]'
    case = write_case(tmp_path / "case.toml", initial, steps=3)
    options = ["--shots", "1e16", "--engine", "ir", *["--plot", "out.svg"] * (readout == "drag")]
    outcome = qlbmc("run", case, "-o", "out.npz", "--readout", readout, "--every", 2, *options)
    assert outcome.status == 0, outcome.err
    steps = [2, 3] if readout == "drag" else [0, 2, 3]
    frames = [load_result(path) for path in sorted(tmp_path.glob("out_0*.npz"))]
    for frame, step in zip(frames, steps, strict=True):
        for name, exact in simulate(compile_case(load_case(case), readout=readout, steps=step)).entries.items():
            np.testing.assert_allclose(frame.entries[name], exact, rtol=0, atol=1e-6)
    assert (tmp_path / "out_series.csv").exists() != frames[0].is_field
    if not frames[0].is_field:
        columns, kind = table("out_series.csv"), frames[0].kind
        assert columns["step"].tolist() == steps
        values = columns["mode_x_real"] + 1j * columns["mode_x_imag"] if kind == "mode" else columns[f"{kind}_x"]
        np.testing.assert_array_equal([values, columns[f"{kind}_x_stderr"]], np.hstack([f.vector for f in frames]))


def test_a_flow_is_reported_like_the_populations(qlbmc, tmp_path):
    case = write_case(tmp_path / "case.toml", lattice="D2Q9", size=(4, 2), steps=1)
    figures = []
    for readout in ("populations", "flow"):
        out = qlbmc("run", case, "-o", "out.csv", "--readout", readout, "--region", "0:2,0", "--engine", "ir").out
        figures.append([line.split() for line in out[out.index("kinetic energy") :].splitlines()])
    assert figures[0] == figures[1]
    assert [words[0] for words in figures[1]] == ["kinetic", "peak", "enstrophy", "region", "region", "wrote"]


@pytest.mark.parametrize("readout", ["nonlinear", "mode:1"])
def test_a_region_of_no_flow_is_refused_before_the_run(qlbmc, tmp_path, monkeypatch, readout):
    monkeypatch.delattr("qlbm_compiler.cli.run.run_series")
    outcome = qlbmc("run", write_case(tmp_path / "case.toml"), "-o", "out.npz", "--readout", readout, "--region", "0:1")
    assert (outcome.status, f"the readout {readout} does not give" in outcome.err) == (2, True)
