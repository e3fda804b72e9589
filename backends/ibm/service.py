"""Jobs on IBM Quantum."""

import hashlib
import logging
import re
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlparse

import numpy as np
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.decoders.result_decoder import ResultDecoder
from qiskit_ibm_runtime.exceptions import IBMInputValueError, RuntimeJobNotFound

from qlbm_compiler.backends.batches import Batch, requests_of
from qlbm_compiler.backends.ibm import internals
from qlbm_compiler.backends.ibm.devices import backend_target
from qlbm_compiler.backends.ibm.draws import draw_length
from qlbm_compiler.backends.ibm.isa import check_isa, untimed_instruction, with_mid_circuit_instructions
from qlbm_compiler.backends.ibm.recorded import recorded_circuit
from qlbm_compiler.backends.ibm.suppression import Suppression, suppression_of, with_gates_apart, with_idle_parameter
from qlbm_compiler.backends.patience import allowed, bounded
from qlbm_compiler.backends.provider import (
    Allowance,
    Expected,
    Keep,
    NoAccountError,
    RefusedError,
    Sender,
    ServiceError,
    Source,
    State,
    Status,
    unknown_state,
    unreadable_result,
)
from qlbm_compiler.base.errors import QlbmError, unknown
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.manifest import Manifest

_T = TypeVar("_T")
_STATES: dict[str, State] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
_ENDED_BY_IBM = re.compile("(CANCELL?ED|FAILED|ERROR)\\W")
"""The client passes on a status that it does not know, such as `CANCELLED - RAN TOO LONG`."""
_SECONDS_PER_RESOURCE_UNIT = 60
"""As in the example of IBM's guide to the unit. IBM promises no fixed rate, so this only decides on a warning."""
_THROTTLE_DELAYS = (0.5, 2.0, 8.0, 30.0)
_UNDER_WAY: set[str] = set()
"""The tokens of posts that have not ended. One that was interrupted or given up goes on in its thread."""
_ACCOUNT_HELP = "set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, or call QiskitRuntimeService.save_account"


class _SamplerCall(NamedTuple):
    sampler: Any
    pubs: list[Any]
    """The circuits, each with the values of any parameter."""
    shots: int
    """For each circuit and each of those values."""


