"""Results as pytket and Cirq save them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.named_bits import NamedBits, reading
from qlbm_compiler.readout.outcome_keys import whole_count


def tool_sets(document: Mapping[Any, Any]) -> list[Any] | None:
    """A list of the document's one set of counts, or None if it is from neither tool."""
    if {"qubits", "bits"} <= document.keys() and isinstance(document["bits"], list):
        with reading("pytket's BackendResult.to_dict"):
            return [_of_pytket(document)]
    if document.get("cirq_type") in ("Result", "ResultDict"):
        with reading("a result from cirq.to_json"):
            records = document["records"] if "records" in document else document["measurements"]
            return [NamedBits({name: _cirq_bits(record) for name, record in records.items()})]
    return None


def _of_pytket(document: Mapping[str, Any]) -> NamedBits:
    def rows(outcomes: Mapping[str, Any]) -> Array:
        return np.unpackbits(np.array(outcomes["array"], dtype=np.uint8), axis=1)[:, : outcomes["width"]]

    if "shots" in document:
        table, counts = rows(document["shots"]), None
    else:
        table = np.concatenate([rows(entry["outcome"]) for entry in document["counts"]])
        counts = [whole_count(entry["count"], f"entry {n}") for n, entry in enumerate(document["counts"], 1)]
    columns = zip(document["bits"], table.T, strict=True)
    # pytket adds scratch bits of its own for conditions.
    return NamedBits({f"{name}[{n}]": bits for (name, (n,)), bits in columns if not name.startswith("tk_")}, counts)


def _cirq_bits(record: Mapping[str, Any]) -> Array:
    if not record["binary"]:
        raise ValueError("its outcomes are not bits")
    shape = record["shape"]
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(record["packed_digits"]), dtype=np.uint8))
    return bits[: math.prod(shape)].reshape(shape[0], math.prod(shape[1:]))
