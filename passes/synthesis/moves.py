"""Moving two momenta to their second-order moment.

Where the coupling ancilla is 1, the first factor takes the sum of the orders:

    |x, x> -> |xx, 0>        (|x, y> + |y, x>) / sqrt(2) -> |xy, 0>        and so on; all other moments fail a test.

Where it is 0, nothing happens. A `final` move need only be right where the second factor ends as 0, so it may leave
that factor's tests to the readout. An axis has two qubits, u and v, which in the one-hot code mark orders 1 and 2.
"""

import math
from collections.abc import Callable
from itertools import combinations

from qlbm_compiler.ir.algorithm import Mcx
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Operation, Postselect, Qubit, Qubits
from qlbm_compiler.ir.tuned import Parity
from qlbm_compiler.passes.base import Work
from qlbm_compiler.passes.synthesis.reflections import MINUS_Z, X, Z, controlled_hadamard, selected_reflection

Tests = list[tuple[Parity, int]]
Move = tuple[list[Gate], Tests, list[Operation]]
"""CX gates that set up a frame, the tests for two momenta in that frame, and the move itself."""


def move_for(dimension: int) -> Callable[[Qubit, Qubits, Qubits, bool, Work], Move]:
    return {1: move_1d, 2: move_2d}.get(dimension, general_move)


def general_move(ancilla: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> Move:
    """For any dimension, but only for states symmetric in the factors, as d (x) d is: |x, y> - |y, x> would be kept."""
    tests: Tests = []
    move: list[Operation] = []
    # A momentum has just one u set, and no v. Parities refuse most other moments, and heralds on pairs the rest.
    for u, v in ((channel[::2], channel[1::2]) for channel in (first, second)):
        tests += [(u, 1), *((part, 0) for part in (v[:1], v[1:]) if part)]
        for (a, b), failed in zip((*combinations(u[:-1], 2), *combinations(v[1:], 2)), work, strict=False):
            move += [Mcx(((ancilla, 1), (a, 1), (b, 1)), failed, clean=True), Postselect(failed)]
    # A half adder on each axis: |x, x> -> |xx, 0>, and |x, y> -> |xy, y>.
    for u1, v1, u2 in zip(first[::2], first[1::2], second[::2], strict=True):
        move += [Mcx(((ancilla, 1), (u1, 1), (u2, 1)), v1)]
        # For |x, y> each Margolus gate has its stray sign on one axis, so the two cancel.
        move += [gate("margolus", ancilla, u2, u1), gate("margolus", ancilla, v1, u2)]
    # Beside xy the second factor is left as |x> + |y>. The CX makes that |+, 1>, which an H and an X take to 0.
    for (ux1, ux2), (uy1, uy2) in combinations(zip(first[::2], second[::2], strict=True), 2):
        find_xy, parity = Mcx(((ancilla, 1), (ux1, 1), (uy1, 1)), is_xy := next(work), clean=True), gate("cx", ux2, uy2)
        move += [find_xy, parity, gate("cx", is_xy, uy2), *controlled_hadamard(is_xy, ux2), parity, find_xy]
    return [], tests, move


def move_1d(ancilla: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> Move:
    """Only |x, x> passes the tests, so adding is three flips. 9 CX in all, where the general move takes 30."""
    (u1, v1), (u2, _) = first, second
    tests: Tests = [((u1,), 1)] if final else [((u1,), 1), ((u2,), 1)]
    return [], tests, [gate("cx", ancilla, qubit) for qubit in (u1, v1, u2)]


def move_2d(ancilla: Qubit, first: Qubits, second: Qubits, final: bool, work: Work) -> Move:
    """For a NESTED first factor, whose v also marks order 1. 34 CX in all, where the general move takes 78.

    In the frame, y qubits hold x xor y. A momentum then has its `odd` qubits set, and its x qubits tell x from y.
    """
    (u1, v1, odd_u1, odd_v1), (u2, v2x, odd_u2, v2y) = first, second
    frame = [gate("cx", u1, odd_u1), gate("cx", v1, odd_v1), gate("cx", u2, odd_u2)]
    tests: Tests = [((odd_u1,), 1), ((odd_v1,), 1), *([] if final else [((odd_u2,), 1), ((v2x, v2y), 0)])]
    # Each row gives u1 v1 odd_v1 u2 after its gates, for                   x, x    y, y    x, y    y, x
    move = [
        *(gate("cx", ancilla, odd) for odd in (odd_u1, odd_u2)),  #         1111    0010    1110    0011
        mixed := gate("cx", u2, u1),  #                                     0111    0010    1110    1011
        *selected_reflection(ancilla, (u1, v1), u2, Z, X),  #               0110    0010    1110    1010
        *selected_reflection(ancilla, (u1,), v1, Z, 3 * math.pi / 4),  #   -0110    0010    sum: 1110
        *selected_reflection(ancilla, (u1,), odd_v1, MINUS_Z, X),  #       -0110    0010    sum: 1100
    ]
    # These are -xx, yy and xy. Relaxation turns xx the other way, which cancels its sign.
    # `mixed` is undone for the sake of the branch in which the ancilla is 0.
    return frame, tests, [*move] if final else [*move, mixed]