class IbmProvider:
    is_idempotent = False

    def __init__(self, device: str) -> None:
        self._name, _, instance = device.partition("@")
        self._secret = ""
        self._warnings: list[str] = []
        self._service = self._call(lambda: QiskitRuntimeService(url_resolver=_api_url))
        self._secret = self._service.active_account()["token"]
        if instance and instance != _fingerprint(self._service.active_instance()):
            crns = [
                entry["crn"] for entry in self._call(self._service.instances) if _fingerprint(entry["crn"]) == instance
            ]
            if not crns:
                raise RefusedError(
                    "the job is in an IBM instance that this account cannot see; use the one that sent it"
                )
            self._service = self._call(lambda: QiskitRuntimeService(instance=crns[0], url_resolver=_api_url))

    @property
    def device(self) -> str:
        """Looking up the backend chooses the instance, so this is settled only after `target`."""
        return f"{self._name}@{_fingerprint(self._service.active_instance())}"

    def target(self) -> Target:
        status = self._call(self._backend.status)
        if not status.operational:
            raise RefusedError(
                f"ibm:{self._name} is offline ({status.status_msg}); try later, or choose another device"
            )
        if status.status_msg != "active":
            self._warnings = [
                f"ibm:{self._name} is paused ({status.status_msg}): it takes jobs, but runs none until it is back, and "
                "its calibration may have changed by then"
            ]
        return self._call(partial(backend_target, self._backend, self._name))

    def objection(self, text: str) -> str | None:
        try:
            self._for_device(text)
        except QlbmError as error:
            return str(error)
        return None

    def program_sets(self) -> None:
        return None

    def prepare(self, programs: Sequence[Sequence[Source]], batches: Sequence[Batch], suppress_errors: bool) -> Sender:
        internals.post_at_most_once(self._backend)
        # A recorded program that has tasks left to send has been through `objection`.
        files = [[self._for_device(one, is_checked=isinstance(one, str)) for one in own] for own in programs]
        plain = [own[0] for own in files]
        untimed = next(filter(None, (untimed_instruction(one, self._backend.target) for one in plain)), None)
        suppression = suppression_of(plain, requests_of(batches), suppress_errors, untimed)
        circuits = list(map(with_gates_apart, plain)) if suppression.twirls else plain

        def call_for(request: Sequence[Batch]) -> _SamplerCall:
            pubs, shots = _pubs_and_shots(request, files, circuits)
            return _SamplerCall(self._sampler(suppression, shots, draw_length(request)), pubs, shots)

        def send(token: str, request: Sequence[Batch]) -> str:
            sampler, pubs, shots = call_for(request)
            sampler.options.environment.job_tags = ["qlbmc", token]

            def post() -> Any:
                _UNDER_WAY.add(token)
                try:
                    return sampler.run(pubs, shots=shots)
                finally:
                    _UNDER_WAY.discard(token)

            return str(self._call(post, is_long=True).job_id())

        # Do the Sampler's own work now, so that a dry run meets its failures and the quote counts its pulses.
        added: dict[int, int] = {}
        for request in requests_of(batches):
            if request[0].program not in added:
                prepared = iter(self._prepared(call_for(request)))
                for batch in request:
                    first, *_ = islice(prepared, len(batch.files))
                    added[batch.program] = _pulses(first) - _pulses(plain[batch.program])
        extra_pulses = [added[program] for program in range(len(plain))]
        notes = [suppression.note]
        for entry in self._call(self._service.instances):
            if entry["crn"] == self._service.active_instance():
                notes.append(f"instance: {entry['name']}, on the {entry['plan']} plan")
        allowance = _allowance(self._call(self._service.usage))
        return Sender(send, notes, extra_pulses, allowance, self._warnings, suppression.twirls)

    def find(self, token: str, created: str) -> list[str]:
        may_yet_arrive = token in _UNDER_WAY
        jobs = self._call(lambda: self._service.jobs(job_tags=[token], descending=False))
        found = [job.job_id() for job in jobs if token in (job.tags or ())]
        if not found and may_yet_arrive:
            raise ServiceError("an earlier request to IBM is still under way in this process; wait, or restart it")
        return found

    def status(self, remote_id: str, tasks: Sequence[Expected], keep: Keep) -> list[Status]:
        job = self._call(lambda: self._service.job(remote_id))
        try:
            status = str(self._call(job.status))
        except ServiceError:
            if (status := internals.last_status(job)) != "ERROR":
                raise
        if _ENDED_BY_IBM.match(status):
            return [Status("failed", self._scrubbed(f"IBM ended the job: {status.lower()}"))] * len(tasks)
        if (state := _STATES.get(status)) is None:
            raise unknown_state("IBM", f"the job {remote_id}", status)
        if state in ("failed", "cancelled"):
            return [Status(state, self._scrubbed(internals.reason_for_ending(job)))] * len(tasks)
        if state != "done":
            return [Status(state)] * len(tasks)
        if (text := self._call(partial(job.result, decoder=_RawDecoder), is_long=True)) is None:
            raise RefusedError(f"IBM reports job {remote_id} as done, but has no result for it; it may have expired")
        kept = keep(text)
        # The client decodes only what it downloads itself.
        try:
            counts = _counts_of_tasks(list(self._call(job.result, is_long=True)), tasks)
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            raise unreadable_result(remote_id, error, kept) from None
        except ServiceError as error:
            raise type(error)(f"{error}. The result of {remote_id} is kept as it came, in {kept}") from None
        return [Status(state, "", one, sum(one.values())) for one in counts]

    def cancel(self, remote_id: str) -> None:
        self._call(lambda: self._service.job(remote_id).cancel())

    def _sampler(self, suppression: Suppression, shots: int, shots_per_draw: int) -> Any:
        sampler = Sampler(self._backend)
        decoupling = sampler.options.dynamical_decoupling
        decoupling.enable = suppression.decouples
        decoupling.skip_reset_qubits = True  # Or idle and dead qubits get pulses too.
        if suppression.twirls:
            twirling = sampler.options.twirling
            twirling.enable_gates = True
            twirling.strategy = "active"  # The default twirls idle qubits too.
            twirling.num_randomizations = shots // shots_per_draw
            twirling.shots_per_randomization = shots_per_draw
        return sampler

    def _prepared(self, call: _SamplerCall) -> list[Any]:
        """The Sampler's own work on the circuits, which makes no request."""
        try:
            with _quiet():
                return internals.prepared_circuits(call.pubs, call.sampler.options, call.shots, self._backend)
        except QlbmError:
            raise
        except Exception as error:  # The transpiler, the twirler and the client share no base class.
            raise QlbmError(
                f"IBM's Sampler cannot prepare the circuits ({self._scrubbed(str(error))}), so nothing was sent; "
                "--no-suppression sends them as they are"
            ) from None

    def _for_device(self, program: Source, is_checked: bool = False) -> Any:
        isa = self._backend.target
        width = self._backend.num_qubits
        plain = recorded_circuit(program, width) if isinstance(program, str) else program.to_qiskit()
        circuit = with_mid_circuit_instructions(plain, isa)
        if not is_checked:
            check_isa(circuit, isa)
        return circuit

    @cached_property
    def _backend(self) -> Any:
        name = f"ibm_{self._name}"

        def fetch() -> Any:
            try:
                return self._service.backend(name, use_fractional_gates=True)
            except IBMInputValueError:
                return self._service.backend(name)
            except QiskitBackendNotFoundError:
                offered = [f"ibm:{backend.name.removeprefix('ibm_')}" for backend in self._service.backends()]
                if not offered or f"ibm:{self._name}" in offered:
                    raise ServiceError("IBM did not list its devices; check the instance, or try again later") from None
                raise unknown("target for this account", f"ibm:{self._name}", offered) from None

        backend = self._call(fetch)
        self._call(lambda: backend.target)  # It is fetched on first use, and then kept.
        return backend

    def _call(self, request: Callable[[], _T], is_long: bool = False) -> _T:
        """Make a request quietly, wait out throttling, and turn whatever the client raises into one line."""
        delays = iter(_THROTTLE_DELAYS)
        while True:
            try:
                with _quiet():
                    return bounded(request, "IBM", is_long)
            except QlbmError:
                raise
            except Exception as error:  # The client wraps three HTTP libraries, and lets their errors through.
                # It also drops the status code from most errors, and leaves it only in their text.
                found = re.search(r"(4\d\d) Client Error|code: (4\d\d)\b", f"{error} {error.__cause__ or ''}")
                code = int(found[1] or found[2]) if found else 0
                if code != 429 or (delay := next(delays, None)) is None or delay > allowed(delay):
                    raise self._explained(error, code) from None
                time.sleep(delay)

    def _explained(self, error: Exception, code: int) -> ServiceError:
        detail = self._scrubbed(str(getattr(error, "message", error)))
        if isinstance(error, AccountNotFoundError):
            return NoAccountError(f"no IBM Quantum account was found; {_ACCOUNT_HELP}")
        if isinstance(error, InvalidAccountError) and error.__cause__ and code in (0, 429):
            return ServiceError("cannot reach IBM Cloud to sign in; check the network, and try again")
        if isinstance(error, InvalidAccountError) or code == 401:
            return RefusedError(f"IBM refused the credentials; {_ACCOUNT_HELP}")
        if isinstance(error, RuntimeJobNotFound):
            return RefusedError(f"IBM does not show the job to this account ({detail}); use the account that sent it")
        if code == 429:
            return ServiceError("IBM is throttling requests; try again in a few minutes")
        if code or isinstance(error, IBMInputValueError):
            return RefusedError(f"IBM refused the request: {detail}")
        return ServiceError(f"the request to IBM failed: {detail}")

    def _scrubbed(self, text: str) -> str:
        return " ".join((text.replace(self._secret, "***") if self._secret else text).split())[:400]


