"""Counts in every form and bit order, from real shots."""

import json
import re
from collections import Counter
from functools import cache

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from benchmarks.bit_orders import NOISES, noisy
from qlbm_compiler import InputError, QlbmError, Target, compile_case, decode
from qlbm_compiler.backends.simulation.braket_local import run_locally
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from tests.support.cases import box, random_case
from tests.support.literal import literal_carleman
from tests.support.shots import ORDERS, assert_within_shot_noise, by_register, keys_in

pytestmark = pytest.mark.filterwarnings("ignore::qlbm_compiler.AccuracyWarning")
DEFERRED = Target("deferred", reset=False)
"""With all measurements last, Aer is quick."""
FLOWS = {
    "line": (random_case(4, steps=1, amplitude=0.6, tau=2), "populations"),
    "padded plane": (random_case(3, 2, steps=1, quadratic="none"), "populations"),
    "half solid": (random_case(8, steps=1, quadratic="none", obstacles=[box([2], [5])]), "populations"),
    "flow": (random_case(4, 2, steps=1, quadratic="none"), "flow"),
    "nonlinear": (random_case(4, steps=1), "nonlinear"),
}


@cache
def shots_of(name):
    """The compiled flow, Aer's result, and each program's counts by register."""
    case, readout = FLOWS[name]
    compiled = compile_case(case, readout=readout, target=DEFERRED)
    circuits = [program.to_qiskit() for program in compiled.programs]
    result = AerSimulator().run(circuits, shots=6000, seed_simulator=1).result()
    names = [[register.name for register in circuit.cregs] for circuit in circuits]
    return compiled, result, [by_register(result.get_counts(n), own) for n, own in enumerate(names)]


def numbers(result):
    return np.concatenate([one.ravel() for one in result.entries.values()]) if hasattr(result, "entries") else result.f


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize("gap", ["", " "])
def test_a_wrong_order_is_refused_by_name_and_then_decodes_alike(name, gap):
    compiled, _, entries = shots_of(name)
    expected = numbers(decode(compiled.manifest, entries))
    for order in ORDERS:
        counts = [keys_in(order, one, gap) for one in entries]
        np.testing.assert_allclose(numbers(decode(compiled.manifest, counts, bit_order=order)), expected, atol=1e-12)
        if order == "qiskit":
            np.testing.assert_allclose(numbers(decode(compiled.manifest, counts)), expected, atol=1e-12)
        elif (name, order) != ("flow", "qiskit-flipped"):  # That only trades sites, and the docs say so.
            with pytest.raises(InputError, match="seem to be in the bit order") as caught:
                decode(compiled.manifest, counts)
            assert re.search(f"(order|or) {order}[ ,]", str(caught.value).partition(":")[0]), (order, caught.value)


def assert_not_blamed_on_the_order(manifest, counts):
    try:
        decode(manifest, counts)
        refusal = ""
    except QlbmError as error:  # Noise may leave no sample, or spoil the bit `sign`.
        refusal = str(error)
    assert "order" not in refusal.replace("in that order", "")


@pytest.mark.parametrize("name", FLOWS)
def test_noise_in_the_bits_is_not_taken_for_a_wrong_order(name):
    compiled, result, _ = shots_of(name)
    generator = np.random.default_rng(3)
    for noise in (noise for noises in NOISES.values() for noise in noises):
        counts = [noisy(result.get_counts(n), noise, generator) for n in range(len(compiled.programs))]
        assert_not_blamed_on_the_order(compiled.manifest, counts)


@pytest.mark.parametrize("name", FLOWS)
def test_leaving_out_the_rejected_shots_is_not_taken_for_a_wrong_order(name):
    compiled, _, entries = shots_of(name)
    accepted = [[entry for entry in one if not any(entry["registers"]["herald"])] for one in entries]
    assert_not_blamed_on_the_order(compiled.manifest, [keys_in("qiskit", one) for one in accepted])


def test_a_devices_noise_is_not_taken_for_a_wrong_order_and_does_not_hide_one():
    compiled = compile_case(random_case(4, steps=1), target="quantinuum:h2")
    for scale in (40, 10, 3, 1):
        counts = trajectory_counts(compiled.program, compiled.target, 2000, 1, scale)
        assert_not_blamed_on_the_order(compiled.manifest, counts)
    with pytest.raises(InputError, match="the bit order declared "):
        decode(compiled.manifest, {key[::-1].replace(" ", ""): count for key, count in counts.items()})


