import gzip
import re

import numpy as np
import pytest

from qlbm_compiler import InputError, make_case
from tests.support.user_files import RHO, SIZE, UX, UY, U, X, Y, assert_flow, flow, read, rows, table

ALL = (X, Y, UX, UY, RHO)
BLOCK = " ".join(map(str, np.concatenate([one.ravel("F") for one in ALL]).tolist()))


def wrapped(text, count):
    words = text.split()
    return "\n".join(" ".join(words[n : n + count]) for n in range(0, len(words), count)) + "\n"


def by_point(count, *columns):
    """Each point starts a line, and has `count` values in a line."""
    return "".join(wrapped(row, count) for row in rows(*columns, separator=" ").splitlines())


def folded(line):
    """As Fortran's list-directed output breaks a long string."""
    return "".join(f" {line[start : start + 79]}\n" for start in range(0, len(line), 79))


DRAWING = 'GEOMETRY X=0, Y=0, T=LINE, CS=GRID, F=POINT\n1\n3\n0 0\n1 1\n2 0\nTEXT X=1, Y=2, T="a zone"\n'
WITH_DENSITY = {
    "wrapped rows.dat": "VARIABLES=X,Y,U,V,RHO\nZONE I=7, J=5\n" + by_point(3, *ALL),
    "rows wrapped evenly.dat": "VARIABLES=X,Y,U,V,RHO,T\nZONE I=7, J=5\n" + by_point(3, *ALL, 2),
    "wrapped rows, no positions.dat": "VARIABLES=U,V,RHO\nZONE I=7, J=5\n" + by_point(2, *ALL[2:]),
    "blocks as wide as a row.dat": "VARIABLES=X,Y,U,V,RHO\nZONE I=7, J=5\n" + wrapped(BLOCK, 5),
    "blocks, one to a line.dat": "VARIABLES=X,Y,U,V,RHO\nZONE I=7, J=5\n" + wrapped(BLOCK, 1),
    "wrapped header.dat": ' VARIABLES="X","Y","U","V","RHO"\n ZONE T="a", I=\n   7 , J=\n   5\n' + by_point(3, *ALL),
    "a line that starts with a length.dat": "VARIABLES=X,Y,U,V,RHO\n ZONE I=  7 , J=\n  5 , F=BLOCK\n"
    + wrapped(BLOCK, 3),
    "broken words.dat": folded(f'VARIABLES = "X",{" " * 44}"Y", "U", "V", "Density"')
    + folded(f'ZONE T="{"a" * 52}", I=7, J=5, F=BLOCK')
    + wrapped(BLOCK, 3),
    "a drawing first.dat": f"VARIABLES=X,Y,U,V,RHO\n{DRAWING}ZONE I=7, J=5, F=POINT\n" + by_point(5, *ALL),
    "drawings round it.dat": f"{DRAWING}VARIABLES=X,Y,U,V,RHO\nZONE I=7, J=5\n{by_point(5, *ALL)}{DRAWING}",
    "a variable named geometry.dat": "VARIABLES=X,Y,U,V,RHO,GEOMETRY\nZONE I=7, J=5\n" + by_point(6, *ALL, 1),
    "a variable named text.dat": "VARIABLES=X Y U V RHO TEXT\nZONE I=7, J=5\n" + by_point(6, *ALL, 1),
    "paraview.csv": table(
        '"density","velocity:0","velocity:1","velocity:2","Points:0","Points:1","Points:2"', RHO, UX, UY, 0, X, Y, 0
    ),
    "spreadsheet view.csv": table(
        "Point ID,Points_0,Points_1,Points_2,Points_Magnitude,U_0,U_1,U_2,U_Magnitude,Rho",
        X + 7 * Y,
        X,
        Y,
        0.5,
        9,
        UX,
        UY,
        0,
        3,
        RHO,
    ),
    "fluent.txt": table("nodenumber, x-coordinate, y-coordinate, x-velocity, y-velocity, density", X + 7 * Y, *ALL),
    "star.csv": table('"Velocity[i]","Velocity[j]","Density","X","Y"', UX, UY, RHO, X, Y),
    "indices.out": table("i j u v dens", X + 1, Y + 1, UX, UY, RHO, separator="  "),
    "indices and positions.dat": table("i j x y vx vy rho", Y, X, X / 4, Y / 4, UX, UY, RHO, separator=" "),
    "counted from 1.csv": table("x1,x2,u1,u2,rho", *ALL),
    "magnitude beside components.csv": table("x,y,u,ux,uy,rho", X, Y, np.hypot(UX, UY), UX, UY, RHO),
    "bracketed units.txt": table(
        "x [lu] y [lu] vort (1/ts) ux [lu / ts] uy (lattice units) rho [-]", X, Y, 5, UX, UY, RHO, separator=" "
    ),
    "bare units.txt": table("x lu y lu ux lu/ts uy lu/ts rho", *ALL, separator=" "),
    "names of two words.txt": table(
        "x   y   wall distance   x velocity   y velocity   density", X, Y, 3, UX, UY, RHO, separator=" "
    ),
    "quoted names.txt": table('"x" "y" "wall distance" "ux" "uy" "rho"', X, Y, 3, UX, UY, RHO, separator=" "),
    "a remark after the names.txt": table("# x y ux uy rho as saved by the solver", *ALL, separator=" "),
    "numbered names.gp": table("# 1:x 2:y 3:ux 4:uy 5:rho", *ALL, separator=" ").replace("\n0 ", "\n\n0 "),
    "commas only in the header.txt": table("# x, y, ux, uy, rho", *ALL, separator=" "),
    "spaces only in the header.txt": table("# x y ux uy rho", *ALL, separator=","),
    "lined up by tabs.txt": table("x y ux uy rho", *ALL, separator="\t\t"),
    "comsol.txt": "% Model: a.mph\n% Dimension: 2\n% Nodes: 35\n" + table("% X  Y  u  v  rho", *ALL, separator="   "),
    "a footer.csv": table("x,y,ux,uy,rho", *ALL) + "END OF DATA\n",
    "a title like a header.csv": "Columns x y ux uy rho of run 7\n" + table("x,y,ux,uy,rho", *ALL),
    "fort.10": rows(*ALL, separator="", form="{:16.7E}").replace("E", "D"),
    "columns that touch.dat": rows(*ALL, separator="", form="{:13.6E}"),
    "sizes first.dat": "7 5\n" + rows(*ALL, separator=" "),
    "no header, decimal commas.csv": rows(*ALL, separator=";").replace(".", ","),
    "point.tec": 'TITLE = "zone 1 VARIABLES = none"\n'
    'VARIABLES = "X" "Y"\n"U"\n"V", "Rho"\nZONE T="all", I=7, J=5,\n DATAPACKING=POINT\n' + rows(*ALL, separator=" "),
    "bare names.plt": " variables = x, y, u, v, rho\n zone i= 7 , j= 5\n" + rows(*ALL, separator=" "),
    "no zone.dat": "VARIABLES = X Y U V RHO\n" + rows(*ALL, separator=" "),
    "wrapped.plt": "VARIABLES=X,Y,U,V,RHO\nZONE I=7 J=5 F=POINT\n" + wrapped(rows(*ALL, separator=" "), 3),
    "block.dat": "VARIABLES=X,Y,U,V,RHO\nZONE I=7, J=5, K=1, DATAPACKING=BLOCK\n" + wrapped(BLOCK, 5),
    "repeats.dat": "VARIABLES=X,Y,U,V,RHO,T\nZONE I=7, J=5, F=BLOCK\n" + wrapped(BLOCK, 4) + "35*2.5\n",
    "elements.dat": "VARIABLES=X,Y,U,V,RHO\nZONE N=35, E=1, F=FEPOINT, ET=QUADRILATERAL\n"
    + rows(*ALL, separator=" ")
    + "1 2 9 8\n",
    "descending.csv": table("x,y,ux,uy,rho", *(one[::-1, ::-1] for one in ALL)),
    "centres.csv": table("x,y,ux,uy,rho", X + 0.5, Y + 0.5, UX, UY, RHO),
    "rounded.csv": table("x,y,ux,uy,rho", ((X - 3) / 7).round(3), ((Y - 9) / 7).round(3), UX, UY, RHO),
    "jittered.csv": table("x,y,z,ux,uy,rho", X * 1e-4 + UY * 1e-9, Y * 1e-4 + UX * 1e-9, UX * 1e-18, UX, UY, RHO),
    "a plane of x and z.csv": table("x,y,z,ux,uy,uz,rho", X, 2, Y, UX, 0, UY, RHO),
    "absolute pressure.csv": table("x,y,ux,uy,p", X, Y, UX, UY, RHO / 3),
    "gauge pressure.csv": table("x,y,ux,uy,Pressure", X, Y, UX, UY, (RHO - 1) / 3),
    "density and pressure.csv": table("x,y,ux,uy,rho,p", *ALL, 7),
    "periodic edge.csv": table("x,y,ux,uy,rho", *np.indices((8, 6)), *(np.pad(one, (0, 1), "wrap") for one in ALL[2:])),
}
WITHOUT_DENSITY = {
    "no header.xyz": rows(X, Y, UX, UY, separator=" "),
    "openpiv.vec": table("# x\ty\tu\tv\tflags\tmask", 16 * X + 16, 16 * Y + 16, UX, UY, 0, 0, separator="\t"),
    "row.csv": table("row,x,y,ux,uy", X + 7 * Y + 1, X, Y, UX, UY),
}


