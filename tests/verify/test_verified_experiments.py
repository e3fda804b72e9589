"""`verify` passes right experiments, and names the file and the cause in wrong ones, both whole and in pieces."""

import functools
import json
import math
import re
from dataclasses import replace

import pytest

from benchmarks.faults import outcomes
from qlbm_compiler import InputError, compile_case, load_case, verify_qasm
from qlbm_compiler.backends.simulation.footprint import A_FEW_SECONDS
from qlbm_compiler.io import qasm_syntax
from qlbm_compiler.verify import files, pieces
from qlbm_compiler.verify.compiled import check_compiled
from tests.support.cases import EXAMPLES, box, flow_case, random_case, vortex, write_case

LIGHT = replace(pieces.THOROUGH, probed=2**12, free_bits=3)
WAVE = flow_case("sound-wave", 32, steps=3, u_max=0.1)
WALLED = random_case(4, steps=2, density=1.3, obstacles=[box([2], [2])])
TINY = random_case(2, steps=1)
NAMES = ("out.qasm", "out.2.qasm", "out.3.qasm", "out.4.qasm")
compiled, parsed = functools.cache(compile_case), functools.cache(qasm_syntax.syntax_tree)
both_ways = pytest.mark.parametrize("way", ["whole", "in pieces"], indirect=True)
whole = pytest.mark.parametrize("way", ["whole"], indirect=True)


@pytest.fixture(autouse=True)
def way(request, monkeypatch):
    """In pieces, unless a test asks otherwise. Most tests change one file or none, so no text is parsed twice."""
    is_whole = getattr(request, "param", "") == "whole"
    monkeypatch.setattr(files, "A_FEW_SECONDS", math.inf if is_whole else 0)
    monkeypatch.setattr(files, "THOROUGH", LIGHT)
    monkeypatch.setattr(qasm_syntax, "syntax_tree", parsed)
    return "whole" if is_whole else "in pieces"


class Saved:
    def __init__(self, folder, case=WAVE, readout="nonlinear", skip=("tailor-steps",), **options):
        """Tailored steps are one piece, so most of these tests keep the general ones."""
        self.folder, self.case = folder, case
        compiled(case, readout=readout, skip=skip, **options).save(folder / NAMES[0])

    def verdict(self, **options):
        return verify_qasm(self.folder / NAMES[0], self.case, **options)

    def fault(self):
        verdict = self.verdict()
        assert not verdict.solves_case
        return verdict.reason

    def edit(self, name, pattern, replacement):
        text, changes = re.subn(pattern, replacement, (self.folder / name).read_text(), count=1, flags=re.DOTALL)
        assert changes == 1
        (self.folder / name).write_text(text)

    def restate(self, change):
        manifest = json.loads((self.folder / "out.json").read_text())
        change(manifest)
        (self.folder / "out.json").write_text(json.dumps(manifest))

    def relay(self, name, change):
        def changed(found):
            change(layout := json.loads(found[1]))
            return f"// layout: {json.dumps(layout)}"

        self.edit(name, r"// layout: ([^\n]*)", changed)


def in_signals(key, change, parts=slice(0, 2)):
    def restate(manifest):
        for part in manifest["parts"][parts]:
            part["signal"][key] = change(part["signal"][key])

    return restate


def without(parts):
    def restate(manifest):
        del manifest["parts"][parts], manifest["programs"][parts]
        for program in manifest["programs"]:
            program["share"] = 0.5

    return restate


