"""Quantinuum's machines, for compiling, counting and rehearsing. docs/noise.md says which figures are published."""

from qlbm_compiler.ir.target import Target

_LAYER_SECONDS = 55e-3
"""To pair all of a machine's ions anew and gate them. Published for Helios, and assumed for H2."""
_BATCHES = 7
"""Such a layer goes through the gate zones in this many turns. A layer of a few gates is taken to need one."""


def _machine(name: str, size: int, one_qubit: float, two_qubit: float, readout: float, memory: float) -> Target:
    return Target(
        f"quantinuum:{name}",
        frozenset({"prx", "rz", "rzz"}),
        qubits=tuple(range(size)),
        one_qubit_error=one_qubit,
        two_qubit_error=two_qubit,
        readout_errors=dict.fromkeys(range(size), readout),
        durations={"transport": _LAYER_SECONDS / _BATCHES, "rzz": 70e-6, "measure": 1e-3, "reset": 1e-3},
        # The memory error of a full layer is taken as dephasing, whose average infidelity is t / 3 T2.
        coherence_time=_LAYER_SECONDS / (3 * memory),
        parallel_gates=size // (2 * _BATCHES),
    )


MACHINES = {
    "h2": _machine("h2", 56, one_qubit=7e-5, two_qubit=1.3e-3, readout=1.33e-3, memory=5.3e-4),
    "helios": _machine("helios", 98, one_qubit=2.5e-5, two_qubit=7.9e-4, readout=3.3e-4, memory=5e-4),
}
