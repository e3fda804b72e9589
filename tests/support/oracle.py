"""What a program computes, found with none of the package's code: from its text, or from a Qiskit circuit."""

import json
from collections import defaultdict

import numpy as np

from tests.support.matrices import controlled
from tests.support.reader import read
from tests.support.readout import fields, named_bits
from tests.support.simulator import Gate, Measure, Reset, run


def text_fields(text, manifest_json, budget=np.inf):
    """Read the OpenQASM, simulate it, and decode the outcomes."""
    listing, manifest = read(text), json.loads(manifest_json)
    results, heralds = named_bits(listing, manifest)
    return fields(run(listing.operations, heralds, budget), results, manifest)


def decoded_text(compiled):
    return text_fields(compiled.qasm(), json.dumps(compiled.manifest.to_dict()))


def accepted_probabilities(circuit):
    """The probability of each outcome whose `herald` is all zeros, by Qiskit's count key."""
    number = {wire: index for index, wire in enumerate((*circuit.qubits, *circuit.clbits))}
    heralds = {number[bit] for register in circuit.cregs if register.name == "herald" for bit in register}
    samples, probabilities = run(list(_operations(circuit, number)), heralds), defaultdict(float)
    for row, probability in enumerate(samples.probabilities):
        value = {bit: values[row] for bit, values in samples.bits.items()}
        groups = ("".join(str(value.get(number[bit], 0)) for bit in register[::-1]) for register in circuit.cregs[::-1])
        probabilities[" ".join(groups)] += probability
    return probabilities


def _operations(circuit, wire):
    for instruction in circuit.data:
        operation, qubits = instruction.operation, tuple(wire[qubit] for qubit in instruction.qubits)
        bits = [wire[bit] for bit in instruction.clbits]
        if operation.name.startswith("reset"):
            yield Reset(*qubits)
        elif operation.name.startswith("measure"):
            yield Measure(*qubits, *bits)
        elif instruction.is_standard_gate():
            yield Gate("matrix", qubits, (instruction.matrix,), np.asarray)
        elif operation.name not in ("barrier", "delay"):
            (body,) = operation.blocks if instruction.is_control_flow() else [operation.definition]
            inner = list(_operations(body, dict(zip([*body.qubits, *body.clbits], [*qubits, *bits], strict=True))))
            if operation.name != "if_else":
                yield from inner * (len(operation.params[0]) if operation.name == "for_loop" else 1)
            elif operation.condition[1]:
                bit = wire[operation.condition[0]]
                yield from (Gate("if", (bit, *gate.wires), (gate.matrix(),), controlled) for gate in inner)
            else:
                (measure,) = inner
                yield measure._replace(guarded=measure.bit == wire[operation.condition[0]])


def with_rejections(probabilities):
    """All outcomes, with the rejected share under one key whose last herald is set."""
    rejected = next(iter(probabilities))[:-1] + "1"
    return {**probabilities, rejected: max(1 - sum(probabilities.values()), 0)}


def exact_counts(circuit):
    return {key: round(p * 1e18) for key, p in with_rejections(accepted_probabilities(circuit)).items()}
