import codecs
import pickle

import numpy as np
import pytest

from qlbm_compiler import InputError, compile_case, load_case, make_case
from tests.support.cases import EXAMPLES, box, vortex

CLEAN = 'lattice = "D2Q9"\nsize = [4, 2]\ntau = 5.0\nsteps = 2\n\n[initial]\nkind = "taylor-green"\nu_max = 0.15\n'
BOX = '\n[[obstacles]]\nshape = "box"\nlower = [1, 0]\nupper = [2, 0]\n'

SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "code page": f"# Strömung\n{CLEAN}".encode("cp1252"),
    "letter case": CLEAN.replace("D2Q9", "d2q9").replace("taylor-green", "Taylor_Green").replace("tau", "Tau").encode(),
    "number forms": CLEAN.replace("5.0", "5").replace("steps = 2", "steps = 2.0").encode(),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_same_program(tmp_path, data):
    programs = []
    for content in (CLEAN.encode(), data):
        (tmp_path / "case.toml").write_bytes(content)
        programs.append(compile_case(load_case(tmp_path / "case.toml")).qasm())
    assert programs[0] == programs[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tau = 5.0", "tau = 0.5", ["tau = 0.5", "above 0.5"]),
        ("tau = 5.0", "tau = nan", ["tau = nan", "finite"]),
        ("tau = 5.0", "tau = inf", ["tau = inf", "finite"]),
        ("tau = 5.0", 'tau = "5"', ["tau", "unquoted"]),
        ("tau = 5.0", "tua = 5.0", ["'tua'", "did you mean 'tau'"]),
        ("tau = 5.0", "", ["tau is missing"]),
        ("tau = 5.0", "tau = 5,0", ["not valid TOML", "line 3"]),
        ("[4, 2]", "[4, 2.5]", ["size", "whole number"]),
        ("[4, 2]", "[4, 1]", ["size", "from 2"]),
        ("[4, 2]", "[4]", ["size", "each axis"]),
        ("[4, 2]", "[4, 2097152]", ["size", "1,048,576"]),
        ("steps = 2", "steps = -1", ["steps", "whole number"]),
        ("steps = 2", "steps = true", ["steps"]),
        ("steps = 2", "steps = 1_000_000_001", ["steps", "1,000,000,000"]),
        ("steps = 2", 'steps = 2\nquadratic = "consistant"', ["quadratic", "did you mean 'consistent'"]),
        ("D2Q9", "D2Q8", ["lattice", "did you mean 'D2Q9'"]),
        ("taylor-green", "tailor-green", ["initial.kind", "did you mean 'taylor-green'"]),
        ("u_max", "umax", ["key in initial", "did you mean 'u_max'"]),
        ("0.15", "0.9", ["initial.u_max", "speed of sound"]),
        ("0.15", "0.15\nmodes = [0, 0]", ["initial.modes"]),
        ("0.15", "0.15\nquadratic = 'none'", ["quadratic is inside the table initial", "move it above"]),
        ("0.15", "0.15\nseed = 1", ["'seed'"]),
        ("0.15", "0.15" + BOX.replace("[2, 0]", "[4, 0]"), ["obstacles[0].upper", "[3, 1]"]),
        ("0.15", "0.15" + BOX.replace("[2, 0]", "[0, 0]"), ["obstacles[0].upper", "at least lower"]),
        ("0.15", "0.15" + BOX.replace("box", "bal"), ["did you mean 'ball'"]),
        ("0.15", "0.15" + BOX.replace("[1, 0]", "[0, 0]").replace("[2, 0]", "[3, 1]"), ["cover every site"]),
        ('"taylor-green"\nu_max = 0.15', '"file"\npath = "absent.npy"', ["absent.npy", "No such file"]),
        ("steps = 2", "steps = 2\n" + "#" * 10**6, ["larger than the limit of 1 MB"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_gets_one_message_and_touches_nothing(qlbmc, tmp_path, old, new, words):
    (tmp_path / "case.toml").write_text(CLEAN.replace(old, new))
    (tmp_path / "out.qasm").write_text("earlier")
    outcome = qlbmc("compile", "case.toml", "-o", "out.qasm")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert all(word in outcome.err for word in words), outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "out.qasm"]
    assert (tmp_path / "out.qasm").read_text() == "earlier"


@pytest.mark.parametrize(
    ("initial", "reason"),
    [({"kind": "random"}, "a random field"), ({"kind": "taylor-green", "u_max": 0.1, "modes": [0.5, 1]}, "fractional")],
)
def test_a_dense_field_past_the_limit_is_refused_before_it_is_made(initial, reason):
    with pytest.raises(InputError, match=f"{reason}.* needs an array of 9,895,604,649,984 numbers"):
        make_case(lattice="D2Q9", size=[2**20, 2**20], tau=1, steps=1, initial=initial)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize("name", ["object.npy", "object.npz", "pickle.npy"])
def test_a_pickle_is_never_loaded(tmp_path, name):
    np.save(tmp_path / "object.npy", np.array([Trap()]))
    np.savez(tmp_path / "object.npz", u=np.array([Trap()]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"pickled objects|not a whole NumPy array"):
        make_case(lattice="D1Q3", size=4, tau=1, steps=1, initial={"kind": "file", "path": tmp_path / name})


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_compiles_without_a_warning(qlbmc, path):
    assert qlbmc("compile", path, "-o", "out.qasm")[::2] == (0, "")


def test_many_boxes_are_merged_and_too_intricate_a_mask_is_refused(tmp_path):
    case = vortex(16, 8, obstacles=[box([n % 16, n % 5], [n % 16, n % 5]) for n in range(40)])
    assert (case.walls.boxes, case.walls.count()) == ((), 40)
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).random((1024, 1024)) < 0.5)
    with pytest.raises(InputError, match=r"has [\d,]+ corners.*a part of about 512x512 sites"):
        compile_case(vortex(1024, 1024, obstacles=[{"shape": "mask", "path": tmp_path / "noise.npy"}])).qasm()
