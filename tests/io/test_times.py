"""An index of times is never taken for components or for space. In each file the last time is the wanted field."""

import numpy as np
import pytest

from tests.support.cases import random_case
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
    named_parts,
    read,
    read_mask,
    refusal,
    rows,
    save,
    table,
    write_netcdf,
)


def series(values, count, index=0):
    return np.stack([values * (time + 1) / count for time in range(count)], index)


@pytest.mark.parametrize("name", ["a4.nc", "a3.nc"])
@pytest.mark.parametrize("size", [(6,), (4, 2), (4, 4), (4, 5, 6)], ids=str)
@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("index", [0, -1])
def test_a_dimension_of_times(tmp_path, name, size, count, index):
    rho, u = flow(size)
    space = " ".join("xyz"[: len(size)][::-1])
    dimensions = f"{space} time" if index else f"time {space}"
    arrays = named_parts(rho, u, lambda values: (dimensions, series(values.T, count, index)))
    path = write_netcdf(tmp_path / name, arrays | {"time": ("time", np.arange(1, count + 1, dtype="f4") / 10)})
    message = refusal(read, path, None, len(size))
    assert f"u has {count} times (0.1, 0.2" in message
    assert_flow(case := read(path, None, len(size), **advised(message)), rho, u)
    assert case.warnings == ()


@pytest.mark.parametrize(("time", "share"), [("first", 1), ("Last", 4), (0, 1), (2.0, 2), (3, 3)])
def test_a_time_is_one_that_the_file_lists(tmp_path, time, share):
    arrays = {"u": ("run x y c", series(U, 4)), "run": ("run", [0, 2, 3, 7]), "solid": ("x y", X == 2)}
    path = write_netcdf(tmp_path / "a4.nc", arrays, {"run": {"units": "hours since 2020-01-01"}})
    assert_flow(case := read(path, time=time), 1, U * share / 4, where=X != 2)
    assert np.array_equal(case.walls.solid(), X == 2)


@pytest.mark.parametrize("time", [1, -1, 2.5, "latest", True, [0], float("nan")], ids=str)
def test_any_other_time_is_refused(tmp_path, time):
    path = write_netcdf(tmp_path / "a4.nc", {"u": ("t x y c", series(U, 4)), "t": ("t", [0, 2, 3, 7])})
    assert "is not allowed; u has 4 times (0, 2, 3, 7)" in refusal(read, path, time=time)


def test_one_time_needs_no_key_and_no_time_allows_none(tmp_path):
    path = write_netcdf(tmp_path / "a4.nc", {"u": ("time x y c", U[None]), "time": ("time", [5])})
    for keys in ({}, {"time": 5}, {"time": "last"}):
        assert_flow(read(path, **keys), 1)
    assert "is not allowed" in refusal(read, path, time=6)
    assert_flow(read(save(tmp_path / "a.npz", {"u": U[None]}), axes="txyc", time="last"), 1)
    assert "no time was written" in refusal(read, write_netcdf(path, {"u": ("time x y c", U[None][:0])}))
    assert "time is only for" in refusal(read, save(tmp_path / "a.npz", {"u": U}), time=0)


def test_crop_can_choose_a_time_too(tmp_path):
    arrays = named_parts(RHO, U, lambda values: ("time y x", series(values.T, 4)))
    assert_flow(read(write_netcdf(tmp_path / "a4.nc", arrays), crop=[[3, 3], [0, 6], [0, 4]]))
    assert_flow(read(tmp_path / "a4.nc", axes="zyx", crop=[[0, 6], [0, 4], [3, 3]]))
    arrays = named_parts(RHO, U, lambda values: series(values, 4, -1)) | {"t": np.arange(4)}
    assert_flow(read(save(tmp_path / "a.npz", arrays), crop=[[0, 6], [0, 4], [3, 3]]))