@pytest.mark.parametrize("size", [SIZE, None], ids=["sized", "size from the file"])
@pytest.mark.parametrize("name", WITH_DENSITY | WITHOUT_DENSITY)
def test_a_table_as_another_program_writes_it(tmp_path, name, size):
    (tmp_path / name).write_text((WITH_DENSITY | WITHOUT_DENSITY)[name])
    case = read(tmp_path / name, size)
    assert_flow(case, RHO if name in WITH_DENSITY else 1)
    assert case.warnings == ()


@pytest.mark.parametrize("size", [(6,), (3, 4, 5)], ids=str)
@pytest.mark.parametrize("has_header", [True, False])
def test_the_other_lattices(tmp_path, size, has_header):
    rho, u = flow(size)
    header = " ".join([*"xyz"[: len(size)], *"uvw"[: len(size)], "rho"]) * has_header
    text = table(header, *(0.1 * np.indices(size) - 3), *np.moveaxis(u, -1, 0), rho, separator=" ")
    (tmp_path / "a.dat.gz").write_bytes(gzip.compress(text.encode()))
    assert_flow(read(tmp_path / "a.dat.gz", size), rho, u)
    assert_flow(read(tmp_path / "a.dat.gz", None, len(size)), rho, u)


def test_fortrans_tiny_numbers(tmp_path):
    (tmp_path / "a.dat").write_text("x u\n1 0.12345-100\n2 -.5D-01\n")
    assert_flow(read(tmp_path / "a.dat", (2,)), 1, np.array([[0.0], [-0.05]]))


