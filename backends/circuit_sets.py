"""Shots as sets of circuits. A set is one request, and gives each of its circuits the same shots.

A program keeps to its share by having more or fewer circuits: its twirls, or itself again and again.
"""

from typing import NamedTuple

from qlbm_compiler.backends.batches import BALANCED_TWIRLS, Batch, require_few_tasks, require_shots
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

_OF_ONE_PROGRAM = 32
"""The most circuits of a lone program, which has no shares to keep to."""


class SetLimits(NamedTuple):
    circuits: int
    shots: int
    """Over all the circuits of a set."""
    least_shots: int = 1


def split_into_sets(shots: int, shares: tuple[float, ...], target: Target, limits: SetLimits) -> list[Batch] | None:
    """Equal sets, each with all of the programs, or None if those do not fit. A few shots may be left out.

    Each circuit is numbered as a twirl of its own. Every other set has the programs in reverse, against a drift.
    """
    require_shots(shots, len(shares), target)
    # The two signs of a part get as many circuits as each other.
    signs = min(len(shares), 2)
    parts = tuple(sum(shares[first : first + signs]) for first in range(0, len(shares), signs))
    most = limits.circuits if len(shares) > 1 else min(limits.circuits, _OF_ONE_PROGRAM)
    most = min(most, min(shots, limits.shots) // target.min_shots)
    # Whole runs of twirls are best, unless they leave too few steps by which to follow the shares.
    steps_needed = 2 * len(parts) if len(parts) > 1 else 1
    run = BALANCED_TWIRLS if most >= steps_needed * signs * BALANCED_TWIRLS else 1
    step = run * signs
    if (most_steps := most // step) < len(parts):
        return None
    longest = target.max_shots or shots
    sets = -(-shots // min(limits.shots, most_steps * step * longest))
    require_few_tasks(shots, sets * len(shares), target)

    fewest_steps = max(2 * most_steps // 3 if len(parts) > 1 else most_steps // 2, len(parts))
    choices = range(most_steps, fewest_steps - 1, -1)
    lengths = {steps: min(shots // sets // (steps * step), longest) for steps in choices}
    lengths = {steps: length for steps, length in lengths.items() if length >= target.min_shots}
    steps = max(lengths, key=lambda steps: steps * lengths[steps], default=0)
    if not steps or steps * step * lengths[steps] < limits.least_shots:
        return None
    counts = [run * own for own in split_by_shares(steps, parts) for _ in range(signs)]
    tasks = [Batch(program, count * lengths[steps], True, tuple(range(count))) for program, count in enumerate(counts)]
    batches = []
    for turn in range(sets):
        first, *others = reversed(tasks) if turn % 2 else tasks
        batches += [first._replace(joins=False), *others]
    return batches


def without_twirls(batches: list[Batch]) -> list[Batch]:
    """The same sets, with each program repeated in place of its twirls."""
    return [batch._replace(circuits=(0,) * len(batch.circuits)) for batch in batches]
