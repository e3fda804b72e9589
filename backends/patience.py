"""A limit on the time of every call to a service.

The SDKs' own timeouts, where they have any, bound one read, and their retries multiply that. So a call runs in a thread
of its own, and is left behind when its time is up.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from qlbm_compiler.backends.provider import ServiceError

_T = TypeVar("_T")
_USUAL = 60.0
"""Seconds for a call."""
_LONG = 600.0
"""Seconds for a call that carries programs or results."""
_GRACE = 10.0
"""Seconds that calls may run past the user's timeout, so that a timeout of 0 still asks once."""

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_given_up: ContextVar[threading.Event | None] = ContextVar("given_up", default=None)


class StalledError(ServiceError):
    """A call ran out of time. It may still take effect."""


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Shorten the calls inside, so that all of them end soon after this time is up."""
    token = _deadline.set(time.monotonic() + seconds + _GRACE)
    try:
        yield
    finally:
        _deadline.reset(token)


def allowed(seconds: float) -> float:
    """As much of this time as is left before the deadline that `within` has set."""
    return min(seconds, max(_deadline.get() - time.monotonic(), 0))


def bounded(request: Callable[[], _T], service: str, is_long: bool = False) -> _T:
    """Make the call, or raise `StalledError` when its time is up."""
    outcome: Future[_T] = Future()
    given_up = threading.Event()
    seconds = allowed(_LONG if is_long else _USUAL)
    if not seconds or is_given_up():
        raise StalledError(f"the time ran out before {service} could answer")

    def work() -> None:
        _given_up.set(given_up)
        try:
            outcome.set_result(request())
        except BaseException as error:
            outcome.set_exception(error)

    # An executor's threads would keep the process from ending.
    thread = threading.Thread(target=work, name="qlbmc-call", daemon=True)
    thread.start()
    try:
        thread.join(seconds)
    finally:
        given_up.set()
    if not outcome.done():
        raise StalledError(f"{service} did not answer within {seconds:.3g} s; check the network, and try again")
    return outcome.result()


def is_given_up() -> bool:
    """Whether this thread's call has been left behind, so that nobody would learn what it does next."""
    given_up = _given_up.get()
    return given_up is not None and given_up.is_set()
