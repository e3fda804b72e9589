"""Following a recorded job, from any process and at any later time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path

from qlbm_compiler.backends.dispatch import adopt, search
from qlbm_compiler.backends.patience import within
from qlbm_compiler.backends.provider import Expected, Provider, RefusedError, ServiceError
from qlbm_compiler.backends.records import (
    FINAL,
    RECORD,
    Record,
    Task,
    batches_of,
    jobs_folder,
    load_record,
    locked,
    mark,
)
from qlbm_compiler.backends.services import connect, load_adapter
from qlbm_compiler.base.errors import InputError, QlbmError, require_kind, warn_of_shots
from qlbm_compiler.readout.bit_order import own_order
from qlbm_compiler.readout.decoding import decode
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

_AT_SERVICE = ("running", "queued", "cancelling")
_ENDED = (*FINAL, "partial")
_LONGEST_PAUSE = 30.0
_FAILED_POLLS = 5
_LISTING_DELAY = 3600
"""Seconds after which a service is taken to list every task that it has."""


class Job:
    """A job as last recorded. `refresh`, `wait`, `result` and `cancel` ask the service, unless the job has ended."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def id(self) -> str:
        return self._record.id

    @property
    def folder(self) -> Path:
        """Holds the record, the programs, their manifest, the service's own results and the raw counts."""
        return self._record.folder

    @property
    def manifest(self) -> AnyManifest:
        return self._record.manifest

    @property
    def shots(self) -> int:
        return sum(task.shots for task in self._record.tasks)

    @property
    def counts(self) -> dict[str, int] | list[dict[str, int]]:
        """The raw counts of every task that has finished. For an experiment, a list in the manifest's order."""
        counts = self._record.counts()
        return counts if isinstance(self.manifest, ExperimentManifest) else counts[0]

    @property
    def counts_paths(self) -> list[Path]:
        """The files that hold `counts`, for the programs that have any."""
        files = zip(self._record.counts_files, self._record.counts(), strict=True)
        return [self.folder / name for name, counts in files if counts]

    @property
    def state(self) -> str:
        """One of unsent, unconfirmed, queued, running, cancelling, done, partial, failed and cancelled."""
        states = {task.state for task in self._record.tasks}
        if unfinished := [state for state in (*_AT_SERVICE, "unconfirmed", "unsent") if state in states]:
            return unfinished[0]
        if "done" in states:
            return "done" if all(task.returned >= task.shots for task in self._record.tasks) else "partial"
        return "failed" if "failed" in states else "cancelled"

    def describe(self) -> str:
        """What has happened, in a line."""
        tasks = self._record.tasks
        parts = [f"{sum(task.returned for task in tasks):,} of {self.shots:,} shots returned"]
        if isinstance(manifest := self.manifest, ExperimentManifest):
            parts.append(f"readout {manifest.readout} in {len(manifest.programs)} programs")
        if len(tasks) > 1:
            states = [task.state for task in tasks]
            parts.append("tasks: " + ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states)))
        if (lacking := self._without_counts()) and any(task.counts for task in tasks):
            absence = "no counts" if self.state in _ENDED else "no counts yet"
            parts.append(f"{absence} for {' or '.join(lacking)}")
        parts += dict.fromkeys(task.note for task in tasks if task.note)
        if not self._record.settled and any(task.is_missing for task in tasks):
            parts.append("run the same `qlbmc submit` again to send what is missing")
        return "; ".join(parts)

    @property
    def warnings(self) -> list[str]:
        """What `result` cannot do because some calibrations have no counts."""
        if self._lacks_needed_counts() or not (lacking := self._without_counts()):
            return []
        return [
            f"the result is NOT mitigated, since there are no counts for {' or '.join(lacking)}. It is as measured, "
            "so device noise has shrunk it, and its standard errors leave that out"
        ]

    def refresh(self) -> None:
        """Ask for the state of each unfinished task, and keep the counts of those that are done."""
        if all(task.state in FINAL for task in self._record.tasks):
            return
        with self._editing():
            pass  # A `submit` that is still sending has the lock, and its tasks must not be taken for missing ones.
        self._for_each(self._poll)

    def wait(self, timeout: float | None = None, on_change: Callable[[str], None] = lambda state: None) -> None:
        """Poll until no task is left with the service. A few failed polls in a row are passed over."""
        if any(task.state in (*_AT_SERVICE, "unconfirmed") for task in self._record.tasks):
            load_adapter(self._record.provider)  # Before the clock starts.
        end = time.monotonic() + (math.inf if timeout is None else timeout)
        pause = 0.25
        reported_state = None
        failures: list[ServiceError] = []
        while True:
            try:
                with within(end - time.monotonic()):
                    self.refresh()
                failures.clear()
            except ServiceError as error:
                failures.append(error)
                if isinstance(error, RefusedError) or len(failures) >= _FAILED_POLLS:
                    raise
            if not failures and self.state not in _AT_SERVICE:
                return
            if self.state != reported_state:
                reported_state = self.state
                on_change(reported_state)
            if (left := end - time.monotonic()) <= 0:
                advice = f"as last recorded, since {failures[-1]}" if failures else "and goes on; ask again later"
                raise QlbmError(f"job {self.id} is still {self.state} after {timeout:g} s, {advice}")
            pause = min(1.5 * pause, _LONGEST_PAUSE)
            time.sleep(min(pause, left))

    def result(self, partial: bool = False) -> Result | Reading:
        """Decode the counts; only calibrations may have none. While tasks may return more, that needs `partial`."""
        try:
            self.refresh()
        except ServiceError:
            if not partial or self._lacks_needed_counts():
                raise
        if self.state in _AT_SERVICE and (not partial or self._lacks_needed_counts()):
            raise QlbmError(f"job {self.id} is {self.state} ({self.describe()}); ask again later, or add --wait")
        if not self.counts_paths:
            raise QlbmError(f"job {self.id} has no result, since its state is {self.state}: {self.describe()}")
        if self._lacks_needed_counts():
            raise QlbmError(
                f"job {self.id} has no result, since the readout {self.manifest.readout} needs counts of every "
                f"program: {self.describe()}. The counts that came back are in {self.folder}"
            )
        if not self._record.settled and not any(task.is_missing for task in self._record.tasks):
            with self._editing() as record:
                record.settled = True
                record.save()
        manifest = self._uncalibrated if self.warnings else self.manifest
        for warning in self.warnings:
            warn_of_shots(warning)
        try:
            counts = self._record.counts()[: len(manifest.programs)]
            return decode(manifest, counts, manifest.target, bit_order=own_order(manifest.programs[0].keys))
        except NoSamplesError as error:
            raise NoSamplesError(
                f"job {self.id} ran, but {error}. Its raw counts are in {', '.join(map(str, self.counts_paths))}"
            ) from None

    def cancel(self) -> None:
        """Cancel every unfinished task. Counts that have already come back are kept."""
        refusals: list[tuple[str, RefusedError]] = []

        def withdraw(request: Sequence[Task]) -> None:
            task = request[0]
            if task.state == "unconfirmed" and not search(self._record, request, self._provider):
                # A service may be slow to list a task, so a recent one is not written off.
                note = "a task was not found at the service; cancel again in an hour, to be sure"
                mark(request, task.state if idle < _LISTING_DELAY else "unsent", note)
            if task.state == "unsent":
                mark(request, "cancelled")
            elif task.remote_id and task.state in ("queued", "running"):
                try:
                    self._provider.cancel(task.remote_id)
                except RefusedError as error:
                    refusals.append((task.token, error))

        with self._editing() as record:
            idle = time.time() - (record.folder / RECORD).stat().st_mtime
            record.settled = True
            try:
                self._for_each(withdraw)
            except ServiceError as error:
                raise type(error)(f"{error}. Tasks of job {self.id} may still run, so cancel it again") from None
            finally:
                record.save()
        self._for_each(self._poll)
        for token, refusal in refusals:
            if self._request(token)[0].state not in FINAL:
                raise refusal

    @property
    def _uncalibrated(self) -> AnyManifest:
        return self.manifest.uncalibrated if isinstance(self.manifest, ExperimentManifest) else self.manifest

    def _lacks_needed_counts(self) -> bool:
        """Whether a program that is not a calibration has no counts."""
        return not all(self._record.counts()[: len(self._uncalibrated.programs)])

    def _without_counts(self) -> list[str]:
        """The programs of which no shot has come back."""
        counted = {task.program for task in self._record.tasks if task.counts}
        return [
            f"program {index + 1}" + (f" ({signal.name})" if signal else "")
            for index, signal in enumerate(program.signal for program in self.manifest.programs)
            if index not in counted
        ]

    def _for_each(self, action: Callable[[Sequence[Task]], None]) -> None:
        """Trouble with one request must not keep the others from being fetched or cancelled."""
        errors: list[ServiceError] = []
        for request in self._record.requests:
            try:
                action(request)
            except ServiceError as error:
                errors.append(error)
                if sum(not isinstance(one, RefusedError) for one in errors) >= _FAILED_POLLS:
                    break
        if errors:
            raise errors[0]

    @cached_property
    def _provider(self) -> Provider:
        return connect(self._record.provider, self._record.device)

    @contextmanager
    def _editing(self) -> Iterator[Record]:
        with locked(self.id):
            self._record = load_record(self.id)
            yield self._record

    def _request(self, token: str) -> list[Task]:
        """The tasks that now have this token. There are none if an unsent job was planned afresh, with new tokens."""
        return [task for task in self._record.tasks if task.token == token]

    def _poll(self, request: Sequence[Task]) -> None:
        """The service is asked without the lock, so that a slow answer holds up no other command."""
        token = request[0].token
        if request[0].state == "unconfirmed" and (ids := self._provider.find(token, self._record.created)):
            with self._editing() as record:
                if (request := self._request(token)) and request[0].is_missing:
                    adopt(record, request, ids, self._provider)
        if not request or not (first := request[0]).remote_id or first.state in FINAL:
            return
        expected = [Expected(self.manifest.programs[batch.program], batch) for batch in batches_of(request)]
        found = self._provider.status(first.remote_id, expected, partial(self._record.keep_result, token))
        if any((new.state, new.note) != (old.state, old.note) for new, old in zip(found, request, strict=True)):
            with self._editing() as record:
                for task, status in zip(self._request(token), found, strict=True):
                    if task.state not in FINAL:
                        task.state = status.state
                        task.note = status.note
                        task.counts = status.counts
                        task.returned = status.returned
                record.save()


def list_jobs() -> list[str]:
    """The ids of the recorded jobs, oldest first."""
    return sorted(path.parent.name for path in jobs_folder().glob(f"[!.]*/{RECORD}"))


def open_job(name: str) -> Job:
    """A recorded job, by its id or by a start or end of it that no other shares."""
    require_kind(name, str, "the job", "give its id, as from list_jobs")
    matches = [known for known in list_jobs() if name and (known.startswith(name) or known.endswith(name))]
    if len(matches) != 1:
        problem = (
            f"{name!r} could be any of {len(matches)} jobs" if matches else f"no job {name!r} is in {jobs_folder()}"
        )
        raise InputError(f"{problem}; `qlbmc jobs` lists them")
    return Job(load_record(matches[0]))
