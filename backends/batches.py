"""Cutting a job's shots into tasks, and the order in which they go."""

from typing import NamedTuple

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

MAX_TASKS = 1000


class Batch(NamedTuple):
    """What one task runs."""

    program: int
    shots: int


def split_shots(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Give each program its share, in as few equal tasks as the device allows.

    Neighbouring programs are subtracted, so the programs take turns, forwards and then backwards. That keeps
    neighbours together, and cancels a steady drift of the device over two rounds.
    """
    if shots < target.min_shots * len(shares):
        each = f" for each of the {len(shares)} programs of this readout" * (len(shares) > 1)
        raise InputError(f"shots is {shots}, and {target.name} takes at least {target.min_shots}{each}")
    totals = split_by_shares(shots, shares, target.min_shots)
    counts = [-(-total // (target.max_shots or total)) for total in totals]
    if sum(counts) > MAX_TASKS:
        raise TooLargeError(
            f"{shots:,} shots would be {sum(counts):,} tasks on {target.name}, and the limit is {MAX_TASKS:,}"
        )
    return [
        Batch(program, (totals[program] + counts[program] - 1 - turn) // counts[program])
        for turn in range(max(counts))
        for program in range(len(shares))[:: (-1) ** turn]
        if turn < counts[program]
    ]
