"""A check of the paper method's D2Q9 text, which at a million CX is too long for Qiskit's importer."""

import re
from collections.abc import Iterator

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import Row
from qlbm_compiler import compile_case, simulate
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.ir import Bit, Block, Gate, Measure, Operation, Program, Qubit, Reset
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.readout.decoding import fields

_STATEMENT = re.compile(r"\s*(?:(\w+)\[([\d:]+)\] = )?(\w+)(?:\((.*)\))? (.*);")
_OPERAND = re.compile(r"(\w+?)(?:_(\d+)|\[([\d:]+)\])(?:, |$)")


def check_paper_text() -> list[Row]:
    """Run the text gate by gate on a random field. Each pair of sites puts another state through the collision."""
    case = flow("random", (4, 2), 2, 2.0, "paper", amplitude=0.3)
    compiled = compile_case(case, method="paper")
    operations = tuple(_read(compiled.qasm()))
    program = Program(compiled.manifest.encoding, compiled.program.registers, (Block("text", operations),))
    result = fields(program.encoding, case.steps, exact_outcomes(program), "gates")
    errors = np.abs(result.f - solve(case)).max(), np.abs(result.g - simulate(compiled).g).max()
    if max(errors) > 1e-7:
        raise SystemExit(f"the paper method's D2Q9 text is wrong by {max(errors)}")
    cx = sum(len(op.qubits) == 2 for op in operations)
    return [
        {"case": "random 4x2 field, 2 steps", "CX executed": cx, "largest error in f": errors[0], "in g": errors[1]}
    ]


def _read(text: str) -> Iterator[Operation]:
    """The few statements that this method writes. A defined gate names its arguments after the qubits that it gets."""
    definitions: dict[str, list[Gate]] = {}
    body: list[Gate] | None = None
    for line in text.splitlines():
        if line.startswith("gate "):
            body = definitions[line.split()[1]] = []
        elif line == "}":
            body = None
        elif not line.startswith(("OPENQASM", "include", "//")) and (found := _STATEMENT.fullmatch(line)):
            register, places, name, angles, operands = found.groups()
            qubits = tuple(Qubit(n, p) for n, one, span in _OPERAND.findall(operands) for p in _places(one or span))
            if name == "measure":
                bits = (None if register == "herald" else Bit(register, place) for place in _places(places))
                yield from map(Measure, qubits, bits)
            elif name == "reset":
                yield from map(Reset, qubits)
            elif name in definitions:
                yield from definitions[name]
            elif body is None:
                yield Gate(name, qubits, _angles(angles))
            else:
                body.append(Gate(name, qubits, _angles(angles)))


def _places(span: str) -> range:
    ends = span.split(":")
    return range(int(ends[0]), int(ends[-1]) + 1)


def _angles(text: str | None) -> tuple[float, ...]:
    return tuple(map(float, text.split(","))) if text else ()
