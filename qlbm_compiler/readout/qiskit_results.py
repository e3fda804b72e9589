"""Results as Qiskit and IBM Quantum save them. They are read without the SDKs, whose decoders trust their input."""

import base64
import io
import math
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.named_bits import NamedBits, bits_of, inflated, reading
from qlbm_compiler.readout.outcome_keys import whole_count

_FLIPS = "measurement_flips."
"""With this before a register's name, an array holds the bits that measurement twirling has flipped."""
_NOT_OUTCOMES = ("pauli_signs",)


def qiskit_sets(document: Mapping[Any, Any]) -> list[Any] | None:
    """A set of counts for each circuit, or None if the document is of another kind."""
    if document.get("__type__") in ("PrimitiveResult", "SamplerPubResult", "PubResult", "DataBin", "Result"):
        with reading("a result from IBM's RuntimeEncoder"):
            return _of_runtime_encoder(document)
    if {"quasi_dists", "quasi_dist"} & document.keys():
        raise InputError("these are quasi-probabilities, and decoding needs counts; run the circuits with SamplerV2")
    if _has_list_of(document, "data", "results"):
        with reading("a result of IBM's Executor"):
            return [_of_executor(item["results"]) for item in document["data"]]
    if _has_list_of(document, "results", "data"):
        with reading("a result of Qiskit or of IBM's Sampler"):
            return [_of_circuit(entry, number) for number, entry in enumerate(document["results"], 1)]
    if document and all(map(_is_register, document.values())):
        with reading("the registers of a Sampler's result"):
            return [_of_registers(document)]
    if isinstance(document.get("data"), Mapping) and "header" in document:
        with reading("a result of Qiskit"):
            return [_of_circuit(document, 1)]
    return None


def unflipped(arrays: Mapping[str, Array]) -> NamedBits:
    """Undo measurement twirling in the Executor's arrays for one circuit, each indexed [..., shot, bit]."""
    registers = {name: bits for name, bits in arrays.items() if not name.startswith((_FLIPS, *_NOT_OUTCOMES))}
    for name, bits in registers.items():
        if _FLIPS + name in arrays:
            registers[name] = bits ^ arrays[_FLIPS + name]
    return NamedBits({name: bits.reshape(-1, bits.shape[-1]) for name, bits in registers.items()})


def _has_list_of(document: Mapping[Any, Any], name: str, inner: str) -> bool:
    """Whether `name` is a list of objects that each have an object `inner`."""
    entries = document.get(name)
    if not (isinstance(entries, list) and entries):
        return False
    return all(isinstance(entry, Mapping) and isinstance(entry.get(inner), Mapping) for entry in entries)


def _is_register(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return False
    return value.get("__type__") == "BitArray" or ("samples" in value and value.keys() <= {"samples", "num_bits"})


def _of_runtime_encoder(typed: Mapping[str, Any]) -> list[Any]:
    kind, value = typed["__type__"], typed["__value__"]
    if kind == "Result":
        return [_of_circuit(entry, number) for number, entry in enumerate(value["results"], 1)]
    if kind == "PrimitiveResult":
        return [one for pub in value["pub_results"] for one in _of_runtime_encoder(pub)]
    if kind == "DataBin":
        return [_of_registers(value["fields"])]
    return _of_runtime_encoder(value["data"])


def _of_circuit(entry: Mapping[str, Any], number: int) -> Any:
    """One entry of `results`, from `Result.to_dict` or from the Sampler's REST interface."""
    data = entry["data"]
    if data.get("__type__") == "DataBin":
        return _of_registers(data["__value__"]["fields"])
    if not {"counts", "memory"} & data.keys():
        if entry.get("success") is False or not data:
            raise InputError(f"circuit {number} of the result has no counts: {entry.get('status') or 'it is empty'}")
        return _of_registers(data)
    counts = data["counts"] if "counts" in data else Counter(data["memory"])
    sizes = dict((entry.get("header") or {}).get("creg_sizes") or ())
    if HERALD not in sizes:
        return counts
    bits = bits_of(list(map(_number, counts)), sum(sizes.values()))
    registers = {}
    start = 0
    for name, size in sizes.items():
        registers[name] = bits[:, start : start + size]
        start += size
    return NamedBits(registers, [whole_count(count, repr(key)) for key, count in counts.items()])


def _of_registers(fields: Mapping[str, Any]) -> NamedBits:
    if not all(map(_is_register, fields.values())):
        names = ", ".join(name for name, value in fields.items() if not _is_register(value))
        raise InputError(f"the result has {names:.80} in place of measured bits; run the circuits with a Sampler")
    registers = {name: _samples(one) if "samples" in one else _bit_array(one) for name, one in fields.items()}
    return NamedBits(registers, is_trimmed=any("samples" in one and "num_bits" not in one for one in fields.values()))


def _samples(register: Mapping[str, Any]) -> Array:
    """A number for each shot, in nested lists if the circuit ran with several values of its parameters."""
    numbers = list(map(_number, np.ravel(register["samples"]).tolist()))
    return bits_of(numbers, register.get("num_bits") or max(numbers, default=0).bit_length() or 1)


def _number(outcome: str) -> int:
    return int(outcome, 16) if outcome.lower().startswith("0x") else int(outcome.replace(" ", ""), 2)


def _bit_array(typed: Mapping[str, Any]) -> Array:
    """Each shot is a big-endian number, in whole bytes."""
    value = typed["__value__"]
    packed = _npy_bytes(inflated(value["array"]["__value__"]))
    if packed.shape[-1] != (value["num_bits"] + 7) // 8:
        raise ValueError("a register does not have the bits that it states")
    bits = np.unpackbits(packed.reshape(-1, packed.shape[-1])[:, ::-1], axis=1, bitorder="little")
    return bits[:, : value["num_bits"]]


def _npy_bytes(data: bytes) -> Array:
    """An array of bytes in NumPy's format. `np.load` would allocate whatever size its header declares."""
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array is in an unknown version of NumPy's format")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype != np.uint8:
        raise ValueError(f"a register holds {dtype}, not bits")
    return np.frombuffer(stream.read(), dtype=np.uint8).reshape(shape, order="F" if is_fortran else "C")


def _of_executor(tensors: Mapping[str, Any]) -> NamedBits:
    return unflipped({name: _tensor(one) for name, one in tensors.items() if name not in _NOT_OUTCOMES})


def _tensor(tensor: Mapping[str, Any]) -> Array:
    """Packed bits, which later versions of the schema compress."""
    if tensor["dtype"] != "bool":
        raise ValueError(f"a register holds {tensor['dtype']}, not bits")
    size = math.prod(tensor["shape"])
    try:
        data = inflated(tensor["data"])
    except (zlib.error, ValueError):
        data = base64.b64decode(tensor["data"])
    if len(data) != (size + 7) // 8:
        raise ValueError("a register does not have the shape that it states")
    return np.unpackbits(np.frombuffer(data, dtype=np.uint8), bitorder="little")[:size].reshape(tensor["shape"])
