"""Whatever a public function is given, it answers or raises its own error; and a name may be in any script."""

import inspect
import os
import subprocess
import sys

import numpy as np
import pytest

import qlbm_compiler as qc
from tests.support.cases import flow_case, write_case

FUNCTIONS = [name for name in qc.__all__ if inspect.isfunction(getattr(qc, name))]
COMPILING = ("readout", "method", "target", "steps", "objective", "tolerance", "ancillas", "skip", "passes", "dialect")


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    folder = tmp_path_factory.mktemp("things")
    case = flow_case("taylor-green", 4, 4, steps=1, quadratic="none", u_max=0.05)
    compiled = qc.compile_case(case)
    compiled.save(folder / "good.qasm")
    return {"case": case, "compiled": compiled, "result": qc.simulate(compiled), "folder": folder}


def good_arguments(name, things):
    """A call that works, or that for a job gets as far as the service."""
    case, compiled, result = (things[key] for key in ("case", "compiled", "result"))
    known = {
        "case": case,
        "compiled": compiled,
        "result": result,
        "results": [result],
        "manifest": compiled.manifest,
        "counts": {},
        "every": 1,
        "count": 2,
        "shots": 10,
        "lower": [0, 0],
        "upper": [1, 1],
        "name": "generic",
        "target": "own.toml",  # It is refused before any service is asked.
        "path": {"verify_qasm": things["folder"] / "good.qasm", "plot_series": "a.gif", "save_result": "a.npz"}.get(
            name, "a.svg"
        ),
    }
    parameters = inspect.signature(getattr(qc, name)).parameters.values()
    return {one.name: known[one.name] for one in parameters if one.default is one.empty and one.kind < one.VAR_KEYWORD}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrong_kind_of_argument_is_an_input_error(name, things, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    function, good = getattr(qc, name), good_arguments(name, things)
    parameters = inspect.signature(function).parameters
    names = [one for one in parameters if parameters[one].kind != inspect.Parameter.VAR_KEYWORD]
    names += COMPILING if "options" in parameters else ()
    wrong = [object(), np.zeros((2, 2)), ["x", 1], {"x": None}, "case.toml", -2.5, things["compiled"], things["case"]]
    for parameter in names:
        if parameter in ("loop", "mitigation", "suppress_errors") or (name, parameter) == ("decode", "engine"):
            continue  # A flag takes any value's truth, and a label any text.
        for value in [*wrong, None] if parameter in good else wrong:
            if value is not good.get(parameter):
                with pytest.raises(qc.InputError):
                    function(**good | {parameter: value})


def test_members_refuse_a_wrong_kind_too(things):
    experiment = qc.compile_case(things["case"], readout="flow")
    for call in (things["compiled"].save, experiment.save):
        for value in (None, 3, "a\0.qasm"):
            with pytest.raises(qc.InputError, match="give the path of a file"):
                call(value)


NAMES = ["涡流", "вихрь é $x$", os.fsdecode(b"caf\xe9")]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse a name that is not text")
def test_every_command_takes_a_name_in_any_script(tmp_path):
    """In a process whose terminal knows only ASCII."""
    commands = []
    for name in NAMES:
        write_case(tmp_path / f"{name}.toml", steps=1, size=[2])
        commands += [
            ["show", f"{name}.toml", "-o", f"{name}.svg"],
            ["compile", f"{name}.toml", "-o", f"{name}.qasm", "--readout", "flow"],
            ["verify", f"{name}.qasm", f"{name}.toml"],
            ["stats", f"{name}.toml", "--json"],
            ["run", f"{name}.toml", "-o", f"{name}.vti", "--every", "1", "--plot", f"{name}.png"],
        ]
    script = f"from qlbm_compiler.cli import main; assert [main(one) for one in {commands!a}] == [0] * {len(commands)}"
    environment = os.environ | {"PYTHONIOENCODING": "ascii:strict", "PYTHONWARNINGS": "error::UserWarning"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    expected = {f"{name}{end}" for name in NAMES for end in (".svg", ".qasm", ".json", "_0001.vti", ".pvd")}
    assert expected <= {path.name for path in tmp_path.iterdir()}
