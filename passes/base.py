"""What a pass is, and the helpers that keep each one short."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.ir.calibration import Calibration
from qlbm_compiler.ir.operation import WORK, Operation, Qubit
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.ir.target import GENERIC, Target

Objective = Literal["cx", "depth"]
ROUTING_EFFORT = 60_000
_Op = TypeVar("_Op", bound=Operation)


@dataclass(frozen=True)
class Context:
    """What a pass may read besides the program."""

    target: Target = GENERIC
    objective: Objective = "cx"
    ancillas: int | None = None
    tolerance: float = 0.0
    progress: Progress = silent
    calibration: Calibration | None = None
    """If set, the program is lowered together with this."""
    routing_effort: int = ROUTING_EFFORT
    """About how many partial routes the router keeps, summed over its searches. Its time grows in proportion."""

    def ancilla_budget(self, data_qubits: int) -> int:
        """How many ancillas to use before reusing one. A program takes more only when it must."""
        budget = self.ancillas or (4 if self.objective == "cx" else max(data_qubits, 12))
        return budget if self.target.capacity is None else min(budget, self.target.capacity - data_qubits)


Pass = Callable[[Program, Context], Program]
Work = Iterator[Qubit]
"""A supply of unused virtual ancillas."""


def pass_name(function: Pass) -> str:
    return str(getattr(function, "__name__", type(function).__name__)).replace("_", "-")


def map_blocks(program: Program, function: Callable[[Block], Iterable[Operation]]) -> Program:
    return replace(program, blocks=tuple(replace(b, operations=tuple(function(b))) for b in program.blocks))


def rewrite(program: Program, rule: Callable[[Operation], Iterable[Operation]]) -> Program:
    """Replace every operation by what `rule` gives for it."""
    return map_blocks(program, lambda block: itertools.chain.from_iterable(map(rule, block.operations)))


def update(program: Program, kind: type[_Op], change: Callable[[_Op], Operation]) -> Program:
    """Replace each operation of one kind by one other."""
    return rewrite(program, lambda operation: [change(operation) if isinstance(operation, kind) else operation])


def lower(program: Program, kind: type[_Op], expand: Callable[[_Op, Work], Iterable[Operation]]) -> Program:
    """Replace each operation of one kind by an equivalent sequence. The encoding takes over its normalisation."""
    if program.find(kind) is None:
        return program
    work = unused_work(program)
    lowered = rewrite(program, lambda op: expand(op, work) if isinstance(op, kind) else [op])
    log_scale = program.encoding.log_scale + program.log_scale() - lowered.log_scale()
    return with_encoding(lowered, log_scale=log_scale)


def with_encoding(program: Program, **changes: object) -> Program:
    return replace(program, encoding=replace(program.encoding, **changes))  # type: ignore[arg-type]


def unused_work(program: Program) -> Work:
    used = (qubit.place for op in program.operations() for qubit in op.qubits if qubit.register == WORK)
    return (Qubit(WORK, place) for place in itertools.count(max(used, default=-1) + 1))