AMBIGUOUS = {
    "density first": (
        rows(X, Y, RHO, UX, UY),
        'columns = ["x", "y", "rho", "ux", "uy"]',
        {"columns": ["x", "y", "rho", "ux", "uy"]},
    ),
    "more columns": (rows(*ALL, 40), "its 6 columns", {"columns": ["x", "y", "u", "v", "rho", "s2n"]}),
    "words that shift the columns": (
        table("x y wall distance ux uy rho", X, Y, 3, UX, UY, RHO, separator=" "),
        "columns = ",
        {"columns": ["x", "y", "", "ux", "uy", "rho"]},
    ),
    "strange names": (
        table("a,b,c,d,e", *ALL),
        "it has a, b, c, d, e",
        {"names": dict(zip(["x", "y", "ux", "uy", "rho"], "abcde", strict=True))},
    ),
    "one strange name": (table("x,y,ux,across,rho", *ALL), "no column uy", {"names": {"uy": "Across"}}),
    "a density by another name": (
        table("x,y,ux,uy,rho_mean", *ALL),
        "is 'rho_mean' meant",
        {"names": {"density": "rho_mean"}},
    ),
    "two velocities": (
        table("x,y,vx,vy,u,v,rho", X, Y, UX, UY, UY, UX, RHO),
        "could be u, v or vx, vy",
        {"names": {"ux": "vx", "uy": "vy"}},
    ),
    "a third component": (table("x,y,u,v,rho,w", *ALL, 0.01), "names = { uz = false }", {"names": {"uz": False}}),
    "two zones": (
        "VARIABLES=X,Y,U,V,RHO\n"
        + "".join("ZONE I=7,J=5\n" + rows(X, Y, UX * n, UY, RHO, separator=" ") for n in (0, 1)),
        'group = "zone 2"',
        {"group": "zone 2"},
    ),
    "no positions": (table("ux,uy,rho", UX, UY, RHO), 'or "yx" if x does', {"axes": "yx"}),
    "a larger grid": (
        table("x,y,ux,uy,rho", *np.indices((10, 6)), *(np.pad(one, [(2, 1), (0, 1)], "edge") for one in ALL[2:])),
        "has shape 10x6, and the case needs 7x5",
        {"crop": [[2, 8], [0, 4]]},
    ),
}


