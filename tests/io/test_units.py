import csv
import json
import re
import tomllib

import h5py
import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from qlbm_compiler import (
    InputError,
    compile_case,
    decode,
    load_case,
    load_manifest,
    load_result,
    make_case,
    plot_case,
    save_result,
    simulate,
)
from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import EXAMPLES, box, random_case
from tests.support.judge import MOST_WORK
from tests.support.literal import literal_carleman
from tests.support.reader import read as read_listing
from tests.support.signed import run_listing
from tests.support.user_files import RHO, SIZE, UX, UY, U, X, Y, assert_flow, read, rows, table

DX, DT, DENSITY = 2e-3, 5e-4, 998.0
SPEED = DX / DT
SCALED = {"units": {"dx": DX, "dt": "0.5 ms", "density": "0.998 g/cm3"}}
MM = (2 * X + 10, 2 * Y - 3)
SI = (X * DX + 0.01, Y * DX - 0.003, UX * SPEED, UY * SPEED, RHO * DENSITY)
DECLARED = {
    "brackets": table("x [m],y [m],u [m/s],v [m/s],rho [kg/m^3]", *SI),
    "superscripts": table("x (m),y (m),u (m·s⁻¹),v (m s-1),ρ (kg/m³)", *SI),  # noqa: RUF001
    "suffixes": table("x_mm,y_mm,ux_mm_s,uy_cm_per_s,rho_kg_m3", *MM, 1e3 * SI[2], 1e2 * SI[3], SI[4]),
    "a row of units": table("x;y;u;v;rho\nmm;mm;m/s;m/s;kg/m3", *MM, *SI[2:], separator=";"),
    "spaces": table("x mm y mm u m/s v m/s rho kg/m3", *MM, *SI[2:], separator=" "),
    "tecplot": 'VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "p [kPa]"\nZONE I=7, J=5\n'
    + rows(*MM, *SI[2:4], (RHO - 1) / 3 * DENSITY * SPEED**2 / 1e3),
}


@pytest.mark.parametrize("text", DECLARED.values(), ids=DECLARED)
def test_declared_units_are_converted_or_ask_for_scales_that_work(tmp_path, text):
    (path := tmp_path / "a.txt").write_text(text, encoding="utf-8")
    assert_flow(case := read(path, None, case=SCALED))
    assert case.units.origin == pytest.approx((0.01, -0.003))
    with pytest.raises(InputError, match="is in physical units") as refusal:
        read(path)
    offered = read(path, case=tomllib.loads(re.search(r"units = \{.*\}", str(refusal.value))[0]))
    assert (offered.units.dx, offered.warnings) == (pytest.approx(DX), ())


@pytest.mark.parametrize(("length", "time"), [("m", "s"), ("px", "frame")])
def test_a_speed_past_the_lattices_asks_for_scales_that_work(tmp_path, length, time):
    (path := tmp_path / "a.txt").write_text(table("# x y u v", 16 * X, 16 * Y, 80 * UX, 80 * UY, separator=" "))
    with pytest.raises(InputError, match=r"speed reaches .* px and frame") as error:
        read(path)
    line = re.search(r"units = {.*}", str(error.value))[0].replace(' m"', f' {length}"').replace(' s"', f' {time}"')
    case = read(path, case=tomllib.loads(line))
    assert (case.units.dx, case.units.dt, case.warnings) == (16, 0.1, ())
    assert_flow(case, rho=1, u=U / 2)


def test_with_scales_a_file_that_names_no_units_is_in_si(tmp_path):
    (path := tmp_path / "a.csv").write_text(table("x,y,u,v,rho", *SI))
    assert_flow(case := read(path, case=SCALED))
    assert "velocity has no unit, so it is taken as m/s" in case.notes[0]
    path.write_text(table("x,y,u,v,rho", *MM, 1e3 * SI[2], 1e3 * SI[3], RHO))
    assert_flow(read(path, case=SCALED, units={"position": "mm", "velocity": "mm/s", "density": "lattice"}))
    path.write_text(table("x,y,u,v,rho", X, Y, UX, UY, RHO))
    assert_flow(read(path, case=SCALED, units="lattice"))
    with pytest.raises(InputError, match=r"rho is 0.001\d* times units.density"):
        read(path, case=SCALED)