@pytest.mark.parametrize(
    ("way", "case", "readout", "options"),
    [
        ("whole", WAVE, "nonlinear", {}),
        ("whole", WAVE, "mode:9", {}),
        ("whole", TINY, "flow", {"target": "braket:sv1"}),
        ("whole", replace(WALLED, quadratic="none"), "drag", {"loop": True}),
        ("in pieces", WAVE, "nonlinear", {}),
        ("in pieces", WAVE, "mode:-2", {}),
        ("in pieces", WAVE, "mode:9", {}),
        ("in pieces", WALLED, "drag", {}),
        ("in pieces", WALLED, "mean:1:3", {}),
        ("in pieces", random_case(4, 2, steps=1, obstacles=[box([1, 0], [1, 0])]), "flow", {}),
        ("in pieces", random_case(2, 4, 2, steps=1, quadratic="none"), "mode:1,-1,0", {}),
        ("in pieces", flow_case("sound-wave", 8, u_max=1e-7), "nonlinear", {}),
        ("in pieces", TINY, "nonlinear", {"target": "ibm:boston"}),
        ("in pieces", TINY, "mean", {"target": "braket:garnet"}),
    ],
    indirect=["way"],
)
def test_a_right_experiment_passes(tmp_path, way, case, readout, options):
    verdict = Saved(tmp_path, case, readout, **options).verdict(readout=readout)
    assert verdict.solves_case, verdict.reason
    assert ("decoded together" in verdict.covered[0]) == (way == "whole")


@pytest.mark.parametrize("readout", ["populations", "nonlinear"])
@pytest.mark.parametrize("fluid", range(1, 4))
def test_the_quick_check_finds_the_fluid_among_solid_sites(readout, fluid):
    walls = [box([x, 0], [x, 1]) for x in range(4) if x != fluid]
    verdict = check_compiled(compile_case(random_case(4, 2, steps=1, obstacles=walls), readout=readout), pieces.QUICK)
    assert verdict.solves_case, (verdict.reason, verdict.left_out)


def test_a_large_experiment_is_checked_in_pieces_and_its_signs_share_the_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "A_FEW_SECONDS", A_FEW_SECONDS)
    ran = []

    def counted(name):
        check = getattr(pieces._Checker, name)
        monkeypatch.setattr(pieces._Checker, name, lambda *arguments: ran.append(name) or check(*arguments))

    for name in (names := ("_preparation", "_step", "_readout")):
        counted(name)
    verdict = Saved(tmp_path, load_case(EXAMPLES / "large_vortex.toml"), "flow", loop=True).verdict()
    assert verdict.solves_case
    assert "the pieces of its 4 programs" in verdict.reason
    assert list(map(ran.count, names)) == [4, 2, 2]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("pattern", "replacement", "piece"),
    [
        (r"(// prepare.*?\nry\()", r"\g<1>1e-6 + ", "the preparation"),
        (r"(gate step.*?)\n  cx [^\n]*", r"\1", "steps 1 to 2"),
        (r"(// readout.*?\n)(channel\[0\] = measure (\S+);)", r"\1ry(1e-6) \3;\n\2", "step 3 with the readout"),
    ],
)
def test_a_wrong_gate_is_traced_to_its_file(tmp_path, name, pattern, replacement, piece):
    (saved := Saved(tmp_path)).edit(name, pattern, replacement)
    assert saved.fault().startswith(f"in {name}, the gates of {piece} are")


def test_tailored_steps_are_one_piece(tmp_path):
    saved, minus = Saved(tmp_path, skip=()), tmp_path / NAMES[1]
    assert "the whole run at every outcome" in saved.verdict().covered[0]
    saved.case = replace(WAVE, tau=0.800001)
    assert saved.fault().startswith("in out.qasm, the gates of the whole run are off")
    saved.case, plus = WAVE, (tmp_path / NAMES[0]).read_text()
    minus.replace(tmp_path / NAMES[0])
    minus.write_text(plus)
    assert "swapped" in saved.fault()


@whole
def test_a_result_that_is_wrong_as_a_whole_is_traced_to_its_file(tmp_path):
    (saved := Saved(tmp_path)).edit(NAMES[3], r"\nry\(", "\nry(1e-6 + ")
    assert saved.fault().startswith("in out.4.qasm, the gates of the preparation are off")