@pytest.mark.parametrize(("text", "words", "keys"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_a_doubt_is_refused_and_a_key_settles_it(tmp_path, text, words, keys):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        read(tmp_path / "a.txt")
    assert all(f"{key} = " in str(refusal.value) for key in keys)
    assert_flow(read(tmp_path / "a.txt", **keys))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "it is empty"),
        ("some words", "no header that names its columns, and no rows"),
        ("x,y,ux,uy\n", "no values below its header"),
        (table("x,y,ux,uy", 1.3**X, Y, UX, UY), "x is not evenly spaced"),
        (table("x,y,ux,uy", X + 0.3 * Y + UX, Y + 0.3 * X + UY, UX, UY), "do not lie on a grid"),
        (
            table("x,y,ux,uy", *np.indices((8, 5)), *np.moveaxis(flow((8, 5))[1], -1, 0)),
            "last layer in x does not repeat",
        ),
        (WITH_DENSITY["block.dat"][:-200], "may be cut short"),
        (WITH_DENSITY["point.tec"][:-40], "may be cut short"),
        (WITH_DENSITY["block.dat"].replace("BLOCK", "BLOCK, VARLOCATION=([3-5]=CELLCENTERED)"), "CELLCENTERED"),
        (WITH_DENSITY["repeats.dat"].replace("35*", "9999999999*"), "past the limit"),
        (
            table("x y ux uy", X, Y, UX, UY, separator=" ").replace(f" {UX[2, 1]} ", " ******** "),
            r"line 11: ux is '\*+'",
        ),
        (table("x y ux uy", X, Y, UX, UY, separator=" ").replace(f" {UX[2, 1]} ", " "), "line 11 has 3 values"),
        (rows(X, Y, UX, UY, separator=" ").replace(f" {UX[2, 1]} ", " "), "line 10 has 3 values"),
        (rows(X, Y, UX, UY, separator=" ").rsplit(" ", 1)[0], "line 35 has 3 values"),
        ("#!TDV112\0\0", "Tecplot's binary"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_table_is_refused_for_its_true_cause(tmp_path, text, reason):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "a.txt")


def test_a_plain_list_is_read_in_the_order_that_makes_it_smooth(tmp_path):
    x, y = np.indices((40, 12))
    u = 0.05 * np.stack([np.sin(x / 9) * np.cos(y / 7), np.cos(x / 8 + y / 5)], axis=-1)
    for name, stored in (("palabos", u), ("fortran", u.transpose(1, 0, 2))):
        (tmp_path / name).write_text(wrapped(" ".join(map(str, stored.ravel().tolist())), 7))
        assert_flow(case := read(tmp_path / name, (40, 12)), 1, u)
        assert f"{'y' if name == 'palabos' else 'x'} changes fastest" in case.notes[0]


BAD = (X == 3) & (Y == 2) | (X == 4) & (Y == 2) | (X == 1) & (Y == 3)
SLOPE = np.stack([0.01 * X - 0.003 * Y, 0.002 * X + 0.004 * Y - 0.0305], axis=-1)
WILD = [np.where(BAD, 0.3, SLOPE[..., n]) for n in (0, 1)]
FLAGGED = {
    "openpiv": table("# x\ty\tu\tv\tflags\tmask", X, Y, *WILD, 1 * BAD, 0, separator="\t"),
    "openpiv's mask": table("# x\ty\tu\tv\tflags\tmask", X, Y, *WILD, 0, 1 * BAD, separator="\t"),
    "insight": 'TITLE="a" VARIABLES="X", "Y", "U", "V", "CHC", DATASETAUXDATA A="PIV" ZONE I=7, J=5, F=POINT\n'
    + rows(X, Y, *WILD, np.where(BAD, -3, 1), separator=", "),
    "pivlab": "PIVlab, ASCII chart output\nFRAME: 1, filenames: a & b\n"
    + table("x,y,u,v,Vector type [-]", X, Y, *WILD, 1 + BAD),
    "davis": '#DaVis 8.1.6 2D-vector 32 5 7 "position" "lu" "position" "lu" "velocity" "lu"\n'
    + rows(X, Y, *(one * ~BAD for one in WILD), separator="\t").replace(".", ","),
    "nan": table("x,y,u,v", X, Y, *(np.where(BAD, np.nan, one) for one in WILD)),
    "missing": table("x,y,u,v", *(one[~BAD] for one in (8.5 * X, 8.5 * Y, *WILD))),
}


@pytest.mark.parametrize("text", FLAGGED.values(), ids=FLAGGED)
def test_gaps_are_counted_and_there_are_ways_on(tmp_path, text):
    (path := tmp_path / "a.vec").write_text(text)
    with pytest.raises(InputError, match=r"3 of its 35 fluid points cannot be used \(3 .*gaps = "):
        read(path)
    assert_flow(filled := read(path, gaps="fill"), 1, SLOPE)
    assert "3 of its 35 points had no usable value, and were interpolated" in filled.notes[0]
    assert_flow(read(path, gaps="rest"), 1, SLOPE * ~BAD[..., None])
    assert np.array_equal(read(path, gaps="solid").walls.solid(), BAD)
    np.save(tmp_path / "mask.npy", BAD)
    assert_flow(read(path, case={"obstacles": {"shape": "mask", "path": tmp_path / "mask.npy"}}), 1, SLOPE, where=~BAD)


@pytest.mark.parametrize(("header", "keys"), [("x,y,u,v", {}), ("", {}), ("x,y,a,b", {"columns": list("xyuv")})])
def test_a_misspelt_number_is_not_filled_as_a_gap(tmp_path, header, keys):
    def write(cell):
        (tmp_path / "a.csv").write_text(table(header, X, Y, SLOPE[..., 0], np.where(BAD, cell, SLOPE[..., 1])))
        return tmp_path / "a.csv"

    for cell in ("(0.005)", "0.005-", "0.0.5"):
        with pytest.raises(InputError, match=rf"line \d+.*'{re.escape(cell)}'; give a plain number"):
            read(write(cell), gaps="fill", **keys)
    for cell in ("n/a", "#DIV/0!", "-1.#IND00", "-nan(0x8000)"):
        assert_flow(read(write(cell), gaps="fill", **keys), 1, SLOPE)


def test_flagged_vectors_may_be_kept_but_not_absent_ones(tmp_path):
    (tmp_path / "a.txt").write_text(FLAGGED["openpiv"])
    assert_flow(read(tmp_path / "a.txt", gaps="keep"), 1, np.stack(WILD, axis=-1))
    (tmp_path / "a.txt").write_text(FLAGGED["nan"])
    with pytest.raises(InputError, match="3 not finite"):
        read(tmp_path / "a.txt", gaps="keep")


@pytest.mark.parametrize(
    ("name", "marks", "keys"),
    [
        ("solid", BAD, {}),
        ("is_fluid", 1 * ~BAD, {}),
        ("mask", 255 * BAD, {}),
        ("mask", 1 * ~BAD, {}),
        ("material", 1 + BAD + BAD * (X == 1), {"names": {"solid": "material"}, "solid": [2, 3]}),
    ],
)
def test_a_column_that_marks_the_solid_is_the_last_obstacle(tmp_path, name, marks, keys):
    (tmp_path / "a.csv").write_text(table(f"x,y,ux,uy,rho,{name}", X, Y, UX * ~BAD, UY * ~BAD, RHO * ~BAD, marks))
    case = read(tmp_path / "a.csv", case={"sides": {"left": "slip", "right": "wall"}}, **keys)
    assert np.array_equal(case.walls.owners, np.select([X == 0, X == 6, BAD], [0, 1, 2], -1))
    assert_flow(case, where=case.walls.owners < 0)


@pytest.mark.parametrize("first", [0, 1])
def test_whole_layers_of_wall_may_be_left_out(tmp_path, first):
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy,rho", *(one[:, 1:-1] for one in (X + first, Y + first, *ALL[2:]))))
    assert_flow(read(tmp_path / "a.csv", case={"sides": {"top": "wall", "bottom": "wall"}}), where=np.s_[:, 1:-1])


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("x,y,ux,uy,p", (X, Y, UX, UY, 1e5 + RHO), "p is left out.*reference_pressure = 100001"),
        ("x,y,ux,uy,wall", (X, Y, UX, UY, RHO), "wall has 35 values, so it is left out"),
        ("x,y,ux,uy", (X, 2 * Y, UX, UY), r"2 times as long as it is wide.*size = \[7, 10\]"),
        ("x,y,ux (furlongs a week),uy", (X, Y, UX, UY), "not a known unit of velocity"),
        ("x [mm],y [mm],ux,uy", (X, Y, UX, UY), "taken to be in lattice units"),
    ],
)
def test_what_may_be_misread_draws_a_warning(tmp_path, header, columns, words):
    (tmp_path / "a.csv").write_text(table(header, *columns))
    assert_flow(case := read(tmp_path / "a.csv"), 1, U)
    assert len(case.warnings) == 1
    assert re.search(words, case.warnings[0])


