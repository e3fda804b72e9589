"""Counts as other tools give them, turned into the keys of a manifest. No SDK is imported to tell which it is."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_SHOTS
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.manifest import SCRATCH, KeyLayout

FORMS = (
    'counts must map each outcome to its count, as in {"0110": 12}, or be a list like '
    '[{"count": 12, "registers": {"herald": [0, 0], "site_x": [1, 0]}}]'
)
_ONE_BIT = re.compile(r"(\w+?)(?:_(\d+)|\[(\d+)\])")


Doubt = Literal["all", "bits", "nothing"]
"""What of the order was left to the user: all of it, or only that of the bits within each register."""


class Keyed(NamedTuple):
    counts: Mapping[Any, Any]
    in_doubt: Doubt


def sets_of_counts(given: Any) -> list[Any]:
    """What belongs to each program, if `given` may be one set or several."""
    if hasattr(given, "get_counts") and hasattr(given, "results"):  # Qiskit's Result.
        return [given.get_counts(index) for index in range(len(given.results))]
    is_listed = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    if is_listed and given and all(isinstance(key, str) and not key.strip("01 ") for key in given):
        return [Counter(given)]  # A key for each shot.
    if type(given).__name__ == "PrimitiveResult" or (is_listed and not (is_by_register(given) or _is_of_qdk(given))):
        return [one for item in given for one in sets_of_counts(item)]
    if hasattr(given, "result") and not hasattr(given, "items"):
        raise InputError("this is a job; pass job.result()")
    return [given]


def keyed(given: Any, layout: KeyLayout) -> Keyed:
    if hasattr(given, "measured_qubits"):  # Braket.
        return Keyed(braket_counts(given, layout), "nothing")
    if hasattr(given, "get_bitlist"):  # pytket.
        bits = [bit for bit in given.get_bitlist() if not bit.reg_name.startswith("tk_")]
        found = given.get_counts(cbits=bits)
        named = {str(bit): np.array([key[n] for key in found]) for n, bit in enumerate(bits)}
        return Keyed(_keys(named, layout, found.values()), "nothing")
    if hasattr(given, "join_data"):  # Qiskit's SamplerPubResult.
        given = given.data
    elif hasattr(given, "measurements"):  # Cirq.
        given = given.measurements
    if is_by_register(given):
        return Keyed(_by_register(given, layout), "bits")
    if _is_of_qdk(given):
        return Keyed(_of_qdk(given, layout), "nothing")
    if not hasattr(given, "items"):
        raise InputError(f"{FORMS}, or be the result of an SDK")
    entries = dict(given.items())
    if entries and all(hasattr(value, "num_bits") or getattr(value, "ndim", 0) for value in entries.values()):
        is_of_users = any(name in layout.named() and hasattr(value, "dtype") for name, value in entries.items())
        shots = {name: _shots(value) for name, value in entries.items()}
        return Keyed(_keys(shots, layout), "bits" if is_of_users else "nothing")
    # Qiskit's Counts know their registers, which another tool may have put in another order.
    declared = dict(getattr(given, "creg_sizes", None) or ())
    if HERALD in declared and all(len(key.split()) == len(declared) for key in entries):
        groups = zip(reversed(declared), zip(*map(str.split, entries), strict=True), strict=False)
        named = {name: np.array([list(map(int, reversed(group))) for group in column]) for name, column in groups}
        return Keyed(_keys(named, layout, entries.values()), "nothing")
    if any(isinstance(key, int) or str(key).startswith("0x") for key in entries):
        raise InputError("a number as an outcome does not fit this program; give its bits, or use get_counts()")
    if any(isinstance(key, tuple) for key in entries):
        raise InputError("outcomes that are tuples do not name their bits; with pytket, pass the BackendResult itself")
    return Keyed(entries, "all")


def braket_counts(result: Any, layout: KeyLayout) -> dict[str, int]:
    """A device labels its columns by qubit, in an order of its own."""
    if not layout.measured_qubits:
        raise InputError("this is a result of Braket, and the manifest is not that of a braket target")
    column = {int(qubit): index for index, qubit in enumerate(result.measured_qubits)}
    if missing := [qubit for qubit in layout.measured_qubits if qubit not in column]:
        raise InputError(f"the result has no outcome for qubits {missing}, which the program measures")
    rows = np.asarray(result.measurements, dtype=np.uint8).reshape(-1, len(column))
    return _counted(rows[:, [column[qubit] for qubit in layout.measured_qubits]])


def whole_count(count: Any, of: str) -> int:
    is_whole = isinstance(count, Real) and count % 1 == 0
    if isinstance(count, bool) or not is_whole or count < 0:
        raise InputError(f"the count of {of} is {count!r}; counts must be whole numbers, 0 or more, unquoted")
    if count > MAX_SHOTS:
        raise InputError(f"the count of {of} is past the limit of 10^18")
    return int(count)


def is_by_register(given: Any) -> bool:
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, Mapping) and bool({"count", "registers"} & first.keys())


def _is_of_qdk(given: Any) -> bool:
    """A list of shots, each a tuple of registers, each a list of `Result`."""
    for kind in (list, tuple, list):
        if not (isinstance(given, kind) and given):
            return False
        given = given[0]
    return type(given).__name__ == "Result"


def _of_qdk(shots: Sequence[Any], layout: KeyLayout) -> dict[str, int]:
    sizes = {name: len(columns) for name, columns in layout.declared().items()}
    if any(list(map(len, shot)) != [*sizes.values()] for shot in shots):
        raise InputError(_mismatch(f"registers of {', '.join(str(len(bits)) for bits in shots[0])} bits", layout))
    return _keys({name: [list(map(int, shot[n])) for shot in shots] for n, name in enumerate(sizes)}, layout)


def _by_register(entries: Sequence[Any], layout: KeyLayout) -> dict[str, int]:
    """An outcome may be listed more than once."""
    counts, named = [], dict[str, list[Any]]()
    for number, entry in enumerate(entries, 1):
        if not (isinstance(entry, Mapping) and "count" in entry and isinstance(entry.get("registers"), Mapping)):
            raise InputError(f'entry {number} of the counts needs "count", and "registers" with a list for each name')
        if number > 1 and entry["registers"].keys() != named.keys():
            raise InputError(f"entry {number} of the counts does not have the registers of the first")
        counts.append(whole_count(entry["count"], f"entry {number}"))
        for name, bits in entry["registers"].items():
            if not isinstance(bits, list | tuple | np.ndarray):
                raise InputError(f"entry {number} gives {name} as {bits!r:.40}; give a list of bits, from bit 0")
            named.setdefault(name, []).append(bits)
    return _keys(named, layout, counts)


def _shots(value: Any) -> Array:
    if hasattr(value, "to_bool_array"):  # Qiskit's BitArray, over any draws or values of parameters.
        return np.asarray(value.to_bool_array(order="little")).reshape(-1, value.num_bits)
    return np.asarray(value)


def _keys(named: Mapping[Any, Any], layout: KeyLayout, counts: Iterable[int] | None = None) -> dict[str, int]:
    """`named` has [outcome, bit] for each register, or [outcome] for each bit, such as `site_x_0` or `site_x[0]`."""
    registers, found = layout.declared() | layout.named(), dict[int, Array]()
    for name, values in named.items():
        columns, single = registers.get(name), _ONE_BIT.fullmatch(str(name))
        if columns is None and single:
            columns = registers.get(single[1], ())[int(single[2] or single[3]) :][:1]
        if not columns:
            raise InputError(_mismatch(f"{name!s:.40}", layout))
        if isinstance(values, list) and (widths := set(map(len, values)) - {len(columns)}):
            raise InputError(_mismatch(f"{min(widths)} bits in {name}", layout))
        bits = np.asarray(values, dtype=object if isinstance(values, list) else None)
        if not all(isinstance(bit, Real | np.bool_) and bit in (0, 1) for bit in _distinct(bits)):
            raise InputError(f"the counts have a bit in {name} that is not the number 0 or 1")
        if bits.size != len(bits) * len(columns):
            raise InputError(_mismatch(f"{bits.size // len(bits)} bits in {name}", layout))
        bits = bits.reshape(len(bits), len(columns)).astype(np.uint8)
        found |= zip(columns, bits.T, strict=True)
    lengths = set(map(len, found.values()))
    if lacking := [name for name, own in layout.named().items() if name != SCRATCH and not found.keys() >= {*own}]:
        raise InputError(_mismatch(f"no {lacking[0]}, or only a part of it", layout))
    if len(lengths) > 1:
        raise InputError("the registers of the counts do not all have the same number of shots")
    table = np.zeros((lengths.pop(), sum(layout.widths)), dtype=np.uint8)
    table[:, list(found)] = np.transpose([*found.values()])
    return _counted(table, counts)


def _distinct(bits: Array) -> Iterable[Any]:
    return bits.flat if bits.dtype == object else np.unique(bits)


def _counted(table: Array, counts: Iterable[int] | None = None) -> dict[str, int]:
    keys = (row.tobytes().decode() for row in np.ascontiguousarray(table + ord("0")))
    if counts is None:
        return dict(Counter(keys))
    merged = Counter[str]()
    for key, count in zip(keys, counts, strict=True):
        merged[key] += int(count)
    return dict(merged)


def _mismatch(what: str, layout: KeyLayout) -> str:
    registers = ", ".join(f"{name}[{len(columns)}]" for name, columns in layout.declared().items())
    return (
        f"the counts have {what}, and the registers of this program are {registers}; "
        "use the manifest that was written with the program that ran, and give every register"
    )
