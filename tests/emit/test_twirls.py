"""Pauli twirls: their text by the tests' own simulator, what they do to a coherent error, and their files."""

import json
import math
import re
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from qlbm_compiler import (
    AccuracyWarning,
    InputError,
    QlbmError,
    Target,
    compile_case,
    decode,
    default_passes,
    find_target,
    load_manifest,
    load_result,
    twirl,
    verify_qasm,
)
from qlbm_compiler.ir import Gate
from qlbm_compiler.ir.cost import cost
from qlbm_compiler.passes.device import twirl as twirl_pass
from qlbm_compiler.verify import files
from qlbm_compiler.verify.twirls import first_difference
from tests.support.cases import EXAMPLES, flow_case, random_case, write_case
from tests.support.literal import literal_carleman
from tests.support.oracle import decoded_text
from tests.support.reader import read
from tests.support.signed import run_listing
from tests.support.text import two_qubit_gates

LINEAR = random_case(4, steps=3, quadratic="none")
WITH_CZ = Target("cz", frozenset({"rz", "sx", "cz"}))


@pytest.mark.parametrize(
    "target",
    [
        "generic",
        "ibm:kingston",
        "braket:garnet",
        "braket:cepheus",
        "braket:forte",
        "braket:sv1",
        WITH_CZ,
        Target("all native", frozenset({"U", "cz", "rzz"})),
    ],
    ids=lambda target: getattr(target, "name", target),
)
def test_a_twirl_solves_the_case_with_the_same_two_qubit_gates(target):
    compiled = compile_case(LINEAR, target=target)
    twirls = twirl(compiled, 2).programs
    assert len({one.qasm() for one in (compiled, *twirls)}) == 3
    for one in twirls:
        assert one.manifest.to_dict() == compiled.manifest.to_dict()
        assert two_qubit_gates(one.qasm()) == two_qubit_gates(compiled.qasm())
        np.testing.assert_allclose(decoded_text(one).f, literal_carleman(LINEAR)[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("gates", "dialect"),
    [("ecr rz sx", "cirq"), ("rxx gpi gpi2", "pennylane"), ("rzz prx rz", "qasm2"), ("rzz prx", "qiskit")],
)
def test_verify_passes_a_twirl_in_any_dialect(gates, dialect, tmp_path, monkeypatch):
    compiled = compile_case(LINEAR, target=Target("custom", frozenset(gates.split())), dialect=dialect)
    twirl(compiled, 1, seed=5).save(path := tmp_path / "p.qasm")
    for seconds in (np.inf, 0):  # Whole, and then in pieces, which rests on the comments between the blocks.
        monkeypatch.setattr(files, "A_FEW_SECONDS", seconds)
        assert verify_qasm(path, LINEAR).solves_case


@pytest.mark.slow
def test_packed_gates_are_twirled_too():
    case = random_case(2, steps=1)
    compiled = compile_case(case, method="paper")
    (one,) = twirl(compiled, 1).programs
    assert {type(op).__name__ for op in compiled.program.operations()} > {
        type(op).__name__ for op in one.program.operations()
    }
    assert cost(one.program.blocks).two_qubit_gates == cost(compiled.program.blocks).two_qubit_gates
    np.testing.assert_allclose(decoded_text(one).f, literal_carleman(case)[0], rtol=0, atol=1e-9)


def test_each_step_is_twirled_afresh_and_the_seed_decides_all():
    compiled = compile_case(LINEAR, steps=5, target=WITH_CZ)
    texts = [one.qasm() for one in twirl(compiled, 3).programs]
    steps = re.split(r"// step \d\n", texts[0])[1:5]
    assert len(set(steps)) == 4
    assert [one.qasm() for one in twirl(compiled, 2).programs] == texts[:2]
    assert twirl(compiled, 1, seed=1).programs[0].qasm() not in texts


def test_every_gate_meets_every_pauli_in_16_twirls():
    draws = [list(twirl_pass._draw_paulis(300, seed=3, number=number)) for number in range(16)]
    for of_a_gate in zip(*draws, strict=True):
        assert len(set(of_a_gate)) == 16
        assert all({x for x, _ in of_a_gate[start : start + 4]} == {0, 1, 2, 3} for start in range(0, 16, 4))
    # The gates are independent: all pairs of X parts occur at neighbouring gates.
    assert len({(a[0], b[0]) for a, b in zip(draws[0], draws[0][1:], strict=False)}) == 16


def over_rotated(listing):
    """Every CZ turns 2% too far."""
    faulty = np.diag([1, 1, 1, np.exp(1.02j * math.pi)])
    operations = [
        op._replace(build=lambda: faulty) if getattr(op, "name", "") == "cz" else op for op in listing.operations
    ]
    return listing._replace(operations=operations)


def counts_of(program, fault=lambda listing: listing):
    """Of 10^15 shots, so that their sums stay within the limit."""
    counts = run_listing(fault(read(program.qasm())), program.manifest.to_dict(), np.inf).counts
    return {key: count // 1000 for key, count in counts.items()}


def errors_of(reading, exact):
    """Of the raw result once its best factor is divided out, and of the mitigated one."""
    raw = reading.f_nonlinear_raw
    undamped = raw * np.vdot(exact, exact) / np.vdot(raw, exact)
    return [np.linalg.norm(found - exact) / np.linalg.norm(exact) for found in (undamped, reading.f_nonlinear)]


def test_twirling_turns_an_over_rotation_into_damping():
    case = flow_case("sound-wave", 8, steps=2, tau=1.0, u_max=0.14)
    exact = literal_carleman(case)[0] - literal_carleman(replace(case, quadratic="none"))[0]
    compiled = compile_case(case, readout="nonlinear", target=WITH_CZ, mitigation=True)
    with pytest.warns(AccuracyWarning, match="changed the shape"):
        plain = decode(compiled.manifest, [counts_of(one, over_rotated) for one in compiled.programs])
    twirled = twirl(compiled, 4)
    averaged = decode(twirled.manifest, [counts_of(one, over_rotated) for one in twirled.programs])
    assert min(errors_of(plain, exact)) > 0.5
    assert max(errors_of(averaged, exact)) < 0.05
    assert averaged.damping["quadratic"].value < 0.99


@cache
def small_experiment():
    twirled = twirl(compile_case(random_case(2, steps=1), readout="flow", target=WITH_CZ), 2)
    return twirled, [counts_of(one) for one in twirled.programs]


def test_decode_takes_a_set_for_each_twirl_or_for_each_program():
    twirled, counts = small_experiment()
    by_file = decode(twirled.manifest, counts)
    by_program = decode(
        twirled.manifest, [Counter(a) + Counter(b) for a, b in zip(counts[::2], counts[1::2], strict=True)]
    )
    f = literal_carleman(twirled.compiled.case)[0]
    np.testing.assert_allclose(by_file.rho, f.sum(axis=-1), rtol=0, atol=1e-9)
    np.testing.assert_allclose(by_file.u_stderr, by_program.u_stderr, rtol=1e-12)
    assert by_file.shots == by_program.shots == sum(sum(one.values()) for one in counts)
    assert sum(twirled.shares) == pytest.approx(1)


def test_twirls_in_the_wrong_order_or_number_are_refused():
    twirled, counts = small_experiment()
    # Summed, these would be half of each sign, and would decode to a fluid at rest.
    mixed = [counts[0], counts[2], counts[1], counts[3], *counts[4:]]
    with pytest.raises(InputError, match=r"counts 2 of 8, for program.twirl2.qasm: .* the other sign"):
        decode(twirled.manifest, mixed)
    with pytest.raises(InputError, match="4 programs in 8 twirls, and 7 sets"):
        decode(twirled.manifest, counts[1:])


@pytest.mark.parametrize(("readout", "programs"), [("populations", 1), ("flow", 4)])
def test_the_command_writes_and_lists_every_twirl(qlbmc, tmp_path, readout, programs):
    case = write_case(tmp_path / "case.toml", size=(2,), steps=1)
    command = "compile", case, "-o", "p.qasm", "--readout", readout, "--twirls"
    assert "3 of each program" in qlbmc(*command, 3).out
    stored = json.loads((tmp_path / "p.json").read_text())
    assert stored["programs"][0]["twirls"] == ["p.qasm", "p.twirl2.qasm", "p.twirl3.qasm"]
    assert [entry["twirls"][0] for entry in stored["programs"]] == [entry["file"] for entry in stored["programs"]]
    assert load_manifest("p.json").to_dict() == stored
    parts = [stored | part for part in stored.get("parts", [{}])]
    names = []
    for entry, part in zip(stored["programs"], parts, strict=True):
        for name in entry["twirls"]:
            counts = run_listing(read((tmp_path / name).read_text()), part, np.inf).counts
            (tmp_path / f"{name}.counts").write_text(json.dumps({key: n // 1000 for key, n in counts.items()}))
            names.append(f"{name}.counts")
    assert len(names) == 3 * programs
    assert qlbmc("decode", "p.json", *names, "-o", "out.npz").status == 0
    assert qlbmc("run", case, "-o", "exact.npz").status == 0
    np.testing.assert_allclose(load_result("out.npz").u, load_result("exact.npz").u, rtol=0, atol=1e-9)

    before = (tmp_path / "p.twirl2.qasm").read_text()
    assert re.search(r"an earlier compilation remain: \S*twirl3\.qasm", qlbmc(*command, 2).err)
    assert (tmp_path / "p.twirl2.qasm").read_text() == before
    assert qlbmc(*command, 2, "--seed", 7).status == 0
    assert (tmp_path / "p.twirl2.qasm").read_text() != before


def test_the_command_says_which_gates_are_only_partly_twirled(qlbmc):
    command = "compile", EXAMPLES / "sound_wave.toml", "-o", "p.qasm", "--twirls", 1, "--steps", 1
    assert "partial RZZs" in qlbmc(*command, "--target", "braket:forte").out
    assert "RZZ" not in qlbmc(*command).out


def test_a_twirl_does_not_replace_the_case(qlbmc, tmp_path):
    text = write_case(case := tmp_path / "p.twirl2.qasm", steps=0).read_text()
    assert "also an input" in qlbmc("compile", case, "-o", "p.qasm", "--twirls", 2).err
    assert (case.read_text(), (tmp_path / "p.qasm").exists()) == (text, False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--twirls", 2, "--loop"], "leave out --loop"),
        (["--twirls", 0], "the number of twirls is 0"),
        (["--twirls", 2, "--seed", -1], "the seed is -1"),
        (["--seed", 1], "add --twirls"),
        (["--twirls", 2, "--steps", 10**6], "at most 300,000 are twirled"),
    ],
)
def test_what_the_command_cannot_twirl(qlbmc, tmp_path, options, cause):
    outcome = qlbmc("compile", EXAMPLES / "sound_wave.toml", "-o", "p.qasm", *options)
    assert (outcome.status, cause in outcome.err, list(tmp_path.iterdir())) == (2, True, []), outcome.err


def test_what_the_function_cannot_twirl():
    def late(program, context):
        return replace(program)

    forte = find_target("braket:forte")
    size = cost(compile_case(LINEAR, target=forte).program.blocks)
    for compiled, cause in (
        (compile_case(LINEAR, passes=[*default_passes(), late]), "the pass late runs after native-gates"),
        (compile_case(LINEAR, passes=default_passes()[:-2]), "needs the pass native-gates"),
        (compile_case(LINEAR, readout="flow").programs[0], "twirl the experiment"),
        (LINEAR, "cannot twirl a Case"),
        (twirl(compile_case(LINEAR), 1).programs[0], "a twirl already"),
        (
            compile_case(LINEAR, target=replace(forte, max_gates=size.one_qubit_gates + size.two_qubit_gates)),
            "with the pulses that twirling adds, the program needs",
        ),
    ):
        with pytest.raises(InputError, match=cause):
            twirl(compiled, 4)


@pytest.mark.parametrize(
    "twirls", [["p.2.qasm"], ["p.qasm", "../other.qasm"], ["p.qasm", "p.qasm"], "p.qasm", [], ["p.qasm", 3]]
)
def test_a_damaged_list_of_twirls(tmp_path, twirls):
    stored = compile_case(LINEAR).manifest.to_dict() | {"programs": [{"file": "p.qasm", "share": 1, "twirls": twirls}]}
    (tmp_path / "p.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="is damaged"):
        load_manifest(tmp_path / "p.json")


def test_a_wrong_pauli_is_caught_before_anything_is_written(monkeypatch):
    monkeypatch.setattr(twirl_pass, "_pair_round", lambda op, pauli: (pauli, pauli))
    with pytest.raises(QlbmError, match="a twirl is not its program"):
        twirl(compile_case(LINEAR), 1)


@pytest.mark.parametrize("target", [WITH_CZ, "quantinuum:h2"], ids=["cz", "rzz and conditions"])
def test_the_check_of_a_twirl_sees_a_changed_gate(target):
    compiled = compile_case(LINEAR, steps=1, target=target)
    program = twirl(compiled, 1).programs[0].program
    operations = list(program.operations())

    def difference(operations):
        block = replace(program.blocks[0], operations=tuple(operations))
        return first_difference(compiled.program, replace(program, blocks=(block,)))

    assert difference(operations) is None
    assert "or measurements" in difference(operations[:-1])
    places = [n for n, op in enumerate(operations) if isinstance(op, Gate)]
    conditioned = [n for n in places if operations[n].condition]
    assert conditioned
    for place in places[::8] + conditioned:
        op = operations[place]
        # A slight turn about a skew axis, which no later gates can make a mere phase before a measurement.
        stray = Gate("U", op.operands[:1], (1e-6, 0.3, 1e-6 - 0.3), op.condition)
        assert difference([*operations[:place], stray, *operations[place:]]), op
    assert difference([op for op in operations if op is not operations[conditioned[0]]])
