"""OpenQASM text as this compiler writes it, cut at its marks into the preparation, the steps and the readout.

It takes one statement to a line, and stops at any that it does not know. That makes it a hundred times quicker than
the reference parser, and it reads a step that repeats only once.
"""

import ast
import json
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from typing import Any, get_args

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_AXIS
from qlbm_compiler.emit.braket import SPELLINGS
from qlbm_compiler.emit.marks import LAYOUT, WIRES
from qlbm_compiler.emit.qasm import NOT_IN_STDGATES
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.layout import Frame, Kept, Layout
from qlbm_compiler.ir.meaning import FactorMeaning
from qlbm_compiler.ir.operation import PHYSICAL, Bit, Measure, Operation, Qubit, Reset
from qlbm_compiler.ir.program import PREPARE, READOUT, STEP, Block, EntryLayout, InvalidProgramError
from qlbm_compiler.readout.manifest import SCRATCH, Manifest
from qlbm_compiler.verify.qasm.dialects import in_default_spelling

_STANDARD = {name: name for name in ("U", "h", "x", "z", "sx", "p", "rx", "ry", "rz", "cx", "cz", "ccx")}
_BRAKET = {name: name for name in ("U", "h", "z", "rx", "ry", "rz", "cz", "ecr", "prx", "gpi", "gpi2")} | {
    spelling: name for name, (spelling, leading) in SPELLINGS.items() if not leading
}
_PREAMBLE = re.compile(r'(?: ?(?:OPENQASM 3(?:\.0)?;|include "stdgates\.inc";|#pragma braket verbatim))+')

_MARK = re.compile(rf"// ({PREPARE}|{READOUT}|{STEP})(?: \d+)?")
_DECLARATION = re.compile(r"(qubit|bit)\[(\d+)\] (\w+);")
_DEFINITION = re.compile(r"gate (\w+) ([\w, ]+) \{")
_LOOP = re.compile(r"for int \w+ in \[(\d+):(\d+)\] \{")
_MEASURE = re.compile(r"(?:if \(!(?P<guard>\S+)\) \{ )?(?P<bits>\S+) = measure (?P<qubits>\S+);(?(guard) \})")
_CALL = re.compile(r"(?:if \((?P<bit>\S+)\) \{ )?(?P<name>\w+)(?:\((?P<angles>.*)\))? (?P<on>[^;]+);(?(bit) \})")
_OPERAND = re.compile(r"(\w+)\[(\d+)(?::(\d+))?\]|\$(\d+)")
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}


class NotInPiecesError(InputError):
    """Text that may be valid OpenQASM, but that cannot be cut into pieces."""


@dataclass(frozen=True)
class Pieces:
    layout: Layout
    blocks: tuple[Block, ...]
    """The preparation, each run of equal steps, and the readout. Entry layouts name the text's own qubits."""


def read_pieces(lines: Iterable[str], manifest: Manifest) -> Pieces:
    reader = _LineReader(manifest)
    for number, line in enumerate(in_default_spelling(lines, manifest.dialect), start=1):
        try:
            reader.read(line.strip())
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, SyntaxError):
            raise NotInPiecesError(f"line {number} is not as the compiler writes it: {line.strip()[:80]}") from None
    return reader.pieces()


