"""Results of Amazon Braket, for one program or for a program set: the SDK's objects, and the documents in S3."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.readout.manifest import KeyLayout
from qlbm_compiler.readout.named_bits import reading
from qlbm_compiler.readout.outcome_keys import whole_count

_FORM = "a result of Braket"
_SET, _PROGRAM_OF_A_SET = "programResults", "executableResults"
_COUNTS = ("measurementCounts", "measurement_counts", "counts")
_QUBITS = ("measuredQubits", "measured_qubits")


@dataclass(frozen=True)
class Executable:
    """What one circuit gave."""

    qubits: tuple[int, ...]
    """The qubit of each column of a key. A device has an order of its own."""
    counts: Mapping[str, int]
    is_rebuilt: bool = False
    """Whether the device gave only frequencies. The counts may then add up to a few more or fewer than the shots."""
    failure: str = ""
    source: str | None = None
    """The program's text, if the result has it."""


@dataclass(frozen=True)
class BraketResult:
    """What one program gave. In a program set, it may have run several times."""

    executables: tuple[Executable, ...]
    source_in_set: str | None = None
    """The program's text, if it is one of a program set."""

    @property
    def failures(self) -> list[str]:
        return [one.failure for one in self.executables if one.failure]

    @property
    def has_failed(self) -> bool:
        return bool(self.failures) and len(self.failures) == len(self.executables)

    def counts(self, layout: KeyLayout) -> dict[str, int]:
        """The summed counts of the executables that ran, by the keys of the manifest."""
        if not layout.measured_qubits:
            raise InputError("this is a result of Braket, and the manifest is not that of a braket target")
        merged = Counter[str]()
        for one in self.executables:
            if not one.failure:
                columns = _columns(one, layout)
                for key, count in one.counts.items():
                    merged["".join("0" if column is None else key[column] for column in columns)] += count
        return dict(merged)


def braket_sets(given: Any) -> list[BraketResult] | None:
    """One for each program, or None if this is not from Braket."""
    if hasattr(given, "braketSchemaHeader"):  # The SDK's model of a document.
        given = given.dict()
    with reading(_FORM):
        return _of_document(given) if isinstance(given, Mapping) else _of_object(given)


def inlined(document: Any, fetch: Callable[[PurePosixPath], Any], with_sources: bool) -> Any:
    """A program set's result names other files. Put each in its place, by `fetch`, which gives None for a lost one.

    Any other document is returned as it is.
    """

    def followed(entry: Any, folder: PurePosixPath) -> Any:
        if not isinstance(entry, str):
            return filled(entry, folder)
        if (path := folder / entry).is_absolute() or ".." in path.parts:
            raise ValueError(f"it names {entry!r}, which is outside its folder")
        return filled(fetch(path), path.parent)

    def filled(part: Any, folder: PurePosixPath) -> Any:
        if isinstance(part, dict) and _SET in part:
            listed, single = _SET, ["taskMetadata"]
        elif isinstance(part, dict) and _PROGRAM_OF_A_SET in part:
            listed, single = _PROGRAM_OF_A_SET, ["source"]
            if not with_sources:
                part = part | {"source": None}
        else:
            return part
        named = {name: followed(part[name], folder) for name in single}
        return part | named | {listed: [followed(entry, folder) for entry in part[listed]]}

    with reading(_FORM):
        return filled(document, PurePosixPath())


def _columns(executable: Executable, layout: KeyLayout) -> list[int | None]:
    """The device's column for each of the manifest's, or None for one that is 0.

    A device may leave out a qubit that has no gate, which programs of earlier versions have.
    """
    found = {qubit: column for column, qubit in enumerate(executable.qubits)}
    missing = [qubit for qubit in layout.measured_qubits if qubit not in found]
    if missing and not set(missing) <= _only_measured(executable.source or ""):
        raise InputError(f"the result has no outcome for qubits {missing}, which the program measures")
    return [found.get(qubit) for qubit in layout.measured_qubits]


def _only_measured(source: str) -> set[int]:
    """The qubits that a program's text measures, and applies no gate to."""
    measured, gated = set[int](), set[int]()
    for statement in re.sub("//.*", "", source).split(";"):
        qubits = map(int, re.findall(r"(?:\$|\bq\[)(\d+)", statement))
        (measured if "measure" in statement else gated).update(qubits)
    return measured - gated


