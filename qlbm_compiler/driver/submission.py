"""From a case to a recorded job on a device."""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from qlbm_compiler.backends.dispatch import send_tasks
from qlbm_compiler.backends.jobs import Job, list_jobs
from qlbm_compiler.backends.provider import Provider, Sender
from qlbm_compiler.backends.records import PROGRAM, SENDER, BusyError, Record, load_record, locked, new_record
from qlbm_compiler.backends.services import connect
from qlbm_compiler.backends.targets import split_name
from qlbm_compiler.base.errors import InputError, QlbmError, TooLargeError
from qlbm_compiler.base.limits import MAX_SHOTS, require_whole
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.pipeline import compile_case
from qlbm_compiler.driver.verification.compiled import check_compiled, require_right
from qlbm_compiler.driver.verification.pieces import THOROUGH
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.ir.target import Target
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.trust import final_concerns
from qlbm_compiler.readout import forecast

MAX_TASKS = 1000
_FAINT_FIDELITY = 0.1


@dataclass(frozen=True)
class Quote:
    """What a job should cost and give. Each figure is None where the device does not say enough."""

    task_shots: tuple[int, ...]
    usd: float | None
    qpu_seconds: float | None
    fidelity: float | None
    accepted_shots: float
    """Samples of f from shots that meet no error. Noise adds false ones."""
    velocity_error: float
    """The relative L2 error from the shot noise of those samples. Noise adds a bias."""
    warnings: tuple[str, ...]
    velocity_error_is: str
    """`exact`, `estimate` or `lower bound`."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A job that is compiled against the live device and checked. Nothing is recorded or sent until `submit`."""

    compiled: CompiledProgram
    quote: Quote
    notes: tuple[str, ...]
    _provider: Provider
    _sender: Sender
    _request: str
    _interrupted: str | None

    def submit(self) -> Job:
        """Record the job, then send it. If this very request was interrupted before, finish that job instead."""
        if self._interrupted:
            with locked(self._interrupted, SENDER), locked(self._interrupted):
                return self._resume(load_record(self._interrupted))
        provider, shots = split_name(self.compiled.target.name)[0], list(self.quote.task_shots)
        with new_record(self.compiled, provider, self._provider.device, self._request, shots) as record:
            send_tasks(record, self._provider, self._sender)
        return Job(record)

    def _resume(self, record: Record) -> Job:
        manifest = self.compiled.manifest
        if all(task.state == "unsent" for task in record.tasks):
            self.compiled.save(record.folder / PROGRAM)
            record.manifest = manifest
            record.save()
        # Braket is sent the recorded text, but IBM the new circuit, whose outcomes must then look the same.
        elif manifest.keys != record.manifest.keys and not manifest.keys.measured_qubits:
            raise QlbmError(f"the device has changed since job {record.id} was interrupted; cancel that job first")
        send_tasks(record, self._provider, self._sender)
        return Job(record)


def plan_job(
    case: Case, target: str, shots: int, *, suppress_errors: bool = True, s3_folder: str | None = None, **options: Any
) -> Plan:
    """Connect, compile for the device as it is now, and work out the cost. `options` are those of `compile_case`."""
    shots = require_whole(shots, "shots", 1, MAX_SHOTS)
    provider = connect(*split_name(target), s3_folder)
    device = provider.target()
    task_shots = split_shots(shots, device)
    compiled = compile_case(case, target=device, **options)
    sender = provider.prepare(compiled, task_shots[0], suppress_errors)
    checks, doubts = check_before_paying(compiled, options)
    request = _digest(compiled, provider.device, shots, options)
    earlier = _same_request(request)
    interrupted = next((record for record in earlier if not record.settled and not _is_being_sent(record)), None)
    unpaid, notes = task_shots, [*sender.notes, *checks]
    if interrupted:
        task_shots = tuple(task.shots for task in interrupted.tasks)
        unpaid = tuple(task.shots for task in interrupted.tasks if task.is_missing)
        notes.append(
            f"earlier job: {interrupted.id} was interrupted; at most {len(unpaid)} of its tasks are left to send"
        )
    elif earlier:
        notes.append(f"earlier job: {earlier[-1].id} is this same request, and this would pay for it again")
    quote = quote_job(compiled, task_shots, unpaid, sender.extra_pulses, sender.seconds_left)
    quote = replace(quote, warnings=(*doubts, *quote.warnings))
    return Plan(compiled, quote, tuple(notes), provider, sender, request, interrupted.id if interrupted else None)