def without_scratch(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """A measurement at the very end changes no other outcome, so one that decoding ignores can be left out."""

    def is_scratch(op: Operation) -> bool:
        return isinstance(op, Measure) and op.bit is not None and op.bit.register == SCRATCH

    has_scratch = False
    for op in (op for block in blocks for op in block.operations):
        if has_scratch and not isinstance(op, Measure):
            raise InvalidProgramError(f"a qubit is measured into `{SCRATCH}` before the end")
        has_scratch |= is_scratch(op)
    if not has_scratch:
        return tuple(blocks)
    return tuple(replace(block, operations=tuple(filterfalse(is_scratch, block.operations))) for block in blocks)


def bit_widths(text: str, dialect: str) -> list[int]:
    """The sizes of the bit registers that a text declares before its preparation, in rising order."""
    heading = in_default_spelling(text[: text.find(f"\n// {PREPARE}")].splitlines(), dialect)
    return sorted(int(found[1]) for line in heading if (found := re.match(r"bit\[(\d{1,9})\] \w+;", line)))


@dataclass
class _BlockDraft:
    name: str
    """Empty for whatever follows a loop, until the next mark."""
    entry_layout: EntryLayout
    repeat: int = 1
    statements: list[tuple[Operation, ...]] = field(default_factory=list)

    def block(self) -> Block:
        operations = tuple(op for statement in self.statements for op in statement)
        return Block(self.name, operations, self.repeat, self.entry_layout)


class _LineReader:
    """Reads a text line by line. A line that it cannot take raises `ValueError` or the like, for `read_pieces`."""

    def __init__(self, manifest: Manifest) -> None:
        self._keys = manifest.keys
        self._is_braket = bool(manifest.keys.measured_qubits)
        self._gates = dict(_BRAKET if self._is_braket else _STANDARD)
        self._sizes: dict[str, dict[str, int]] = {"qubit": {}, "bit": {}}
        self._definitions: dict[str, tuple[list[Qubit], list[Gate]]] = {}
        self._open: list[str] = []  # What each open brace belongs to: "box", "for", or a gate's name.
        self._layout: Layout | None = None
        self._entry_layout = EntryLayout()
        self._drafts: list[_BlockDraft] = []
        self._results: dict[tuple[str, int], Bit] = {}
        self._written: set[tuple[str, int]] = set()
        self._parsed_lines: dict[str, tuple[Operation, ...]] = {}

    def read(self, line: str) -> None:
        if line.startswith("//"):
            self._comment(line)
            return
        line = line.partition("//")[0].rstrip()
        if line == "}":
            if self._open.pop() == "for":
                self._begin("")
        elif not line or (not self._drafts and _PREAMBLE.fullmatch(line)):
            pass
        elif self._open and self._open[-1] in self._definitions:
            self._define(line)
        elif (statement := self._parsed_lines.get(line)) is not None:
            self._drafts[-1].statements.append(statement)
        elif not (self._take_declaration(line) or self._take_opening(line)):
            self._drafts[-1].statements.append(self._statement(line))

    def pieces(self) -> Pieces:
        if self._layout is None:
            raise NotInPiecesError("it does not state its layout, as a program of the tuned method now does")
        self._begin("")
        drafts = self._drafts[:-1]
        names = [draft.name for draft in drafts]
        if self._open or names != [PREPARE, *[STEP] * (len(drafts) - 2), READOUT]:
            raise NotInPiecesError("its comments do not mark a preparation, steps and a readout")
        return Pieces(self._layout, without_scratch([draft.block() for draft in drafts]))

    def _comment(self, line: str) -> None:
        key, _, value = line.removeprefix("// ").partition(": ")
        if key == LAYOUT and value.startswith('{"frame"'):
            self._layout = _layout(json.loads(value))
        elif key == WIRES and self._drafts and self._layout:
            self._entry_layout = _entry_layout(json.loads(value), self._layout)
            if not self._drafts[-1].statements:
                self._drafts[-1].entry_layout = self._entry_layout
        elif (mark := _MARK.fullmatch(line)) and set(self._open) <= {"box"}:
            self._begin(mark[1])

    def _begin(self, name: str, repeat: int = 1) -> None:
        """Start a block. The one that ends here is dropped if it is blank, or merged into an equal step before it."""
        drafts = self._drafts
        if drafts and name == drafts[-1].name == PREPARE:
            return
        if drafts and not (drafts[-1].name or drafts[-1].statements):
            drafts.pop()
        elif drafts[1:] and drafts[-1].name == drafts[-2].name == STEP:
            earlier, last = drafts[-2:]
            if (earlier.entry_layout, earlier.statements) == (last.entry_layout, last.statements):
                earlier.repeat += drafts.pop().repeat
        drafts.append(_BlockDraft(name, self._entry_layout, repeat))

    def _take_declaration(self, line: str) -> bool:
        """Whether the line declares a register, or one of the gates that the standard library lacks."""
        if line.startswith("gate ") and line in NOT_IN_STDGATES.values():
            self._gates |= {name: name for name, text in NOT_IN_STDGATES.items() if text == line}
        elif (found := _DECLARATION.fullmatch(line)) and not self._drafts:
            kind, size, name = found.groups()
            if any(name in sizes for sizes in self._sizes.values()):
                raise ValueError
            self._sizes[kind][name] = int(size)
        else:
            return False
        return True

    def _take_opening(self, line: str) -> bool:
        """Whether the line opens a box, the definition of a gate, or a loop. None of these may be nested."""
        if self._open:
            return False
        if line == "box {":
            self._open.append("box")
        elif (found := _DEFINITION.fullmatch(line)) and not self._drafts:
            name, operands = found.groups()
            if name in self._gates or name in self._definitions:
                raise ValueError
            self._definitions[name] = [Qubit(operand.strip(), 0) for operand in operands.split(",")], []
            self._open.append(name)
        elif (found := _LOOP.fullmatch(line)) and int(found[1]) <= int(found[2]):
            self._begin(STEP, int(found[2]) - int(found[1]) + 1)
            self._open.append("for")
        else:
            return False
        return True

    def _define(self, line: str) -> None:
        """Add a line to the definition that is open."""
        formal, body = self._definitions[self._open[-1]]
        call = _matched(_CALL, line)
        operands = tuple(Qubit(name.strip(), 0) for name in call["on"].split(","))
        if call["bit"] or not set(operands) <= set(formal):
            raise ValueError
        body.append(self._gate(call, operands))

    def _statement(self, line: str) -> tuple[Operation, ...]:
        if found := _MEASURE.fullmatch(line):
            return tuple(self._measures(found))
        call = _matched(_CALL, line)
        operands = [[Qubit(*place) for place in self._places(name, "qubit")] for name in call["on"].split(",")]
        if call["name"] == "reset" and not (call["bit"] or operands[1:]):
            statement: tuple[Operation, ...] = tuple(map(Reset, operands[0]))
        elif call["name"] in self._definitions and not (call["bit"] or call["angles"]):
            formal, body = self._definitions[call["name"]]
            actual = dict(zip(formal, _distinct(tuple(qubit for (qubit,) in operands)), strict=True))
            statement = tuple(Gate(op.name, tuple(map(actual.__getitem__, op.operands)), op.parameters) for op in body)
        else:
            statement = (self._gate(call, tuple(qubit for (qubit,) in operands)),)
        self._parsed_lines[line] = statement
        return statement

    def _gate(self, call: re.Match[str], operands: tuple[Qubit, ...]) -> Gate:
        angles = tuple(map(_angle, call["angles"].split(","))) if call["angles"] else ()
        (bit,) = self._places(call["bit"], "bit") if call["bit"] else (None,)
        gate = Gate(self._gates[call["name"]], _distinct(operands), angles, bit and self._result_bits()[bit])
        if gate.validation_error():
            raise ValueError
        return gate

    def _measures(self, found: re.Match[str]) -> Iterator[Measure]:
        if found["guard"] not in (None, found["bits"]):
            raise ValueError
        results = self._result_bits()
        repeats = "for" in self._open and self._drafts[-1].repeat > 1
        for bit, qubit in zip(self._places(found["bits"], "bit"), self._places(found["qubits"], "qubit"), strict=True):
            # A herald that is measured only while it reads zero keeps any failure.
            if (bit in self._written or repeats) and (not found["guard"] or bit in results):
                raise InvalidProgramError("a bit is measured twice, which loses its first outcome")
            self._written.add(bit)
            yield Measure(Qubit(*qubit), results.get(bit))

    def _places(self, operand: str, kind: str) -> list[tuple[str, int]]:
        """The register and index of each qubit or bit that an operand names. It may be a slice."""
        name, first, last, physical = _matched(_OPERAND, operand.strip()).groups()
        if physical and kind == "qubit":
            return [(PHYSICAL, int(physical))]
        if not int(first) <= int(last or first) < self._sizes[kind][name]:
            raise ValueError
        return [(name, place) for place in range(int(first), int(last or first) + 1)]

    def _result_bits(self) -> dict[tuple[str, int], Bit]:
        """What the manifest takes each of the text's bits for. All others are heralds."""
        if not self._results:
            order = 1 if self._is_braket else -1
            registers = list(self._sizes["bit"].items())[::order]
            if tuple(size for _, size in registers) != self._keys.widths:
                raise InputError("the program's bit registers are not those of its manifest; compile the case again")
            for name, columns in self._keys.columns.items():
                self._results |= {_bit_at(column, registers, order): Bit(name, n) for n, column in enumerate(columns)}
        return self._results


def _bit_at(column: int, registers: list[tuple[str, int]], order: int) -> tuple[str, int]:
    for name, size in registers:
        if column < size:
            return name, range(size)[::order][column]
        column -= size
    raise ValueError


def _matched(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    if (found := pattern.fullmatch(text)) is None:
        raise ValueError
    return found


def _distinct(qubits: tuple[Qubit, ...]) -> tuple[Qubit, ...]:
    if len(set(qubits)) < len(qubits):
        raise ValueError
    return qubits


def _angle(text: str) -> float:
    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number):
                return number
            case ast.Name(id="pi" | "π"):
                return math.pi
            case ast.UnaryOp():
                return _ARITHMETIC[type(node.op)](value(node.operand))
            case ast.BinOp():
                left, right = value(node.left), value(node.right)
                # Readers disagree on the quotient of two whole numbers.
                if not (isinstance(node.op, ast.Div) and isinstance(left, int) and isinstance(right, int)):
                    return _ARITHMETIC[type(node.op)](left, right)
        raise ValueError

    try:
        return float(text)
    except ValueError:
        return float(value(ast.parse(text.strip(), mode="eval").body))


def _qubit(name: str) -> Qubit:
    register, place, _, physical = _matched(_OPERAND, name).groups()
    return Qubit(PHYSICAL, int(physical)) if physical else Qubit(register, int(place))


def _layout(data: Any) -> Layout:
    """From the comment `layout`. It raises `ValueError` or the like for one that no program could have."""
    factors = tuple(map(_factor, data["factors"]))
    mode_weights = tuple((int(axis), int(mask), float(angle)) for axis, mask, angle in data.get("tilts", ()))
    kept = _kept(data["kept"], len(factors[0].axes)) if "kept" in data else None
    is_tailored = data.get("tailored") is True
    filled = tuple(map(int, data.get("filled", ())))
    gains = tuple(map(float, data.get("gains", ())))
    layout = Layout(factors, data["frame"], float(data["balance"]), mode_weights, kept, is_tailored, filled, gains)
    if not (len(factors) in (1, 2) and layout.frame in get_args(Frame) and 0 < layout.balance < math.inf):
        raise ValueError
    if not (_has_valid_source(layout) and _has_valid_mode_weights(layout) and _has_valid_codes(layout)):
        raise ValueError
    _distinct(layout.qubits)
    return layout


def _factor(data: Any) -> FactorMeaning:
    return FactorMeaning(
        tuple({_qubit(name): int(mask) for name, mask in axis.items()} for axis in data["axes"]),
        tuple(map(_qubit, data["channel"])),
        (int(data["code"][0]), int(data["code"][1]), int(data["code"][2])),
        *((_qubit(data[name]),) if name in data else () for name in ("source", "mark")),
    )


def _has_valid_source(layout: Layout) -> bool:
    """Each factor has a `source` qubit exactly if there are gains, and either all or none have a `mark` qubit."""
    if len(layout.gains) > 2 or not all(0 < gain < math.inf for gain in layout.gains):
        return False
    wanted = bool(layout.gains), bool(layout.factors[0].mark)
    return all((bool(factor.source), bool(factor.mark)) == wanted for factor in layout.factors)


def _has_valid_mode_weights(layout: Layout) -> bool:
    axes = len(layout.factors[0].axes)
    may_have_them = layout.frame == "fourier" and len(layout.factors) == 2
    return all(
        may_have_them and 0 <= axis < axes and 0 < mask < MAX_AXIS and 0 < angle < math.pi / 2
        for axis, mask, angle in layout.mode_weights
    )


def _has_valid_codes(layout: Layout) -> bool:
    """Each axis has two channel qubits, and its three moments have different values of them."""
    if layout.tailored:
        # One run checks all of such a program, so nothing reads its codes.
        return layout.frame == "fourier" and layout.kept is not None
    return all(
        len({0, 1, 2, 3}.intersection(factor.code)) == 3 and len(factor.channel) == 2 * len(factor.axes)
        for factor in layout.factors
    )


def _kept(data: Any, axes: int) -> Kept:
    modes = None if data["modes"] is None else tuple(tuple(map(int, mode)) for mode in data["modes"])
    if not all(len(mode) == axes and max(map(abs, mode)) < MAX_AXIS for mode in modes or ()):
        raise ValueError
    return Kept(tuple(map(int, data["moments"])), tuple(map(int, data["uniform"])), modes)


def _entry_layout(data: Any, layout: Layout) -> EntryLayout:
    """From the comment `wires`."""
    wires = {qubit: data.get("at", {}).get(str(qubit), str(qubit)) for qubit in layout.qubits}
    places = {qubit: _qubit(wire) for qubit, wire in wires.items() if wire is not None}
    heralds = tuple(map(_qubit, data.get("heralds", ())))
    _distinct((*places.values(), *heralds))
    phases = tuple((_qubit(wire), float(angle)) for wire, angle in data.get("phases", {}).items())
    return EntryLayout(tuple(places.items()), heralds, phases)
