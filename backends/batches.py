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
BALANCED_TWIRLS = 4
"""Twirls are stratified in runs of this many, so a program should get a multiple of it."""
_MOST_TWIRLS_AS_TASKS = 16
_TIME_MARGIN = 2
"""The time of a shot is an estimate, and a task that is cut off gives nothing back."""


class Batch(NamedTuple):
    """What one task runs."""

    program: int
    shots: int
    joins: bool = False
    """Whether it goes in one request with the task before it. The service then takes or loses them together."""
    circuits: tuple[int, ...] = ()
    """The twirl of the program that each of its circuits is, from 0. They share the shots equally. It is empty for
    the program itself as one circuit; a program that is not twirled but repeated has zeros."""

    @property
    def files(self) -> tuple[int, ...]:
        """For each circuit, the place of its file among those of the program."""
        return self.circuits or (0,)


def split_shots(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Give each program its share, in as few equal tasks as the device allows.

    Programs are subtracted from their neighbours and divided by their calibrations. So the tasks of each are spread
    evenly over the job, and neighbours take turns to be first, which cancels a steady drift of the device.
    """
    totals, counts = _fewest_tasks(shots, shares, target)
    return [batch for _, batch in _spread(totals, counts, target)]


def split_into_twirls(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """The same, with a twirl in each task. A program gets a multiple of 4 tasks, if it has the shots for them."""
    totals, fewest = _fewest_tasks(shots, shares, target)
    counts = []
    for total, needed in zip(totals, fewest, strict=True):
        balanced = -(-needed // BALANCED_TWIRLS) * BALANCED_TWIRLS
        counts.append(max(needed, min(balanced, total // target.min_shots)))
    spread = _spread(totals, counts, target)
    return [batch._replace(circuits=(turn % _MOST_TWIRLS_AS_TASKS,)) for turn, batch in spread]


def _fewest_tasks(shots: int, shares: tuple[float, ...], target: Target) -> tuple[tuple[int, ...], list[int]]:
    """The shots of each program, and the tasks that they need."""
    require_shots(shots, len(shares), target)
    totals = split_by_shares(shots, shares, target.min_shots)
    return totals, [-(-total // (target.max_shots or total)) for total in totals]


def _spread(totals: Sequence[int], counts: Sequence[int], target: Target) -> list[tuple[int, Batch]]:
    """The tasks in their order, each with its place among those of its program."""
    require_few_tasks(sum(totals), sum(counts), target)
    places = sorted(
        ((turn + 0.5) / count, program * (-1) ** turn, program, turn)
        for program, count in enumerate(counts)
        for turn in range(count)
    )
    return [(turn, Batch(one, (totals[one] + counts[one] - 1 - turn) // counts[one])) for *_, one, turn in places]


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
