"""Cutting a job's shots into tasks, and the order in which they go."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.schedule import duration
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

MAX_TASKS = 1000
_TIME_MARGIN = 2
"""The time of a shot is an estimate, and a task that is cut off gives nothing back."""


class Batch(NamedTuple):
    """What one task runs."""

    program: int
    shots: int
    joins: bool = False
    """Whether it goes in one request with the task before it. The service then takes or loses them together."""


def split_shots(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Give each program its share, in as few equal tasks as the device allows.

    Programs are subtracted from their neighbours and divided by their calibrations. So the tasks of each are spread
    evenly over the job, and neighbours take turns to be first, which cancels a steady drift of the device.
    """
    require_shots(shots, len(shares), target)
    totals = split_by_shares(shots, shares, target.min_shots)
    counts = [-(-total // (target.max_shots or total)) for total in totals]
    require_few_tasks(shots, sum(counts), target)
    places = sorted(
        ((turn + 0.5) / count, program * (-1) ** turn, program, turn)
        for program, count in enumerate(counts)
        for turn in range(count)
    )
    return [Batch(one, (totals[one] + counts[one] - 1 - turn) // counts[one]) for *_, one, turn in places]


def shot_seconds(compiled: Compiled) -> list[float]:
    """The machine time of a shot of each program."""
    target = compiled.target
    return [target.seconds_between_shots + (duration(one.program.blocks, target) or 0) for one in compiled.programs]


def with_time_limit(compiled: Compiled) -> Target:
    """Its target, with no more shots to a task than fit well into the time that one may take."""
    target = compiled.target
    if target.max_seconds is None or not (longest := max(shot_seconds(compiled))):
        return target
    if (most := int(target.max_seconds / _TIME_MARGIN / longest)) < target.min_shots:
        raise TooLargeError(
            f"a shot takes about {longest:.3g} s, and {target.name} ends a job after {target.max_seconds:,.0f} s; "
            "use fewer steps"
        )
    return replace(target, max_shots=min(most, target.max_shots or most))


def requests_of(batches: Sequence[Batch]) -> list[list[Batch]]:
    requests: list[list[Batch]] = []
    for batch in batches:
        if not batch.joins:
            requests.append([])
        requests[-1].append(batch)
    return requests


def require_shots(shots: int, programs: int, target: Target) -> None:
    if shots < (least := target.min_shots * programs):
        each = f" for each of the {programs} programs of this readout; give {least:,} or more" * (programs > 1)
        raise InputError(f"shots is {shots}, and {target.name} takes at least {target.min_shots}{each}")


def require_few_tasks(shots: int, tasks: int, target: Target) -> None:
    if tasks > MAX_TASKS:
        raise TooLargeError(
            f"{shots:,} shots would be {tasks:,} tasks on {target.name}, and the limit is {MAX_TASKS:,}"
        )
