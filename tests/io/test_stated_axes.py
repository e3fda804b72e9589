"""A file that states its axes is believed, and one that leaves them open says so."""

import h5py
import numpy as np
import pytest

from qlbm_compiler import compile_case, save_result, simulate
from tests.support.cases import random_case
from tests.support.user_files import (
    RHO,
    UX,
    UY,
    U,
    advised,
    assert_flow,
    flow,
    in_space,
    named_parts,
    offered,
    read,
    read_mask,
    refusal,
    save,
    table,
    write_netcdf,
)

NETCDF = ["a4.nc", "a3.nc"]
SIZES = [(4, 4), (6, 4), (4, 4, 4)]
NAMES = ["x y z", "i j k", "nx ny nz", "lon lat depth", "xcoor ycoor zcoor", "X Y layer", "x_0 x_1 x_2", "x1 x2 x3"]


def by_rows(dimensions):
    return lambda values: (" ".join(dimensions[::-1]), values.T)


@pytest.mark.parametrize("name", NETCDF)
@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize("names", NAMES)
def test_the_names_of_dimensions(tmp_path, name, size, names):
    rho, u = flow(size)
    dimensions = names.split()[: len(size)]
    whole = (" ".join([*dimensions[::-1], "values"]), np.moveaxis(u.T, 0, -1))
    for arrays in (named_parts(rho, u, by_rows(dimensions)), {"rho": by_rows(dimensions)(rho), "Velocity": whole}):
        assert_flow(case := read(write_netcdf(tmp_path / name, arrays), None, len(size)), rho, u)
        assert case.warnings == ()


@pytest.mark.parametrize("name", NETCDF)
@pytest.mark.parametrize(
    "attributes",
    [
        {"a": {"axis": "X"}, "b": {"axis": "Y"}},
        {"a": {"units": "degrees_east"}, "b": {"units": "degrees_north"}},
        {"a": {"standard_name": "projection_x_coordinate"}, "b": {"standard_name": "projection_y_coordinate"}},
        {"b": {"axis": "Y"}},
    ],
    ids=str,
)
def test_the_attributes_of_coordinates_for_a_flow_a_force_and_a_mask(tmp_path, name, attributes):
    rho, u = flow((4, 4))

    def stored(values):
        return "b a", values.T[::-1]

    arrays = named_parts(rho, u, stored) | {"a": ("a", range(4)), "b": ("b", range(4)[::-1])}
    arrays |= {"gx": stored(u[..., 0] / 100), "gy": stored(u[..., 1] / 100)}
    case = read(path := write_netcdf(tmp_path / name, arrays, attributes), None, case={"force": {"path": path}})
    assert_flow(case, rho, u)
    assert np.array_equal(case.force.to_array(), u / 100)
    assert case.warnings == ()
    write_netcdf(path, {"a": arrays["a"], "b": arrays["b"], "rock": stored(rho > 1)}, attributes)
    assert np.array_equal(read_mask(path, None).walls.solid(), rho > 1)


@pytest.mark.parametrize("name", NETCDF)
def test_each_array_has_its_own_order_and_a_list_may_name_its_dimension(tmp_path, name):
    for rho, u in (flow((4, 4)), (RHO, U)):
        arrays = {"u": ("a b", u[..., 0]), "v": ("b a", u[..., 1].T), "rho": ("b a", rho.T)}
        arrays |= {"x": ("a", range(rho.shape[0])), "y": ("b", range(rho.shape[1]))}
        assert_flow(read(write_netcdf(tmp_path / name, arrays), None), rho, u)


def test_an_index_name_alone_may_count_components(tmp_path):
    for dimensions, values in (("i x y", np.moveaxis(U, -1, 0)), ("i j k", U)):
        assert_flow(read(write_netcdf(tmp_path / "a4.nc", {"u": (dimensions, values)})), 1)


def test_a_staggered_grid_draws_a_warning(tmp_path):
    path = write_netcdf(tmp_path / "a4.nc", {"u": ("xu y", UX), "v": ("x yv", UY)})
    assert "staggered" in read(path).warnings[0]


def test_labels_and_attributes_of_plain_hdf5(tmp_path):
    rho, u = flow((4, 4))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(named_parts(rho, u, np.transpose))
        file["u"].dims[0].label, file["u"].dims[1].label = "y", "x"
        file["v"].attrs["dims"], file["rho"].attrs["axes"] = ["y", "x"], "yx"
    assert_flow(case := read(path, None), rho, u)
    assert case.warnings == ()


def test_latitude_and_longitude_in_any_format(tmp_path):
    lon, lat = np.meshgrid(10 + np.arange(7) / 4, 50 + np.arange(5) / 4, indexing="ij")
    (tmp_path / "a.csv").write_text(table("lat,lon,u,v,rho", lat, lon, UX, UY, RHO))
    lists = {"longitude": lon[:, 0], "latitude": lat[0, ::-1]}
    save(tmp_path / "a.npz", lists | named_parts(RHO, U, lambda values: values.T[::-1]))
    for path in tmp_path.iterdir():
        assert_flow(case := read(path, None, case={"units": {"dx": 100, "dt": 100}}))
        assert case.warnings == ()