def test_the_command_takes_counts_by_register_and_a_stated_order(qlbmc, tmp_path):
    compiled, _, (entries,) = shots_of("line")
    compiled.save("p.qasm")

    def decoded(counts, *options):
        (tmp_path / "c.json").write_text(json.dumps(counts))
        return qlbmc("decode", "p.json", "c.json", "-o", "r.npz", *options)

    refused = decoded(keys_in("alphabetical", entries))
    assert (refused.status, refused.err.count("\n"), (tmp_path / "r.npz").exists()) == (2, 1, False)
    assert "Add --bit-order alphabetical," in refused.err
    backwards = [entry | {"registers": {n: bits[::-1] for n, bits in entry["registers"].items()}} for entry in entries]
    assert "listed from its last bit" in decoded(backwards).err
    one_by_one = [entry | {"count": 1} for entry in entries for _ in range(entry["count"])]
    for counts, *options in (
        [entries],
        [one_by_one],
        [backwards, "--bit-order", "qiskit-flipped"],
        [keys_in("alphabetical", entries), "--bit-order", "alphabetical"],
    ):
        assert decoded(counts, *options).status == 0
        with np.load("r.npz") as saved:
            np.testing.assert_array_equal(saved["f"], decode(compiled.manifest, keys_in("qiskit", entries)).f)
    assert "name their bits" in decoded(entries, "--bit-order", "declared").err
    assert "did you mean 'declared'" in decoded(entries, "--bit-order", "declare").err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"herald": None}, "no herald, or only a part of it"),
        (
            {"site_y": [0]},
            r"have site_y, and the registers .* are herald\[\d+\], channel\[2\], site_x\[2\]",
        ),
        ({"site_x": [0]}, "1 bits in site_x"),
        ({"site_x": [0, 2]}, "not the number 0 or 1"),
        ({"site_x": ["0", "1"]}, "not the number 0 or 1"),
        ({"site_x": [[0], [1, 1]]}, "not the number 0 or 1"),
        ({"site_x": "01"}, "give a list of bits, from bit 0"),
        ({"count": -1}, "whole numbers"),
        ({"count": None}, 'needs "count"'),
    ],
)
def test_bad_counts_by_register(change, cause):
    compiled, _, ([entry, *_],) = shots_of("line")
    registers = entry["registers"] | change
    entry = {"count": registers.pop("count", 1), "registers": {n: v for n, v in registers.items() if v is not None}}
    with pytest.raises(InputError, match=cause):
        decode(compiled.manifest, [{key: value for key, value in entry.items() if value is not None}])


@pytest.mark.parametrize("name", ["line", "flow"])
def test_qiskits_results(name):
    compiled, result, entries = shots_of(name)
    expected = numbers(decode(compiled.manifest, entries))
    in_hex = [result.data(n)["counts"] for n in range(len(entries))]
    each_shot = [list(Counter(result.get_counts(n)).elements()) for n in range(len(entries))]
    for counts in (result, result.get_counts(), in_hex, each_shot if each_shot[1:] else each_shot[0]):
        np.testing.assert_allclose(numbers(decode(compiled.manifest, counts)), expected, atol=1e-12)
    job = SamplerV2(seed=1).run([program.to_qiskit() for program in compiled.programs], shots=3000)
    joined = [pub.join_data(list(pub.data)).get_counts() for pub in job.result()]
    for counts in (job.result(), list(job.result()), [pub.data for pub in job.result()]):
        found = numbers(decode(compiled.manifest, counts))
        np.testing.assert_allclose(found, numbers(decode(compiled.manifest, joined)), atol=1e-12)
    with pytest.raises(InputError, match=r"job\.result\(\)"):
        decode(compiled.manifest, job)
    with pytest.raises(InputError, match=r"give compiled\.manifest"):
        decode(compiled, result)


def test_arrays_with_a_row_for_each_shot():
    compiled, _, (entries,) = shots_of("line")
    shots = [entry["registers"] for entry in entries for _ in range(entry["count"])]
    arrays = {name: np.array([shot[name] for shot in shots]) for name in shots[0]}
    np.testing.assert_array_equal(decode(compiled.manifest, arrays).f, decode(compiled.manifest, entries).f)
    with pytest.raises(InputError, match="listed from its last bit"):
        decode(compiled.manifest, {name: bits[:, ::-1] for name, bits in arrays.items()})
    with pytest.raises(InputError, match="the same number of shots"):
        decode(compiled.manifest, arrays | {"herald": arrays["herald"][1:]})


def test_qiskits_counts_of_a_circuit_whose_registers_were_put_in_another_order():
    compiled, _, _ = shots_of("line")
    own = compiled.to_qiskit()
    registers = {one.name: ClassicalRegister(one.size, one.name) for one in sorted(own.cregs, key=lambda one: one.name)}
    circuit = QuantumCircuit(*own.qregs, *registers.values())
    circuit.compose(own, clbits=[bit for one in own.cregs for bit in registers[one.name]], inplace=True)
    counts = AerSimulator().run(circuit, shots=6000, seed_simulator=1).result().get_counts()
    assert_within_shot_noise(decode(compiled.manifest, counts), literal_carleman(compiled.case)[0])


def test_brakets_result_and_its_keys_from_either_end():
    compiled = compile_case(FLOWS["line"][0], target="braket:sv1")
    result = run_locally(compiled.qasm(), 6000, seed=1)
    assert_within_shot_noise(decoded := decode(compiled.manifest, result), literal_carleman(compiled.case)[0])
    counts = result.measurement_counts
    entries = [{"count": count, "registers": {"b": list(map(int, key))}} for key, count in counts.items()]
    for form in (counts, entries):
        np.testing.assert_array_equal(decode(compiled.manifest, form).f, decoded.f)
    with pytest.raises(InputError, match="the bit order qiskit "):
        decode(compiled.manifest, {key[::-1]: count for key, count in counts.items()})
    with pytest.raises(InputError, match="not that of a braket target"):
        decode(shots_of("line")[0].manifest, result)
