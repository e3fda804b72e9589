"""From the result of one of Braket's tasks, a program or a program set, to the state of each of our tasks in it."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from qlbm_compiler.backends.provider import Expected, Status
from qlbm_compiler.readout.braket_results import BraketResult, braket_sets


def statuses_of(document: Any, tasks: Sequence[Expected], without_result: Status) -> list[Status]:
    """All are done if any circuit has outcomes. A result that is not one for these tasks raises a ValueError."""
    if (programs := braket_sets(document)) is None:
        raise ValueError("it is in no form that this version knows")
    executables = [executable for program in programs for executable in program.executables]
    sent = sum(len(task.batch.files) for task in tasks)
    if len(executables) != sent:
        raise ValueError(f"it has {len(executables)} circuits, and {sent} were sent")
    whole = BraketResult(tuple(executables))
    if whole.has_failed:
        state = "failed" if without_result.state == "done" else without_result.state
        return [Status(state, without_result.note or whole.failures[0])] * len(tasks)
    remaining = iter(executables)
    return [_status(BraketResult(tuple(islice(remaining, len(task.batch.files)))), task) for task in tasks]


def _status(result: BraketResult, task: Expected) -> Status:
    shots_of_each = task.batch.shots // len(result.executables)
    returned = sum(shots_of_each if one.is_rebuilt else sum(one.counts.values()) for one in result.executables)
    notes = [f"a circuit of the program set has no outcomes: {failure}" for failure in result.failures[:1]]
    if any(one.is_rebuilt for one in result.executables):
        notes.append("the counts were rebuilt from probabilities")
    return Status("done", "; ".join(notes), result.counts(task.manifest.keys), returned)
