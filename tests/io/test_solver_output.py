"""What lattice Boltzmann codes write beside the flow: momenta, prefixes, ghost layers, blocks and materials."""

import re
import tomllib

import numpy as np
import pytest

from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import box, random_case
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
    moments,
    named_parts,
    offered,
    read,
    read_mask,
    refusal,
    rows,
    save,
    table,
    vtk_grid,
    write_vtk,
)

SOLID = (X == 2) & (Y == 1) | (X == 3) & (Y == 1) | (X == 2) & (Y == 2)
J = RHO[..., None] * U


@pytest.mark.parametrize("names", ["qx qy qz", "jx jy jz", "rho_u rho_v rho_w", "momentum_x momentum_y momentum_z"])
@pytest.mark.parametrize("size", [(6,), SIZE, (4, 5, 6)], ids=str)
def test_a_momentum_is_divided_by_the_density(tmp_path, names, size):
    rho, u = flow(size)
    for arrays in (named_parts(rho, rho[..., None] * u, names=names.split()), {"rho": rho, "j": rho[..., None] * u}):
        assert_flow(read(save(tmp_path / "a.npz", arrays), size), rho, u)


def test_a_momentum_beside_a_velocity_or_a_mass_or_in_physical_units(tmp_path):
    assert_flow(read(save(path := tmp_path / "a.h5", {"u": U, "rho": RHO, "momentum": 0 * U})))
    assert_flow(read(save(path, {"mass": RHO, "momentum": J}), **advised(refusal(read, path))))
    header = "x,y,jx [g/(cm^2 s)],jy [g/(cm^2 s)],rho [kg/m^3]"
    (path := tmp_path / "a.csv").write_text(table(header, X, Y, 400 * J[..., 0], 400 * J[..., 1], 1000 * RHO))
    scales = {"units": {"dx": 1, "dt": 0.25, "density": 1000}}
    assert_flow(read(path, case=scales))
    suggested = tomllib.loads(re.search(r"units = {.*}", refusal(read, path))[0])
    assert 0.03 < np.linalg.norm(moments(read(path, case=suggested))[1], axis=-1).max() < 0.08
    path.write_text(table("x,y,jx,jy,rho", X, Y, 4000 * J[..., 0], 4000 * J[..., 1], 1000 * RHO))
    assert_flow(read(path, case=scales))


def test_a_momentum_that_is_named_as_the_velocity_draws_a_warning(tmp_path):
    path = save(tmp_path / "a.h5", named_parts(RHO, J, names=["qx", "qy"]))
    (warning,) = read(path, names={"ux": "qx", "uy": "qy"}).warnings
    assert_flow(read(path, names=offered(warning, "names")[0]))


@pytest.mark.parametrize(
    "arrays",
    [{"run_2_velocity": U, "run_2_density": RHO}, {"lbm.ux": UX, "lbm.uy": UY, "lbm.rho": RHO}],
    ids=["whole", "parts"],
)
def test_a_prefix_that_the_velocity_and_the_density_share(tmp_path, arrays):
    assert_flow(read(save(tmp_path / "a.npz", arrays)))


@pytest.mark.parametrize(
    "arrays",
    [
        {"run_velocity": U, "stress": 0 * U},
        {"X_star": 0 * U, "U_star": U},
        {"mean_v": UY, "mean_u": UX},
        {"x_pos": X, "y_pos": Y, "speed_y": UY, "speed_x": UX},
        {"flux_x": J[..., 0], "flux_y": J[..., 1]},
        {"run_momentum": J},
    ],
    ids=lambda arrays: " ".join(arrays),
)
def test_the_names_that_are_advised_give_the_field(tmp_path, arrays):
    path = save(tmp_path / "a.npz", arrays | {"rho": RHO})
    assert_flow(read(path, **advised(refusal(read, path))))


def test_of_two_runs_the_advice_keeps_to_one(tmp_path):
    path = save(tmp_path / "a.npz", {"a_density": RHO[::-1], "a_velocity": -U, "b_density": RHO, "b_velocity": U})
    names = {"velocity": "b_velocity"}
    assert_flow(read(path, names=names | advised(refusal(read, path, names=names))["names"]))


