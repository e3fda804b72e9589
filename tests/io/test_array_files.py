import gzip
import io
import re
import struct
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qlbm_compiler import InputError, QlbmError, make_case
from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import LATTICE
from tests.support.user_files import (
    RHO,
    SIZE,
    UX,
    UY,
    U,
    X,
    Y,
    advised,
    assert_flow,
    flow,
    in_space,
    offered,
    read,
    refusal,
    save,
    vtk_grid,
    write_vtk,
)

FIRST = np.moveaxis(U, -1, 0)


STORED = {
    "components": {"ux": UX, "uy": UY, "rho": RHO},
    "u and v": {"U": UX, "V": UY, "Dens": RHO, "nu": 0.1},
    "component first": {"u": FIRST, "rho": RHO[None]},
    "three components": {"velocity": in_space(U)[:, :, None], "density": RHO[..., None]},
    "three components first": {"vel": np.moveaxis(in_space(U), -1, 0), "p": (RHO - 1) / 3},
    "a lid's speed beside the field": {"U": 0.1, "ux": UX, "uy": UY, "rho": RHO},
    "meshgrid": {"X": X.T / 8, "Y": Y.T / 8, "u": UX.T, "v": UY.T, "rho": RHO.T},
    "meshgrid and lists": {"x": X[:, 0], "y": Y[0], "X": X.T, "Y": Y.T, "u": U.transpose(1, 0, 2), "rho": RHO.T},
    "lists, y first and descending": {
        "x": X[:, 0] + 0.5,
        "y": Y[0, ::-1],
        "u": UX.T[::-1],
        "v": UY.T[::-1],
        "rho": RHO.T[::-1],
    },
    "edges": {"x": np.arange(8), "y": np.arange(6), "u": UX, "v": UY, "rho": RHO},
    "points": {"points": np.stack([X.ravel(), Y.ravel()], -1), "velocity": U.reshape(-1, 2), "rho": RHO.ravel()},
}


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.mat", "v73.mat"])
@pytest.mark.parametrize("arrays", STORED.values(), ids=STORED)
def test_named_arrays_mean_the_same_in_every_format(tmp_path, name, arrays):
    for size in (SIZE, None):
        assert_flow(case := read(save(tmp_path / name, arrays), size))
        assert case.warnings == ()


@pytest.mark.parametrize("size", [(6,), (7, 5), (4, 5, 6), (3, 4, 5), (9, 4)], ids=str)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_bare_array_is_a_velocity_or_populations(tmp_path, size, is_first):
    rho, u = flow(size)
    for values, density in ((u, 1), (LATTICES[LATTICE[len(size)]].equilibrium(rho, u), rho)):
        np.save(tmp_path / "a.npy", np.moveaxis(values, -1, 0) if is_first else values)
        assert_flow(read(tmp_path / "a.npy", size), density, u)


def test_arrays_with_named_columns(tmp_path):
    records = np.rec.fromarrays([one.ravel() for one in (X, Y, UX, UY, RHO)], names="x,y,ux,uy,rho")
    np.save(tmp_path / "a.npy", records)
    assert_flow(read(tmp_path / "a.npy"))
    assert_flow(read(save(tmp_path / "a.h5", {"table": records})))