def _of_object(given: Any) -> list[BraketResult] | None:
    if hasattr(given, "num_executables") and hasattr(given, "task_metadata"):  # The result of a program set.
        return [one for entry in given.entries for one in _of_object(entry) or ()]
    if hasattr(given, "shots_per_executable") and hasattr(given, "inputs"):  # One of its programs.
        return [BraketResult(tuple(map(_of_entry, given.entries)), given.program.source)]
    if hasattr(given, "measured_qubits"):
        return [BraketResult((_of_entry(given),))]
    return None


def _of_entry(entry: Any) -> Executable:
    if hasattr(entry, "failureMetadata"):
        return _executable(entry.dict(), None)
    action = getattr(getattr(entry, "additional_metadata", None), "action", None)
    outcomes = {"measuredQubits": entry.measured_qubits, "measurements": entry.measurements}
    return replace(_executable(outcomes, None), source=getattr(action, "source", None))


def _of_document(document: Mapping[Any, Any]) -> list[BraketResult] | None:
    if _SET in document:
        metadata = _require_inlined(document["taskMetadata"])
        executables = sum(len(program["executables"]) for program in metadata["programMetadata"])
        return [_of_program(program, metadata["requestedShots"] // executables) for program in document[_SET]]
    if _PROGRAM_OF_A_SET in document:
        return [_of_program(document, None)]
    if "failureMetadata" in document or any(name in document for name in _QUBITS):
        shots = (document.get("taskMetadata") or document).get("shots")
        action = (document.get("additionalMetadata") or {}).get("action") or {}
        return [BraketResult((replace(_executable(document, shots), source=action.get("source")),))]
    if "braketSchemaHeader" in document:
        kind = document["braketSchemaHeader"]["name"]
        raise InputError(f"this is Braket's {kind:.80}, with no measured qubits; give a task's results.json")
    return None


def _of_program(program: Any, shots: int | None) -> BraketResult:
    if program is None:
        return BraketResult((_executable(None, shots),))
    executables = tuple(
        _executable(_require_inlined(entry), shots) for entry in _require_inlined(program)[_PROGRAM_OF_A_SET]
    )
    source = program.get("source")
    return BraketResult(executables, source["source"] if isinstance(source, Mapping) else None)


def _require_inlined(part: Any) -> Any:
    if isinstance(part, str):
        raise InputError(
            f"the outcomes of this program set are in other files, such as {part:.80}; "
            "copy the task's whole folder from S3, and read its results.json with load_counts"
        )
    return part


def _executable(document: Mapping[str, Any] | None, shots: int | None) -> Executable:
    if document is None:
        return Executable((), {}, failure="it left no result")
    if failure := document.get("failureMetadata"):
        return Executable((), {}, failure=" ".join(failure["failureReason"].split()) or "it failed")
    qubits = tuple(map(int, _first_of(document, _QUBITS) or ()))
    counts, is_rebuilt = _counts_of(document, shots)
    if len(set(qubits)) < len(qubits) or any(len(key) != len(qubits) or key.strip("01") for key in counts):
        raise ValueError("its outcomes are not a bit for each measured qubit")
    if any(count < 0 for count in counts.values()):
        raise ValueError("a frequency is negative")
    return Executable(qubits, counts, is_rebuilt)


def _counts_of(document: Mapping[str, Any], shots: int | None) -> tuple[dict[str, int], bool]:
    """The counts, and whether they had to be rebuilt from frequencies."""
    rows = document.get("measurements")
    if rows is not None and len(rows):
        return _counted(rows), False
    if stated := _first_of(document, _COUNTS):
        return {key: whole_count(count, repr(key)) for key, count in stated.items()}, False
    frequencies = document.get("measurementProbabilities")
    if not frequencies:
        raise InputError("this result of Braket has no measurements; the task must run with shots")
    if not shots:
        raise InputError("this result has frequencies, and no number of shots; give the task's own results.json")
    return {key: round(share * shots) for key, share in frequencies.items()}, True


def _first_of(document: Mapping[str, Any], names: Sequence[str]) -> Any:
    return next((document[name] for name in names if document.get(name) is not None), None)


def _counted(rows: Any) -> dict[str, int]:
    """Each bit is a number, or from the simulators a string."""
    table = np.asarray(rows).astype(float)
    if table.ndim != 2 or not np.isin(table, (0, 1)).all():
        raise ValueError("its measurements are not rows of bits")
    return dict(Counter(row.tobytes().decode() for row in np.ascontiguousarray(table.astype(np.uint8) + ord("0"))))
