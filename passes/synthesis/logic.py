"""Conjunctions computed on clean ancillas."""

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Controls, Qubit
from qlbm_compiler.passes.base import Work
from qlbm_compiler.passes.synthesis.preconditions import require


def negations(controls: Controls) -> list[Gate]:
    """The X gates that turn controls on zero into controls on one, and back."""
    return [gate("x", qubit) for qubit, value in controls if not value]


def conjunction(controls: Controls, work: Work) -> tuple[list[Gate], Qubit]:
    """Gates after which one qubit is set just where all the controls hold. In reverse order they undo themselves."""
    require(0 < len(controls) == len(dict(controls)), "a conjunction needs at least one control, and none twice")
    gates, (product, _) = negations(controls), controls[0]
    for qubit, _ in controls[1:]:
        gates.append(gate("margolus", product, qubit, product := next(work)))
    return gates, product
