"""A target from the capability document that Braket publishes for a device."""

import statistics
from collections.abc import Mapping
from typing import Any

from qlbm_compiler.backends.braket.profiles import (
    IONQ_MAX_GATES,
    PROFILES,
    SIMULATOR_MAX_SHOTS,
    USD_PER_TASK,
    braket_target,
    simulator_target,
)
from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.target import DEAD, Target

_OPENQASM = "braket.ir.openqasm.program"
_PROGRAM_SET = "braket.ir.openqasm.program_set"
_NATIVE = {"prx": "prx", "rz": "rz", "rx": "sx x", "gpi": "gpi", "gpi2": "gpi2", "cz": "cz", "zz": "rzz", "xx": "rxx"}
"""Braket's names and ours. Rigetti's rx takes only quarter and half turns."""
_FIDELITIES = {"1Q": "singleQubitFidelity", "2Q": "twoQubitGateFidelity", "spam": "readoutFidelity"}
_DURATIONS = {"1Q": "singleQubitGateDuration", "2Q": "twoQubitGateDuration", "readout": "readoutDuration"}
_TIMES = {"T1": "T1", "T2": "T2", **_DURATIONS}
"""IonQ's names for its figures, and the standard ones."""


def capability_target(name: str, arn: str, document: Mapping[str, Any]) -> Target:
    if _OPENQASM not in document.get("action", {}):
        raise InputError(f"braket:{name} does not run OpenQASM programs; choose a gate-based device")
    paradigm, service = document["paradigm"], document["service"]
    profile = next((known.target for known in PROFILES.values() if known.arn == arn), None)
    least, most = service["shotsRange"]
    # A document may claim more shots than the service's quota, which the profile has.
    shots = {"min_shots": max(least, 1), "max_shots": min(most, (profile and profile.max_shots) or most)}
    if "nativeGateSet" not in paradigm:
        shots["max_shots"] = min(shots["max_shots"], SIMULATOR_MAX_SHOTS)
        return simulator_target(name, max_qubits=paradigm["qubitCount"], **shots)

    gates = {ours for theirs in paradigm["nativeGateSet"] for ours in _NATIVE.get(theirs.lower(), "").split()}
    calibration, connectivity = _calibration(document), paradigm["connectivity"]
    singles = {int(label): facts for label, facts in (calibration.get("oneQubitProperties") or {}).items()}
    graph = connectivity.get("connectivityGraph") or {}
    pairs = sorted((int(a), int(b)) for a, neighbours in graph.items() for b in neighbours)
    labels = sorted({qubit for pair in pairs for qubit in pair}) or list(range(paradigm["qubitCount"]))

    def error_of(qubit: int, kind: str, device_wide: str) -> float:
        entries = singles.get(qubit, {}).get("oneQubitFidelity", ())
        own = [entry for entry in entries if (entry.get("fidelityType") or {}).get("name", "").endswith(kind)]
        # Gates run side by side, so where a device is benchmarked both ways, the worse figure holds.
        return _error(sorted(own, key=lambda entry: entry["fidelity"]) or calibration.get(device_wide))

    readout = {qubit: error_of(qubit, "READOUT", "readoutFidelity") for qubit in labels}
    pulses = {qubit: error_of(qubit, "RANDOMIZED_BENCHMARKING", "singleQubitFidelity") for qubit in labels}
    qubits = tuple(qubit for qubit in labels if max(readout[qubit], pulses[qubit]) < DEAD)
    measured = {
        frozenset(map(int, pair.split("-"))): _error(facts["twoQubitGateFidelity"])
        for pair, facts in (calibration.get("twoQubitProperties") or {}).items()
    }
    # Where the others are calibrated, a coupler with no calibration is out of service.
    errors = {pair: measured.get(frozenset(pair), 1.0 if measured else 0.0) for pair in pairs}
    couplers = {pair: error for pair, error in errors.items() if error < DEAD and set(pair) <= set(qubits)}
    (t1, typical_t1), (t2, typical_t2) = (_lifetimes(calibration, singles, kind) for kind in ("T1", "T2"))
    # These entries hold an error where the others hold a fidelity.
    flips = {q: [1 - error_of(q, f"ERROR_{way}", "") for way in ("0_TO_1", "1_TO_0")] for q in qubits}
    price = service.get("deviceCost") or {}
    return braket_target(
        name,
        gates,
        qubits=qubits,
        couplers=None if connectivity["fullyConnected"] else couplers,
        one_qubit_error=statistics.median(pulses.values()),
        two_qubit_error=statistics.median(measured.values() or [_error(calibration.get("twoQubitGateFidelity"))]),
        readout_errors=readout,
        durations=_durations(calibration, gates) or (profile.durations if profile else {}),
        coherence_time=typical_t2,
        relaxation_time=typical_t1,
        relaxation_times=t1,
        coherence_times=t2,
        one_qubit_errors=pulses,
        readout_biases={q: (one - zero) / (one + zero) for q, (zero, one) in flips.items() if 0 < zero + one < 1},
        parallel_gates=1 if "/ionq/" in arn else None,
        max_gates=IONQ_MAX_GATES if "/ionq/" in arn else None,
        # IonQ's document does not ask for it, but its users report tasks that failed without.
        measures_every_qubit="/ionq/" in arn or bool(document["action"][_OPENQASM].get("requiresAllQubitsMeasurement")),
        usd_per_task=USD_PER_TASK,
        usd_per_shot=price.get("price") if price.get("unit") == "shot" else None,
        **shots,
    )


def program_set_limits(document: Mapping[str, Any]) -> SetLimits | None:
    """None if the device takes no program sets."""
    if not (action := document["action"].get(_PROGRAM_SET)):
        return None
    return SetLimits(action["maximumExecutables"], action["maximumTotalShots"], action.get("minimumTotalShots") or 1)


def _calibration(document: Mapping[str, Any]) -> dict[str, Any]:
    """The standard figures, with any that only the provider's own section has, as IonQ's one-qubit fidelity."""
    fidelities, times = ((document.get("provider") or {}).get(kind) or {} for kind in ("fidelity", "timing"))
    means = {name: (fidelities.get(key) or {}).get("mean") for key, name in _FIDELITIES.items()}
    return {
        **{name: [{"fidelity": mean}] for name, mean in means.items() if mean},
        **{name: {"value": times[key], "unit": "s"} for key, name in _TIMES.items() if times.get(key)},
        **{name: entry for name, entry in (document.get("standardized") or {}).items() if entry},
    }


def _error(fidelities: Any) -> float:
    return float(1 - fidelities[0]["fidelity"]) if fidelities else 0.0


def _lifetimes(
    calibration: Mapping[str, Any], singles: Mapping[int, Any], kind: str
) -> tuple[dict[int, float], float | None]:
    """Each qubit's own, and a typical one."""
    own = {qubit: _seconds(facts[kind]) for qubit, facts in singles.items() if facts.get(kind)}
    known = [*own.values(), *([_seconds(calibration[kind])] if calibration.get(kind) else [])]
    return own, statistics.median(known) if known else None


def _durations(calibration: Mapping[str, Any], gates: set[str]) -> dict[str, float]:
    sources = {gate: "twoQubitGate" if gate in ("cz", "rzz", "rxx") else "singleQubitGate" for gate in gates - {"rz"}}
    entries = {
        name: calibration.get(f"{source}Duration") for name, source in (sources | {"measure": "readout"}).items()
    }
    return {name: _seconds(entry) for name, entry in entries.items() if entry}


def _seconds(time: Mapping[str, Any]) -> float:
    return float(time["value"] * {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}[time["unit"].lower()])
