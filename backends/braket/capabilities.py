"""A target from the capability document that Braket publishes for a device."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    profile = next((known.target for known in PROFILES.values() if known.arn == arn), None)
    least, most = document["service"]["shotsRange"]
    least = max(least, 1)
    # A document may claim more shots than the service's quota, which the profile has.
    if profile and profile.max_shots:
        most = min(most, profile.max_shots)
    if "nativeGateSet" not in document["paradigm"]:
        qubits = document["paradigm"]["qubitCount"]
        return simulator_target(name, max_qubits=qubits, min_shots=least, max_shots=min(most, SIMULATOR_MAX_SHOTS))
    qpu = _qpu_target(name, document, is_ionq="/ionq/" in arn)
    durations = profile.durations if profile and not qpu.durations else qpu.durations
    return replace(qpu, durations=durations, min_shots=least, max_shots=most)


def _qpu_target(name: str, document: Mapping[str, Any], is_ionq: bool) -> Target:
    paradigm = document["paradigm"]
    gates = {ours for theirs in paradigm["nativeGateSet"] for ours in _NATIVE.get(theirs.lower(), "").split()}
    labels, pairs = _graph(paradigm)
    calibration = _PublishedFigures(document)
    readout_errors = calibration.errors(labels, "READOUT", "readoutFidelity")
    pulse_errors = calibration.errors(labels, "RANDOMIZED_BENCHMARKING", "singleQubitFidelity")
    qubits = tuple(qubit for qubit in labels if max(readout_errors[qubit], pulse_errors[qubit]) < DEAD)
    price = document["service"].get("deviceCost") or {}
    return braket_target(
        name,
        gates,
        qubits=qubits,
        couplers=None if paradigm["connectivity"]["fullyConnected"] else calibration.working_couplers(pairs, qubits),
        one_qubit_error=statistics.median(pulse_errors.values()),
        two_qubit_error=calibration.typical_two_qubit_error(),
        readout_errors=readout_errors,
        durations=calibration.durations(gates),
        coherence_time=calibration.typical_lifetime("T2"),
        relaxation_time=calibration.typical_lifetime("T1"),
        relaxation_times=calibration.lifetimes("T1"),
        coherence_times=calibration.lifetimes("T2"),
        one_qubit_errors=pulse_errors,
        readout_biases=calibration.readout_biases(qubits),
        parallel_gates=1 if is_ionq else None,
        max_gates=IONQ_MAX_GATES if is_ionq else None,
        # IonQ's document does not ask for it, but its users report tasks that failed without.
        measures_every_qubit=is_ionq or bool(document["action"][_OPENQASM].get("requiresAllQubitsMeasurement")),
        usd_per_task=USD_PER_TASK,
        usd_per_shot=price.get("price") if price.get("unit") == "shot" else None,
    )


def _graph(paradigm: Mapping[str, Any]) -> tuple[list[int], list[tuple[int, int]]]:
    """The labels of the qubits, and the pairs that are listed as coupled."""
    graph = paradigm["connectivity"].get("connectivityGraph") or {}
    pairs = sorted((int(a), int(b)) for a, neighbours in graph.items() for b in neighbours)
    labels = sorted({qubit for pair in pairs for qubit in pair}) or list(range(paradigm["qubitCount"]))
    return labels, pairs


def program_set_limits(document: Mapping[str, Any]) -> SetLimits | None:
    """None if the device takes no program sets."""
    if not (action := document["action"].get(_PROGRAM_SET)):
        return None
    return SetLimits(action["maximumExecutables"], action["maximumTotalShots"], action.get("minimumTotalShots") or 1)


class _PublishedFigures:
    """The errors and times in a document, which gives each by qubit, by pair, or for the whole device."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._figures = figures = _standard_figures(document)
        self._by_qubit = {int(label): own for label, own in (figures.get("oneQubitProperties") or {}).items()}
        self._pair_errors = {
            frozenset(map(int, pair.split("-"))): _error(own["twoQubitGateFidelity"])
            for pair, own in (figures.get("twoQubitProperties") or {}).items()
        }

    def errors(self, qubits: Sequence[int], kind: str, device_wide: str = "") -> dict[int, float]:
        """From each qubit's own fidelity of this kind, or else from the device's figure of the other name."""
        errors = {}
        for qubit in qubits:
            entries = self._by_qubit.get(qubit, {}).get("oneQubitFidelity", ())
            own = [entry for entry in entries if (entry.get("fidelityType") or {}).get("name", "").endswith(kind)]
            # Gates run side by side, so where a device is benchmarked both ways, the worse figure holds.
            errors[qubit] = _error(sorted(own, key=lambda entry: entry["fidelity"]) or self._figures.get(device_wide))
        return errors

    def readout_biases(self, qubits: Sequence[int]) -> dict[int, float]:
        up, down = self.errors(qubits, "ERROR_0_TO_1"), self.errors(qubits, "ERROR_1_TO_0")
        biases = {}
        for qubit in qubits:
            # These entries hold an error where the others hold a fidelity.
            zero, one = 1 - up[qubit], 1 - down[qubit]
            if 0 < zero + one < 1:
                biases[qubit] = (one - zero) / (one + zero)
        return biases

    def working_couplers(self, pairs: Sequence[tuple[int, int]], qubits: Sequence[int]) -> dict[tuple[int, int], float]:
        # Where the others are calibrated, a coupler with no calibration is out of service.
        default = 1.0 if self._pair_errors else 0.0
        errors = {pair: self._pair_errors.get(frozenset(pair), default) for pair in pairs}
        return {pair: error for pair, error in errors.items() if error < DEAD and set(pair) <= set(qubits)}

    def typical_two_qubit_error(self) -> float:
        if self._pair_errors:
            return statistics.median(self._pair_errors.values())
        return _error(self._figures.get("twoQubitGateFidelity"))

    def lifetimes(self, kind: str) -> dict[int, float]:
        return {qubit: _seconds(own[kind]) for qubit, own in self._by_qubit.items() if own.get(kind)}

    def typical_lifetime(self, kind: str) -> float | None:
        known = list(self.lifetimes(kind).values())
        if self._figures.get(kind):
            known.append(_seconds(self._figures[kind]))
        return statistics.median(known) if known else None

    def durations(self, gates: set[str]) -> dict[str, float]:
        kinds = {gate: "2Q" if gate in ("cz", "rzz", "rxx") else "1Q" for gate in gates - {"rz"}}
        kinds["measure"] = "readout"
        entries = {name: self._figures.get(_DURATIONS[kind]) for name, kind in kinds.items()}
        return {name: _seconds(entry) for name, entry in entries.items() if entry}


def _standard_figures(document: Mapping[str, Any]) -> dict[str, Any]:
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


def _seconds(time: Mapping[str, Any]) -> float:
    return float(time["value"] * {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}[time["unit"].lower()])