def test_other_advice_gives_the_field(tmp_path):
    path = save(tmp_path / "a.npz", {"drive": U / 100})
    keys = advised(refusal(random_case, *SIZE, force={"path": path}))
    assert np.array_equal(random_case(*SIZE, force={"path": path, **keys}).force.to_array(), U / 100)
    save(path, {"u": np.stack([in_space(U)[..., [0, 2, 1]]] * 4, 1), "x": X[:, 0], "y": range(4), "z": Y[0]})
    assert_flow(read(path, **advised(refusal(read, path))), 1)
    (path := tmp_path / "a.txt").write_text(rows(X, Y, 0, UX, UY, 0, RHO))
    assert_flow(read(path, **advised(refusal(read, path))))
    path.write_text(table("x,y,u,v,rho", 20 * X, 20 * Y, UX, UY, RHO))
    scales = {"units": {"dx": "20 um", "dt": "20 us"}}
    assert read(path, case=scales, **advised(read(path, case=scales).warnings[0])).warnings == ()
    path.write_text(table("x,y,u,v,p", X, Y, UX, UY, 1e5 + (RHO - RHO.mean()) / 3))
    assert_flow(read(path, **advised(read(path).warnings[0])), 1 + RHO - RHO.mean(), atol=1e-4)
    path.write_text(table("x,y,u,v,p", X, Y, UX, UY, 1e5 * RHO))
    assert read(path, **advised(read(path).warnings[0])).warnings == ()


def with_ghosts(values, axes, layers=1, mode="wrap"):
    return np.pad(values, [(layers, layers)] * axes + [(0, 0)] * (values.ndim - axes), mode)


def image(rho, u, layers=1, origin=(0, 0, 0), **others):
    """With an extent that starts below 0, and nonsense in its ghost layers."""
    arrays = {"u": in_space(u), "rho": rho, **others}
    arrays = {name: with_ghosts(values, rho.ndim, layers, "constant") for name, values in arrays.items()}
    grid = vtk_grid("image", [range(n) for n in (*arrays["rho"].shape, 1)[:3]], arrays)
    grid.SetExtent(*[*(end for n in rho.shape for end in (-layers, n + layers - 1)), 0, 0][:6])
    grid.SetOrigin(origin)
    return grid


@pytest.mark.parametrize("size", [SIZE, (3, 4, 5)], ids=str)
@pytest.mark.parametrize("layers", [1, 2])
def test_an_extent_that_starts_below_0(tmp_path, size, layers):
    rho, u = flow(size)
    path = write_vtk(tmp_path / "a.vti", image(rho, u, layers, solid=1.0 * (rho > 1.05)))
    assert_flow(read(path, size), rho, u, where=rho <= 1.05)
    assert np.array_equal(read_mask(path, size).walls.solid(), rho > 1.05)
    message = refusal(read, path, None, len(size))
    assert_flow(read(path, None, len(size), **advised(message)), rho, u, where=rho <= 1.05)
    whole = read_mask(path, None, len(size), crop=offered(message, "crop")[1])
    assert whole.size == read_mask(path, whole.size).size == tuple(n + 2 * layers for n in size)


@pytest.mark.parametrize("on_cells", [False, True])
def test_the_ghosts_that_vtk_marks(tmp_path, on_cells):
    def padded(values, value=0):
        return np.pad(values, [(2, 0), (0, 1), (0, 0)][: values.ndim], constant_values=value)

    arrays = {"u": padded(U), "rho": padded(RHO, 1), "vtkGhostType": padded(np.zeros(SIZE, "u1"), 1)}
    path = write_vtk(
        tmp_path / "a.vti", vtk_grid("image", [range(9 + on_cells), range(6 + on_cells), [0]], arrays, on_cells)
    )
    assert_flow(read(path, None))
    assert "ghost layers are taken as sites" in read(path, (9, 6)).warnings[0]


