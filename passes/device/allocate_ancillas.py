"""Register allocation."""

from collections.abc import Iterator
from dataclasses import replace

from qlbm_compiler.ir.operation import WORK, Measure, Operation, Qubit, Qubits, Reset
from qlbm_compiler.ir.program import Block, Program
from qlbm_compiler.passes.base import Context
from qlbm_compiler.passes.synthesis.liveness import last_uses
from qlbm_compiler.passes.synthesis.renaming import renamed

ANCILLA = "ancilla"


def allocate_ancillas(program: Program, context: Context) -> Program:
    """Map the virtual ancillas onto a small register, and measure heralds in as few rounds as it allows."""
    qubits = program.qubits()
    data = sum(qubit.register != WORK for qubit in qubits)
    if data == len(qubits):
        return program
    pool = _Pool(context.ancilla_budget(data), spread=context.objective == "depth")
    blocks = []
    for block, last_use in zip(program.blocks, last_uses(program.blocks), strict=True):
        entry = replace(block.seam, heralds=pool.in_use())
        blocks.append(replace(block, operations=tuple(pool.allocate(block, last_use)), seam=entry))
    return replace(program, blocks=tuple(blocks), registers=(*program.registers, (ANCILLA, pool.size)))


class _Pool:
    """The register of ancillas. It grows up to its budget, and then frees qubits by measuring the finished heralds."""

    def __init__(self, budget: int, spread: bool) -> None:
        self.size = 0
        self._budget = budget
        self._spread = spread
        self._names: dict[Qubit, Qubit] = {}
        self._free: list[Qubit] = []
        self._unmeasured: list[Qubit] = []

    def in_use(self) -> Qubits:
        return tuple(self._names.values())

    def allocate(self, block: Block, last_use: dict[Qubit, int]) -> Iterator[Operation]:
        heralds = {op.qubit for op in block.operations if isinstance(op, Reset) and op.qubit.register == WORK}
        for index, op in enumerate(block.operations):
            yield from self._name_new_ancillas(op)
            # A herald's measurement and reset are put off until its qubit is needed, or the block ends.
            if isinstance(op, Measure) and op.qubit in heralds:
                continue
            if isinstance(op, Reset) and op.qubit in heralds:
                self._unmeasured.append(self._names.pop(op.qubit))
                continue
            yield from renamed([op], self._names)
            if not isinstance(op, Measure):
                self._free += (self._names.pop(qubit) for qubit in op.qubits if last_use.get(qubit) == index)
        yield from self._measure()

    def _name_new_ancillas(self, op: Operation) -> Iterator[Operation]:
        """Give a qubit to each ancilla of the operation that has none. Yields any measurements that make room."""
        for qubit in op.qubits:
            if qubit.register == WORK and qubit not in self._names:
                if not self._free and self.size >= self._budget:
                    yield from self._measure()
                self._names[qubit] = self._take()

    def _take(self) -> Qubit:
        """For depth, the qubit that has been free longest; otherwise the last one freed, so that gates can cancel."""
        if not self._free or (self._spread and self.size < self._budget):
            self.size += 1
            return Qubit(ANCILLA, self.size - 1)
        return self._free.pop(0 if self._spread else -1)

    def _measure(self) -> Iterator[Operation]:
        heralds = sorted(self._unmeasured)
        self._free = sorted(self._free + heralds, reverse=not self._spread)
        self._unmeasured = []
        yield from (*map(Measure, heralds), *map(Reset, heralds))
