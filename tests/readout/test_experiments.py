"""Asking for a readout, its files, and what `decode` refuses."""

import json

import numpy as np
import pytest

from qlbm_compiler import (
    InputError,
    compile_case,
    decode,
    default_passes,
    load_manifest,
    program_stats,
    simulate,
    solve,
)
from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.base.progress import silent
from qlbm_compiler.readout.experiment_manifest import manifest_from_dict, split_by_shares
from tests.support.cases import EXAMPLES, box, flow_case, random_case, vortex

WALLED = vortex(8, 4, obstacles=[box([1, 1], [2, 2]), box([5, 1], [5, 1]), box([4, 0], [6, 2])])
WAVE = flow_case("sound-wave", 4, steps=1, tau=1, u_max=0.1)


@pytest.fixture(scope="module")
def experiment():
    return compile_case(WAVE, readout="nonlinear")


@pytest.fixture(scope="module")
def counts(experiment):
    return [aer_counts(one.program, 1000, seed, None, silent) for seed, one in enumerate(experiment.programs)]


@pytest.mark.parametrize(
    ("case", "readout", "words"),
    [
        (WALLED, "flwo", "did you mean 'flow'"),
        (WALLED, "", "unknown readout"),
        (WALLED, None, "give a name"),
        (WALLED, "flow:1", "takes nothing after it"),
        (WALLED, "mode", "as in mode:1,0"),
        (WALLED, "mode:1", "for each axis"),
        (WALLED, "mode:0.5,1", "whole wave number"),
        (WALLED, "mode:1,4", "more waves than 8x4"),
        (WALLED, "mean:0:8,0:3", "within 0:7,0:3"),
        (WALLED, "mean:3:2,0:3", "within 0:7,0:3"),
        (WALLED, "mean:0:3", "for each axis"),
        (WALLED, "mean:1:2,1", "only solid sites"),
        (WALLED, "drag:3", "drag:0 to drag:2"),
        (WALLED, "drag:-1", "count from 0"),
        (WALLED, "drag:1", "touches no fluid"),
        (WAVE, "drag", "this case has none"),
    ],
)
def test_a_readout_that_cannot_be_is_refused(case, readout, words):
    with pytest.raises(InputError, match=words):
        compile_case(case, readout=readout)


def test_what_a_readout_cannot_work_with_is_named():
    with pytest.raises(InputError, match="at least one step"):
        compile_case(WALLED, readout="drag", steps=0)
    with pytest.raises(InputError, match="paper's method reads only populations"):
        compile_case(WAVE, readout="flow", method="paper")
    with pytest.raises(InputError, match="needs the pass isolate-signal"):
        compile_case(WAVE, readout="flow", passes=[name for name in default_passes() if name != "isolate-signal"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [(" Mode: -1, +2", "mode:-1,2"), ("DRAG", "drag:0"), ("mean", "mean:0:7,0:3"), ("mean:7,0:1", "mean:7:7,0:1")],
)
def test_a_readout_may_be_typed_loosely(typed, meant):
    assert compile_case(WALLED, readout=typed).readout == meant


def test_one_program_of_an_experiment_means_nothing_alone(experiment, counts, tmp_path):
    one = experiment.programs[0]
    for call in (lambda: simulate(one), lambda: one.save(tmp_path / "a.qasm"), lambda: program_stats(one)):
        with pytest.raises(InputError, match="one program of an experiment"):
            call()
    with pytest.raises(InputError, match="one program of an experiment"):
        decode(one.manifest, counts[0])
    with pytest.raises(InputError, match="has 4 programs"):
        experiment.qasm()
    assert not list(tmp_path.iterdir())


def test_the_files_of_an_experiment(qlbmc, tmp_path):
    outcome = qlbmc("compile", EXAMPLES / "sound_wave.toml", "-o", "my.wave.qasm", "--readout", "nonlinear")
    programs = json.loads((tmp_path / "my.wave.json").read_text())["programs"]
    names = ["my.wave.qasm", "my.wave.2.qasm", "my.wave.3.qasm", "my.wave.4.qasm"]
    assert [program["file"] for program in programs] == names
    assert all(set(program) == {"file", "share"} and program["file"] in outcome.out for program in programs)
    assert sum(program["share"] for program in programs) == pytest.approx(1, abs=1e-12)
    assert len({(tmp_path / name).read_text() for name in names}) == 4


def test_the_populations_stay_one_program_in_format_1(tmp_path):
    data = json.loads(compile_case(WAVE).save(tmp_path / "a.qasm").read_text())
    assert (data["format"], data["programs"]) == (1, [{"file": "a.qasm", "share": 1.0}])


def test_real_shots_decode_through_the_saved_manifest(experiment, counts, tmp_path):
    reading = decode(load_manifest(experiment.save(tmp_path / "a.qasm")), counts)
    exact = solve(WAVE) - solve(flow_case("sound-wave", 4, steps=1, tau=1, u_max=0.1, quadratic="none"))
    assert reading.shots == 4000
    assert (np.abs(reading.f_nonlinear - exact) < 4 * reading.f_nonlinear_stderr).all()
    assert np.linalg.norm(reading.f_nonlinear_stderr) < np.linalg.norm(exact) / 4


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ((0,), "4 programs, and 1 set of counts was given.*program.qasm, program.2.qasm"),
        ((0, 1, 2, 3, 3), "5 sets"),
        ((1, 0, 2, 3), "counts 1 of 4, for program.qasm.*other sign"),
        ((0, 0, 2, 3), "counts 2 of 4, for program.2.qasm.*other sign"),
        ((0, 1, 3, 2), "counts 3 of 4.*other sign"),
        ((2, 3, 0, 1), "counts 1 of 4.*does not fit this program"),
    ],
)
def test_counts_that_are_missing_or_misplaced_are_refused(experiment, counts, order, words):
    with pytest.raises(InputError, match=words):
        decode(experiment.manifest, [counts[index] for index in order])