@pytest.mark.parametrize("size", [SIZE, (4, 5, 6)], ids=str)
@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("is_by_rows", [False, True])
def test_ghost_layers_that_nothing_states(tmp_path, size, layers, is_by_rows):
    rho, u = flow(size)
    arrays = named_parts(rho, u, lambda values: with_ghosts(values.T if is_by_rows else values, len(size), layers))
    path = save(tmp_path / "a.npz", arrays)
    assert_flow(read(path, size, **advised(refusal(read, path, size))), rho, u)
    if not is_by_rows:
        assert_flow(read(path, None, len(size), **advised(refusal(read, path, None, len(size)))), rho, u)


def test_a_short_period_is_no_ghost_layer(tmp_path):
    x, y = np.indices((8, 12))
    u = 0.05 * np.stack([np.cos(np.pi * x / 2 + 1), np.cos(np.pi * y)], axis=-1)
    assert_flow(read(save(tmp_path / "a.npz", {"u": u}), None), 1, u)


def test_the_ghost_layer_of_lbmpy_is_at_rest(tmp_path):
    arrays = {"ldc_velocity": with_ghosts(U, 2, 1, "constant"), "ldc_density": with_ghosts(RHO, 2)}
    path = save(tmp_path / "a.npz", arrays)
    (warning,) = read(path, None).warnings
    assert_flow(read(path, None, **advised(warning)))
    assert read(path, offered(warning, "size")[0]).warnings == ()
    save(path, arrays | {"ldc_pdfSrc": np.zeros((9, 7, 9))})
    assert_flow(read(path))
    assert_flow(read(path, None, **advised(refusal(read, path, None))))


def write_blocks(folder, grids):
    for number, grid in enumerate(grids):
        write_vtk(folder / f"b{number}.vti", grid)
    blocks = "".join(f'<Block index="{n}"><DataSet index="0" file="b{n}.vti"/></Block>' for n in range(len(grids)))
    (folder / "a.vtm").write_text(f'<?xml version="1.0"?>\n<VTKFile type="vtkMultiBlockDataSet">{blocks}</VTKFile>')
    return folder / "a.vtm"


@pytest.mark.parametrize("size", [SIZE, (6, 4, 3)], ids=str)
@pytest.mark.parametrize("layers", [0, 1])
def test_blocks_make_one_grid(tmp_path, size, layers):
    rho, u = flow(size)
    parts = {(3, 2, 0): np.s_[3:, 2:], (1e-4, 0, 0): np.s_[:3], (3, 0, 0): np.s_[3:, :2]}
    grids = [image(rho[part], u[part], layers, origin) for origin, part in parts.items()]
    assert_flow(case := read(write_blocks(tmp_path, grids), None, len(size)), rho, u)
    assert tmp_path / "b2.vti" in case.sources
    is_absent = np.zeros(size, dtype=bool)
    is_absent[3:, 2:] = True
    case = read(write_blocks(tmp_path, grids[1:]), size, gaps="solid")
    assert np.array_equal(case.walls.solid(), is_absent)


def test_blocks_that_make_no_grid(tmp_path):
    fine = image(RHO, U, 0, (7, 0, 0))
    fine.SetSpacing(0.5, 0.5, 0.5)
    assert "not parts of one regular grid" in refusal(read, write_blocks(tmp_path, [image(RHO, U, 0), fine]))
    assert "different arrays" in refusal(read, write_blocks(tmp_path, [image(RHO, U), image(RHO, U, T=RHO)]))
    (tmp_path / "b1.vti").unlink()
    assert "cannot read the block" in refusal(read, tmp_path / "a.vtm")


@pytest.mark.parametrize("name", ["pores", "Pore_Mask", "porosity", "void", "is_fluid"])
def test_a_map_of_the_pores(tmp_path, name):
    for file in ("a.npz", "a.mat", "a.h5"):
        assert np.array_equal(read_mask(save(tmp_path / file, {name: 1.0 * ~SOLID})).walls.solid(), SOLID)
    assert np.array_equal(read(save(tmp_path / "a.npz", {"u": U, name: ~SOLID})).walls.solid(), SOLID)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("porosity", np.where(SOLID, RHO - 0.9, RHO - 0.1)),
        ("solid_fraction", np.where(SOLID, 0.8, 0.1)),
        ("fluid", np.where(SOLID, 2 * (X - 2), 1)),
        ("material", 1 + SOLID),
        ("geometry", np.select([SOLID & (X == 3), SOLID & (Y == 2), SOLID], [2, 5, 0], 1)),
        ("labels", SOLID * (X + 3 * Y)),
        ("pore_voxels", 1 * ~SOLID),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_advice_on_a_map_gives_its_solid(tmp_path, name, values):
    path = save(tmp_path / "a.npz", {name: values})
    case = read_mask(path, **advised(refusal(read_mask, path)))
    assert np.array_equal(case.walls.solid(), SOLID)
    assert case.warnings == ()