def test_an_absolute_pressure_is_taken_from_its_mean(tmp_path):
    (tmp_path / "a.csv").write_text(table("x,y,u,v,p [Pa]", *SI[:4], 101_325 + (RHO - 1) / 3 * DENSITY * SPEED**2))
    assert_flow(read(tmp_path / "a.csv", case=SCALED), RHO - RHO.mean() + 1)
    assert_flow(read(tmp_path / "a.csv", case=SCALED, reference_pressure=101_325))


def test_pixels_and_frames(tmp_path):
    (path := tmp_path / "a.txt").write_text(
        table("x [px],y [px],u [px/frame],v pixel", 16 * X, 16 * Y, 32 * UX, 32 * UY)
    )
    assert_flow(read(path, case={"units": {"dx": "16 px", "dt": "0.5 frame"}}), 1, U)
    with pytest.raises(InputError, match=r"measured in frame and px, and \[units\] in m and s"):
        read(path, case=SCALED)


def test_units_as_attributes_and_a_force_in_them(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"], file["g"] = U * SPEED * 3.6, U * SPEED / DT / 100
        file["u"].attrs["units"], file["g"].attrs["units"] = "km/h", b"m s-2"
    assert_flow(case := read(tmp_path / "a.h5", case=SCALED | {"force": {"path": tmp_path / "a.h5"}}), 1, U)
    np.testing.assert_allclose(case.force.to_array(), U / 100, rtol=1e-13)


def test_keys_may_have_units_and_bare_numbers_stay_the_lattices():
    def case(viscosity, speed, force):
        initial, sides = (
            {"kind": "uniform", "velocity": [speed, 0]},
            {"top": {"velocity": [speed, 0]}, "bottom": "wall"},
        )
        keys = {"viscosity": viscosity, "initial": initial, "sides": sides, "force": [0, force]}
        return make_case(lattice="D2Q9", size=[4, 4], steps=1, **keys, **SCALED)

    named, bare = case("800 mm^2/s", "20 cm/s", "-9.6 m/s^2"), case(0.1, 0.05, -1.2e-3)
    assert (named.tau, *named.walls.faces[1].velocity) == pytest.approx((bare.tau, 0.05, 0))
    for name in ("initial", "force"):
        np.testing.assert_allclose(getattr(named, name).to_array(), getattr(bare, name).to_array(), rtol=1e-13)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"units": {"dx": 1e-3}}, "units.dt is missing"),
        ({"units": {"dx": "3 s", "dt": 1}}, "give a positive length"),
        ({"units": {"dx": "1 m**9**9**9", "dt": 1}}, "give a positive length"),
        ({"units": {"dx": 0, "dt": 1}}, "give a positive length"),
        ({"units": {"dx": DX, "dt": DT}}, r"needs the fluid's density"),
        ({"units": SCALED["units"] | {"dx": 3e-3}}, "points are 0.002 m apart, and units.dx is 0.003"),
        ({"units": SCALED["units"] | {"dt": 0.1}}, "make units.dt smaller"),
        ({"viscosity": "1e-6 m^2/s"}, r"needs the table \[units\]"),
        ({"viscosity": "1e-3 Pa s"} | SCALED, "not in a unit of viscosity"),
    ],
    ids=str,
)
def test_bad_scales(tmp_path, keys, reason):
    (tmp_path / "a.csv").write_text(DECLARED["brackets"])
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "a.csv", case=keys)


@pytest.fixture
def cases(tmp_path):
    """One flow round a box, with scales and without."""
    (tmp_path / "si.csv").write_text(DECLARED["brackets"])
    (tmp_path / "plain.csv").write_text(table("x,y,u,v,rho", X, Y, UX, UY, RHO))
    walls = {"obstacles": [box([2, 1], [3, 1])]}
    return read(tmp_path / "si.csv", case=SCALED | walls), read(tmp_path / "plain.csv", case=walls)


SCALES = {
    "rho": (DENSITY, "kg/m^3"),
    "u": (SPEED, "m/s"),
    "vorticity": (1 / DT, "1/s"),
    "kinetic": (DENSITY * SPEED**2 * DX**2, "kg m/s^2"),
    **dict.fromkeys(["drag", "drags"], (DENSITY * SPEED**2 * DX, "kg/s^2")),
    **dict.fromkeys(["mode", "mean"], (DENSITY * SPEED, "kg/(m^2 s)")),
}


