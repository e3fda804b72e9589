"""Job records on disk: one folder for each job, written whole or not at all. They never hold a credential."""

import json
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import get_args

from qlbm_compiler.backends.provider import State
from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.base.files import replacing
from qlbm_compiler.base.version import require_format
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.io.json_files import read_json
from qlbm_compiler.readout.manifest import Manifest

FORMAT = 1
RECORD, PROGRAM, COUNTS = "record.json", "program.qasm", "counts.json"
SENDER = "sender"
"""The lock that only `submit` takes, which tells a submission in progress from one that was interrupted."""
FINAL = ("done", "failed", "cancelled")


class BusyError(QlbmError):
    """Another process is working on the job."""


@dataclass
class Task:
    """One request to the service. A job has several when its shots are past the device's limit."""

    token: str
    shots: int
    state: State = "unsent"
    remote_id: str | None = None
    note: str = ""
    returned: int = 0
    counts: dict[str, int] | None = None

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
    manifest: Manifest
    tasks: list[Task]
    settled: bool = False
    """Whether the user has seen it wholly sent, or has given it up. Until then, the same request means this job."""

    @property
    def folder(self) -> Path:
        return jobs_folder() / self.id

    def counts(self) -> dict[str, int]:
        merged: Counter[str] = Counter()
        for task in self.tasks:
            merged.update(task.counts or {})
        return dict(merged)

    def save(self, folder: Path | None = None) -> None:
        folder = folder or self.folder
        facts = {name: getattr(self, name) for name in ("id", "created", "provider", "device", "request", "settled")}
        record = {"format": FORMAT, "kind": "qlbm-job", **facts, "manifest": self.manifest.to_dict()}
        documents: dict[str, object] = {RECORD: record | {"tasks": [asdict(task) for task in self.tasks]}}
        if counts := self.counts():
            documents = {COUNTS: counts, **documents}
        with replacing(*(folder / name for name in documents)) as drafts:
            for draft, document in zip(drafts, documents.values(), strict=True):
                draft.write_text(json.dumps(document, indent=1) + "\n")
        _sync(folder)


def jobs_folder() -> Path:
    return Path(os.environ.get("QLBMC_HOME") or Path.home() / ".qlbmc").expanduser() / "jobs"


@contextmanager
def new_record(
    compiled: CompiledProgram, provider: str, device: str, request: str, shots: list[int]
) -> Iterator[Record]:
    """Put a job's record, program and manifest on disk, and hold its locks."""
    now = datetime.now(UTC)
    name = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
    tasks = [Task(f"qlbmc-{secrets.token_hex(8)}", count) for count in shots]
    record = Record(name, now.isoformat(timespec="seconds"), provider, device, request, compiled.manifest, tasks)
    draft = jobs_folder() / f".{name}.draft"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise QlbmError(f"cannot record the job in {jobs_folder()}: {error.strerror}; nothing was sent") from None
    with locked(name, SENDER), locked(name):
        try:
            compiled.save(draft / PROGRAM)
            record.save(draft)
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
    manifest = Manifest.from_dict(data.get("manifest"), f"the manifest in {path}")
    try:
        tasks = [Task(**task) for task in data["tasks"]]
        if not tasks or any(task.state not in get_args(State) for task in tasks):
            raise TypeError("a task has no valid state")
        created = datetime.fromisoformat(data["created"]).isoformat()
        return Record(
            name, created, data["provider"], data["device"], data["request"], manifest, tasks, data["settled"]
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the job record {path} is damaged ({error})") from None


def locked(name: str, role: str = "editor", patience: float = 120) -> AbstractContextManager[object]:
    """Keep other processes off a job. The system lets go of the lock if this one dies."""
    from filelock import FileLock, Timeout

    try:
        return FileLock(jobs_folder() / f".{name}.{role}.lock").acquire(timeout=patience)
    except Timeout:
        raise BusyError(f"another process is working on job {name}; try again when it is done") from None


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, on systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