FORMS = {
    "components": lambda stored: named_parts(RHO, U, stored),
    "components by rows": lambda stored: named_parts(RHO, U, lambda values: stored(values.T)),
    "component last": lambda stored: {"velocity": stored(U), "rho": stored(RHO)},
    "component first": lambda stored: {"u": stored(np.moveaxis(U, -1, 0)), "rho": stored(RHO)},
    "a density that does not change": lambda stored: {"u": stored(UX), "v": stored(UY), "rho": RHO},
    "meshgrid": lambda stored: {"X": X.T, "Y": Y.T} | named_parts(RHO, U, lambda values: stored(values.T)),
    "points": lambda stored: {
        "X_star": np.stack([X.ravel("F"), Y.ravel("F")], -1),
        "u": stored(U.reshape(-1, 2, order="F")),
        "rho": stored(RHO.ravel("F")),
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("index", [0, -1])
@pytest.mark.parametrize(("name", "count"), [("a.npz", 2), ("a.mat", 3), ("a.h5", 4)])
@pytest.mark.parametrize("is_listed", [True, False])
def test_times_that_no_dimension_names(tmp_path, form, index, name, count, is_listed):
    arrays = FORMS[form](lambda values: series(values, count, index))
    path = save(tmp_path / name, arrays | ({"t": np.arange(count) / 2} if is_listed else {}))
    message = refusal(read, path)
    assert "times" in message
    keys = advised(message)
    if form == "components by rows" and "axes" not in keys:
        keys |= advised(refusal(read, path, **keys))
    # Two or three times beside the components leave two readings, and the message has both.
    if keys.get("axes") in ("txyc", "cxyt", "ctxy", "xytc") and (keys["axes"][index] != "t"):
        keys = advised(message, 1)
    assert_flow(read(path, **keys))


def test_times_that_could_be_first_or_last(tmp_path):
    rho, u = flow((4, 4))
    path = save(tmp_path / "a.npz", named_parts(rho, u, lambda values: series(values, 4, -1)) | {"time": range(4)})
    message = refusal(read, path, (4, 4))
    assert '"txy" or "tyx" or "xyt" or "yxt"' in message
    assert_flow(read(path, (4, 4), **advised(message, 2)), rho, u)


def test_times_are_not_the_third_axis_of_a_3d_lattice(tmp_path):
    arrays = {name: series(UX, 3) for name in "uvw"} | {"x": X[:, 0], "y": Y[0], "t": range(3)}
    path = save(tmp_path / "a.npz", arrays)
    assert "D3Q27 is 3D" in refusal(read, path, None, 3, **advised(refusal(read, path, None, 3)))


def test_a_dimension_of_another_name_is_asked_about(tmp_path):
    arrays = named_parts(RHO, U, lambda values: ("record y x", series(values.T, 2)))
    path = write_netcdf(tmp_path / "a4.nc", arrays)
    assert_flow(read(path, **advised(refusal(read, path))))


def test_a_bare_array_a_force_and_a_mask(tmp_path):
    np.save(path := tmp_path / "a.npy", series(U / 100, 4))
    assert_flow(read(path, **advised(refusal(read, path))), 1, U / 100)
    keys = advised(refusal(random_case, *SIZE, force={"path": path}))
    assert np.array_equal(random_case(*SIZE, force={"path": path, **keys}).force.to_array(), U / 100)
    path = write_netcdf(tmp_path / "a3.nc", {"body": ("time x y", [X == 1, X == 2]), "time": ("time", [10, 20])})
    assert np.array_equal(read_mask(path, **advised(refusal(read_mask, path))).walls.solid(), X == 2)


@pytest.mark.parametrize("header", ["t,x,y,u,v,rho", "Time [s],x,y,u,v,rho", "step,x,y,u,v,rho"])
def test_a_column_of_times(tmp_path, header):
    (path := tmp_path / "a.csv").write_text(table(header, 0 * X, X, Y, UY, UX, 1) + rows(0 * X + 50, X, Y, UX, UY, RHO))
    message = refusal(read, path)
    assert "u has 2 times (0, 50" in message
    assert_flow(read(path, **advised(message)))


def test_a_temperature_or_a_history_is_no_index_of_times(tmp_path):
    (tmp_path / "a.csv").write_text(table("x,y,u,v,rho,T", X, Y, UX, UY, RHO, 300 + X))
    save(tmp_path / "a.npz", {"u": U, "rho": RHO, "t": np.arange(2), "time": np.arange(7)})
    for path in tmp_path.iterdir():
        assert_flow(read(path))


def test_u_is_not_taken_whole_while_v_is_left_out(tmp_path):
    path = save(tmp_path / "a.npz", {"u": U, "v": UY})
    message = refusal(read, path)
    assert "would leave out v" in message
    assert_flow(read(path, **advised(message)), 1)
    assert 'names = { velocity = "u" }' in refusal(read, save(path, {"u": U, "v": U}))
    assert_flow(read(path, names={"velocity": "u"}), 1)
    # Scripts often name the lattice's velocities v, and its weights w.
    assert_flow(read(save(path, {"u": U, "v": np.ones((9, 2)), "w": np.ones(9)})), 1)