@pytest.mark.parametrize(("skip", "least"), [(("tailor-steps",), 6), ((), 4)])
def test_sampled_faults_are_caught(skip, least):
    """One run from end to end passes more of the faults that cannot change this flow's result."""
    tally = outcomes(compiled(WAVE, readout="nonlinear", skip=skip), 8, LIGHT)
    assert (tally["missed"], tally["caught"] >= least) == (0, True)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement"),
    [(NAMES[1], r"x \S+;\n(sign)", r"\1"), (NAMES[0], r"sign\[0\] = measure (\S+);", r"x \1;\n\g<0>")],
)
def test_the_sign_bit_must_show_the_sign(tmp_path, name, pattern, replacement):
    (saved := Saved(tmp_path)).edit(name, pattern, replacement)
    assert saved.fault().startswith(f"in {name}, the gates of step 3 with the readout")


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        ((1, 0, 2, 3), "in out.qasm, the reference has the other sign .* swapped"),
        ((0, 1, 3, 2), "in out.3.qasm, the reference has the other sign .* swapped"),
        ((2, 1, 0, 3), "out.qasm has the bit registers that the manifest gives out.3.qasm and out.4.qasm.* swapped"),
        ((0, 1, 2, 2), "out.3.qasm and out.4.qasm hold the same program"),
    ],
)
def test_files_in_the_wrong_place(tmp_path, order, reason):
    saved, texts = Saved(tmp_path), [(tmp_path / name).read_text() for name in NAMES]
    for name, source in zip(NAMES, order, strict=True):
        (tmp_path / name).write_text(texts[source])
    assert re.match(reason, saved.fault())


@pytest.mark.parametrize(
    ("readout", "change", "reason"),
    [
        ("nonlinear", in_signals("reference", lambda r: r * (1 + 1e-8)), r"in out.qasm, .*the manifest's"),
        ("nonlinear", in_signals("density", lambda rho: rho + 1e-11), "the manifest gives out.qasm the density"),
        ("nonlinear", in_signals("modes", lambda modes: modes[:-1]), r"in out.qasm, .* mode \[31\], .* not list"),
        ("nonlinear", in_signals("modes", lambda modes: [], slice(2, 4)), r"in out.3.qasm, .* mode \[0\]"),
        ("nonlinear", in_signals("modes", lambda modes: [*modes, [15]]), "in out.qasm, its grid .* cannot tell"),
        ("nonlinear", lambda m: m["programs"][1].update(file="out.qasm"), "the manifest lists out.qasm twice"),
        ("nonlinear", without(slice(2, 4)), "the manifest lists no program for the linear part"),
        ("flow", without(slice(2, 4)), "the manifest lists no program for the quadratic part"),
        ("mode:1", lambda m: m.update(readout="mode:2"), r"in out.qasm, .* mode \[2\], .* not list"),
        ("mode:1", lambda m: m.update(readout="flow"), r"in out.qasm, .* mode \[0\], .* not list"),
        ("mode:1", lambda m: m["parts"][1]["key_columns"]["site_x"].reverse(), "in out.2.qasm, .* the readout"),
    ],
)
def test_an_edited_manifest(tmp_path, readout, change, reason):
    (saved := Saved(tmp_path, readout=readout)).restate(change)
    assert re.match(reason, saved.fault())


@whole
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (in_signals("reference", lambda r: r * (1 + 1e-8)), "in out.qasm, .*the manifest's"),
        (in_signals("modes", lambda modes: modes[1:]), "in out.qasm, .* not list"),
        (without(slice(2, 4)), "the manifest lists no program for the linear part"),
    ],
)
def test_an_edited_manifest_fails_whole_too(tmp_path, change, reason):
    (saved := Saved(tmp_path)).restate(change)
    assert re.match(reason, saved.fault())


@both_ways
@pytest.mark.parametrize("index", [0, 3])
def test_the_scale_of_each_program_is_held_to_a_billionth(tmp_path, index):
    def restate(manifest):
        manifest["parts"][index]["log_scale"] += 2e-9

    (saved := Saved(tmp_path)).restate(restate)
    assert re.match(rf"in {NAMES[index]}, it accepts 1.000000004 times .* the manifest's scale", saved.fault())