def check_before_paying(compiled: CompiledProgram, options: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Refuse a program that is wrong. Return notes of what was checked, and warnings of what was not."""
    verdict = check_compiled(compiled, THOROUGH, options.get("progress", silent))
    doubts = [f"the check of the gates left out {part}" for part in verdict.left_out]
    if not any(map(callable, options.get("passes") or ())):
        require_right(compiled, verdict)
    elif not (verdict.solves_case or doubts):
        # A pass of the user's own may trade exactness on purpose.
        doubts.append(f"with your own passes the program is not exact: {verdict.reason}")
    return [f"checked: {part}" for part in verdict.covered], doubts + final_concerns(compiled.case)


def split_shots(shots: int, target: Target) -> tuple[int, ...]:
    """Equal tasks, so that none falls below the device's least."""
    if shots < target.min_shots:
        raise InputError(f"shots is {shots}, and {target.name} takes at least {target.min_shots}")
    tasks = -(-shots // (target.max_shots or shots))
    if tasks > MAX_TASKS:
        raise TooLargeError(
            f"{shots:,} shots would be {tasks:,} tasks on {target.name}, and the limit is {MAX_TASKS:,}"
        )
    return tuple((shots + index) // tasks for index in reversed(range(tasks)))


def quote_job(
    compiled: CompiledProgram,
    task_shots: tuple[int, ...],
    unpaid: tuple[int, ...],
    extra_pulses: int = 0,
    seconds_left: float | None = None,
) -> Quote:
    """What all the tasks should give, and what those that are still `unpaid` should cost."""
    case, program, target = compiled.case, compiled.program, compiled.target
    if (log_fidelity := forecast.log_fidelity(program, target)) is not None:
        log_fidelity += extra_pulses * math.log1p(-min(target.one_qubit_error, 0.999))
    fidelity = None if log_fidelity is None else forecast.from_log(log_fidelity)
    log_share = forecast.log_acceptance(program, case) + (log_fidelity or 0)
    accepted = forecast.from_log(math.log(sum(task_shots)) + log_share)
    error = (
        forecast.velocity_error_of_one_sample(case, program.encoding) / math.sqrt(accepted) if accepted else math.inf
    )
    usd = seconds = None
    if target.usd_per_shot is not None:
        usd = len(unpaid) * (target.usd_per_task or 0) + sum(unpaid) * target.usd_per_shot
    if target.seconds_per_task is not None:
        each = target.seconds_between_shots + (forecast.duration(program, target) or 0)
        seconds = len(unpaid) * target.seconds_per_task + sum(unpaid) * each
    warnings = []
    if seconds and seconds_left is not None and seconds > seconds_left:
        warnings.append(f"the account has {seconds_left:,.0f} QPU seconds left, so the job may wait or be cut short")
    if fidelity is not None and fidelity < _FAINT_FIDELITY:
        warnings.append(
            f"only about {fidelity:.2g} of the shots will be free of errors, so noise will leave no signal; "
            "use fewer steps, a smaller lattice or a better device"
        )
    elif error >= 1:
        warnings.append(
            f"shot noise will be {error:.2g} times the flow itself, which leaves no signal; take more shots"
        )
    standing = forecast.standing_of_velocity_error(case, program.encoding)
    return Quote(task_shots, usd, seconds, fidelity, accepted, error, tuple(warnings), standing)


def _is_being_sent(record: Record) -> bool:
    with suppress(BusyError), locked(record.id, SENDER, patience=0):
        return False
    return True


def _same_request(request: str) -> list[Record]:
    records = []
    for name in list_jobs():
        with suppress(InputError):  # `qlbmc jobs` reports a damaged record; it need not stop a new job.
            records.append(load_record(name))
    return [record for record in records if record.request == request]


def _digest(compiled: CompiledProgram, device: str, shots: int, options: dict[str, Any]) -> str:
    """The same for the same flow, options, device and shots, even if a new calibration changes the routing."""
    case, field = compiled.case, compiled.case.populations
    settings = [options.get(name) or None for name in ("tolerance", "ancillas")], options.get("objective", "cx")
    facts = case.lattice.name, case.size, case.tau, case.steps, case.quadratic, device, shots, settings
    digest = hashlib.sha256(repr((facts, [name for name, _ in compiled.trace])).encode())
    arrays = [field.modes, field.coefficients] if isinstance(field, ModalField) else [field.values]
    for array in (*arrays, *([case.walls.solid()] if case.walls else [])):
        digest.update(array.tobytes())
    return digest.hexdigest()
