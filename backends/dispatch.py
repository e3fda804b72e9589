"""Sending a recorded job's tasks, each at most once."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from qlbm_compiler.backends.provider import Provider, RefusedError, Sender, ServiceError
from qlbm_compiler.backends.records import Record, Task, batches_of, mark

_SEARCH_DELAYS = (0.0, 1.0, 3.0)
"""A service may list a new task a moment after it accepts it."""


def send_tasks(record: Record, provider: Provider, prepare: Callable[[], Sender]) -> None:
    """Send what the service does not have yet. The caller holds the record's lock.

    A task is marked `unconfirmed` on disk before its request leaves, so after any interruption the next attempt
    knows to look for it first. `prepare` is called once it is known which tasks are missing, if any are.
    """
    try:
        for request in record.requests:
            if request[0].state == "unconfirmed":
                try:
                    search(record, request, provider)
                except ServiceError:
                    if not provider.is_idempotent:
                        raise
        if any(task.is_missing for task in record.tasks):
            sender = prepare()
            for request in record.requests:
                if request[0].is_missing:
                    _send(record, request, provider, sender)
    except ServiceError as error:
        sent = sum(task.remote_id is not None for task in record.tasks)
        raise type(error)(
            f"{error}. Job {record.id} is recorded, with {sent} of {len(record.tasks)} tasks known to be sent; "
            "the same command will send only what is missing"
        ) from None
    record.settled = True
    record.save()


def adopt(record: Record, request: Sequence[Task], found: Sequence[str], provider: Provider) -> None:
    """Take the first of the service's requests that carry an unconfirmed token, and cancel any duplicates."""
    mark(request, "queued", remote_id=found[0])
    record.save()
    for duplicate in found[1:]:
        with suppress(RefusedError):  # It has finished, so there is no cost left to save.
            provider.cancel(duplicate)


def search(record: Record, request: Sequence[Task], provider: Provider) -> bool:
    """Look for an unconfirmed request a few times, and adopt it if the service has it."""
    for delay in _SEARCH_DELAYS:
        time.sleep(delay)
        if found := provider.find(request[0].token, record.created):
            adopt(record, request, found, provider)
            return True
    return False


def _send(record: Record, request: Sequence[Task], provider: Provider, sender: Sender) -> None:
    first = request[0]
    before = first.state
    mark(request, "unconfirmed", first.note)
    record.save()
    try:
        mark(request, "queued", remote_id=sender.send(first.token, batches_of(request)))
    except RefusedError as error:
        mark(request, before, str(error))
        record.save()
        raise
    except ServiceError:
        with suppress(ServiceError):
            if search(record, request, provider):
                return
        raise
    record.save()