def test_the_grid_must_span_the_period_that_the_gates_do(tmp_path):
    saved = Saved(tmp_path, flow_case("sound-wave", 64, steps=2, u_max=0.1, modes=[2]))
    saved.restate(in_signals("periods", lambda periods: [1]))
    assert saved.fault().startswith("in out.qasm, its grid and periods")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (in_signals("reference", lambda r: -r, slice(1, 2)), "differ only in the sign"),
        (in_signals("reference", lambda r: r * (1 + 1e-12), slice(0, 1)), "differ only in the sign"),
        (in_signals("grid", lambda grid: [2 * grid[0]]), "do not agree"),
        (without(slice(0, 2)), "not those of its readout"),
        (lambda manifest: manifest.update(readout="flow"), "not those of its readout"),
    ],
)
def test_a_manifest_at_odds_with_itself(tmp_path, change, cause):
    (saved := Saved(tmp_path)).restate(change)
    with pytest.raises(InputError, match=f"out.json is damaged .*{cause}"):
        saved.verdict()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda layout: layout["tilts"][0].append(layout["tilts"][0].pop() + 1e-6), "the preparation .* the layout"),
        (lambda layout: layout.pop("tilts"), "the preparation .* the layout"),
        (lambda layout: layout["kept"]["moments"].remove(1), "its layout leaves out"),
        (lambda layout: layout["kept"]["modes"].pop(), "its layout leaves out"),
        (lambda layout: layout["kept"].update(uniform=[1, 2]), "the preparation .* the layout"),
    ],
)
def test_a_wrong_layout_comment(tmp_path, change, reason):
    (saved := Saved(tmp_path)).relay(NAMES[1], change)
    assert re.match(f"in out.2.qasm, .*{reason}", saved.fault())


def test_a_true_layout_cannot_excuse_a_compiler_that_loads_too_little(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "qlbm_compiler.passes.algorithm.isolate_signal.feeding",
        lambda field, *_: field.keeping(field.modes.any(axis=1, keepdims=True) & (field.coefficients != 0)),
    )
    saved = Saved(tmp_path, replace(WAVE, steps=2))
    assert re.match("in out.qasm, its layout leaves out .* the quadratic part", saved.fault())


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (replace(WAVE, tau=0.800001), "in out.qasm, the gates of steps 1 to 2"),
        (replace(WAVE, quadratic="none"), "in out.qasm, the gates of steps 1 to 2"),
        (flow_case("sound-wave", 32, steps=3, u_max=0.100001), "in out.qasm, the gates of the preparation"),
        (flow_case("sound-wave", 32, steps=3, u_max=-0.1), "in out.qasm, the gates of the preparation"),
        (replace(WAVE, steps=4), "it is for D1Q3"),
        (vortex(32, 32, steps=3), "it is for D1Q3"),
    ],
)
def test_another_case(tmp_path, case, reason):
    (saved := Saved(tmp_path)).case = case
    assert saved.fault().startswith(reason)


def test_text_without_marks_is_simulated_whole(tmp_path):
    (saved := Saved(tmp_path)).edit(NAMES[2], "// layout", "//")
    assert "decoded together" in saved.verdict().covered[0]
    saved.edit(NAMES[2], r"\nry\(", "\nry(0.001 + ")
    assert NAMES[2] in saved.fault()


def test_the_command(qlbmc, tmp_path):
    case = write_case(tmp_path / "case.toml", 'kind = "sound-wave"\nu_max = 0.1', size=[8])

    def refusal(*arguments):
        outcome = qlbmc("verify", *arguments, case)
        assert outcome.err.count("\n") == 1
        return outcome.status, outcome.err

    qlbmc("compile", case, "-o", "out.qasm", "--readout", "mode:1")
    assert "its 4 programs" in qlbmc("verify", "out.2.qasm", case, "--readout", "mode:-7").out
    for other in ("mode:2", "flow", "populations"):
        status, error = refusal("out.qasm", "--readout", other)
        assert (status, f"compiled for the readout mode:1, not {other}" in error) == (2, True)

    (tmp_path / "out.5.qasm").write_text((tmp_path / "out.qasm").read_text())
    status, error = refusal("out.5.qasm")
    assert (status, "out.5.qasm is not one of them" in error) == (2, True)
    (tmp_path / "out.2.qasm").write_text((tmp_path / "out.qasm").read_text())
    status, error = refusal("out.2.qasm")
    assert (status, "out.qasm and out.2.qasm hold the same" in error) == (1, True)
    (tmp_path / "out.qasm").unlink()
    status, error = refusal("out.2.qasm")
    assert (status, "out.qasm is missing" in error) == (2, True)