def _pubs_and_shots(
    request: Sequence[Batch], twirls: Sequence[Sequence[Any]], circuits: Sequence[Any]
) -> tuple[list[Any], int]:
    """What the Sampler runs for a request. `twirls` and `circuits` are by program."""
    first = request[0]
    if first.circuits:  # The compiler's own twirls.
        pubs = [twirls[batch.program][twirl] for batch in request for twirl in batch.circuits]
        return pubs, first.shots // len(first.circuits)
    if len(request) == 1:
        return [circuits[first.program]], first.shots
    # Each program gets its share of the shots as a number of draws, one for each value of an idle parameter.
    length = draw_length(request)
    swept = [(with_idle_parameter(circuits[one.program]), np.zeros((one.shots // length, 1))) for one in request]
    return swept, length


def _pulses(circuit: Any) -> int:
    return int(sum(circuit.count_ops().get(name, 0) for name in ("sx", "x")))


def _api_url(url: str, *others: Any) -> str:
    """The client would put `quantum.` before any host, which makes no sense for one on this machine."""
    is_local = urlparse(url).hostname in ("127.0.0.1", "localhost", "::1")
    return url if is_local else internals.default_url(url, *others)


def _fingerprint(crn: str | None) -> str:
    """Enough to know an instance again, without storing its name."""
    return hashlib.sha256((crn or "").encode()).hexdigest()[:12]


class _RawDecoder(ResultDecoder):  # type: ignore[misc]
    @classmethod
    def decode(cls, data: str) -> str:
        return data


def _counts_of_tasks(pubs: Sequence[Any], tasks: Sequence[Expected]) -> list[dict[str, int]]:
    owners = [index for index, task in enumerate(tasks) for _ in task.batch.files]
    if len(pubs) != len(owners):
        raise ValueError(f"it has {len(pubs)} circuits, and {len(owners)} were sent")
    counts = [Counter[str]() for _ in tasks]
    for index, pub in zip(owners, pubs, strict=True):
        counts[index].update(_counts(pub.data, tasks[index].manifest))
    return list(map(dict, counts))


def _counts(data: Any, manifest: Manifest) -> dict[str, int]:
    """Over all draws. Qiskit's keys put the last register first."""
    registers = [data[name].get_bitstrings() for name in (*sorted(manifest.keys.columns, reverse=True), HERALD)]
    return dict(Counter(map(" ".join, zip(*registers, strict=True))))


def _allowance(usage: dict[str, Any]) -> Allowance | None:
    seconds, units = (usage.get(f"usage_remaining_{unit}") for unit in ("seconds", "ru"))
    if usage.get("usage_limit_reached"):
        return Allowance(0, "reached its limit")
    if seconds is not None:
        return Allowance(seconds, f"{seconds:,.0f} QPU seconds left")
    if units is None:
        return None
    seconds = units * _SECONDS_PER_RESOURCE_UNIT
    return Allowance(seconds, f"{units:,.4g} resource units left, or {seconds:,.0f} QPU seconds if each buys a minute")


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("qiskit_ibm_runtime")
    level = logger.level
    logger.setLevel(logging.ERROR if level in (logging.NOTSET, logging.WARNING) else level)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