@pytest.mark.parametrize("readout", ["populations", "flow", "nonlinear", "mode:1,0", "mean:0:1,2:3", "drag"])
def test_a_saved_result_is_physical_and_loads_back(cases, tmp_path, readout):
    results = [simulate(compile_case(case, readout=readout), shots=10**12, seed=1) for case in cases]
    for result, name in zip(results, ("si.npz", "plain.npz"), strict=True):
        save_result(result, tmp_path / name)
    save_result(load_result(tmp_path / "si.npz"), tmp_path / "again.npz")
    si, plain, again = (dict(np.load(tmp_path / name)) for name in ("si.npz", "plain.npz", "again.npz"))
    assert (si["format"], si["time"], si["y"][0]) == pytest.approx((2, DT, -0.003))
    for name in (name for name, values in plain.items() if values.dtype.kind in "fc" and "noise" not in name):
        scale, symbol = SCALES.get(name.partition("_")[0], (1, ""))
        np.testing.assert_allclose(si[name] / scale, plain[name], atol=0.02 * np.nanmax(abs(plain[name])), err_msg=name)
        np.testing.assert_allclose(again[name], si[name], rtol=1e-12, atol=1e-14 * scale, err_msg=name)
        assert si.get(f"{name}_units", "") == symbol


@pytest.mark.parametrize("ending", ["csv", "vti", "npz"])
def test_a_physical_result_can_start_the_next_run(cases, tmp_path, ending):
    result, path = simulate(compile_case(cases[0], readout="flow")), tmp_path / f"out.{ending}"
    save_result(result, path)
    again = read(path, None, case=SCALED)
    assert_flow(again, result.rho, result.u, where=~result.solid)
    assert np.array_equal(again.walls.solid(), result.solid)
    assert (again.units.origin, again.warnings) == (pytest.approx(result.units.origin), ())
    with pytest.raises(InputError, match="is in physical units"):
        read(path)
    if ending != "csv":
        save_result(simulate(compile_case(cases[1], readout="flow")), path)
        assert_flow(read(path, case=SCALED), result.rho, result.u, where=~result.solid)