@pytest.mark.parametrize("name", NETCDF)
@pytest.mark.parametrize(("kind", "fill"), [("f4", 9.969209968386869e36), ("f8", 9.969209968386869e36), ("i2", -32767)])
def test_what_netcdf_never_wrote_is_a_gap(tmp_path, name, kind, fill):
    u, is_gap = U.round(4), RHO > 1.07
    arrays = {key: ("x y", np.where(is_gap, fill, np.rint(u[..., n] * 1e4)).astype(kind)) for n, key in enumerate("uv")}
    path = write_netcdf(tmp_path / name, arrays, {key: {"scale_factor": np.float64(1e-4)} for key in "uv"})
    assert f"({is_gap.sum()} not finite" in refusal(read, path)
    assert_flow(case := read(path, gaps="solid"), 1, u, where=~is_gap)
    assert np.array_equal(case.walls.solid(), is_gap)


def test_netcdf_3_that_is_cut_short(tmp_path):
    data = write_netcdf(path := tmp_path / "a3.nc", named_parts(RHO, U, by_rows("xy"))).read_bytes()
    for share in (0, 0.1, 0.5, 0.99):
        path.write_bytes(data[: int(share * len(data))])
        assert "not a whole NetCDF file" in refusal(read, path)


@pytest.mark.parametrize("size", [(4, 4), (7, 5), (4, 4, 4), (3, 4, 5)], ids=str)
@pytest.mark.parametrize("part", ["PointData", "CellData"])
@pytest.mark.parametrize("times", [0, 3])
def test_the_layout_of_vtkhdf(tmp_path, size, part, times):
    rho, u = flow(size)
    extent = [end for n in (*size, 1)[:3] for end in (0, n if part == "CellData" and n > 1 else n - 1)]
    with h5py.File(path := tmp_path / "a.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Type=np.bytes_("ImageData"), WholeExtent=extent, Origin=[1, 2, 3], Spacing=[0.5] * 3)
        for name, values in (("rho", rho.T), ("u", np.moveaxis(in_space(u).T, 0, -1))):
            root[f"{part}/{name}"] = [0 * values, 0 * values, values] if times else values
        if times:
            root["Steps/Values"] = [0, 0.5, 1.5]
    keys = advised(refusal(read, path, size)) if times else {}
    assert_flow(case := read(path, None, len(size), **keys), rho, u)
    assert (case.warnings, "sites are 0.5 apart" in case.notes[0]) == ((), True)


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
@pytest.mark.parametrize(("size", "order"), [((4, 4), "yx"), ((4, 4, 4), "zyx"), ((4, 4, 6), "yxz")])
@pytest.mark.parametrize("has_lists", [False, True])
def test_equal_sides_keep_x_first_and_draw_a_warning(tmp_path, name, size, order, has_lists):
    rho, u = flow(size)
    lists = {f"x_{axis}": np.arange(n) for axis, n in enumerate(size) if has_lists}
    case = read(path := save(tmp_path / name, named_parts(rho, u) | lists), size)
    assert_flow(case, rho, u)
    confirmed = read(path, size, axes=offered(case.warnings[0], "axes")[-1])
    assert_flow(confirmed, rho, u)
    save(path, named_parts(rho, u, lambda values: values.transpose(["xyz".index(axis) for axis in order])) | lists)
    assert_flow(turned := read(path, size, **advised(read(path, size).warnings[0])), rho, u)
    assert confirmed.warnings == turned.warnings == ()


def test_a_square_mask_or_force_draws_the_warning_too(tmp_path):
    rho, u = flow((4, 4))
    np.savetxt(path := tmp_path / "a.txt", rho.T > 1, "%d")
    keys = advised(read_mask(path, (4, 4)).warnings[0])
    assert np.array_equal(read_mask(path, (4, 4), **keys).walls.solid(), rho > 1)
    np.save(path := tmp_path / "g.npy", u.transpose(1, 0, 2) / 100)
    keys = advised(random_case(4, 4, force={"path": path}).warnings[0])
    assert np.array_equal(random_case(4, 4, force={"path": path, **keys}).force.to_array(), u / 100)


def test_no_warning_where_the_order_is_known_or_changes_nothing(tmp_path):
    save_result(simulate(compile_case(random_case(2, 2, steps=0))), tmp_path / "result.npz")
    np.save(tmp_path / "mask.npy", np.eye(4))
    assert read(tmp_path / "result.npz", (2, 2)).warnings == read_mask(tmp_path / "mask.npy", (4, 4)).warnings == ()


def test_the_order_of_meshgrid_in_3d_is_offered(tmp_path):
    rho, u = flow(size := (6, 4, 5))
    path = save(tmp_path / "a.mat", named_parts(rho, u, lambda values: values.transpose(1, 0, 2)))
    assert_flow(read(path, size, **advised(refusal(read, path, size))), rho, u)
