"""A reader of the OpenQASM 3 that the compiler writes, in both dialects. It refuses any unknown statement."""

import re
from typing import NamedTuple

from tests.support.matrices import BRAKET, STANDARD, controlled
from tests.support.simulator import Gate, Measure, Reset

_IGNORED = re.compile(r"//[^\n]*|/\*.*?\*/|^#pragma braket verbatim$", re.M | re.S)
_STATEMENT = re.compile(r"\s*([^;{}]*)([;{}])")
_CALL = re.compile(r"(\w+)(?:\(([^()]*)\))? (.+)")
_OPERAND = re.compile(r"(\w+)\[(\d+)(?::(\d+))?\]")


class Listing(NamedTuple):
    operations: list
    """With loops unrolled and defined gates expanded. Qubits and bits are named as in the text, such as `c1[0]`."""
    bit_registers: dict
    """The size of each, in the order of declaration."""
    is_braket: bool


def read(text):
    text = _IGNORED.sub("", text)
    assert text.rstrip()[-1] in ";}", "the text ends inside a statement"
    version, *statements = _nested(text)
    assert version == "OPENQASM 3.0", "the text does not begin with its version"
    is_braket = statements[0] != 'include "stdgates.inc"'
    reader = _Reader(BRAKET if is_braket else STANDARD)
    return Listing(reader.block(statements[not is_braket :]), reader.registers["bit"], is_braket)


def _nested(text):
    """Each statement as a string, or as a heading and a list if it has braces."""
    open_blocks = [[]]
    for words, end in _STATEMENT.findall(text):
        if end == ";":
            open_blocks[-1].append(words)
        elif end == "{":
            open_blocks[-1].append((words.strip(), body := []))
            open_blocks.append(body)
        else:
            assert not words, f"{words!r} lacks its semicolon"
            open_blocks.pop()
    assert len(open_blocks) == 1, "the braces do not match"
    return open_blocks[0]


class _Reader:
    def __init__(self, library):
        self.library, self.definitions, self.registers = library, {}, {"qubit": {}, "bit": {}}
        self.known_qubits = set()

    def block(self, statements):
        operations = []
        for statement in statements:
            operations += self.simple(statement) if isinstance(statement, str) else self.compound(*statement)
        return operations

    def simple(self, statement):
        if call := _CALL.fullmatch(statement):
            if call[1] == "reset":
                return [Reset(qubit) for qubit in self.members("qubit", call[3])]
            return self.call(*call.groups(), self.qubit, float)
        if found := re.fullmatch(r"(qubit|bit)\[(\d+)\] (\w+)", statement):
            assert not any(found[3] in names for names in self.registers.values()), f"{found[3]} is declared twice"
            self.registers[found[1]][found[3]] = int(found[2])
            return []
        found = re.fullmatch(r"(\S+) = measure (\S+)", statement)
        assert found, f"unknown statement {statement!r}"
        pairs = zip(self.members("qubit", found[2]), self.members("bit", found[1]), strict=True)
        return [Measure(qubit, bit) for qubit, bit in pairs]

    def compound(self, heading, body):
        if heading == "box":
            return self.block(body)
        if heading.startswith("gate "):
            name, parameters, operands = _CALL.fullmatch(heading.removeprefix("gate ")).groups()
            assert name not in self.library | self.definitions, f"{name} is defined twice"
            calls = [_CALL.fullmatch(statement).groups() for statement in body]
            self.definitions[name] = (_split(parameters), _split(operands), calls)
            return []
        if found := re.fullmatch(r"for int \w+ in \[(\d+):(\d+)\]", heading):
            return self.block(body) * (int(found[2]) - int(found[1]) + 1)
        found = re.fullmatch(r"if \((!?)(\S+)\)", heading)
        assert found, f"unknown statement {heading!r}"
        (bit,), operations = self.members("bit", found[2]), self.block(body)
        if found[1]:
            (measure,) = operations
            assert measure.bit == bit, f"{bit} guards the measurement of {measure.bit}"
            return [measure._replace(guarded=True)]
        return [Gate("if", (bit, *gate.wires), (gate.matrix(),), controlled) for gate in operations]

    def call(self, name, parameters, operands, wire, number):
        wires, angles = tuple(map(wire, _split(operands))), tuple(map(number, _split(parameters)))
        assert len(set(wires)) == len(wires), f"{name} has the same operand twice"
        if name in self.library:
            return [Gate(name, wires, angles, self.library[name])]
        assert name in self.definitions, f"unknown gate {name}"
        parameter_names, operand_names, calls = self.definitions[name]
        values, bound = dict(zip(parameter_names, angles, strict=True)), dict(zip(operand_names, wires, strict=True))

        def value(word):
            if word.startswith("-") and word[1:] in values:
                return -values[word[1:]]
            return values[word] if word in values else float(word)

        return [gate for inner in calls for gate in self.call(*inner, bound.__getitem__, value)]

    def qubit(self, operand):
        if operand not in self.known_qubits:
            assert self.members("qubit", operand) == [operand], f"{operand} is not one qubit"
            self.known_qubits.add(operand)
        return operand

    def members(self, kind, operand):
        if kind == "qubit" and re.fullmatch(r"\$\d+", operand):
            return [operand]
        name, first, last = _OPERAND.fullmatch(operand).groups()
        assert int(last or first) < self.registers[kind].get(name, 0), f"the {kind} {operand} is not declared"
        return [f"{name}[{place}]" for place in range(int(first), int(last or first) + 1)]


def _split(words):
    return words.split(", ") if words else ()
