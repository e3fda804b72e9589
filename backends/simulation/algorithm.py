"""The `ir` engine. It runs a program before lowering, and can read it out after earlier steps on the way."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, Protocol

from qlbm_compiler.backends.simulation.exact import SparseRun
from qlbm_compiler.backends.simulation.footprint import (
    low_rank_size,
    require_exact_memory,
    require_low_rank_memory,
    state_size,
)
from qlbm_compiler.backends.simulation.low_rank_run import LowRankRun
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.ir.algorithm import Collide
from qlbm_compiler.ir.meaning import follow
from qlbm_compiler.ir.operation import NoMeaningError
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.ir.tuned import CollideMoments
from qlbm_compiler.readout.outcomes import Outcomes

_SPARSE_COST = 8
"""How many amplitudes of low rank take the time of one sparse one."""


class Run(Protocol):
    """A program that is ready to be executed on some kind of state."""

    def start(self) -> Any: ...

    def advance(self, state: Any, block: int) -> Any:
        """After one round of a block. The old state may be spoilt."""

    def branch(self, state: Any) -> Any:
        """A state that can advance without spoiling this one."""

    def outcomes(self, state: Any, program: Program) -> Outcomes: ...


def ready(program: Program, alongside: int = 1) -> Run:
    """On a state of low rank if that can follow the program, unless a few scattered modes make a sparse one smaller.

    It refuses what would not fit in memory, with this many such programs under way at once.
    """
    size, obstacle = low_rank_size(program), None
    if size and size <= _SPARSE_COST * state_size(program):
        require_low_rank_memory(program, alongside)
        try:
            return LowRankRun(program)
        except NoMeaningError as reason:
            obstacle = reason
    try:
        require_exact_memory(program, as_gates=False)
    except TooLargeError as error:
        if obstacle:
            raise TooLargeError(f"{error}. A state of low rank would fit, but cannot follow {obstacle}") from None
        raise
    return SparseRun(program)


def loop_of(program: Program, steps: int) -> int | None:
    """The block whose rounds are all of the steps, or all but the last, if it can have any number of them."""
    blocks = program.blocks
    found = [(n, op) for n, b in enumerate(blocks) for op in b.operations if isinstance(op, Collide | CollideMoments)]
    repeats = [blocks[n].repeat for n, _ in found]
    if len(dict(found)) < len(found) or repeats not in ([steps], [steps - 1, 1]):
        return None
    loop, collision = found[0]
    if getattr(collision, "final", False):
        return None
    try:
        list(follow(_with_rounds(program, loop, 2)))
    except (NoMeaningError, InvalidProgramError):
        return None
    return loop


def run_outcomes(
    run: Run, program: Program, progress: Progress = silent, loop: int = 0, fewer: Collection[int] = ()
) -> Iterator[tuple[Program, Outcomes]]:
    """Each program that has this many `fewer` rounds of the block `loop`, shortest first, and then the whole one."""
    rounds = [index for index, block in enumerate(program.blocks) for _ in range(block.repeat)]
    end, state = sum(block.repeat for block in program.blocks[: loop + 1]), run.start()
    for done in progress(range(len(rounds)), "Simulating"):
        if end - done in fewer:
            branch = run.branch(state)
            for block in rounds[end:]:
                branch = run.advance(branch, block)
            shorter = _with_rounds(program, loop, program.blocks[loop].repeat - (end - done))
            yield shorter, run.outcomes(branch, shorter)
        state = run.advance(state, rounds[done])
    yield program, run.outcomes(state, program)


def _with_rounds(program: Program, loop: int, rounds: int) -> Program:
    kept = [replace(program.blocks[loop], repeat=rounds)] if rounds else []
    return replace(program, blocks=(*program.blocks[:loop], *kept, *program.blocks[loop + 1 :]))
