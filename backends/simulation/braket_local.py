"""Real shots of the Braket text on Braket's own simulator."""

import warnings

import numpy as np

from qlbm_compiler.backends.braket.counts import result_counts
from qlbm_compiler.backends.simulation.footprint import require_state_vector
from qlbm_compiler.compiled import CompiledProgram
from qlbm_compiler.errors import missing_extra


def braket_counts(compiled: CompiledProgram, shots: int, seed: int | None) -> dict[str, int]:
    try:
        from braket.devices import LocalSimulator
        from braket.ir.openqasm import Program
    except ImportError:
        raise missing_extra("Braket's local simulator", "braket") from None

    require_state_vector(len(compiled.program.qubits()), "Braket's simulator", copies=4)
    # The simulator draws from NumPy's global generator, and takes no seed of its own.
    outer_state = np.random.get_state()
    np.random.seed(np.random.default_rng(seed).integers(2**32))
    try:
        with warnings.catch_warnings(action="ignore"):
            # Its density-matrix simulator gets some verbatim programs wrong.
            result = LocalSimulator("braket_sv").run(Program(source=compiled.qasm()), shots=shots).result()
    finally:
        np.random.set_state(outer_state)
    return result_counts(result, compiled.manifest)
