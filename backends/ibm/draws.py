"""Shots as draws: runs of equal length, each with its own twirl.

The Sampler gives every circuit of a job the same shots. Programs can still share a job, as different numbers of draws.
"""

import math
from collections.abc import Sequence

from qlbm_compiler.backends.batches import Batch, require_few_tasks, require_shots
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

LEAST_OF_A_PROGRAM = 4
_OF_ONE_PROGRAM = 4, 32
_OF_AN_EXPERIMENT = 100, 256
"""The fewest and the most draws in a job. An experiment needs more, to keep to its shares."""
_SHOTS_OF_A_ROUND = 250_000
"""About a minute, beside which the cost of one more job is small, and over which a device may drift."""
_MOST_ROUNDS = 20


def split_into_draws(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Rounds, each one request with all of the programs. Their total is the most, up to `shots`, that splits so."""
    programs, limit = len(shares), target.max_shots or shots
    require_shots(shots, programs, target)
    rounds = max(-(-shots // limit), min(-(-shots // _SHOTS_OF_A_ROUND), _MOST_ROUNDS) if programs > 1 else 1)
    require_few_tasks(shots, rounds * programs, target)
    fewest, most = (rounds * draws for draws in _limits(programs))
    draws, length = next(
        (draws, total // draws)
        for total in range(shots, 0, -1)
        for draws in range(most, min(fewest, shots) - 1, -1)
        if total % draws == 0 and -(-draws // rounds) * (total // draws) <= limit
    )
    batches = []
    for turn in range(rounds):
        count = (draws + rounds - 1 - turn) // rounds
        split = list(enumerate(split_by_shares(count, shares, min(LEAST_OF_A_PROGRAM, count // programs))))
        batches += [Batch(one, n * length, place > 0) for place, (one, n) in enumerate(split[:: (-1) ** turn])]
    return batches


def draw_length(request: Sequence[Batch]) -> int:
    """The shots in each draw of a request: as few as its tasks allow."""
    total, longest = sum(batch.shots for batch in request), math.gcd(*(batch.shots for batch in request))
    parts = range(_limits(len(request))[1] // (total // longest), 0, -1)
    return longest // next((part for part in parts if longest % part == 0), 1)


def _limits(programs: int) -> tuple[int, int]:
    return _OF_AN_EXPERIMENT if programs > 1 else _OF_ONE_PROGRAM