def test_a_pressure_from_any_reference(tmp_path):
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy,p", X, Y, UX, UY, 5 + (RHO - 1) / 3))
    assert_flow(read(tmp_path / "a.csv", reference_pressure=5))
    assert_flow(case := read(tmp_path / "a.csv", names={"p": False}), 1, U)
    assert (case.warnings, "left out p" in case.notes[0]) == ((), True)


@pytest.mark.parametrize("size", [(4, 3), (7, 5), (18, 13)], ids=str)
@pytest.mark.parametrize("stretch", [0, 0.08])
def test_resampling_keeps_the_area_and_a_linear_field(tmp_path, size, stretch):
    x, y = np.indices((12, 9)) + 0.0
    x += stretch * x * (x - 11) * (x - 1) * (x - 10) / 60
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy", x, y, 0.004 * x - 0.003 * y, 0.002 * y))
    x, y = ((np.indices(size)[n] + 0.5) * (12, 9)[n] / size[n] - 0.5 for n in (0, 1))
    # A mean over parts of points is off by up to an eighth of their difference.
    atol = 1e-13 if size != (7, 5) else 0.007 / 8
    assert_flow(
        read(tmp_path / "a.csv", size, resample=True), 1, np.stack([0.004 * x - 0.003 * y, 0.002 * y], -1), atol
    )


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"names": {"ux": "absent"}}, "unknown array or column 'absent'"),
        ({"names": {"uxx": "ux"}}, "did you mean 'ux'"),
        ({"names": {"ux": 3}}, "give a name, or false"),
        ({"names": "ux"}, "must be a table"),
        ({"columns": ["x"]}, "it has 5 columns"),
        ({"columns": "x y"}, "a name for each column"),
        ({"axes": "xx"}, "name the axis of each index"),
        ({"crop": [[0, 7], [0, 4]]}, r"points are \[\[0, 6\], \[0, 4\]\]"),
        ({"crop": [3, 4]}, "first and last point"),
        ({"resample": "yes"}, "true or false"),
        ({"gaps": "fil"}, "did you mean 'fill'"),
        ({"group": "a"}, "unknown group"),
        ({"channels": "lbmpy"}, "only for a file with populations"),
        ({"solid": [1]}, "only for a file with an array that marks the solid"),
        ({"units": "SI"}, 'give "lattice", or a table'),
        ({"units": {"velocity": "kg"}}, "give a unit of velocity"),
        ({"axes": "yx"}, "only for a file without"),
    ],
    ids=str,
)
def test_a_bad_key_is_refused(tmp_path, keys, reason):
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy,rho", *ALL))
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "a.csv", **keys)


def test_the_ends_of_a_symmetric_flow_are_not_taken_for_a_repeated_edge(tmp_path):
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy", X, Y, 0.01 * Y * (4 - Y), 0))
    assert read(tmp_path / "a.csv", None).size == SIZE
    (tmp_path / "a.csv").write_text(table("x,y,ux,uy", X, Y, 0.01 * np.cos(np.pi * Y / 2), 0))
    with pytest.raises(InputError, match=r"size = \[6, 4\] to drop it, or size = \[7, 5\] to keep it"):
        read(tmp_path / "a.csv", None)


def test_a_title_of_known_names_is_not_the_header_of_one_column(tmp_path):
    (tmp_path / "a.txt").write_text("x y\n0.01\n0.03\n0.02\n")
    case = make_case(lattice="D1Q3", tau=1, steps=1, initial={"kind": "file", "path": tmp_path / "a.txt"})
    np.testing.assert_allclose(case.lattice.macroscopic(case.initial.to_array())[1][:, 0], [0.01, 0.03, 0.02])
    assert "the words of line 1 do not match its columns" in case.notes[0]