@pytest.mark.parametrize(
    ("name", "arrays", "size", "words", "keys"),
    [
        ("a.npz", {"ux": UX.T, "uy": UY.T, "rho": RHO.T}, SIZE, 'axes = "yx"', {"axes": "yx"}),
        (
            "a.npz",
            {"u": U.transpose(1, 0, 2)[::-1], "rho": RHO.T[::-1]},
            SIZE,
            '"-yx" if the first row',
            {"axes": "-yx"},
        ),
        ("a.h5", {"t0/u": 0 * U, "t9/u": U, "t9/rho": RHO, "t0/rho": RHO.T}, SIZE, 'group = "t9"', {"group": "t9"}),
        ("a.h5", {"A": U, "B": RHO}, SIZE, "it has A, B", {"names": {"velocity": "A", "density": "B"}}),
        (
            "a.h5",
            {"vel": U, "physVelocity": U * 9, "rho": RHO},
            SIZE,
            "could be vel or physVelocity",
            {"names": {"u": "vel"}},
        ),
        (
            "a.npz",
            {"u": np.stack([0 * in_space(U), in_space(U)], 2), "rho": np.stack([RHO, RHO], 2)},
            None,
            "crop = [[0, 6], [0, 4], [0, 0]]",
            {"crop": [[0, 6], [0, 4], [1, 1]]},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_is_refused_and_a_key_settles_it(tmp_path, name, arrays, size, words, keys):
    with pytest.raises(InputError, match=re.escape(words)):
        read(save(tmp_path / name, arrays), size)
    assert_flow(read(tmp_path / name, size, **keys))


def test_shapes_that_can_be_read_two_ways(tmp_path):
    rho, u = flow((4, 2))
    np.save(tmp_path / "a.npy", np.moveaxis(u, -1, 0))
    for size in ((4, 2), None):
        with pytest.raises(InputError, match='axes = "cxy" or'):
            read(tmp_path / "a.npy", size)
        assert_flow(read(tmp_path / "a.npy", size, axes="cxy"), 1, u)
    assert_flow(read(save(tmp_path / "a.npz", {"u": np.moveaxis(u, -1, 0), "rho": rho}), (4, 2)), rho, u)
    rho, u = flow((4, 4))
    save(tmp_path / "a.mat", {"x": np.arange(4), "y": np.arange(4), "u": u[..., 0].T, "v": u[..., 1].T})
    with pytest.raises(InputError, match='axes = "xy" or "yx"'):
        read(tmp_path / "a.mat", None)
    assert_flow(read(tmp_path / "a.mat", None, axes="yx"), 1, u)


def test_groups_structs_and_cells(tmp_path):
    nested = {"mesh/x": X.T, "mesh/y": Y.T, "flow/velocity/x": UX.T, "flow/velocity/y": UY.T, "flow/rho": RHO.T}
    assert_flow(read(save(tmp_path / "a.h5", nested)))
    assert_flow(read(save(tmp_path / "a.mat", {"run": {"note": "text", "flow": STORED["components"]}})))
    frames = {name: np.empty(2, dtype=object) for name in STORED["meshgrid"]}
    for name, values in STORED["meshgrid"].items():
        frames[name][:] = [0 * values, values]
    assert_flow(read(save(tmp_path / "a.mat", frames), group=2))


def test_struct_arrays_of_matlab_7_3(tmp_path):
    """Each field is a dataset of references, and an entry may be a struct itself."""
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:

        def stored(place, values):
            file[place] = values.T
            file[place].attrs["MATLAB_class"] = np.bytes_("double")
            return file[place].ref

        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in STORED["components"].items():
            entries = [[stored(f"#refs#/{name}{n}", n * values)] for n in (0, 1)]
            file.create_dataset(f"run/{name}", data=entries, dtype=h5py.ref_dtype)
            stored(f"#refs#/inner/{name}", values[::-1])
        file.create_dataset("cell", data=[[file["#refs#/inner"].ref]], dtype=h5py.ref_dtype)
        file["cell"].attrs["MATLAB_class"] = np.bytes_("cell")
    message = refusal(read, path)
    assert "cell, run/1, run/2" in message
    assert_flow(read(path, **advised(message)))
    assert_flow(read(path, group="cell"), RHO[::-1], U[::-1])


def test_netcdf_names_its_dimensions_and_packs_its_values(tmp_path):
    u = flow((4, 4))[1]
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name in ("time", "y", "x"):
            file[name] = np.arange(1 if name == "time" else 4)
            file[name].make_scale(name)
        for name, values in (("u", u[..., 0]), ("v", u[..., 1])):
            file[name] = np.rint(values.T[None] * 1e6).astype(int)
            file[name].attrs.update(scale_factor=1e-6, _FillValue=-999_999)
            for dimension, scale in zip(file[name].dims, ("time", "y", "x"), strict=True):
                dimension.attach_scale(file[scale])
    assert_flow(read(tmp_path / "a.nc", None), 1, u)
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file["v"][0, 1, 2] = -999_999
    with pytest.raises(InputError, match=r"v has NaN or infinity at site \(2, 1\)"):
        read(tmp_path / "a.nc", None)


@pytest.mark.parametrize("size", [SIZE, (3, 4, 5)], ids=str)
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("is_legacy", [False, True])
@pytest.mark.parametrize("kind", ["image", "rectilinear", "structured"])
def test_every_vtk_grid_with_a_descending_axis(tmp_path, kind, is_legacy, on_cells, size):
    rho, u = flow(size)
    axes = [2 + 0.25 * np.arange(n + (on_cells and n > 1)) for n in (*size, 1)[:3]]
    axes[1] = axes[1][::-1]
    grid = vtk_grid(kind, axes, {"U": in_space(u)[:, ::-1], "Rho": rho[:, ::-1], "T": rho}, on_cells)
    path = write_vtk(tmp_path / ("a.vtk" if is_legacy else f"a.vt{kind[0]}"), grid)
    assert_flow(case := read(path, None, len(size)), rho, u)
    assert "left out T" in case.notes[0]


def test_a_turned_image_and_a_plane_of_y_and_z(tmp_path):
    grid = vtk_grid("image", [range(5), range(7), [0]], {"u": in_space(U).transpose(1, 0, 2)[::-1], "rho": RHO.T[::-1]})
    grid.SetDirectionMatrix(0, 1, 0, -1, 0, 0, 0, 0, 1)
    assert_flow(read(write_vtk(tmp_path / "a.vti", grid)))
    grid = vtk_grid("image", [[3], range(7), range(5)], {"u": np.roll(in_space(U), 1, -1), "rho": RHO})
    assert_flow(read(write_vtk(tmp_path / "a.vti", grid)))


def test_vtk_in_pieces_one_cell_thick(tmp_path):
    pieces = ""
    for number, (low, high) in enumerate([(0, 3), (3, 7)]):
        grid = vtk_grid(
            "image",
            [range(high - low + 1), range(6), range(2)],
            {"U": in_space(U)[low:high], "Rho": RHO[low:high]},
            True,
        )
        grid.SetExtent(low, high, 0, 5, 0, 1)
        write_vtk(tmp_path / f"p{number}.vti", grid)
        pieces += f'<Piece Extent="{low} {high} 0 5 0 1" Source="p{number}.vti"/>'
    text = (
        '<?xml version="1.0"?><VTKFile type="PImageData" version="0.1">'
        '<PImageData WholeExtent="0 7 0 5 0 1" Origin="0 0 0" Spacing="1 1 1"><PCellData>'
        '<PDataArray type="Float64" Name="U" NumberOfComponents="3"/><PDataArray type="Float64" Name="Rho"/>'
        f"</PCellData>{pieces}</PImageData></VTKFile>"
    )
    (path := tmp_path / "a.pvti").write_text(text)
    assert_flow(case := read(path, None))
    assert tmp_path / "p1.vti" in case.sources
    path.write_text(re.sub('<Piece Extent="3.*?/>', "", text))
    with pytest.raises(InputError, match="not a whole VTK file"):
        read(path)
    path.write_text(text.replace("p1", "p7"))
    with pytest.raises(InputError, match=r"cannot read the piece .*p7.vti"):
        read(path)


def test_a_density_on_another_grid_is_not_dropped_in_silence(tmp_path):
    grid = vtk_grid("image", [range(7), range(5), [0]], {"u": in_space(U)})
    grid.GetCellData().ShallowCopy(
        vtk_grid("image", [range(7), range(5), [0]], {"rho": RHO[1:, 1:]}, True).GetCellData()
    )
    assert "cells/rho has shape (4, 6)" in read(write_vtk(tmp_path / "a.vti", grid)).warnings[0]


ORDERS = {
    "lbmpy": [(0, 0), (0, 1), (0, -1), (-1, 0), (1, 0), (-1, 1), (1, 1), (-1, -1), (1, -1)],
    "palabos": [(0, 0), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1)],
    "another": [(x, y) for x in (1, 0, -1) for y in (1, 0, -1)],
}


def equilibrium(order, rho=RHO, u=U):
    along = u @ np.transpose(order)
    weights = np.where(order, 1 / 6, 2 / 3).prod(axis=1)
    return weights * rho[..., None] * (1 + 3 * along + 4.5 * along**2 - 1.5 * (u**2).sum(-1, keepdims=True)), weights


@pytest.mark.parametrize("code", ORDERS)
def test_another_channel_order_draws_a_warning_until_it_is_named(tmp_path, code):
    f, weights = equilibrium(ORDERS[code], u=U / 4)
    np.save(path := tmp_path / "f.npy", f)
    if code == "another":
        np.save(tmp_path / "fast.npy", np.roll(f, -4, -1)[..., [1, 0, 2, 3, 4, 5, 6, 7, 8]] ** 2)
        with pytest.raises(InputError, match=r"speed reaches.*channel order"):
            read(tmp_path / "fast.npy")
    else:
        assert f'add channels = "{code}"' in read(path).warnings[0]
        assert_flow(read(path, channels=code), RHO, U / 4)
    assert_flow(case := read(path, channels=ORDERS[code]), RHO, U / 4)
    assert case.warnings == ()
    np.save(path, f - weights)
    with pytest.raises(InputError, match="less the rest state; add channels = "):
        read(path)
    assert_flow(read(path, channels=ORDERS[code]), RHO, U / 4)


def test_a_stated_channel_order_silences_the_warning(tmp_path):
    channels = LATTICES["D2Q9"].channels
    f = equilibrium(channels)[0] * np.random.default_rng(1).uniform(0.7, 1.3, (*SIZE, 9))
    np.save(path := tmp_path / "f.npy", f)
    (warning,) = read(path).warnings
    for order in (offered(warning.rpartition(";")[2], "channels")[0], channels):
        case = read(path, channels=order)
        assert np.array_equal(case.initial.to_array(), f)
        assert case.warnings == ()
    np.save(path, f[..., [channels.index(channel) for channel in ORDERS["lbmpy"]]])
    assert read(path, channels="lbmpy").warnings == ()


def test_a_wrong_channel_order_that_is_stated_names_the_right_one(tmp_path):
    np.save(path := tmp_path / "f.npy", equilibrium(LATTICES["D2Q9"].channels, u=U / 4)[0])
    (warning,) = read(path, channels="lbmpy").warnings
    assert_flow(read(path, **advised(warning)), RHO, U / 4)


def test_populations_in_columns_and_near_equilibrium_draw_no_warning(tmp_path):
    f = equilibrium(LATTICES["D2Q9"].channels)[0] * np.random.default_rng(1).uniform(0.99, 1.01, (*SIZE, 9))
    case = read(save(tmp_path / "a.h5", {f"f_{n + 1}": f[..., n] for n in range(9)}))
    assert np.array_equal(case.initial.to_array(), f)
    assert case.warnings == ()


@pytest.mark.parametrize("code", ["lbmpy", "palabos"])
def test_the_orders_in_3d(tmp_path, code):
    """Each has the rest first. Palabos has each opposite 13 places on, and lbmpy's begins north, south, west."""
    np.save(tmp_path / "f.npy", np.broadcast_to(1 + np.arange(27) / 100, (2, 2, 2, 27)))
    case = read(tmp_path / "f.npy", (2, 2, 2), channels=code)
    order = np.array(case.lattice.channels)[np.argsort(case.initial.to_array()[0, 0, 0])]
    assert not order[0].any()
    assert (
        (order[1:14] == -order[14:]).all()
        if code == "palabos"
        else order[1:4].tolist() == [[0, 1, 0], [0, -1, 0], [-1, 0, 0]]
    )


def test_a_force_is_read_like_a_velocity(tmp_path):
    save(tmp_path / "a.mat", {"X": X.T, "Y": Y.T, "fx": UX.T / 100, "fy": UY.T / 100, "u": U})
    case = make_case(lattice="D2Q9", tau=1, steps=1, initial={"kind": "rest"}, force={"path": tmp_path / "a.mat"})
    assert np.array_equal(case.force.to_array(), U / 100)
    assert case.notes == ("a.mat: position from X, Y; force from fx, fy; left out u",)


def bomb(path):
    """A small file that would unpack to gigabytes, or to more than the limit."""
    side = 20_000
    if path.suffix == ".npz":
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (side, side, 2)})
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("u.npy", header.getvalue())
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("u", (side, side, 2), "f8", compression="gzip")
    elif path.suffix == ".mat":
        savemat(path, {})
        packed = zlib.compress(bytes(20 * 10**6), 1)
        path.write_bytes(path.read_bytes() + 26 * (struct.pack("<II", 15, len(packed)) + packed))
    elif path.suffix == ".gz":
        path.write_bytes(26 * gzip.compress(b"0" * 10**7, 1))
    else:
        write_vtk(path, vtk_grid("image", [range(7), range(5), [0]], {"u": U}))
        text = path.read_bytes().replace(b"0 6 0 4", b"0 20000 0 20000").replace(b"7 5 1", b"20000 20000 1")
        path.write_bytes(text)


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.mat", "a.csv.gz", "a.vti", "a.vtk"])
def test_limits_hold_before_memory_is_spent(tmp_path, name):
    bomb(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of"):
            read(tmp_path / name, None)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "v73.mat", "a.npz", "a.vtr", "a.vts"])
