"""From a case to a recorded job on a device."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from qlbm_compiler.backends.batches import Batch, requests_of, split_shots, with_time_limit
from qlbm_compiler.backends.dispatch import send_tasks
from qlbm_compiler.backends.ibm.draws import split_into_draws
from qlbm_compiler.backends.ibm.suppression import needs_draws, suppressible
from qlbm_compiler.backends.jobs import Job, list_jobs
from qlbm_compiler.backends.provider import Provider, Sender
from qlbm_compiler.backends.records import SENDER, BusyError, Record, load_record, locked, new_record
from qlbm_compiler.backends.resumption import programs_to_send
from qlbm_compiler.backends.services import connect
from qlbm_compiler.backends.targets import is_target_file, split_name
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_SHOTS, require_whole
from qlbm_compiler.driver.pipeline import compile_case
from qlbm_compiler.driver.quote import Quote, cheaper_readouts, quote_job
from qlbm_compiler.driver.request import request_digests
from qlbm_compiler.driver.verification.paying import check_before_paying
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.quantities import POPULATIONS, is_populations


@dataclass(frozen=True, eq=False)
class Plan:
    """A job that is compiled against the live device and checked. Nothing is recorded or sent until `submit`."""

    compiled: Compiled
    quote: Quote
    notes: tuple[str, ...]
    _provider: Provider
    _sender: Sender
    _batches: Sequence[Batch]
    _suppress_errors: bool
    _request: str
    _interrupted: str | None

    def submit(self) -> Job:
        """Record the job, then send it. If this very request was interrupted before, finish that job instead."""
        if self._interrupted:
            with locked(self._interrupted, SENDER), locked(self._interrupted):
                record = load_record(self._interrupted)
                send_tasks(record, self._provider, lambda: self._resumed(record))
            return Job(record)
        provider = split_name(self.compiled.target.name)[0]
        with new_record(self.compiled, provider, self._provider.device, self._request, self._batches) as record:
            send_tasks(record, self._provider, lambda: self._sender)
        return Job(record)

    def _resumed(self, record: Record) -> Sender:
        programs = programs_to_send(record, self._provider, self.compiled, self._batches)
        return self._provider.prepare(programs, record.batches, self._suppress_errors)


def plan_job(
    case: Case, target: str, shots: int, *, suppress_errors: bool = True, s3_folder: str | None = None, **options: Any
) -> Plan:
    """Connect, compile for the device as it is now, and work out the cost. `options` are those of `compile_case`.

    `shots` is the total, over all the programs of the readout.
    """
    shots = require_whole(shots, "shots", 1, MAX_SHOTS)
    if not isinstance(target, str) or is_target_file(target):
        raise InputError("a custom target takes no jobs from here; name a device such as ibm:boston, or use compile")
    if options.get("dialect"):
        raise InputError("a job is sent in the dialect of its service; leave out `dialect`")
    provider = connect(*split_name(target), s3_folder)
    compiled, batches, of_tasks = compile_job(case, provider.target(), shots, suppress_errors, options)
    checks, doubts = check_before_paying(compiled, options)
    requests = request_digests(compiled, provider.device, shots, suppress_errors, options)
    earlier = _recorded(requests)
    interrupted = next((record for record in earlier if not record.settled and not _is_being_sent(record)), None)
    tasks, unpaid, notes = batches, batches, checks
    if interrupted and not interrupted.is_untouched:
        tasks = interrupted.batches
        unpaid = [batch for batch, task in zip(tasks, interrupted.tasks, strict=True) if task.is_missing]
        if unpaid and isinstance(compiled, Experiment) and not any(batch.joins for batch in tasks):
            doubts.append(
                "the programs are subtracted, and divided by any calibrations, so a drift of the device since the "
                "interruption is a bias"
            )
    else:
        notes = [*of_tasks, *notes, *cheaper_readouts(compiled, options)]
    is_like_today = {task.program for task in tasks} == set(range(len(compiled.programs)))
    sender = provider.prepare(compiled.programs, tasks if is_like_today else batches, suppress_errors)
    notes = [*sender.notes, *notes]
    if interrupted:
        notes.append(
            f"earlier job: {interrupted.id} was interrupted; at most {len(unpaid)} of its tasks are left to send"
        )
    elif earlier:
        notes.append(f"earlier job: {earlier[-1].id} is this same request, and this would pay for it again")
    quote = quote_job(compiled, tasks, unpaid, sender.extra_pulses, sender.allowance)
    quote = replace(quote, warnings=(*sender.warnings, *doubts, *quote.warnings))
    resumed = interrupted.id if interrupted else None
    return Plan(compiled, quote, tuple(notes), provider, sender, batches, suppress_errors, requests[0], resumed)


def compile_job(
    case: Case, target: Target, shots: int, suppress_errors: bool, options: dict[str, Any]
) -> tuple[Compiled, list[Batch], list[str]]:
    """The programs and their tasks, with notes on those."""
    is_suppressed = suppress_errors and split_name(target.name)[0] == "ibm"
    if is_suppressed and not is_populations(options.get("readout", POPULATIONS)):
        # Coherent errors depend on the angles, which a calibration does not share. Twirled, they do not.
        target = suppressible(target)
    settings: dict[str, Any] = options | {"target": target}
    compiled: Compiled = compile_case(case, **settings)
    split = split_into_draws if is_suppressed and needs_draws(compiled) else split_shots
    batches = split(shots, compiled.shares, with_time_limit(compiled))
    notes = []
    if (jobs := len(requests_of(batches))) < len(batches):
        notes.append(f"sent as: {jobs} IBM job{'s, each' if jobs > 1 else ','} with all of the programs")
    if (total := sum(batch.shots for batch in batches)) < shots:
        notes.append(f"shots left out: {shots - total}, since {shots:,} does not split into equal draws")
    return compiled, batches, notes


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
