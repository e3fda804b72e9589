"""Shots as sets of circuits. A set is one request, and gives each of its circuits the same shots.

A program keeps to its share by having more or fewer circuits: its twirls, or copies of itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qlbm_compiler.backends.batches import (
    BALANCED_TWIRLS,
    Batch,
    as_request,
    ceil_div,
    require_few_tasks,
    require_shots,
)
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

_MOST_CIRCUITS_OF_A_LONE_PROGRAM = 32
"""It has no shares to keep to, so it needs no more."""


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
    # Circuits are given out in groups. A group has the same number for both signs of a part of the experiment.
    signs = min(len(shares), 2)
    part_shares = tuple(sum(shares[first : first + signs]) for first in range(0, len(shares), signs))
    parts = len(part_shares)
    most_circuits = min(limits.circuits, min(shots, limits.shots) // target.min_shots)
    if len(shares) == 1:
        most_circuits = min(most_circuits, _MOST_CIRCUITS_OF_A_LONE_PROGRAM)
    per_sign = _circuits_per_sign(most_circuits, parts, signs)
    group = per_sign * signs
    most_groups = most_circuits // group
    if most_groups < parts:
        return None
    sets = ceil_div(shots, min(limits.shots, most_groups * group * (target.max_shots or shots)))
    require_few_tasks(shots, sets * len(shares), target)

    fewest_groups = max(2 * most_groups // 3 if parts > 1 else most_groups // 2, parts)
    choices = [groups * group for groups in range(most_groups, fewest_groups - 1, -1)]
    circuits, shots_each = _fullest_set(shots // sets, choices, target)
    if not circuits or circuits * shots_each < limits.least_shots:
        return None
    counts = [per_sign * groups for groups in split_by_shares(circuits // group, part_shares) for _ in range(signs)]
    tasks = [Batch(program, count * shots_each, circuits=tuple(range(count))) for program, count in enumerate(counts)]
    batches = []
    for turn in range(sets):
        batches += as_request(reversed(tasks) if turn % 2 else tasks)
    return batches


def _circuits_per_sign(most_circuits: int, parts: int, signs: int) -> int:
    """In one group. A balanced four of twirls is best, unless that leaves too few groups to follow the shares."""
    groups_needed = 2 * parts if parts > 1 else 1
    return BALANCED_TWIRLS if most_circuits >= groups_needed * signs * BALANCED_TWIRLS else 1


def _fullest_set(shots: int, choices: Sequence[int], target: Target) -> tuple[int, int]:
    """The number of circuits that leaves out the fewest shots, and the shots of each. Both are 0 if none will do."""
    options = [(circuits, min(shots // circuits, target.max_shots or shots)) for circuits in choices]
    allowed = [(circuits, each) for circuits, each in options if each >= target.min_shots]
    return max(allowed, key=math.prod, default=(0, 0))


def without_twirls(batches: list[Batch]) -> list[Batch]:
    """The same sets, with each program repeated in place of its twirls."""
    return [batch._replace(circuits=(0,) * len(batch.circuits)) for batch in batches]
