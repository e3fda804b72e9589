"""IBM backends as targets."""

import warnings
from dataclasses import replace
from functools import cache
from typing import Any

from qlbm_compiler.backends.ibm.snapshots import stored_backend
from qlbm_compiler.backends.qiskit_backend import Instructions, isa_target
from qlbm_compiler.base.errors import missing_extra
from qlbm_compiler.ir.target import DEAD, Target

SNAPSHOTS = ("aachen", "berlin", "boston", "fez", "kingston", "marrakesh", "miami", "nighthawk", "pittsburgh")
"""The fake backends of qiskit-ibm-runtime that stand for current devices."""
FEED_FORWARD_SECONDS = 600e-9
"""Assumed, since no backend reports it."""


@cache
def snapshot_backend(name: str) -> Any:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise missing_extra(f"the target ibm:{name}", "ibm") from None
    with warnings.catch_warnings(action="ignore"):  # One snapshot warns that its numbers are not typical.
        return getattr(fake_provider, f"Fake{name.title()}")()


@cache
def snapshot_target(name: str) -> Target:
    return backend_target(stored_backend(name) or snapshot_backend(name), name)


def backend_target(backend: Any, name: str) -> Target:
    """The target of a live or a fake backend, less its dead qubits and couplers."""
    offer = Instructions(backend.target)
    target = isa_target(backend.target, f"ibm:{name}", offer.names)
    durations = {**target.durations, "feed_forward": FEED_FORWARD_SECONDS}
    if "measure_2" in offer.names:
        durations["mid_circuit_measure"] = offer.typical("measure_2", "duration")
    return replace(
        target,
        durations=durations,
        max_two_qubit_gates=5_000_000,
        max_shots=10_000_000,
        max_seconds=3 * 3600,
        seconds_per_task=2.0,
        seconds_between_shots=getattr(backend.configuration(), "default_rep_delay", None) or 250e-6,
        mid_circuit_errors={key[0]: e for key, e in offer.table("measure_2", "error").items() if 0 < e < DEAD},
        readout_biases=_readout_biases(backend.properties(), target.qubits or ()),
    )


def _readout_biases(properties: Any, qubits: tuple[int, ...]) -> dict[int, float]:
    if not properties:
        return {}
    biases = {}
    for qubit in qubits:
        facts = properties.qubit_property(qubit)
        one, zero = (facts.get(name, [0])[0] for name in ("prob_meas0_prep1", "prob_meas1_prep0"))
        if one + zero:
            biases[qubit] = (one - zero) / (one + zero)
    return biases
