import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

from qlbm_compiler import InputError, compile_case, make_case, save_result, simulate
from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import EXAMPLES, LATTICE, box, random_case, vortex

TABLE = (EXAMPLES / "own_field.csv").read_text()
HEADER, *ROWS = TABLE.splitlines()


def case_from(path, size=(4, 2), **keys):
    initial = {"kind": "file", "path": path}
    return make_case(lattice=LATTICE[len(size)], size=size, tau=0.8, steps=1, initial=initial, **keys)


def fields(size):
    generator = np.random.default_rng(0)
    return generator.uniform(0.9, 1.1, size), generator.uniform(-0.1, 0.1, (*size, len(size)))


def assert_holds(case, rho, u):
    np.testing.assert_allclose(case.initial.to_array(), LATTICES[LATTICE[rho.ndim]].equilibrium(rho, u), atol=1e-15)


SAVED = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16 with tabs": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": "\n".join(",".join(f'"{c}"' for c in row.split(",")) for row in TABLE.split())
    .replace(".", ",")
    .encode(),
    "a title": f"Messung März, x gegen y;;\n\n{TABLE}".encode("cp1252"),
    "letter case and units": TABLE.replace(HEADER, "X, Y, Density, U_x (lu), U_y (lu)").encode(),
    "a row of units": TABLE.replace(HEADER, HEADER + "\n-,-,lu,lu/ts,lu/ts").encode(),
    "column order": "\n".join(",".join(row.split(",")[::-1]) for row in TABLE.split()).encode(),
    "row order and blank rows": "\n,,,,\n\n".join([HEADER, *ROWS[::-1]]).encode(),
    "numpy.savetxt": ("# " + TABLE.replace(",", " ")).encode(),
    "unused columns": "\n".join(
        [f",{HEADER},z,uz,note", *(f"{n},{row},0,0.0,ok" for n, row in enumerate(ROWS))]
    ).encode(),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_table_as_people_save_it_gives_the_same_program(tmp_path, data):
    (tmp_path / "field.csv").write_bytes(data)
    assert (
        compile_case(case_from(tmp_path / "field.csv")).qasm()
        == compile_case(case_from(EXAMPLES / "own_field.csv")).qasm()
    )


