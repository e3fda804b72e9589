"""Counts as other tools give them, turned into the keys of a manifest. No SDK is imported to tell which it is."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.braket_results import BraketResult
from qlbm_compiler.readout.manifest import SCRATCH, KeyLayout
from qlbm_compiler.readout.named_bits import NamedBits
from qlbm_compiler.readout.outcome_keys import whole_count, with_whole_keys

FORMS = (
    'counts must map each outcome to its count, as in {"0110": 12}, be a list like '
    '[{"count": 12, "registers": {"herald": [0, 0], "site_x": [1, 0]}}], or be a result as its service or SDK gives it'
)
_ONE_BIT = re.compile(r"(\w+?)(?:_(\d+)|\[(\d+)\])")


Doubt = Literal["all", "bits", "nothing"]
"""How much of the bit order is uncertain: all of it, only the order of the bits within each register, or nothing."""


class Keyed(NamedTuple):
    """Counts by keys of the manifest's width, and how sure the order of their bits is."""

    counts: Mapping[Any, Any]
    in_doubt: Doubt


def keyed(given: Any, layout: KeyLayout) -> Keyed:
    """One set of counts, in any form that `sets_of_counts` returns."""
    if isinstance(given, BraketResult):
        return Keyed(given.counts(layout), "nothing")
    if isinstance(given, NamedBits):
        return Keyed(_keys(_untrimmed(given, layout), layout, given.counts), "nothing")
    if hasattr(given, "get_bitlist"):
        return Keyed(_of_pytket(given, layout), "nothing")
    if hasattr(given, "join_data"):  # Qiskit's SamplerPubResult.
        given = given.data
    elif hasattr(given, "measurements"):  # Cirq.
        given = given.measurements
    if is_by_register(given):
        return Keyed(_by_register(given, layout), "bits")
    if is_of_qdk(given):
        return Keyed(_of_qdk(given, layout), "nothing")
    if not hasattr(given, "items"):
        raise InputError(f"found a {type(given).__name__} in place of counts; {FORMS}")
    return _of_mapping(given, layout)


def holds_shots(value: Any) -> bool:
    """Whether it is an array with a row for each shot: NumPy's, or Qiskit's BitArray."""
    return hasattr(value, "num_bits") or bool(getattr(value, "ndim", 0))


def _of_mapping(given: Any, layout: KeyLayout) -> Keyed:
    """It maps either names to arrays of shots, or outcomes to counts."""
    entries = dict(given.items())
    if entries and all(map(holds_shots, entries.values())):
        # Plain arrays of whole registers may have been made by hand, with the bits in either order.
        is_handmade = any(name in layout.named() and hasattr(value, "dtype") for name, value in entries.items())
        shots = {name: _shots(value) for name, value in entries.items()}
        return Keyed(_keys(shots, layout), "bits" if is_handmade else "nothing")
    # Qiskit's Counts know their registers, which another tool may have put in another order.
    declared = dict(getattr(given, "creg_sizes", None) or ())
    if HERALD in declared and all(len(key.split()) == len(declared) for key in entries):
        return Keyed(_of_qiskit_counts(entries, list(declared), layout), "nothing")
    return Keyed(with_whole_keys(entries, layout), "all")


def _of_qiskit_counts(counts: Mapping[str, int], registers: list[str], layout: KeyLayout) -> dict[str, int]:
    groups = zip(reversed(registers), zip(*map(str.split, counts), strict=True), strict=False)
    named = {name: np.array([list(map(int, reversed(group))) for group in column]) for name, column in groups}
    return _keys(named, layout, counts.values())


def _of_pytket(result: Any, layout: KeyLayout) -> dict[str, int]:
    bits = [bit for bit in result.get_bitlist() if not bit.reg_name.startswith("tk_")]  # Those are its scratch bits.
    counts = result.get_counts(cbits=bits)
    named = {str(bit): np.array([key[n] for key in counts]) for n, bit in enumerate(bits)}
    return _keys(named, layout, counts.values())


def _untrimmed(given: NamedBits, layout: KeyLayout) -> Mapping[str, Array]:
    if not given.is_trimmed:
        return given.registers
    widths = {name: len(columns) for name, columns in layout.declared().items()}
    return {
        name: np.pad(bits, ((0, 0), (0, max(widths.get(name, 0) - bits.shape[1], 0))))
        for name, bits in given.registers.items()
    }


def is_by_register(given: Any) -> bool:
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, Mapping) and bool({"count", "registers"} & first.keys())


def is_of_qdk(given: Any) -> bool:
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
    counts = []
    named: dict[str, list[Any]] = {}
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
    registers = layout.declared() | layout.named()
    found: dict[int, Array] = {}
    for name, values in named.items():
        columns = _columns_of(name, registers)
        if not columns:
            raise InputError(_mismatch(f"{name!s:.40}", layout))
        found |= zip(columns, _checked_bits(name, values, len(columns), layout).T, strict=True)
    lengths = set(map(len, found.values()))
    if lacking := [name for name, own in layout.named().items() if name != SCRATCH and not found.keys() >= {*own}]:
        raise InputError(_mismatch(f"no {lacking[0]}, or only a part of it", layout))
    if len(lengths) > 1:
        raise InputError("the registers of the counts do not all have the same number of shots")
    table = np.zeros((lengths.pop(), sum(layout.widths)), dtype=np.uint8)
    table[:, list(found)] = np.transpose([*found.values()])
    return _counted(table, counts)


def _columns_of(name: Any, registers: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The columns of a register, or the one column of a single bit. There are none for an unknown name."""
    if name in registers:
        return registers[name]
    if single := _ONE_BIT.fullmatch(str(name)):
        place = int(single[2] or single[3])
        return registers.get(single[1], ())[place : place + 1]
    return ()


def _checked_bits(name: Any, values: Any, width: int, layout: KeyLayout) -> Array:
    """The values of one register or bit, as a table [outcome, bit] of zeros and ones."""
    if isinstance(values, list) and (wrong_widths := set(map(len, values)) - {width}):
        raise InputError(_mismatch(f"{min(wrong_widths)} bits in {name}", layout))
    bits = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if not all(isinstance(bit, Real | np.bool_) and bit in (0, 1) for bit in _distinct(bits)):
        raise InputError(f"the counts have a bit in {name} that is not the number 0 or 1")
    if bits.size != len(bits) * width:
        raise InputError(_mismatch(f"{bits.size // len(bits)} bits in {name}", layout))
    return bits.reshape(len(bits), width).astype(np.uint8)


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
