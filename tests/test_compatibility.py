"""The two promises: public names keep working, and stored files keep opening."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qlbm_compiler
from qlbm_compiler import (
    InputError,
    decode,
    ir,
    load_counts,
    load_manifest,
    load_result,
    open_job,
    program_stats,
)
from qlbm_compiler.backends import records
from qlbm_compiler.cli import build_parser
from qlbm_compiler.io.results import npz_files
from qlbm_compiler.readout import manifest
from tests.support.cases import random_case

HERE = Path(__file__).parent
FORMATS = HERE / "formats"
JOB_SHOTS = {"job_1": (5001, 2501), "job_2": (12_000, 9300), "job_3": (12_000, 8000)}
"""Sent, and returned."""
OPEN_FIELDS = (
    "Target Block Gate Measure Reset Prepare Collide Shift Stream Reverse FlagSolid Mcx Unitary BounceBack ChangeFrame"
)
MEMBERS = {
    "Case": "lattice size tau steps quadratic name notes warnings",
    "CompiledProgram": "qasm save to_qiskit manifest algorithm program trace case method target warnings "
    "programs shares readout",
    "Experiment": "save manifest programs shares readout case method target warnings",
    "Context": "target objective ancillas tolerance",
    "Job": "id state shots counts manifest folder describe refresh wait result cancel",
    "Noise": "scale over_rotation readout_bias twirled",
    "Plan": "compiled quote submit",
    "Result": "f rho u acceptance engine shots dropped f_stderr rho_stderr u_stderr solid g "
    "acceptance_stderr g_stderr too_few_shots drags drags_stderr units",
    "Program": "blocks registers operations",
    "Operation": "qubits",
    "Qubit": "register place",
    "Bit": "register place",
}


def public_interface():
    """A line for each public name, member, parameter, flag and key of `stats`."""

    def parameters(name, function):
        yield name
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            default = parameter.default
            shown = "" if default is parameter.empty else f" = {getattr(default, '__name__', None) or repr(default)}"
            yield f"{name}({'*' if parameter.kind is parameter.KEYWORD_ONLY else place}: {parameter.name}{shown})"

    for module in (qlbm_compiler, ir):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            yield from parameters(full, value) if inspect.isfunction(value) else [full]
            has_open_fields = name in OPEN_FIELDS.split()
            fields = [field.name for field in dataclasses.fields(value)] if has_open_fields else []
            yield from (f"{full}({place}: {field})" for place, field in enumerate(fields))
            for member in MEMBERS.get(name, "").split():
                assert hasattr(value, member) or member in value.__annotations__
                method = getattr(value, member, None)
                yield from (
                    parameters(f"{full}.{member}", method) if inspect.isfunction(method) else [f"{full}.{member}"]
                )
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            if action.dest != "help":
                yield f"qlbmc {name} {' '.join(action.option_strings) or action.dest} = {action.default}"
    yield from (f"stats: {key}" for key in program_stats(qlbm_compiler.compile_case(random_case(2))))
    yield from (f"pass: {name}" for name in qlbm_compiler.default_passes())


def test_the_public_interface_is_the_pinned_one():
    pinned, found = set((HERE / "public_api.txt").read_text().splitlines()), set(public_interface())
    assert not pinned - found, "these were promised"
    assert not found - pinned, "add these to public_api.txt if they are meant to be public"


def test_every_format_has_its_fixtures():
    for module, pattern in (
        (manifest, "manifest_{}_*.json"),
        (npz_files, "result_{}_*.npz"),
        (records, "job_{}/record.json"),
    ):
        assert all(list(FORMATS.glob(pattern.format(number))) for number in range(1, module.FORMAT + 1))


@pytest.mark.parametrize("path", sorted(FORMATS.glob("manifest_*.json")), ids=lambda path: path.stem)
def test_a_stored_manifest_still_decodes(path):
    counts = list(map(load_counts, sorted(FORMATS.glob(path.stem.replace("manifest", "counts") + ".*json"))))
    result = decode(load_manifest(path), counts if counts[1:] else counts[0])
    with np.load(path.with_name(path.stem.replace("manifest", "expected") + ".npz")) as expected:
        for name in expected:
            np.testing.assert_allclose(getattr(result, name), expected[name], rtol=0, atol=1e-9)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("result_*.npz")), ids=lambda path: path.stem)
def test_a_stored_result_still_opens_whole(path, tmp_path):
    qlbm_compiler.save_result(load_result(path), tmp_path / "again.npz")
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        for name in set(stored) - {"format"}:
            if stored[name].dtype.kind == "U":
                assert again[name] == stored[name]
            else:
                np.testing.assert_allclose(again[name], stored[name], rtol=1e-12, atol=1e-15)
        np.savez(tmp_path / "newer.npz", **{**stored, "format": npz_files.FORMAT + 1})
    with pytest.raises(InputError, match="upgrade"):
        load_result(tmp_path / "newer.npz")


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("job_*")), ids=lambda path: path.name)
def test_a_stored_job_still_opens(folder):
    path = shutil.copytree(folder, records.jobs_folder() / folder.name) / "record.json"
    job = open_job(folder.name)
    assert (job.state, job.shots, job.result().shots) == ("partial", *JOB_SHOTS[folder.name])
    assert "the device lost its calibration" in job.describe()
    for expected in folder.glob("expected_*.npy"):
        found = getattr(job.result(), expected.stem.removeprefix("expected_"))
        np.testing.assert_allclose(found, np.load(expected), rtol=0, atol=1e-9)
    # Saved again, it is in the format that it came in, so the version that wrote it can still read it.
    records.load_record(folder.name).save()
    for stored in [folder / "record.json", *folder.glob("counts*.json")]:
        before, after = (json.loads(file.read_text()) for file in (stored, path.with_name(stored.name)))
        if "manifest" in before:
            before["id"], before["manifest"]["compiler"] = folder.name, qlbm_compiler.__version__
        assert after == before
    path.write_text(path.read_text().replace('"format": ', '"format": 9', 1))
    with pytest.raises(InputError, match="upgrade"):
        open_job(folder.name)
