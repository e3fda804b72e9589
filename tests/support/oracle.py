"""A plain gate-by-gate simulator of Qiskit circuits, sharing no code with the package's engines."""

from collections import defaultdict

import numpy as np
from qiskit_qasm3_import import convert

from qlbm_compiler import decode
from qlbm_compiler.io.qasm_syntax import syntax_tree


class _Vector:
    """A tensor with one axis for each qubit that is not known to be zero, and for each measured bit."""

    def __init__(self):
        self.tensor, self.axes = np.ones((), dtype=complex), []

    def apply(self, matrix, wires):
        for wire in wires:
            if wire not in self.axes:
                self.tensor = np.stack([self.tensor, np.zeros_like(self.tensor)])
                self.axes.insert(0, wire)
        front = list(reversed(wires))
        moved = np.moveaxis(self.tensor, [self.axes.index(wire) for wire in front], range(len(front)))
        self.tensor = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        self.axes = front + [wire for wire in self.axes if wire not in wires]

    def keep_zero(self, wire):
        if wire in self.axes:
            self.tensor = self.tensor.take(0, self.axes.index(wire))
            self.axes.remove(wire)


def _product(gates, wires):
    """The matrix of a run of gates: the identity, with the gates applied to its row indices."""
    product, rows = _Vector(), wires[::-1]
    product.tensor, product.axes = np.eye(2 ** len(rows)).reshape([2] * len(rows) + [-1]), [*rows, "column"]
    for matrix, on in gates:
        product.apply(matrix, on)
    return product.tensor.transpose([product.axes.index(axis) for axis in (*rows, "column")]).reshape(
        2 ** len(rows), -1
    )


def accepted_probabilities(circuit):
    """The probability of each outcome whose `herald` is all zeros, by Qiskit's count key."""
    vector = _Vector()
    heralds = set(next(register for register in circuit.cregs if register.name == "herald"))
    unreset, waiting, busy = set(), [], {}

    def catch_up():
        """Gates on a few wires are multiplied first, because each sweep of a wide state is slow."""
        if waiting:
            vector.apply(_product(waiting, list(busy)), list(busy))
        waiting.clear()
        busy.clear()

    def run(body, wire, control=None):
        for instruction in body.data:
            operation, qubits = instruction.operation, [wire[qubit] for qubit in instruction.qubits]
            if operation.name in ("barrier", "delay"):
                continue
            if operation.name.startswith(("reset", "measure")):
                catch_up()
            if operation.name.startswith("reset"):
                assert qubits[0] not in vector.axes, "only a herald is ever reset"
                unreset.discard(qubits[0])
                continue
            if operation.name in ("if_else", "for_loop"):
                (block,) = operation.blocks
                outer = [*qubits, *(wire[bit] for bit in instruction.clbits)]
                inner = dict(zip([*block.qubits, *block.clbits], outer, strict=True))
                if operation.name == "for_loop":
                    for _ in operation.params[0]:
                        run(block, inner)
                elif (bit := wire[operation.condition[0]]) in heralds:
                    assert not operation.condition[1]
                    run(block, inner)
                else:
                    assert operation.condition[1]
                    run(block, inner, bit)
            elif operation.name.startswith("measure"):
                assert qubits[0] not in unreset, "a qubit is measured twice with no reset"
                unreset.add(qubits[0])
                if (bit := wire[instruction.clbits[0]]) in heralds:
                    vector.keep_zero(qubits[0])
                else:
                    vector.apply(np.eye(2), qubits)
                    vector.axes[0] = bit
            elif instruction.is_standard_gate():
                matrix = instruction.matrix
                if control:
                    matrix = np.kron(np.diag([1, 0]), np.eye(len(matrix))) + np.kron(np.diag([0, 1]), matrix)
                    qubits.append(control)
                if len({*busy, *qubits}) > 5:
                    catch_up()
                waiting.append((matrix, qubits))
                busy.update(dict.fromkeys(qubits))
            else:
                run(operation.definition, dict(zip(operation.definition.qubits, qubits, strict=True)), control)

    run(circuit, {bit: bit for bit in (*circuit.qubits, *circuit.clbits)})
    catch_up()
    probabilities = defaultdict(float)
    squares = np.abs(vector.tensor) ** 2
    for index in np.argwhere(squares > 1e-30):
        value = dict(zip(vector.axes, index, strict=True))
        key = " ".join("".join(str(value.get(bit, 0)) for bit in register[::-1]) for register in circuit.cregs[::-1])
        probabilities[key] += squares[tuple(index)]
    return probabilities


def with_rejections(probabilities):
    """All outcomes, with the rejected share under one key whose last herald is set."""
    rejected = next(iter(probabilities))[:-1] + "1"
    return {**probabilities, rejected: max(1 - sum(probabilities.values()), 0)}


def exact_counts(circuit):
    return {key: round(p * 1e18) for key, p in with_rejections(accepted_probabilities(circuit)).items()}


def decoded_text(compiled):
    """The result of loading the program's OpenQASM in Qiskit, simulating it here, and decoding the counts."""
    return decode(compiled.manifest, exact_counts(convert(syntax_tree(compiled.qasm()))))
