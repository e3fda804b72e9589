"""Telling the forms of counts apart, and cutting what was given into a set for each circuit that ran."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.readout.braket_results import braket_sets
from qlbm_compiler.readout.counts import FORMS, holds_shots, is_by_register, is_of_qdk
from qlbm_compiler.readout.named_bits import reading
from qlbm_compiler.readout.outcome_keys import is_outcome
from qlbm_compiler.readout.qiskit_results import qiskit_sets, unflipped
from qlbm_compiler.readout.tool_results import tool_sets

_USUAL_NAMES = ("counts", "measurement_counts", "measurementCounts", "histogram", "results", "result", "memory")
"""The keys to look under, in order of preference, if no single entry of a document is plainly the counts."""
_REGISTER = re.compile(rf"({HERALD}|b)(_\d+|\[\d+\])?")
"""Every program has a register or bit of such a name, so a mapping with such a key is by register."""


def sets_of_counts(given: Any) -> list[Any]:
    """A set of counts for each circuit that ran, in a form that `keyed` takes."""
    try:
        return _sets(given)
    except RecursionError:
        raise InputError(f"the counts are nested too deeply; {FORMS}") from None


def _sets(given: Any) -> list[Any]:
    if isinstance(given, str | bytes | os.PathLike):
        return _sets(_parsed(given))
    if (results := braket_sets(given)) is not None:
        return results
    if isinstance(given, Mapping) and type(given).__name__ != "QuantumProgramItemResult":
        return _of_mapping(given)
    if isinstance(given, Sequence) and type(given).__name__ != "QuantumProgramResult":
        return _of_list(given)
    return _of_object(given)


def _parsed(text: Any) -> Any:
    """A result's own JSON, which may have been saved as a string."""
    if isinstance(text, os.PathLike) or text.lstrip()[:1] not in ("{", "[", b"{", b"["):
        raise InputError(f"{text!r:.60} is not counts; if it names a file, read that with load_counts")
    with reading("JSON"):
        return json.loads(text)


def _of_object(given: Any) -> list[Any]:
    kind = type(given).__name__
    if hasattr(given, "get_counts") and hasattr(given, "results"):  # Qiskit's Result.
        if not all(one.success for one in given.results):
            return _sets(given.to_dict())  # That says which circuit failed, and why.
        return [given.get_counts(index) for index in range(len(given.results))]
    if kind in ("PrimitiveResult", "QuantumProgramResult"):
        return [one for item in given for one in _sets(item)]
    if kind == "QuantumProgramItemResult":
        return [unflipped(given)]
    if hasattr(given, "result") and not hasattr(given, "items"):
        raise InputError("this is a job; pass job.result()")
    if given is None or isinstance(given, Real):
        raise InputError(f"found {given!r} in place of counts; {FORMS}")
    return [given]


def _of_list(given: Sequence[Any]) -> list[Any]:
    if _is_a_key_for_each_shot(given):
        return [Counter(given)]
    if is_by_register(given) or is_of_qdk(given):
        return [given]
    return [one for item in given for one in _sets(item)]


def _is_a_key_for_each_shot(given: Sequence[Any]) -> bool:
    return bool(given) and all(isinstance(key, str) and is_outcome(key) for key in given)


def _of_mapping(given: Mapping[Any, Any]) -> list[Any]:
    if (sets := qiskit_sets(given) or tool_sets(given)) is not None:
        return sets
    if any(isinstance(name, str) and _REGISTER.fullmatch(name) for name in given):
        return [{name: _register(name, value) for name, value in given.items()}]
    values = list(given.values())
    if all(map(holds_shots, values)):
        return [given]
    is_flat = not any(isinstance(value, Mapping | list | tuple) for value in values)
    if all(isinstance(value, Real) for value in values) or (is_flat and any(map(is_outcome, given))):
        return [given]
    return _sets(given[_wrapping_key(given)])


def _register(name: Any, value: Any) -> Any:
    """The shots of one register as an array, where JSON has lists."""
    if isinstance(value, Mapping):
        raise InputError(
            f"{name!s:.40} has counts of its own, which do not say what the other registers read in the same shots; "
            "give the whole result"
        )
    if not isinstance(value, list | tuple):
        return value
    with reading("the shots of each register"):
        bits = np.array(value)
    if bits.dtype.kind not in "biuf":
        raise InputError(f"give each shot of {name!s:.40} as a list of the numbers 0 and 1, from bit 0")
    return bits


def _wrapping_key(document: Mapping[Any, Any]) -> Any:
    """The key of the one entry that holds counts, beside others such as the name of a device."""
    found = [name for name, value in document.items() if _holds_counts(value)]
    if len(found) == 1:
        return found[0]
    if usual := [name for name in _USUAL_NAMES if name in (found or document)]:
        return usual[0]
    if found:
        raise InputError(f"there are counts under each of {_listed(found)}; list them in the programs' order")
    raise InputError(f"found no counts under {_listed(list(document))}; {FORMS}")


def _holds_counts(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and (_is_a_key_for_each_shot(value) or is_by_register(value) or _holds_counts(value[0]))
    if not isinstance(value, Mapping) or not value:
        return False
    if all(map(is_outcome, value)) and all(isinstance(count, Real) for count in value.values()):
        return True
    is_a_result = bool({"__type__", "cirq_type", "measuredQubits", "programResults", "bits", HERALD} & value.keys())
    if is_a_result and value.get("__type__") not in ("datetime", "ndarray", "ExecutionSpans"):
        return True
    return any(map(_holds_counts, value.values()))


def _listed(names: Sequence[Any]) -> str:
    shown = ", ".join(f"{name!r:.40}" for name in names[:8])
    return f"{shown} and others" if len(names) > 8 else shown