def test_the_values_of_a_table():
    rho, u = LATTICES["D2Q9"].macroscopic(case_from(EXAMPLES / "own_field.csv").initial.to_array())
    assert (rho[2, 1], *u[2, 1]) == pytest.approx((1.03, 0.02, -0.05))


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (ROWS[3] + "\n", "", r"no row for the site \(1, 1\)"),
        ("1,1,0.98", "1,0,0.98", r"line 5 repeats the site \(1, 0\) of line 4"),
        ("0.98", "NaN", "line 5: rho is 'NaN'"),
        ("0.98", "", "line 5: rho is empty"),
        ("0.98", "-1", "line 5: rho is -1"),
        ("1,1,0.98", "4,1,0.98", "line 5: x is 4; sites are whole numbers from 0 to 3"),
        ("0.98", "0,98", "line 5 has 6 values.*semicolons"),
        (",uy", ",vy", "no column uy"),
        ("rho", "rh0", "is 'rh0' meant to be it"),
        ("rho", "ux", "ux appears twice"),
        (HEADER, "", "no header row"),
        ("0.08", "0.8", "speed reaches 0.8"),
    ],
)
def test_a_bad_table_is_refused_by_row(tmp_path, old, new, reason):
    (tmp_path / "field.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=reason):
        case_from(tmp_path / "field.csv")


@pytest.mark.parametrize("size", [(4,), (4, 2), (2, 4, 8)], ids=str)
def test_npz(tmp_path, size):
    rho, u = fields(size)
    np.savez(tmp_path / "whole.npz", rho=rho, u=u)
    np.savez_compressed(tmp_path / "parts.npz", **{f"U{name}": u[..., n] for n, name in enumerate("xyz"[: len(size)])})
    assert_holds(case_from(tmp_path / "whole.npz", size), rho, u)
    assert_holds(case_from(tmp_path / "parts.npz", size), np.ones(size), u)


@pytest.mark.parametrize(
    ("arrays", "reason"),
    [
        ({"u": np.zeros((2, 4, 2))}, r"has shape \(2, 4, 2\), and the case needs \(4, 2, 2\)"),
        (
            {"u": np.zeros((4, 2, 2)), "rho": np.array([[1, 1], [1, 1], [1, np.nan], [1, 1]])},
            r"NaN or infinity at site \(2, 1\)",
        ),
        ({"u": np.zeros((4, 2, 2), dtype=complex)}, "real numbers"),
        ({"speed": np.zeros((4, 2))}, "has no velocity"),
    ],
)
def test_a_bad_npz_is_refused(tmp_path, arrays, reason):
    np.savez(tmp_path / "field.npz", **arrays)
    with pytest.raises(InputError, match=reason):
        case_from(tmp_path / "field.npz")


def write_vtk(path, rho, u, on_cells=False):
    shape = (*rho.shape, 1)[:3]
    image = vtkImageData()
    image.SetDimensions(*(n + (on_cells and n > 1) for n in shape))
    vectors = np.zeros((np.prod(shape), 3))
    densities = np.zeros(len(vectors))
    for site in np.ndindex(rho.shape):
        index = (image.ComputeCellId if on_cells else image.ComputePointId)((*site, 0)[:3])
        vectors[index, : rho.ndim], densities[index] = u[site], rho[site]
    for name, values in (("Velocity", vectors), ("density", densities)):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        (image.GetCellData() if on_cells else image.GetPointData()).AddArray(array)
    writer = vtkXMLImageDataWriter() if path.suffix == ".vti" else vtkStructuredPointsWriter()
    if path.suffix == ".vtk":
        writer.SetFileTypeToBinary()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


@pytest.mark.parametrize(
    ("name", "size", "on_cells"), [("a.vti", (4, 2), False), ("a.vti", (2, 4, 8), True), ("a.vtk", (4, 2), False)]
)
def test_vtk(tmp_path, name, size, on_cells):
    write_vtk(tmp_path / name, *fields(size), on_cells)
    assert_holds(case_from(tmp_path / name, size), *fields(size))
    with pytest.raises(InputError, match="has shape"):
        case_from(tmp_path / name, size[::-1])


@pytest.mark.parametrize("name", ["field.npy", "field.npz", "field.vti", "field.vtk"])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_a_truncated_file_is_refused_quietly(tmp_path, capfd, name, share):
    rho, u = fields((8, 8))
    np.save(tmp_path / "field.npy", LATTICES["D2Q9"].equilibrium(rho, u))
    np.savez(tmp_path / "field.npz", rho=rho, u=u)
    if "vt" in name:
        write_vtk(tmp_path / name, rho, u)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="whole"):
        case_from(tmp_path / name, (8, 8))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("ending", ["npz", "csv", "vti"])
def test_a_result_with_walls_can_start_the_next_run(tmp_path, ending):
    walls = {"obstacles": [box([1, 0], [1, 0])]}
    result = simulate(compile_case(random_case(4, 2, **walls)), shots=10**6, seed=0)
    save_result(result, tmp_path / f"result.{ending}")
    rho, u = result.lattice.macroscopic(case_from(tmp_path / f"result.{ending}", **walls).initial.to_array())
    np.testing.assert_allclose(u[~result.solid], result.u[~result.solid], atol=1e-15)
    np.testing.assert_allclose(rho[~result.solid], result.rho[~result.solid], atol=1e-15)


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA", "P", "I;16"])
def test_a_picture_masks_as_it_looks(tmp_path, mode):
    picture = Image.new("L", (4, 2), "white")
    picture.putpixel((3, 0), 0)  # The top right corner.
    if mode == "I;16":
        picture = Image.fromarray(np.asarray(picture).astype(np.uint16) * 257)
    picture.convert(mode).save(tmp_path / "mask.png")
    obstacles = [{"shape": "mask", "path": tmp_path / "mask.png"}]
    assert np.argwhere(vortex(4, 2, obstacles=obstacles).walls.solid()).tolist() == [[3, 1]]
    with pytest.raises(InputError, match="is 4x2 pixels, and the case needs 2x4"):
        vortex(2, 4, obstacles=obstacles)
