"""Real shots of the Braket text on Braket's own simulator."""

import warnings
from typing import Any

import numpy as np

from qlbm_compiler.backends.simulation.footprint import require_state_vector
from qlbm_compiler.base.errors import missing_extra
from qlbm_compiler.emit.compiled import CompiledProgram


def braket_result(compiled: CompiledProgram, shots: int, seed: int | None) -> Any:
    require_state_vector(len(compiled.program.qubits()), "Braket's simulator", copies=4)
    return run_locally(compiled.qasm(), shots, seed)


def run_locally(text: str, shots: int, seed: int | None) -> Any:
    """Use the state-vector simulator, since the density-matrix one gets some verbatim programs wrong."""
    try:
        from braket.default_simulator import StateVectorSimulator
        from braket.devices import LocalSimulator
        from braket.ir.openqasm import Program
    except ImportError:
        raise missing_extra("Braket's local simulator", "braket") from None

    class Seeded(StateVectorSimulator):  # type: ignore[misc]
        def initialize_simulation(self, **settings: Any) -> Any:
            simulation = super().initialize_simulation(**settings)
            simulation._rng_generator = np.random.default_rng(seed)  # It has no public way to take a seed.
            return simulation

    with warnings.catch_warnings(action="ignore"):
        return LocalSimulator(Seeded()).run(Program(source=text), shots=shots).result()
