"""Braket's measurement rows as counts."""

from collections import Counter
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.readout.manifest import Manifest


def result_counts(result: Any, manifest: Manifest) -> dict[str, int]:
    """Counts keyed by the program's bit array. A device labels its columns by qubit, in an order of its own."""
    column = {int(qubit): index for index, qubit in enumerate(result.measured_qubits)}
    if missing := [qubit for qubit in manifest.keys.measured_qubits if qubit not in column]:
        raise QlbmError(f"the result has no outcome for qubits {missing}, which the program measures")
    rows = np.asarray(result.measurements, dtype=np.uint8).reshape(-1, len(column))
    characters = rows[:, [column[qubit] for qubit in manifest.keys.measured_qubits]] + ord("0")
    return dict(Counter(row.tobytes().decode() for row in characters))