def test_the_commands_read_and_write_physical_units(qlbmc, tmp_path):
    case = EXAMPLES / "piv.toml"
    outcome = qlbmc("run", case, "-o", "a.vti", "--every", 1, "--plot", "a.gif", "--region", "0:0,1:1")
    assert (outcome.status, outcome.err) == (0, "")
    u = simulate(compile_case(load_case(case))).u * 0.25
    assert float(re.search(r"region velocity \[m/s\] +(\S+),", outcome.out)[1]) == pytest.approx(u[0, 1, 0], rel=1e-5)
    assert 'timestep="0.004"' in (tmp_path / "a.pvd").read_text()
    reader = vtkXMLImageDataReader()
    reader.SetFileName("a.vti")
    reader.Update()
    assert reader.GetOutput().GetBounds()[:4] == pytest.approx((0.01, 0.0135, 0.004, 0.0065))
    np.testing.assert_allclose(vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u"))[9, :2], u[1, 1], rtol=1e-9)

    assert qlbmc("run", case, "-o", "a.csv", "--readout", "mean:0:7,0:5", "--every", 2, "--plot", "a.png").status == 0
    last = list(csv.DictReader((tmp_path / "a_series.csv").read_text().splitlines()))[-1]
    assert (float(last["time [s]"]), float(last["mean_x [kg/(m^2 s)]"])) == pytest.approx((0.004, 960 * 0.003), rel=0.1)


def test_the_manifest_carries_the_scales_and_verify_compares_them(qlbmc, tmp_path):
    text = 'lattice = "D1Q3"\nsize = 4\ntau = 1\nsteps = 1\ninitial = { kind = "sound-wave", u_max = 0.05 }\n'
    for name, dx in (("a", 1e-3), ("b", 2e-3)):
        (tmp_path / f"{name}.toml").write_text(f"{text}units = {{ dx = {dx}, dt = 1e-4 }}")
    (tmp_path / "plain.toml").write_text(text)
    assert qlbmc("compile", "a.toml", "-o", "a.qasm").status == qlbmc("verify", "a.qasm", "a.toml").status == 0
    assert "physical units are not those" in qlbmc("verify", "a.qasm", "b.toml").err
    gates = [compile_case(load_case(f"{name}.toml")).qasm() for name in ("a", "plain")]
    assert gates[0] == gates[1].replace("// plain:", "// a:")
    manifest = json.loads((tmp_path / "a.json").read_text())
    assert (manifest["format"], manifest["units"]["dx"]) == (2, 1e-3)
    (tmp_path / "a.json").write_text(json.dumps(manifest | {"units": manifest["units"] | {"dt": 0}}))
    assert "its units are impossible" in qlbmc("verify", "a.qasm", "a.toml").err


@pytest.mark.parametrize(
    "arguments",
    [
        "show",
        "stats",
        "compile -o a.qasm",
        "run -o a.npz",
        "submit --target braket:sv1 --shots 100 --dry-run",
        "verify",
    ],
)
def test_each_command_says_what_it_took(qlbmc, tmp_path, arguments):
    (tmp_path / "a.csv").write_text("x [m],u,note,solid\n0,0.01,a,0\n1,0.03,b,0\n2,0,c,1\n3,-0.02,d,0\n")
    (tmp_path / "a.toml").write_text('lattice = "D1Q3"\ntau = 1\nsteps = 1\n[initial]\nkind = "file"\npath = "a.csv"')
    command, *options = arguments.split()
    if command == "verify":
        qlbmc("compile", "a.toml", "-o", "a.qasm")
    outcome = qlbmc(command, *["a.qasm"] * (command == "verify"), "a.toml", *options)
    assert outcome.status == 0, outcome.err
    assert (
        "a.csv: position from x [m]; velocity from u; solid from solid; left out note; the density is 1" in outcome.out
    )
    assert re.search("^solid +1 of 4 sites$", outcome.out, re.M)
    assert outcome.err.count("u is taken to be in lattice units") == 1


@pytest.mark.parametrize("size", [(6,), SIZE, (4, 3, 5)], ids=str)
def test_a_case_is_drawn_with_its_walls(tmp_path, size):
    lid = box([1] * len(size), [1] * len(size)) | {"velocity": [0.01] + [0] * (len(size) - 1)}
    plot_case(random_case(*size, obstacles=[lid], force=[1e-5] * len(size)), tmp_path / "a.png")
    colours = {colour[:3]: count for count, colour in Image.open(tmp_path / "a.png").getcolors(10**6)}
    assert colours[(214, 39, 40) if size[1:] else (179, 179, 179)] > 5000


def test_show_compiles_nothing_and_spares_its_inputs(qlbmc, tmp_path):
    Image.fromarray(np.random.default_rng(0).random((1024, 1024)) < 0.5).save(tmp_path / "mask.png")
    text = (
        'lattice = "D2Q9"\ntau = 1\nsteps = 1\ninitial.kind = "rest"\nobstacles = { shape = "mask", path = "mask.png" }'
    )
    (tmp_path / "a.toml").write_text(text)
    assert "D2Q9 1024x1024" in qlbmc("show", "a.toml").out
    assert "is also an input" in qlbmc("show", "a.toml", "-o", "mask.png").err


def test_the_emitted_gates_solve_a_measured_flow_in_its_own_units(tmp_path):
    """The table has its top row first, and the mask is a picture at three times the size."""
    solid = (X == 2) & (Y < 2)
    columns = (one[:, ::-1] for one in (*MM, 1e3 * SPEED * UX, 1e3 * SPEED * UY, DENSITY * RHO))
    (tmp_path / "a.dat").write_text(table("X [mm];Y [mm];U [mm/s];V [mm/s];dens [kg/m3]", *columns, separator=";"))
    Image.fromarray(~solid.T[::-1].repeat(3, 0).repeat(3, 1)).save(tmp_path / "a.bmp")
    keys = {"steps": 2, "quadratic": "none", "obstacles": {"shape": "mask", "path": tmp_path / "a.bmp"}}
    compiled = compile_case(read(tmp_path / "a.dat", case=SCALED | keys))
    path = compiled.save(tmp_path / "a.qasm")
    run = run_listing(read_listing(compiled.qasm()), json.loads(path.read_text()), MOST_WORK)
    save_result(decode(load_manifest(path), run.counts), tmp_path / "out.npz")

    lattice = LATTICES["D2Q9"]
    plain = {"initial": lattice.equilibrium(RHO, U), "obstacles": box([2, 0], [2, 1])}
    f = literal_carleman(make_case(lattice="D2Q9", size=SIZE, tau=0.8, **keys | plain))[0]
    with np.load(tmp_path / "out.npz") as saved:
        np.testing.assert_allclose(saved["rho"], DENSITY * f.sum(axis=-1), rtol=1e-10)
        np.testing.assert_allclose(saved["u"], SPEED * f @ lattice.velocities / f.sum(axis=-1)[..., None], atol=1e-10)
        np.testing.assert_allclose(saved["y"], MM[1][0] / 1e3)
