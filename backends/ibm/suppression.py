"""Dynamical decoupling and gate twirling: what they ask of a job, and whether they apply to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.backends.ibm.draws import FEWEST_DRAWS_PER_PROGRAM, draw_length
from qlbm_compiler.backends.ibm.isa import most_circuits_with
from qlbm_compiler.base.limits import MAX_SHOTS
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.cost import total, two_qubit_gates
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.target import Target

_MOST_TWIRLED_GATES = 5000
"""Twirling adds some kilobytes to the request for each gate, and noise leaves no signal long before this many."""


class Suppression(NamedTuple):
    decouples: bool
    twirls: bool
    """Whether the Sampler twirls. It does not if the compiler's own twirls are sent."""
    note: str


def suppressible(target: Target) -> Target:
    """The device without RZZ and feed-forward, which would rule out twirling and decoupling."""
    return replace(target, gates=target.gates - {"rzz"}, feed_forward=False)


def suppression_of(
    circuits: Sequence[Any], requests: Sequence[Sequence[Batch]], is_wanted: bool, untimed: str | None = None
) -> Suppression:
    """For all the programs alike, since their counts are subtracted from one another.

    `untimed` is an instruction of theirs for which the device gives no duration.
    """
    is_dynamic = any("if_else" in circuit.count_ops() for circuit in circuits)
    with_feed_forward = "it does not go with feed-forward (--skip semiclassical-readout removes that)"
    if any(batch.circuits for request in requests for batch in request):
        # These are the compiler's own twirls, which are sent where the Sampler would refuse to make any.
        return Suppression(False, False, f"error suppression: gate twirling; no decoupling, since {with_feed_forward}")
    if not is_wanted:
        return Suppression(False, False, "error suppression: off")
    if is_dynamic:
        return Suppression(False, False, f"error suppression: none; {with_feed_forward}")
    obstacles = {
        "dynamical decoupling": f"no decoupling, since the device gives no duration for {untimed}" if untimed else None,
        "gate twirling": _obstacle_to_twirling(circuits, requests),
    }
    applied = ", ".join(name for name, obstacle in obstacles.items() if obstacle is None) or "none"
    note = "; ".join([f"error suppression: {applied}", *filter(None, obstacles.values())])
    return Suppression(not untimed, obstacles["gate twirling"] is None, note)


def _obstacle_to_twirling(circuits: Sequence[Any], requests: Sequence[Sequence[Batch]]) -> str | None:
    if any("rzz" in circuit.count_ops() for circuit in circuits):
        return "no twirling, since it does not pass through RZZ gates"
    if (gates := max(circuit.num_nonlocal_gates() for circuit in circuits)) > _MOST_TWIRLED_GATES:
        return f"no twirling, since a program has {gates:,} two-qubit gates, and the limit is {_MOST_TWIRLED_GATES:,}"
    for request in requests:
        length = draw_length(request)
        if length > 1 and any(batch.shots < FEWEST_DRAWS_PER_PROGRAM * length for batch in request):
            return "no twirling, since the shots of the recorded tasks do not split into equal draws"
    return None


def limits_on_own_twirls(compiled: Compiled, target: Target) -> SetLimits | None:
    """For a short program with feed-forward; None for any other.

    IBM takes twirled gates outside the conditions, but the Sampler refuses to twirl such a circuit. So the compiler's
    own twirls are sent, as circuits of one job.
    """
    blocks = [block for program in compiled.programs for block in program.program.blocks]
    conditions = total(blocks, lambda op: isinstance(op, Gate) and op.condition is not None)
    if not conditions or total(blocks, two_qubit_gates) > _MOST_TWIRLED_GATES:
        return None
    return SetLimits(most_circuits_with(conditions), target.max_shots or MAX_SHOTS)


def needs_draws(compiled: Compiled) -> bool:
    """Draws serve to twirl, and to share a job. A lone program that cannot be twirled has no use for them."""
    first, *others = compiled.programs
    is_short = total(first.program.blocks, two_qubit_gates) <= _MOST_TWIRLED_GATES
    return bool(others) or (is_short and suppression_of([first.to_qiskit()], [], is_wanted=True).twirls)


def with_gates_apart(circuit: Any) -> Any:
    """Have each two-qubit gate twirled by itself.

    The Sampler would gather them into layers, each as early as it can be, and hold a layer's qubits together. That
    takes qubits out of |0> early and lengthens their waits. It cuts layers at these barriers, and then removes them.
    """
    apart = circuit.copy_empty_like()
    last = ()
    for instruction in circuit.data:
        if len(instruction.qubits) == 2:
            apart.barrier(*dict.fromkeys((*last, *instruction.qubits)))
            last = instruction.qubits
        apart.append(instruction, copy=False)
    return apart


def with_idle_parameter(circuit: Any) -> Any:
    """The Sampler runs a circuit once for each value of a parameter. This one, an Rz on |0>, changes nothing."""
    from qiskit.circuit import Parameter

    swept = circuit.copy_empty_like()
    swept.rz(Parameter("draw"), circuit.data[0].qubits[0])
    return swept.compose(circuit)
