"""Any Qiskit `BackendV2` as a target."""

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.target import DEAD, Target

_ENTANGLERS = ("cz", "ecr", "cx", "rzz", "rxx")
_ONE_QUBIT_SETS = (("rz", "sx"), ("rz", "ry"), ("r",), ("u",))
"""The last of each is the pulse, whose error counts."""
_EXTRA_GATES = {"sx": ("x",), "r": ("rz",)}
"""For a pulse, the other one-qubit gates that are worth having with it."""
_OUR_NAMES = {"r": "prx", "u": "U"}
_CASES_OF_U = ("h", "x", "z", "p", "ry", "rz")
_UNSTATED_QUBITS = 100
"""Assumed for a backend that does not give its size."""

Table = dict[tuple[int, ...], float]


class Instructions:
    """What a Qiskit `Target` offers, and where."""

    def __init__(self, isa: Any) -> None:
        self._isa = isa
        self.names = set(isa.operation_names)
        self.qubits = [(qubit,) for qubit in range(isa.num_qubits or _UNSTATED_QUBITS)]

    @cached_property
    def _shared_couplers(self) -> Any:
        """Aer lists its gates as running on any pair, and keeps its couplers apart."""
        return self._isa.build_coupling_map()

    def is_everywhere(self, name: str) -> bool:
        return None in self._isa[name] and not (name in _ENTANGLERS and self._shared_couplers)

    def table(self, name: str, column: str) -> Table:
        """An instruction's `error` or `duration`, by qubits. It is empty for a two-qubit gate that runs on any pair."""
        entries = self._isa[name] if name in self.names else {}
        if None in entries:
            places = (self._shared_couplers or ()) if name in _ENTANGLERS else self.qubits
            entries = dict.fromkeys(places, entries[None])
        return {qubits: getattr(properties, column, None) or 0.0 for qubits, properties in entries.items() if qubits}

    def typical(self, name: str, column: str) -> float:
        entries = self._isa[name].values() if name in self.names else ()
        return statistics.median([getattr(properties, column, None) or 0.0 for properties in entries] or [0.0])

    def lifetimes(self, kind: str) -> dict[int, float]:
        known = enumerate(self._isa.qubit_properties or ())
        return {qubit: time for qubit, properties in known if (time := getattr(properties, kind, None))}


def usable_gates(isa: Any) -> set[str]:
    """Qiskit's own gates, at any angle that we may ask for. A provider may give one of their names to another."""
    from qiskit.circuit.library import get_standard_gate_name_mapping

    standard = get_standard_gate_name_mapping()
    usable = set()
    for name in set(isa.operation_names).intersection(standard):
        operation = isa.operation_from_name(name)
        angles = [math.pi / 2 if name == "rxx" else 0.3] * len(standard[name].params)
        is_standard = getattr(operation, "base_class", operation) is standard[name].base_class
        if is_standard and isa.instruction_supported(name, parameters=angles or None):
            usable.add(name)
    return usable


def isa_target(isa: Any, name: str, usable: Collection[str]) -> Target:
    """The target of a backend's instructions, less its dead qubits and couplers."""
    offer = Instructions(isa)
    entangler = _entangler(offer, usable)
    singles = next((list(gates) for gates in _ONE_QUBIT_SETS if set(gates) <= set(usable)), None)
    if not (entangler and singles and "measure" in offer.names):
        raise InputError(
            f"{name} offers {', '.join(sorted(offer.names)) or 'nothing'}; a target needs measure, one of Qiskit's "
            f"gates {', '.join(_ENTANGLERS)}, and rz with sx, rz with ry, r or u"
        )
    is_simulator = all(
        offer.is_everywhere(gate) and not offer.typical(gate, "error") for gate in (entangler, *singles, "measure")
    )
    if is_simulator:
        # With no list of qubits, the program keeps its named registers, so the simulator holds no idle qubits.
        simulator = Target(
            name, max_qubits=isa.num_qubits or None, reset="reset" in offer.names, feed_forward="if_else" in offer.names
        )
        if {"u", "cx", *_CASES_OF_U} <= set(usable):
            return simulator
        if singles != ["u"]:
            return replace(simulator, gates=_in_our_names([entangler, *singles]))
    return _device_target(offer, name, usable, entangler, singles)


