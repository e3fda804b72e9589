"""From a case to a recorded job on a device."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.dispatch import send_tasks
from qlbm_compiler.backends.jobs import Job, list_jobs
from qlbm_compiler.backends.offline import OfflinePlanner, refuse_to_send
from qlbm_compiler.backends.provider import Planner, Provider, Sender
from qlbm_compiler.backends.records import SENDER, BusyError, Record, load_record, locked, new_record
from qlbm_compiler.backends.resumption import programs_to_send
from qlbm_compiler.backends.services import connect
from qlbm_compiler.backends.targets import is_target_file, split_name
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_SHOTS, require_whole
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.packing import Packing, pack, recorded_suppression, target_for_job
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.quote import Quote, cheaper_readouts, quote_job
from qlbm_compiler.driver.request import request_digests
from qlbm_compiler.driver.twirling import twirls_of
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.emit.twirled import files_by_program
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.quantities import POPULATIONS
from qlbm_compiler.verify.before_submission import check_before_submission

_OFFLINE = "this is for the offline profile, not the live device"
_DRIFT = (
    "the programs are subtracted, and divided by any calibrations, so a drift of the device since the interruption "
    "is a bias"
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A job that is compiled against the device and checked. Nothing is recorded or sent until `submit`."""

    compiled: Compiled
    quote: Quote
    notes: tuple[str, ...]
    _sender: Sender
    _packing: Packing
    _suppress_errors: bool
    _request: str
    _interrupted: str | None
    _provider: Provider | None = None
    """None if the plan was made offline."""

    def submit(self) -> Job:
        """Record the job, then send it. If this very request was interrupted before, finish that job instead."""
        if (provider := self._provider) is None:
            refuse_to_send()
        if self._interrupted:
            with locked(self._interrupted, SENDER), locked(self._interrupted):
                record = load_record(self._interrupted)
                send_tasks(record, provider, lambda: self._resumed(record, provider))
            return Job(record)
        service = split_name(self.compiled.target.name)[0]
        with new_record(self._packing.sent, service, provider.device, self._request, self._packing.batches) as record:
            send_tasks(record, provider, lambda: self._sender)
        return Job(record)

    def _resumed(self, record: Record, provider: Provider) -> Sender:
        programs = programs_to_send(record, provider, self._packing.sent, self._packing.batches, twirls_of)
        return provider.prepare(programs, record.batches, self._suppress_errors)


def plan_job(
    case: Case, target: str, shots: int, *, suppress_errors: bool = True, s3_folder: str | None = None, **options: Any
) -> Plan:
    """Connect, compile for the device as it is now, and work out the cost. `options` are those of `compile_case`.

    `shots` is the total, over all the programs of the readout. A job whose gates are too large to check at all is
    refused, unless `unchecked=True` is among the options.
    """
    shots = _checked_request(target, shots, options)
    provider = connect(*split_name(target), s3_folder)
    return replace(_plan(case, provider, shots, suppress_errors, options), _provider=provider)


def plan_offline(
    case: Case, target: str, shots: int, *, suppress_errors: bool = True, s3_folder: str | None = None, **options: Any
) -> Plan:
    """The plan of `plan_job` for the device's offline target. It needs no account, and cannot be sent."""
    shots = _checked_request(target, shots, options)
    plan = _plan(case, OfflinePlanner(*split_name(target), s3_folder), shots, suppress_errors, options)
    return replace(plan, quote=replace(plan.quote, warnings=(*plan.quote.warnings, _OFFLINE)))


def _checked_request(target: object, shots: int, options: dict[str, Any]) -> int:
    """Refuse what needs no connection to refuse, and return the shots as a whole number."""
    shots = require_whole(shots, "shots", 1, MAX_SHOTS)
    if not isinstance(target, str) or is_target_file(target):
        raise InputError("a custom target takes no jobs from here; name a device such as ibm:kingston, or use compile")
    if options.get("dialect"):
        raise InputError("a job is sent in the dialect of its service; leave out `dialect`")
    return shots


def _plan(case: Case, planner: Planner, shots: int, suppress_errors: bool, keywords: dict[str, Any]) -> Plan:
    target = target_for_job(planner.target(), suppress_errors, keywords.get("readout", POPULATIONS))
    options = Options.of(target=target, **{name: value for name, value in keywords.items() if name != "unchecked"})
    compiled = compile_with(case, options)
    packing = pack(compiled, planner, shots, suppress_errors)
    checks, doubts = check_before_submission(
        compiled,
        options.progress,
        may_be_unchecked=bool(keywords.get("unchecked")),
        may_be_inexact=options.has_own_passes,
    )
    requests = request_digests(compiled, planner.device, shots, suppress_errors, options)
    earlier = _recorded(requests)
    interrupted = _interrupted(earlier)

    files = quoted_files = files_by_program(packing.sent)
    tasks = unpaid = packing.batches
    if interrupted and not interrupted.is_untouched:
        tasks = interrupted.batches
        unpaid = [batch for batch, task in zip(tasks, interrupted.tasks, strict=True) if task.is_missing]
        notes = [*recorded_suppression(interrupted.manifest, compiled.target), *checks]
        if not interrupted.manifest.twirls:
            quoted_files = files_by_program(compiled)
        if unpaid and isinstance(compiled, Experiment) and not any(batch.joins for batch in tasks):
            doubts.append(_DRIFT)
    else:
        notes = [*packing.notes, *checks, *cheaper_readouts(compiled, options)]
    sender = planner.prepare(files, tasks if _can_run(tasks, files) else packing.batches, suppress_errors)
    notes = [*sender.notes, *notes, *_notes_on_earlier(earlier, interrupted, len(unpaid))]
    quote = quote_job(compiled, tasks, unpaid, sender.extra_pulses, sender.allowance, quoted_files, sender.twirls)
    quote = replace(quote, warnings=(*sender.warnings, *doubts, *quote.warnings))
    resumed = interrupted.id if interrupted else None
    return Plan(compiled, quote, tuple(notes), sender, packing, suppress_errors, requests[0], resumed)


def _can_run(tasks: Sequence[Batch], files: Sequence[Sequence[object]]) -> bool:
    """Whether today's programs and twirls can stand in for those of tasks that another version may have recorded."""
    if {task.program for task in tasks} != set(range(len(files))):
        return False
    return all(max(task.files) < len(files[task.program]) for task in tasks)


def _notes_on_earlier(earlier: Sequence[Record], interrupted: Record | None, unpaid: int) -> list[str]:
    if interrupted:
        return [f"earlier job: {interrupted.id} was interrupted; at most {unpaid} of its tasks are left to send"]
    if earlier:
        return [f"earlier job: {earlier[-1].id} is this same request, and this would pay for it again"]
    return []


def _interrupted(records: Sequence[Record]) -> Record | None:
    return next((record for record in records if not record.settled and not _is_being_sent(record)), None)


def _is_being_sent(record: Record) -> bool:
    with suppress(BusyError), locked(record.id, SENDER, patience=0):
        return False
    return True


def _recorded(requests: Sequence[str]) -> list[Record]:
    records = []
    for name in list_jobs():
        with suppress(InputError):  # `qlbmc jobs` reports a damaged record; it need not stop a new job.
            records.append(load_record(name))
    return [record for record in records if record.request in requests]
