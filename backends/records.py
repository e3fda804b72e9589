"""Job records on disk: one folder for each job, written whole or not at all. They never hold a credential."""

import json
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import chain, groupby
from pathlib import Path
from typing import get_args

from qlbm_compiler.backends.batches import Batch, as_request, requests_of
from qlbm_compiler.backends.patience import allowed
from qlbm_compiler.backends.provider import State
from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.base.files import replacing
from qlbm_compiler.base.version import require_format
from qlbm_compiler.emit.compiled import CompiledProgram, manifest_path
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.emit.twirled import Twirled, files_by_program
from qlbm_compiler.io.json_files import read_json
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest, manifest_from_dict

FORMAT = 3
"""The format of a job with twirls or a program set. Any other is written in the format of its manifest, 1 or 2."""
RECORD = "record.json"
PROGRAM = "program.qasm"
SENDER = "sender"
"""The lock that only `submit` takes, which tells a submission in progress from one that was interrupted."""
FINAL = ("done", "failed", "cancelled")


class BusyError(QlbmError):
    """Another process is working on the job."""


@dataclass
class Task:
    """Shots of one program. A job has a task for each, and more when shots are past the device's limit."""

    token: str
    """It identifies the request. Tasks that share a token are adjacent, and always have the same state."""
    shots: int
    state: State = "unsent"
    remote_id: str | None = None
    note: str = ""
    returned: int = 0
    counts: dict[str, int] | None = None
    program: int = 0
    """The index of its program in the manifest."""
    circuits: tuple[int, ...] = ()
    """As in `Batch`."""

    @property
    def is_missing(self) -> bool:
        return self.state in ("unsent", "unconfirmed")


@dataclass
class Record:
    id: str
    created: str
    provider: str
    device: str
    request: str
    """A digest of what was asked for, by which a retry finds its own record."""
    manifest: AnyManifest
    tasks: list[Task]
    settled: bool = False
    """Whether the user has seen it wholly sent, or has given it up. Until then, the same request means this job."""

    @property
    def folder(self) -> Path:
        return jobs_folder() / self.id

    @property
    def program_files(self) -> Sequence[Sequence[str]]:
        """For each program, the files of its twirls, or its own alone."""
        first = self.manifest.files if isinstance(self.manifest, ExperimentManifest) else (PROGRAM,)
        return self.manifest.twirls or [(name,) for name in first]

    @property
    def counts_files(self) -> Sequence[str]:
        return ["counts.json", *(f"counts.{index + 1}.json" for index in range(1, len(self.manifest.programs)))]

    @property
    def is_untouched(self) -> bool:
        """Whether the service is known to have none of it."""
        return all(task.state == "unsent" for task in self.tasks)

    @property
    def requests(self) -> list[list[Task]]:
        return [list(tasks) for _, tasks in groupby(self.tasks, lambda task: task.token)]

    @property
    def batches(self) -> list[Batch]:
        return [batch for request in self.requests for batch in batches_of(request)]

    @property
    def format(self) -> int:
        """The earliest format that can hold the record, so that older versions still read what they can."""
        if any(task.circuits for task in self.tasks):
            return FORMAT
        return 2 if isinstance(self.manifest, ExperimentManifest) else self.manifest.format

    def counts(self) -> list[dict[str, int]]:
        """For each program."""
        merged: list[Counter[str]] = [Counter() for _ in self.manifest.programs]
        for task in self.tasks:
            merged[task.program].update(task.counts or {})
        return list(map(dict, merged))

    def save(self, folder: Path | None = None) -> None:
        folder = folder or self.folder
        version = self.format
        too_new = {1: ("program", "circuits"), 2: ("circuits",)}.get(version, ())
        tasks = [{key: value for key, value in asdict(task).items() if key not in too_new} for task in self.tasks]
        facts = {name: getattr(self, name) for name in ("id", "created", "provider", "device", "request", "settled")}
        record = {"format": version, "kind": "qlbm-job", **facts, "manifest": self.manifest.to_dict(), "tasks": tasks}
        counts = {name: counts for name, counts in zip(self.counts_files, self.counts(), strict=True) if counts}
        _write_json(folder, {**counts, RECORD: record})

    def keep_result(self, token: str, text: str) -> Path:
        """Store what the service returned for a request, in a file of its own."""
        number = [request[0].token for request in self.requests].index(token) + 1
        path = self.folder / ("service_result.json" if number == 1 else f"service_result.{number}.json")
        with replacing(path) as (draft,):
            draft.write_text(text, encoding="utf-8", newline="")
        _sync(self.folder)
        return path

    def save_with(self, programs: Mapping[int, Sequence[CompiledProgram]], folder: Path | None = None) -> None:
        """Save the manifest too, and new texts for all the files of some programs, by index.

        The old texts go first and the new ones come last, so an interruption leaves none beside another's manifest.
        """
        folder = folder or self.folder
        paths = [folder / name for index in programs for name in self.program_files[index]]
        current = {name for names in self.program_files for name in names}
        for path in {*paths, *(old for old in folder.glob("program*.qasm") if old.name not in current)}:
            path.unlink(missing_ok=True)
        listed = {"programs": [{"file": PROGRAM, "share": 1.0}]}
        _write_json(folder, {manifest_path(PROGRAM).name: listed | self.manifest.to_dict()})
        self.save(folder)
        with replacing(*paths) as drafts:
            for program, draft in zip(chain.from_iterable(programs.values()), drafts, strict=True):
                draft.write_text(program.qasm(), newline="\n")
        _sync(folder)


