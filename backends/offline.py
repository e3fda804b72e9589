"""A device's offline target in place of a connection, for a quote without an account."""

from collections.abc import Sequence
from typing import NoReturn

from qlbm_compiler.backends.batches import Batch, requests_of
from qlbm_compiler.backends.braket.profiles import PROGRAM_SETS
from qlbm_compiler.backends.braket.s3_folder import bucket_warnings, parse_folder
from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.backends.ibm.suppression import suppression_of
from qlbm_compiler.backends.provider import Sender, Source
from qlbm_compiler.backends.services import require_service
from qlbm_compiler.backends.targets import find_target
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.target import Target


class OfflinePlanner:
    def __init__(self, provider: str, device: str, s3_folder: str | None = None) -> None:
        require_service(provider, device)
        self._provider = provider
        self._name = device
        self._s3_folder = s3_folder
        self.device = f"{device}@offline"

    def target(self) -> Target:
        return find_target(f"{self._provider}:{self._name}")

    def program_sets(self) -> SetLimits | None:
        return PROGRAM_SETS.get(self._name) if self._provider == "braket" else None

    def prepare(self, programs: Sequence[Sequence[Source]], batches: Sequence[Batch], suppress_errors: bool) -> Sender:
        if self._provider == "braket":
            return Sender(refuse_to_send, warnings=bucket_warnings(parse_folder(self._s3_folder)[0]))
        circuits = [first.to_qiskit() for first, *_ in programs if not isinstance(first, str)]
        suppression = suppression_of(circuits, requests_of(batches), suppress_errors)
        return Sender(refuse_to_send, [suppression.note], twirls=suppression.twirls)


def refuse_to_send(*_: object) -> NoReturn:
    raise InputError("this plan is for the offline profile, and cannot be sent; make one with plan_job")