def test_arrays_that_mark_nothing_are_left_out(tmp_path):
    case = read(save(tmp_path / "a.npz", {"u": U, "void": 0 * RHO, "material": 1 + 0 * RHO, "w": RHO - 1}))
    assert (case.walls, case.warnings) == (None, ())


@pytest.mark.parametrize(
    ("name", "arrays"),
    [("pore_space.npz", {"im": ~SOLID}), ("a.npz", {"material": ~SOLID}), ("a.npz", {"geometry": ~SOLID, "u": U})],
)
def test_a_mask_that_may_mark_the_fluid_draws_a_warning(tmp_path, name, arrays):
    path = save(tmp_path / name, arrays)
    (warning,) = read_mask(path).warnings
    assert np.array_equal(read_mask(path, **advised(warning)).walls.solid(), SOLID)
    assert read_mask(path, solid=offered(warning, "solid")[1]).warnings == ()


def test_material_numbers_beside_a_flow(tmp_path):
    materials = np.where(SOLID, 2 * (Y - 1), 1)
    path = save(tmp_path / "a.h5", {"u": U, "rho": RHO, "geometry": materials})
    message = refusal(read, path)
    assert_flow(case := read(path, **advised(message)), where=~SOLID)
    assert np.array_equal(case.walls.solid(), SOLID)
    assert read(path, names=offered(message, "names")[0]).walls is None
    walls = [box([2, 1], [3, 1]), box([2, 2], [2, 2])]
    assert read(path, case={"obstacles": walls}).warnings == ()
    (warning,) = read(path, case={"obstacles": walls[:1]}).warnings
    assert np.array_equal(read(path, case={"obstacles": walls[:1]}, **advised(warning)).walls.solid(), SOLID)


@pytest.mark.parametrize(("name", "values"), [("flag", 4 * SOLID * Y + 16), ("porosity", 1 - SOLID * RHO / 1.2)])
def test_the_advice_on_a_map_that_is_left_out(tmp_path, name, values):
    path = save(tmp_path / "a.npz", {"u": U, name: values})
    assert np.array_equal(read(path, **advised(read(path).warnings[0])).walls.solid(), SOLID)


@pytest.mark.parametrize("filler", [0, -1, -9999, 1e300, np.inf, np.nan])
@pytest.mark.parametrize("form", ["velocity", "momentum", "populations"])
def test_solid_sites_may_hold_anything(tmp_path, filler, form):
    arrays = {
        "velocity": {"u": in_space(U), "rho": RHO},
        "momentum": {"momentum": in_space(J), "rho": RHO},
        "populations": {"f": LATTICES["D2Q9"].equilibrium(RHO, U)},
    }[form]
    arrays = {name: np.where(SOLID.T, filler, values.T).T for name, values in arrays.items()}
    with np.errstate(all="raise", under="ignore"):
        assert_flow(case := read(save(tmp_path / "a.npz", arrays | {"solid": SOLID}), None), where=~SOLID)
    assert case.warnings == ()
    if filler <= 0:
        path = save(tmp_path / "a.npz", arrays)
        assert_flow(case := read(path, **advised(refusal(read, path))), where=~SOLID)
        assert np.array_equal(case.walls.solid(), SOLID)
        assert case.warnings == ()


@pytest.mark.parametrize("filler", [-9999, 1e30])
def test_walls_that_are_filled_alike_are_no_repeated_edge(tmp_path, filler):
    is_wall = (Y == 0) | (Y == 4)
    path = save(tmp_path / "a.npz", named_parts(RHO, U, lambda values: np.where(is_wall, filler, values)))
    assert_flow(read(path, None, case={"sides": {"top": "wall", "bottom": "wall"}}), where=~is_wall)
