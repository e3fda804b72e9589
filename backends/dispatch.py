"""Sending a recorded job's tasks, each at most once."""

import time
from collections.abc import Callable
from contextlib import suppress

from qlbm_compiler.backends.provider import Provider, RefusedError, Sender, ServiceError
from qlbm_compiler.backends.records import Record, Task

_SEARCH_DELAYS = (0.0, 1.0, 3.0)
"""A service may list a new task a moment after it accepts it."""


def send_tasks(record: Record, provider: Provider, prepare: Callable[[], Sender]) -> None:
    """Send what the service does not have yet. The caller holds the record's lock.

    A task is marked `unconfirmed` on disk before its request leaves, so after any interruption the next attempt
    knows to look for it first. `prepare` is called once it is known which tasks are missing, if any are.
    """
    try:
        for task in record.tasks:
            if task.state == "unconfirmed":
                try:
                    search(record, task, provider)
                except ServiceError:
                    if not provider.is_idempotent:
                        raise
        if any(task.is_missing for task in record.tasks):
            sender = prepare()
            for task in record.tasks:
                if task.is_missing:
                    _send(record, task, provider, sender)
    except ServiceError as error:
        sent = sum(task.remote_id is not None for task in record.tasks)
        raise type(error)(
            f"{error}. Job {record.id} is recorded, with {sent} of {len(record.tasks)} tasks known to be sent; "
            "the same command will send only what is missing"
        ) from None
    record.settled = True
    record.save()


def recover(record: Record, task: Task, provider: Provider) -> bool:
    """Adopt the task that carries an unconfirmed token, if the service has one, and cancel any twins."""
    found = provider.find(task.token, record.created)
    if found:
        task.remote_id, task.state, task.note = found[0], "queued", ""
        record.save()
    for twin in found[1:]:
        with suppress(RefusedError):  # It has finished, and there is nothing left to save.
            provider.cancel(twin)
    return bool(found)


def search(record: Record, task: Task, provider: Provider) -> bool:
    """Try `recover` a few times."""
    for delay in _SEARCH_DELAYS:
        time.sleep(delay)
        if recover(record, task, provider):
            return True
    return False


def _send(record: Record, task: Task, provider: Provider, sender: Sender) -> None:
    before, task.state = task.state, "unconfirmed"
    record.save()
    try:
        task.remote_id, task.state, task.note = sender.send(task.token, task.shots, task.program), "queued", ""
    except RefusedError as error:
        task.state, task.note = before, str(error)
        record.save()
        raise
    except ServiceError:
        with suppress(ServiceError):
            if search(record, task, provider):
                return
        raise
    record.save()
