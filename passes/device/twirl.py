"""Pauli twirling: random Paulis around each two-qubit gate, which leave the program exact.

Averaged over the Paulis, any error of the gate becomes a Pauli error, so a coherent error only damps the signal.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.ir.cost import total, two_qubit_gates
from qlbm_compiler.ir.gates import Gate, gate, unpacked
from qlbm_compiler.ir.operation import Operation, Qubits
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.validation import not_lowered
from qlbm_compiler.passes.lowering.lower_to_cz import MAX_UNPACKED, in_cz
from qlbm_compiler.passes.synthesis.one_qubit import EPSILON

_Pauli = tuple[int, int]
"""Its X part and its Z part. Each has a bit for each qubit of the gate."""


def with_paulis(program: Program, seed: int, number: int) -> Program:
    """One twirl of a program that is ready for `native-gates`, which then merges the Paulis into their neighbours.

    Loops are unrolled, so that each repetition is twirled afresh. No Pauli is carried past the end of a block.
    """
    paulis = _draw_paulis(total(program.blocks, two_qubit_gates), seed, number)
    unrolled = (block for block in program.blocks for _ in range(block.repeat))
    blocks = tuple(replace(block, operations=tuple(_twirled(block, paulis)), repeat=1) for block in unrolled)
    return replace(program, blocks=blocks)


def require_twirlable(program: Program) -> None:
    if (size := total(program.blocks, two_qubit_gates)) > MAX_UNPACKED:
        raise TooLargeError(
            f"the program has {size:,} two-qubit gates over all of its steps, and at most {MAX_UNPACKED:,} are "
            "twirled; use fewer steps or a smaller lattice"
        )


def is_partial_rzz(op: Operation) -> bool:
    """Whether it is an RZZ that is not a Clifford gate. Only the 8 Paulis that commute with it can twirl it."""
    return isinstance(op, Gate) and op.name == "rzz" and abs(math.cos(op.parameters[0])) > EPSILON


def _draw_paulis(gates: int, seed: int, number: int) -> Iterator[_Pauli]:
    """For each gate, uniform and independent of the other gates, but stratified over the twirls.

    At every gate, each run of 4 twirls has each X part once, and each run of 16 has each Pauli once. A few independent
    twirls would leave a random share of the error at first order, and these leave none: 4 suffice for an error of
    phase, such as an over-rotated CZ, and 16 for any.
    """
    cycle, place = divmod(number, 16)
    run, turn = divmod(place, 4)
    keys = np.random.default_rng([seed, cycle]).random((gates, 2, 4, 4), dtype=np.float32)
    x_parts = keys[:, 0, run].argsort(kind="stable")[:, turn]
    z_parts = keys[np.arange(gates), 1, x_parts].argsort(kind="stable")[:, run]
    return zip(x_parts.tolist(), z_parts.tolist(), strict=True)


def _twirled(block: Block, paulis: Iterator[_Pauli]) -> Iterator[Operation]:
    for op in _unpacked_in_cz(block):
        if isinstance(op, Gate) and len(op.operands) == 2:
            before, after = _pair_round(op, next(paulis))
            yield from (*_gates_of(before, op.operands), op, *_gates_of(after, op.operands))
        else:
            yield op


def _unpacked_in_cz(block: Block) -> Iterator[Operation]:
    """A target that takes CX and U leaves long runs of them packed."""
    for op in unpacked(block.operations):
        if isinstance(op, Gate) and op.name == "cx":
            yield from in_cz(op, keep_rzz=True)
        else:
            yield op


def _pair_round(op: Gate, pauli: _Pauli) -> tuple[_Pauli, _Pauli]:
    """The Pauli P to put before the gate G, and G P G^-1, which undoes it afterwards."""
    x, z = pauli
    first, second = x & 1, x >> 1
    if op.name == "cz":
        # X on either qubit picks up Z on the other.
        return pauli, (x, z ^ (second | first << 1))
    if op.name != "rzz":
        raise not_lowered(op)
    if is_partial_rzz(op):
        commuting = (0b11 if first else 0b00, z)
        return commuting, commuting
    # A quarter turn about ZZ multiplies a Pauli that anticommutes with it by ZZ.
    return pauli, (x, z if first == second else z ^ 0b11)


def _gates_of(pauli: _Pauli, qubits: Qubits) -> Iterator[Gate]:
    for name, part in zip(("x", "z"), pauli, strict=True):
        yield from (gate(name, qubit) for place, qubit in enumerate(qubits) if part >> place & 1)