def test_a_file_that_is_cut_short_is_refused_quietly(tmp_path, capfd, name):
    if "vt" in name:
        kind = "rectilinear" if name == "a.vtr" else "structured"
        write_vtk(tmp_path / name, vtk_grid(kind, [range(7), range(5), [0]], {"u": U, "rho": RHO}))
    else:
        save(tmp_path / name, STORED["components"])
    data = (tmp_path / name).read_bytes()
    for share in (0, 0.1, 0.5, 0.9):
        (tmp_path / name).write_bytes(data[: int(share * len(data))])
        with pytest.raises(InputError, match="whole"):
            read(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "data", "reason"),
    [
        ("a.vtu", b'<VTKFile type="UnstructuredGrid">', "Resample To Image"),
        ("a.pvd", b'<VTKFile type="Collection">', "time series"),
        ("a.xlsx", b"PK\x03\x04", "save the sheet as CSV"),
        ("U", b"/* OpenFOAM */\nFoamFile\n{\n format ascii;\n}\n2\n(\n(1 0 0)\n(1 0 0)\n)", "a file of OpenFOAM"),
        ("U.gz", gzip.compress(b"FoamFile\r\n{\r\n format binary;\r\n}\n\0\1"), "a file of OpenFOAM"),
        ("a.nc", b"CDF\x05\0\0\0\0", "CDF-5"),
        ("a.stl", b"solid a", 'shape = "surface"'),
        ("a.bin", bytes(range(256)), "not text"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, data, reason):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=reason):
        read(tmp_path / name)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    save(tmp_path / "a.h5", STORED["components"])
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(QlbmError, match="needs the hdf5 extra"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize("form", ["{}_{}", "{}{}"])
def test_a_number_on_both_u_and_v_counts_frames(tmp_path, name, form):
    def frame(number, sign):
        arrays = {"x": X, "y": Y, "u": sign * UX, "v": sign * UY, "rho": RHO}
        return {form.format(key, number): values for key, values in arrays.items()}

    assert_flow(read(save(tmp_path / name, frame(0, 1))))
    path = save(tmp_path / name, frame(1, 1) | frame(2, -1))
    with pytest.raises(InputError, match='a field in each of 1, 2; to choose, add group = "2"'):
        read(path)
    assert_flow(read(path, group="1"))
    assert_flow(read(path, None, group=2, names={"density": form.format("rho", 2)}), u=-U)
    assert_flow(read(save(tmp_path / name, {form.format("u", 1): UX, form.format("u", 2): UY})), rho=1)


def test_the_pieces_of_tclb(tmp_path):
    """They hold cells, one layer thick, and the index lists them before the arrays."""
    kinds = np.select([Y == 0, X == 0], [1, 3]).astype(np.uint8)
    arrays = {"flag": 16 + kinds.astype(np.uint16), "BOUNDARY": kinds, "Rho": RHO, "U": in_space(U)}
    pieces = ""
    for number, (low, high) in enumerate([(0, 2), (2, 5)]):
        part = {name: values[:, low:high] for name, values in arrays.items()}
        grid = vtk_grid("image", [range(8), range(high - low + 1), range(2)], part, on_cells=True)
        grid.SetExtent(0, 7, low, high, 0, 1)
        write_vtk(tmp_path / f"P0{number}.vti", grid)
        pieces += f'<Piece Extent="0 7 {low} {high} 0 1" Source="P0{number}.vti"/>'
    types = {"flag": ("UInt16", 1), "BOUNDARY": ("UInt8", 1), "Rho": ("Float64", 1), "U": ("Float64", 3)}
    listed = "".join(f'<PDataArray type="{t}" Name="{key}" NumberOfComponents="{n}"/>' for key, (t, n) in types.items())
    (path := tmp_path / "a.pvti").write_text(
        '<VTKFile type="PImageData" version="0.1" byte_order="LittleEndian">'
        f'<PImageData WholeExtent="0 7 0 5 0 1" Origin="0 0 0" Spacing="1 1 1">{pieces}'
        f'<PCellData Scalars="rho" Vectors="velocity">{listed}</PCellData></PImageData></VTKFile>'
    )
    assert_flow(case := read(path, None))
    assert "left out flag, BOUNDARY" in case.notes[0]
    assert "if it marks walls" in case.warnings[0]
    case = read(path, None, names={"solid": "BOUNDARY", "flags": False}, solid=[1])
    assert_flow(case, where=Y > 0)
    assert np.array_equal(case.walls.solid(), Y == 0)
    assert not case.warnings


@pytest.mark.parametrize("shape", [(9,), (9, 1)])
def test_a_vector_on_a_line_is_its_one_component(tmp_path, shape):
    rho, u = flow((9,))
    for name in ("u", "velocity", "vel"):
        others = {"u0": -u} if name != "vel" else {}
        assert_flow(read(save(tmp_path / "a.npz", {name: u.reshape(shape), "rho": rho} | others), (9,)), rho, u)
    assert_flow(read(save(tmp_path / "a.npz", {"velocity": abs(u), "ux": u}), (9,)), 1, u)
    np.save(tmp_path / "g.npy", u.reshape(shape) / 100)
    for path in (tmp_path / "g.npy", save(tmp_path / "g.npz", {"force": u.reshape(shape) / 100})):
        case = read(tmp_path / "a.npz", (9,), case={"force": {"path": path}})
        assert np.array_equal(case.force.to_array(), u / 100)


def test_one_point_is_no_field(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,ux,uy\n0,0,0.1,0")
    with pytest.raises(InputError, match="only one point"):
        read(tmp_path / "a.csv")
