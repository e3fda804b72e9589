"""What a cloud service must offer, so that recording, retrying and merging are written once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.manifest import Manifest

State = Literal["unsent", "unconfirmed", "queued", "running", "cancelling", "done", "failed", "cancelled"]
"""`unconfirmed` means that a request went out and no answer was recorded, so the service may or may not have it."""
Source = CompiledProgram | str
"""A program that was just compiled for the device, or the OpenQASM of one that was recorded earlier."""
Keep = Callable[[str], Path]
"""Stores a result as the service gave it, and says where."""


class ServiceError(QlbmError):
    """A service failed, or could not be reached. A request may have taken effect all the same."""


class RefusedError(ServiceError):
    """A service answered no, so the request had no effect."""


class NoAccountError(RefusedError):
    """The SDK found no credentials, so no request was made."""


def unknown_state(service: str, remote_id: str, state: str) -> ServiceError:
    """An error, since to assume `queued` could mean waiting for ever, and to assume `failed` could lose a result."""
    return ServiceError(
        f"{service} gives {remote_id} the state {state!r}, which this version does not know; look it up at the "
        "service, and ask again later or cancel it"
    )


def unreadable_result(remote_id: str, cause: object, kept: Path) -> RefusedError:
    return RefusedError(f"the result of {remote_id} cannot be read: {cause!s:.300}. It is kept as it came, in {kept}")


class Expected(NamedTuple):
    """What a task of a request should return."""

    manifest: Manifest
    """That of its own program."""
    batch: Batch


class Allowance(NamedTuple):
    """What an account has left."""

    seconds: float
    text: str


@dataclass(frozen=True)
class Status:
    state: State
    note: str = ""
    counts: dict[str, int] | None = None
    returned: int = 0
    """Shots that ran. Counts that were rebuilt from probabilities may add up to a few more or fewer."""


@dataclass(frozen=True)
class Sender:
    """A way to send a job's programs, which have passed the service's checks, and what its quote should say."""

    send: Callable[[str, Sequence[Batch]], str]
    """Given a request's token and its tasks, make it and return the service's id for it."""
    notes: list[str] = field(default_factory=list)
    """Each is `topic: text`."""
    extra_pulses: Sequence[int] = ()
    """For each program, the one-qubit gates that error suppression adds; empty where there is no suppression."""
    allowance: Allowance | None = None
    warnings: Sequence[str] = ()
    twirls: bool = False
    """Whether the service twirls the gates itself."""


class Planner(Protocol):
    """What planning a job asks about one device."""

    @property
    def device(self) -> str:
        """The device, then `@` and where its tasks are kept, if that can vary. A later connection starts from it."""

    def target(self) -> Target:
        """The device as it is now. One that cannot take jobs is refused."""

    def program_sets(self) -> SetLimits | None:
        """What one of Braket's program sets may hold, if the device takes them."""

    def prepare(self, programs: Sequence[Sequence[Source]], batches: Sequence[Batch], suppress_errors: bool) -> Sender:
        """Each program comes as its twirls, or alone. Treat all alike, since their counts are subtracted."""


class Provider(Planner, Protocol):
    """A connection, for one device."""

    @property
    def is_idempotent(self) -> bool:
        """Whether the service ignores a token that it has seen."""

    def objection(self, text: str) -> str | None:
        """Why the device can no longer run a recorded program, if it cannot."""

    def find(self, token: str, created: str) -> list[str]:
        """The ids of the tasks that carry this token, oldest first."""

    def status(self, remote_id: str, tasks: Sequence[Expected], keep: Keep) -> list[Status]:
        """The state of each task of a request, with its counts once it is done. A result is kept before it is read."""

    def cancel(self, remote_id: str) -> None: ...
