"""Cutting a job's shots into tasks, and the order in which they go.

A *task* is some shots of one program. A *request* is one call to a service, and carries one task or several: it is an
IBM job, or a Braket task or program set. A `Batch` is what a task runs, and `records.Task` adds what became of it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.schedule import duration
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import split_by_shares

MAX_TASKS = 1000
BALANCED_TWIRLS = 4
"""Each this many twirls in a row cancel a gate's phase error exactly, so a program should get a multiple of it."""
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
    """For each of its circuits, which twirl of the program that is, from 0. The circuits share the shots equally.
    It is empty if the program runs as one plain circuit, and all zeros if the plain program is repeated."""

    @property
    def files(self) -> tuple[int, ...]:
        """For each circuit, the place of its file among those of the program."""
        return self.circuits or (0,)


def split_shots(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """Give each program its share, in as few equal tasks as the device allows.

    The counts of the two signs are subtracted, and divided by those of their calibrations. So each program's tasks are
    spread evenly over the job, and the two signs take turns to be first, which cancels a steady drift of the device.
    """
    totals, counts = _fewest_tasks(shots, shares, target)
    return [batch for _, batch in _spread(totals, counts, target)]


def split_into_twirls(shots: int, shares: tuple[float, ...], target: Target) -> list[Batch]:
    """As `split_shots`, with a twirl in each task. A program gets a multiple of 4 tasks, if it has the shots."""
    totals, fewest = _fewest_tasks(shots, shares, target)
    counts = []
    for total, needed in zip(totals, fewest, strict=True):
        balanced = ceil_div(needed, BALANCED_TWIRLS) * BALANCED_TWIRLS
        counts.append(max(needed, min(balanced, total // target.min_shots)))
    spread = _spread(totals, counts, target)
    return [batch._replace(circuits=(turn % _MOST_TWIRLS_AS_TASKS,)) for turn, batch in spread]


def _fewest_tasks(shots: int, shares: tuple[float, ...], target: Target) -> tuple[tuple[int, ...], list[int]]:
    """The shots of each program, and the tasks that they need."""
    require_shots(shots, len(shares), target)
    totals = split_by_shares(shots, shares, target.min_shots)
    return totals, [ceil_div(total, target.max_shots or total) for total in totals]


def _spread(totals: Sequence[int], counts: Sequence[int], target: Target) -> list[tuple[int, Batch]]:
    """The tasks in their order, each with its place among those of its program."""
    require_few_tasks(sum(totals), sum(counts), target)
    timed = []
    for program, (total, count) in enumerate(zip(totals, counts, strict=True)):
        for turn, shots in enumerate(equal_parts(total, count)):
            time = (turn + 0.5) / count
            tie_break = -program if turn % 2 else program
            timed.append((time, tie_break, turn, Batch(program, shots)))
    timed.sort(key=lambda entry: entry[:2])
    return [(turn, batch) for _, _, turn, batch in timed]


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def equal_parts(total: int, count: int) -> list[int]:
    """Whole numbers that add up to the total and differ by at most 1, the larger first."""
    return [ceil_div(total - index, count) for index in range(count)]


def as_request(batches: Iterable[Batch]) -> list[Batch]:
    """The same tasks, marked to travel together."""
    return [batch._replace(joins=place > 0) for place, batch in enumerate(batches)]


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
        message = f"shots is {shots}, and {target.name} takes at least {target.min_shots}"
        if programs > 1:
            message += f" for each of the {programs} programs of this readout; give {least:,} or more"
        raise InputError(message)


def require_few_tasks(shots: int, tasks: int, target: Target) -> None:
    if tasks > MAX_TASKS:
        raise TooLargeError(
            f"{shots:,} shots would be {tasks:,} tasks on {target.name}, and the limit is {MAX_TASKS:,}"
        )
