"""Shots as draws: runs of equal length, each with its own twirl.

The Sampler gives every circuit of a job the same shots. Programs can still share a job, as different numbers of draws.
"""

import math
from collections.abc import Sequence

from qlbm_compiler.backends.batches import Batch, as_request, ceil_div, equal_parts, require_few_tasks, require_shots
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

FEWEST_DRAWS_PER_PROGRAM = 4
_DRAWS_OF_A_LONE_PROGRAM = 4, 32
_DRAWS_OF_AN_EXPERIMENT = 100, 256
"""The fewest and the most draws in an IBM job. An experiment needs more, to keep to its shares."""
_SHOTS_PER_ROUND = 250_000
"""About a minute, beside which the cost of one more job is small, and over which a device may drift."""
_MOST_ROUNDS = 20


def split_into_draws(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Rounds, each one IBM job with all of the programs. Shots that do not fill equal draws are left out."""
    programs = len(shares)
    shot_limit = target.max_shots or shots
    require_shots(shots, programs, target)
    rounds = ceil_div(shots, shot_limit)
    if programs > 1:
        rounds = max(rounds, min(ceil_div(shots, _SHOTS_PER_ROUND), _MOST_ROUNDS))
    require_few_tasks(shots, rounds * programs, target)
    fewest, most = (rounds * draws for draws in _limits(programs))
    draws, length = next(
        (draws, total // draws)
        for total in range(shots, 0, -1)
        for draws in range(most, min(fewest, shots) - 1, -1)
        if total % draws == 0 and ceil_div(draws, rounds) * (total // draws) <= shot_limit
    )
    batches = []
    for turn, count in enumerate(equal_parts(draws, rounds)):
        by_program = split_by_shares(count, shares, min(FEWEST_DRAWS_PER_PROGRAM, count // programs))
        tasks = [Batch(program, own * length) for program, own in enumerate(by_program)]
        batches += as_request(reversed(tasks) if turn % 2 else tasks)
    return batches


def draw_length(request: Sequence[Batch]) -> int:
    """The shots in each draw of a request: as few as divide every task's shots, within the limit on draws."""
    longest = math.gcd(*(batch.shots for batch in request))
    fewest_draws = sum(batch.shots for batch in request) // longest
    _, most_draws = _limits(len(request))
    divisors = range(most_draws // fewest_draws, 0, -1)
    return longest // next((divisor for divisor in divisors if longest % divisor == 0), 1)


def _limits(programs: int) -> tuple[int, int]:
    return _DRAWS_OF_AN_EXPERIMENT if programs > 1 else _DRAWS_OF_A_LONE_PROGRAM