def _device_target(
    offer: Instructions, name: str, usable: Collection[str], entangler: str, singles: Sequence[str]
) -> Target:
    pulse = singles[-1]
    qubits = _working_qubits(offer, ["measure", *singles])
    if not qubits:
        raise InputError(f"{name} has no qubit on which {', '.join(singles)} and measure all work")
    couplers = _working_couplers(offer, entangler, set(qubits))
    gates = {entangler, *singles, *_extra_gates(offer, usable, pulse, qubits, couplers)}
    readout_errors = offer.table("measure", "error")
    pulse_errors = offer.table(pulse, "error")
    resets = offer.table("reset", "error")
    t1, t2 = offer.lifetimes("t1"), offer.lifetimes("t2")
    return Target(
        name,
        _in_our_names(gates),
        qubits=qubits,
        couplers=None if offer.is_everywhere(entangler) else couplers,
        one_qubit_error=offer.typical(pulse, "error"),
        two_qubit_error=offer.typical(entangler, "error"),
        readout_errors={qubit: readout_errors[qubit,] for qubit in qubits},
        durations={
            _OUR_NAMES.get(one, one): offer.typical(one, "duration") for one in (*sorted(gates), "measure", "reset")
        },
        coherence_time=statistics.median(t2.values()) if t2 else None,
        relaxation_time=statistics.median(t1.values()) if t1 else None,
        relaxation_times=t1,
        coherence_times=t2,
        one_qubit_errors={qubit: pulse_errors[qubit,] for qubit in qubits},
        coupler_durations={(a, b): time for (a, b), time in offer.table(entangler, "duration").items() if time},
        reset=all((qubit,) in resets for qubit in qubits),
        feed_forward="if_else" in offer.names,
    )


def _working_qubits(offer: Instructions, instructions: Sequence[str]) -> tuple[int, ...]:
    errors = [offer.table(name, "error") for name in instructions]
    return tuple(key[0] for key in offer.qubits if all(table.get(key, 1) < DEAD for table in errors))


def _working_couplers(offer: Instructions, entangler: str, qubits: set[int]) -> dict[tuple[int, int], float]:
    errors = offer.table(entangler, "error")
    return {(a, b): error for (a, b), error in errors.items() if error < DEAD and {a, b} <= qubits}


def _extra_gates(
    offer: Instructions, usable: Collection[str], pulse: str, qubits: Sequence[int], pairs: Collection[tuple[int, int]]
) -> list[str]:
    """A gate beyond those needed is taken only if it works everywhere, since any qubit or pair may be asked for it."""

    def works_on(gate: str, places: Collection[tuple[int, ...]]) -> bool:
        errors = offer.table(gate, "error")
        return gate in usable and (offer.is_everywhere(gate) or all(errors.get(key, 1) < DEAD for key in places))

    gates = [gate for gate in _EXTRA_GATES.get(pulse, ()) if works_on(gate, [(qubit,) for qubit in qubits])]
    if pairs and works_on("rzz", pairs):
        gates.append("rzz")
    return gates


def _entangler(offer: Instructions, usable: Collection[str]) -> str | None:
    """A target has one. Where a device has several, each on its own couplers, it is the one that joins most qubits."""

    def reach(gate: str) -> int:
        import networkx

        working = networkx.Graph([pair for pair, error in offer.table(gate, "error").items() if error < DEAD])
        components = networkx.connected_components(working)
        return len(offer.qubits) if offer.is_everywhere(gate) else max(map(len, components), default=0)

    offered = [gate for gate in _ENTANGLERS if gate in usable]
    fixed = [gate for gate in offered if gate not in ("rzz", "rxx")]
    return max(fixed, key=reach) if len(fixed) > 1 else next(iter(offered), None)


def _in_our_names(gates: Collection[str]) -> frozenset[str]:
    return frozenset(_OUR_NAMES.get(gate, gate) for gate in gates)