def new_tasks(batches: Sequence[Batch]) -> list[Task]:
    tasks = []
    for request in requests_of(batches):
        token = f"qlbmc-{secrets.token_hex(8)}"
        tasks += [Task(token, one.shots, program=one.program, circuits=one.circuits) for one in request]
    return tasks


def batches_of(request: Sequence[Task]) -> list[Batch]:
    return as_request(Batch(task.program, task.shots, circuits=task.circuits) for task in request)


def mark(request: Sequence[Task], state: State, note: str = "", remote_id: str | None = None) -> None:
    for task in request:
        task.state = state
        task.note = note
        task.remote_id = remote_id


def jobs_folder() -> Path:
    return Path(os.environ.get("QLBMC_HOME") or Path.home() / ".qlbmc").expanduser() / "jobs"


@contextmanager
def new_record(
    sent: Compiled | Twirled, provider: str, device: str, request: str, batches: Sequence[Batch]
) -> Iterator[Record]:
    """Put a job's record, programs and manifest on disk, and hold its locks."""
    now = datetime.now(UTC)
    name = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
    tasks = new_tasks(batches)
    record = Record(name, now.isoformat(timespec="seconds"), provider, device, request, sent.manifest, tasks)
    draft = jobs_folder() / f".{name}.draft"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise QlbmError(f"cannot record the job in {jobs_folder()}: {error.strerror}; nothing was sent") from None
    with locked(name, SENDER), locked(name):
        try:
            record.save_with(dict(enumerate(files_by_program(sent))), draft)
            draft.rename(record.folder)
            _sync(jobs_folder())
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        yield record


def load_record(name: str) -> Record:
    path = jobs_folder() / name / RECORD
    data = read_json(path, "job record")
    if not isinstance(data, dict) or data.get("kind") != "qlbm-job":
        raise InputError(f"{path} is not a job record")
    require_format(data.get("format"), FORMAT, str(path))
    manifest = manifest_from_dict(data.get("manifest"), f"the manifest in {path}")
    try:
        tasks = [Task(**task | {"circuits": tuple(task.get("circuits", ()))}) for task in data["tasks"]]
        _check_tasks(tasks, manifest)
        created = datetime.fromisoformat(data["created"]).isoformat()
        return Record(
            name, created, data["provider"], data["device"], data["request"], manifest, tasks, data["settled"]
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the job record {path} is damaged ({error})") from None


def _check_tasks(tasks: Sequence[Task], manifest: AnyManifest) -> None:
    if not tasks or any(task.state not in get_args(State) for task in tasks):
        raise ValueError("a task has no valid state")
    indices = {task.program for task in tasks}
    if indices != set(range(len(manifest.programs))) or any(type(task.program) is not int for task in tasks):
        raise ValueError("its tasks are not those of its programs")
    for task in tasks:
        files = len(manifest.twirls[task.program]) if manifest.twirls else 1
        if any(type(twirl) is not int or not 0 <= twirl < files for twirl in task.circuits):
            raise ValueError("a task runs a twirl that its program does not have")


def locked(name: str, role: str = "editor", patience: float = 120) -> AbstractContextManager[object]:
    """Keep other processes off a job. The system lets go of the lock if this one dies."""
    from filelock import FileLock, Timeout

    try:
        return FileLock(jobs_folder() / f".{name}.{role}.lock").acquire(timeout=allowed(patience))
    except Timeout:
        raise BusyError(f"another process is working on job {name}; try again when it is done") from None


def _write_json(folder: Path, documents: Mapping[str, object]) -> None:
    with replacing(*(folder / name for name in documents)) as drafts:
        for draft, document in zip(drafts, documents.values(), strict=True):
            draft.write_text(json.dumps(document, indent=1) + "\n")
    _sync(folder)


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, on systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
