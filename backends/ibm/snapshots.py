"""A snapshot of qiskit-ibm-runtime, read from its two files. Importing the SDK would take most of a compile's time."""

import json
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_UNITS_PER_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3}


def stored_backend(name: str) -> Any:
    """As much of a fake backend as `backend_target` reads, or None if the files are not where they should be."""
    try:
        if not (package := find_spec("qiskit_ibm_runtime")) or not package.origin:
            return None
        folder = Path(package.origin).with_name("fake_provider") / "backends" / name
        settings, measured = (json.loads((folder / f"{kind}_{name}.json").read_bytes()) for kind in ("conf", "props"))
    except (ImportError, OSError, ValueError):
        return None
    qubits = [_figures(entries) for entries in measured["qubits"]]
    isa = _StoredTarget(dict)
    for entry in measured["gates"]:
        isa[entry["gate"]][tuple(entry["qubits"])] = _error_and_duration(_figures(entry["parameters"]), "gate")
    isa["measure"] = {(qubit,): _error_and_duration(figures, "readout") for qubit, figures in enumerate(qubits)}
    isa.num_qubits = len(qubits)
    isa.operation_names = {*settings["basis_gates"], *settings["supported_instructions"]}
    isa.qubit_properties = [SimpleNamespace(t1=figures.get("T1"), t2=figures.get("T2")) for figures in qubits]
    return SimpleNamespace(
        target=isa,
        configuration=lambda: SimpleNamespace(
            default_rep_delay=settings.get("default_rep_delay", 0) / _UNITS_PER_SECOND["us"]
        ),
        properties=lambda: SimpleNamespace(qubit_property=lambda q: {key: [value] for key, value in qubits[q].items()}),
    )


class _StoredTarget(defaultdict[str, dict[tuple[int, ...], SimpleNamespace]]):
    """As much of a Qiskit `Target` as `Instructions` reads."""

    num_qubits: int
    operation_names: set[str]
    qubit_properties: list[SimpleNamespace]


def _figures(entries: list[dict[str, Any]]) -> dict[str, float]:
    return {entry["name"]: entry["value"] / _UNITS_PER_SECOND.get(entry["unit"], 1) for entry in entries}


def _error_and_duration(figures: dict[str, float], kind: str) -> SimpleNamespace:
    return SimpleNamespace(error=figures.get(f"{kind}_error"), duration=figures.get(f"{kind}_length"))