def test_counts_of_the_wrong_form_are_refused(experiment, counts):
    with pytest.raises(InputError, match="1 set of counts"):
        decode(experiment.manifest, counts[0])
    with pytest.raises(InputError, match=r"counts 4 of 4.*hold no shots"):
        decode(experiment.manifest, [*counts[:3], {}])
    with pytest.raises(InputError, match="must map each outcome"):
        decode(experiment.manifest, [*counts[:3], None])
    with pytest.raises(InputError, match="one program, and 2 sets"):
        decode(compile_case(WAVE).manifest, counts[:2])


@pytest.mark.parametrize("skip", [(), ("tailor-steps",)])
def test_counts_without_the_rejected_shots_are_refused(skip):
    # On 4 sites the coupling fits the wave so well that the start cannot show that any shot must fail.
    experiment = compile_case(flow_case("sound-wave", 8, steps=1, tau=1, u_max=0.1), readout="nonlinear", skip=skip)
    counts = [aer_counts(one.program, 3000, seed, None, silent) for seed, one in enumerate(experiment.programs)]
    passed = [{key: n for key, n in one.items() if "1" not in key.split()[-1]} for one in counts]
    with pytest.raises(InputError, match="rejected shots"):
        decode(experiment.manifest, passed)


def test_the_command_counts_the_files_before_it_reads_them(qlbmc, experiment, tmp_path):
    experiment.save(tmp_path / "a.qasm")
    outcome = qlbmc("decode", "a.json", "one.json", "two.json", "-o", "out.npz")
    assert outcome.status == 2
    assert "a.qasm, a.2.qasm, a.3.qasm, a.4.qasm" in outcome.err


def _set(*path, to):
    def damage(data):
        for key in path[:-1]:
            data = data[key]
        data[path[-1]] = to

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["parts"].pop(),
        lambda data: data["programs"].pop(),
        lambda data: data["parts"].reverse(),
        lambda data: data["parts"][2].pop("signal"),
        lambda data: data.pop("readout"),
        _set("readout", to="flow"),
        _set("readout", to="populations"),
        _set("readout", to="drag:0"),
        _set("parts", to=None),
        _set("programs", 0, "share", to=0.9),
        _set("programs", 1, "file", to="../b.qasm"),
        _set("programs", 1, "file", to=3),
        _set("parts", 0, "log_scale", to=float("nan")),
        _set("parts", 0, "signal", "reference", to=0),
        _set("parts", 1, "signal", "reference", to=-123.0),
        _set("parts", 0, "signal", "grid", to=[8]),
        _set("parts", 0, "signal", "periods", to=[0]),
        _set("parts", 0, "signal", "modes", to=[[9]]),
        _set("parts", 0, "signal", "modes", to=[[1, 1]]),
    ],
)
def test_a_damaged_manifest_is_refused(experiment, damage):
    data = experiment.manifest.to_dict()
    assert manifest_from_dict(json.loads(json.dumps(data))).to_dict() == data
    damage(data)
    with pytest.raises(InputError, match="is damaged"):
        manifest_from_dict(data)


@pytest.mark.parametrize("shots", [4, 5, 99, 1001, 10**18 - 1])
def test_the_shots_are_divided_whole(shots):
    shares = (0.49, 0.49, 0.01, 0.01)
    split = split_by_shares(shots, shares)
    assert sum(split) == shots
    assert min(split) >= 1
    assert split == pytest.approx([shots * share for share in shares], abs=2, rel=1e-9)


def test_fewer_shots_than_programs_are_refused(experiment):
    with pytest.raises(InputError, match="has 4 programs"):
        simulate(experiment, shots=3)


@pytest.mark.parametrize(
    ("case", "readout"), [(random_case(4, quadratic="none"), "nonlinear"), (vortex(16, 16), "mode:1,0")]
)
def test_a_readout_that_nothing_reaches_says_so(case, readout):
    compiled = compile_case(case, readout=readout)
    assert any("the result will be 0" in warning for warning in compiled.warnings)
    assert not any(np.any(values) for values in simulate(compiled).entries.values())
