"""A custom target, from a TOML or JSON file whose keys are the fields of `Target`."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.base.files import PathLike
from qlbm_compiler.base.limits import is_number
from qlbm_compiler.io.common.reading_context import ReadingContext
from qlbm_compiler.io.common.table import Table
from qlbm_compiler.io.common.toml_files import parse_toml, read_toml_text
from qlbm_compiler.io.json_files import read_json
from qlbm_compiler.ir.gates import GATES
from qlbm_compiler.ir.noise import require_sensible_figures
from qlbm_compiler.ir.target import DEAD, Dialect, Target

SUFFIXES = (".toml", ".json")
_MOST_QUBITS = 10**4
_GATES = {name.lower(): name for name in GATES if GATES[name].qubits < 3} | {"cnot": "cx", "r": "prx", "u3": "U"}
_NOT_GATES = ("id", "measure", "reset", "delay", "barrier", "if_else")
"""They come along when a device's list of instructions is pasted."""
_TIMED = ("measure", "reset", "mid_circuit_measure", "feed_forward", "transport")


def load_target(path: PathLike) -> Target:
    what = "target file"
    is_json = Path(path).suffix.lower() == ".json"
    data = read_json(path, what) if is_json else parse_toml(read_toml_text(path, what), path)
    try:
        if not isinstance(data, Mapping):
            raise InputError('it must hold keys and values, such as "gates" and "qubits"')
        return _checked(Table(data, ReadingContext(Path(path).parent)), Path(path).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(table: Table, name: str) -> Target:
    table.allow(*(field.name for field in fields(Target)))
    gates = table.get("gates", '["rz", "sx", "cz"]')
    table.require("gates", isinstance(gates, list), 'give a list, such as ["rz", "sx", "cz"]')
    qubits = _qubits(table)
    facts: dict[str, Any] = {
        "name": str(table.get("name", "", name))[:200],
        "gates": frozenset(_named("gate", gate, _GATES) for gate in gates if gate not in _NOT_GATES),
        "dialect": table.choice("dialect", get_args(Dialect), "qiskit"),
        "qubits": qubits,
    }
    for field in fields(Target):
        if field.name not in facts and table.has(field.name):
            facts[field.name] = _read_field(table, field.name, str(field.type), qubits or ())
    _check_durations(facts)
    require_sensible_figures(Target(**facts))
    return Target(**_without_dead_qubits(facts))


def _read_field(table: Table, key: str, annotation: str, qubits: tuple[int, ...]) -> Any:
    """The type of the field of `Target` says how its key is read."""
    if key == "durations":
        return _durations(table)
    if "Mapping" in annotation and not qubits:
        raise InputError(f"{key} needs the key qubits; add a line such as qubits = 20")
    if "tuple" in annotation:
        return _by_pair(table, key, qubits)
    if "Mapping" in annotation:
        return _by_qubit(table, key, qubits)
    if "bool" in annotation:
        return table.flag(key)
    number = table.whole(key, 100, 10**15) if "int" in annotation else table.number(key, 0.001)
    table.require(key, number >= 0, "give 0 or more")
    return number


def _durations(table: Table) -> dict[str, float]:
    given = table.get("durations", "")
    times = table.child(given, "durations")
    names = _GATES | {one: one for one in _TIMED}
    return {_named("duration", one, names): times.number(one.lower(), 1e-7) for one in given}


def _check_durations(facts: dict[str, Any]) -> None:
    """Only the target's own operations have durations, and relaxation and coherence times need some."""
    if strays := sorted(facts.get("durations", {}).keys() - {*facts["gates"], *_TIMED}):
        raise InputError(f"durations has {strays[0]}, which is not among the gates")
    if not facts.get("durations") and (lifetimes := [key for key in facts if key.startswith(("relax", "coherence"))]):
        raise InputError(f"{lifetimes[0]} has no effect while nothing takes time; add a table [durations]")


def _named(what: str, given: object, names: Mapping[str, str]) -> str:
    if (name := str(given).strip().lower()) not in names:
        raise unknown(what, given, dict.fromkeys(names.values()))
    return names[name]


def _qubits(table: Table) -> tuple[int, ...] | None:
    if not table.has("qubits"):
        return None
    given = table.get("qubits", "")
    labels = given if isinstance(given, list) else list(range(table.whole("qubits", 20, _MOST_QUBITS)))
    are_labels = all(type(label) is int and 0 <= label < _MOST_QUBITS for label in labels)
    fix = f"give their number, or a list of different labels, whole numbers from 0 to {_MOST_QUBITS - 1:,}"
    table.require("qubits", are_labels and 0 < len(set(labels)) == len(labels), fix)
    return tuple(labels)


def _by_qubit(table: Table, key: str, qubits: tuple[int, ...]) -> dict[int, float]:
    """One figure for all, a list in the order of `qubits`, or a table by label."""
    given = table.get(key, "")
    if not isinstance(given, Mapping):
        figures = table.numbers(key, [0.01] * len(qubits)) if isinstance(given, list) else [table.number(key, 0.01)]
        return dict(zip(qubits, figures * (len(qubits) // len(figures)), strict=True))
    labels = {str(qubit): qubit for qubit in qubits}
    figures_of = table.child(given, key)
    if strays := [label for label in given if label not in labels]:
        raise InputError(f"{key} names the qubit {strays[0]}, which is not among the qubits")
    return {labels[label]: figures_of.number(label, 0.01) for label in given}


def _by_pair(table: Table, key: str, qubits: tuple[int, ...]) -> dict[tuple[int, int], float]:
    rows = table.get(key, "")
    figures = {}
    fix = "give a list of pairs of qubits, each with its figure or without, such as [[0, 1, 0.002], [1, 2]]"
    table.require(key, isinstance(rows, list) and bool(rows), fix)
    for row in rows:
        is_numbers = isinstance(row, list) and all(map(is_number, row))
        if not (is_numbers and len(row) in (2, 3)):
            raise InputError(f"{key} has {row!r:.60}; {fix}")
        if row[0] == row[1] or not {*row[:2]} <= {*qubits}:
            raise InputError(f"{key} has {row}, which does not join two of the labels in the key qubits")
        if (pair := (int(row[0]), int(row[1]))) in figures:
            raise InputError(f"{key} lists {list(pair)} twice")
        figures[pair] = float(row[2]) if row[2:] else 0.0
    return figures


def _without_dead_qubits(facts: dict[str, Any]) -> dict[str, Any]:
    """Leave out the qubits and the couplers whose error is `DEAD` or more."""
    if not facts["qubits"]:
        return facts
    tables = [facts.get(key, {}) for key in ("readout_errors", "one_qubit_errors")]
    if not (qubits := tuple(q for q in sorted(facts["qubits"]) if all(table.get(q, 0) < DEAD for table in tables))):
        raise InputError(f"every qubit has an error of {DEAD} or more, and is left out; give errors as fractions")
    couplers = facts.get("couplers")
    working = couplers and {pair: error for pair, error in couplers.items() if error < DEAD and {*pair} <= {*qubits}}
    return facts | {"qubits": qubits, "couplers": working}
