"""Tasks on Amazon Braket."""

import json
import os
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import Any, TypeVar

import boto3
from botocore import exceptions
from botocore.config import Config
from braket.aws import AwsDevice, AwsSession
from braket.ir.openqasm import Program, ProgramSet

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.braket.capabilities import capability_target, program_set_limits
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.braket.s3_folder import bucket_warnings, parse_folder
from qlbm_compiler.backends.braket.statuses import statuses_of
from qlbm_compiler.backends.braket.windows import window_warnings
from qlbm_compiler.backends.circuit_sets import SetLimits
from qlbm_compiler.backends.patience import bounded
from qlbm_compiler.backends.provider import (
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
from qlbm_compiler.base.errors import InputError, unknown
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.braket_results import inlined

_T = TypeVar("_T")
_STATES: dict[str, State] = {
    "CREATED": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "COMPLETED": "done",
    "FAILED": "failed",
    "CANCELLING": "cancelling",
    "CANCELLED": "cancelled",
}
_BAD_CREDENTIALS = re.compile("UnrecognizedClient|InvalidClientToken|ExpiredToken|Signature|InvalidAccessKey")
_ACCOUNT_HELP = "run `aws configure`, or set AWS_PROFILE, for an account that may use Braket"
_SIMULATOR_REGIONS = ("us-east-1", "us-west-1", "us-west-2", "eu-west-2")
_TAG = "qlbmc-token"
_RESULTS = PurePosixPath("results.json")


class BraketProvider:
    is_idempotent = True

    def __init__(self, device: str, s3_folder: str | None = None) -> None:
        self._bucket, self._prefix = parse_folder(s3_folder)
        self._sessions: dict[str, Any] = {}
        device, _, region = device.partition("@")
        self._name = device.rpartition("/")[2].lower()
        self._arn = device if device.startswith("arn:") else _call(partial(self._look_up, device))
        own_region = os.environ.get("AWS_REGION") or _call(lambda: boto3.Session().region_name)
        if not re.fullmatch(r"arn:[\w-]+:braket:[\w-]*:\d*:device/.+", self._arn):
            raise InputError(f"{self._arn!r} is not the ARN of a Braket device")
        # A simulator belongs to no one region, and runs in the user's own if it can.
        self._region = (
            region or self._arn.split(":")[3] or (own_region if own_region in _SIMULATOR_REGIONS else "us-east-1")
        )
        self.device = f"{self._arn}@{self._region}"

    def target(self) -> Target:
        if (status := self._description["deviceStatus"]) != "ONLINE":
            raise RefusedError(f"braket:{self._name} is {status.lower()}; try later, or choose another device")
        return self._from_document(partial(capability_target, self._name, self._arn))

    def program_sets(self) -> SetLimits | None:
        return self._from_document(program_set_limits)

    def objection(self, text: str) -> str | None:
        target = self.target()
        code = re.sub("//.*", "", text)
        if not set(map(int, re.findall(r"\$(\d+)", code))).issubset(target.qubits or ()):
            return "it uses a qubit that has died"
        pairs = {(int(a), int(b)) for a, b in re.findall(r"\$(\d+), \$(\d+)", code)}
        return "it uses a coupler that has died" if target.couplers and not pairs.issubset(target.couplers) else None

    def prepare(self, programs: Sequence[Sequence[Source]], batches: Sequence[Batch], suppress_errors: bool) -> Sender:
        def text_of(source: Source) -> str:
            return source if isinstance(source, str) else source.qasm()

        def send(token: str, request: Sequence[Batch]) -> str:
            circuits = [Program(source=text_of(programs[one.program][n])) for one in request for n in one.files]
            action = ProgramSet(programs=circuits) if len(circuits) > 1 else circuits[0]
            session = self._session(self._region)
            bucket = self._bucket or self._default_bucket()
            # `AwsDevice.run` makes a new client token every time, so only this call can be repeated safely.
            create = partial(
                session.create_quantum_task,
                clientToken=token,
                deviceArn=self._arn,
                action=action.json(),
                shots=sum(batch.shots for batch in request),
                outputS3Bucket=bucket,
                outputS3KeyPrefix=self._prefix,
                tags={_TAG: token},
            )
            return str(_call(create, is_long=True))

        service = self._from_document(lambda document: document["service"])
        price = service.get("deviceCost") or {}
        notes = []
        if price and price["unit"] != "shot":
            notes.append(f"price: {price['price']} USD a {price['unit']} of simulation")
        closed = window_warnings(f"braket:{self._name}", service.get("executionWindows") or [], datetime.now(UTC))
        return Sender(send, notes, warnings=[*closed, *bucket_warnings(self._bucket)])

    def find(self, token: str, created: str) -> list[str]:
        since = datetime.fromisoformat(created) - timedelta(days=1)  # The two clocks may differ.
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [self._arn]},
            {"name": "createdAt", "operator": "GT", "values": [f"{since:%Y-%m-%dT%H:%M:%SZ}"]},
        ]
        pages = self._session(self._region).braket_client.get_paginator("search_quantum_tasks")
        tasks = _call(lambda: [task for page in pages.paginate(filters=filters) for task in page["quantumTasks"]])
        tagged = (task for task in tasks if task.get("tags", {}).get(_TAG) == token)
        return [task["quantumTaskArn"] for task in sorted(tagged, key=lambda task: task["createdAt"])]

    def status(self, remote_id: str, tasks: Sequence[Expected], keep: Keep) -> list[Status]:
        metadata = _call(partial(self._session(self._region).get_quantum_task, remote_id))
        if (state := _STATES.get(metadata["status"])) is None:
            raise unknown_state("Braket", remote_id, metadata["status"])
        without_result = [Status(state, " ".join(metadata.get("failureReason", "").split()))] * len(tasks)
        # The circuits of a program set that ran before it failed or was cancelled are paid for, and have results.
        is_set = sum(len(task.batch.files) for task in tasks) > 1
        if state != "done" and not (is_set and state in ("failed", "cancelled")):
            return without_result
        fetch = partial(self._result_file, metadata, may_be_missing=state != "done")
        if (text := fetch(_RESULTS)) is None:
            return without_result
        kept = keep(text)
        try:
            document = json.loads(text)
            if is_set:
                document = inlined(document, lambda path: json.loads(fetch(path) or "null"), with_sources=False)
                keep(json.dumps(document))
            return statuses_of(document, tasks, without_result[0])
        except ValueError as error:
            raise unreadable_result(remote_id, error, kept) from None

    def cancel(self, remote_id: str) -> None:
        _call(partial(self._session(self._region).cancel_quantum_task, remote_id))

    @cached_property
    def _description(self) -> Any:
        return _call(partial(self._session(self._region).get_device, self._arn))

    def _from_document(self, read: Callable[[Any], _T]) -> _T:
        try:
            return read(json.loads(self._description["deviceCapabilities"]))
        except (KeyError, TypeError) as error:
            raise ServiceError(
                f"the capability document of braket:{self._name} has an unknown form ({error})"
            ) from None

    def _result_file(self, metadata: Any, path: PurePosixPath, may_be_missing: bool) -> str | None:
        def download() -> str | None:
            storage = self._session(self._region).s3_client
            key = f"{metadata['outputS3Directory']}/{path}"
            try:
                body = storage.get_object(Bucket=metadata["outputS3Bucket"], Key=key)["Body"].read()
            except exceptions.ClientError as error:
                if may_be_missing and error.response["Error"].get("Code") == "NoSuchKey":
                    return None
                raise
            return str(body.decode(errors="replace"))

        return _call(download, is_long=True)

    def _default_bucket(self) -> str:
        try:
            return str(_call(self._session(self._region).default_bucket))
        except (ServiceError, ValueError) as error:
            raise RefusedError(f"cannot use the default S3 bucket ({error}); name one with --s3-folder") from None

    def _session(self, region: str) -> Any:
        def signed_in() -> Any:
            session = boto3.Session(region_name=region)
            if session.get_credentials() is None:
                raise exceptions.NoCredentialsError()
            return AwsSession(boto_session=session, config=Config(retries={"mode": "standard", "max_attempts": 5}))

        if region not in self._sessions:
            self._sessions[region] = _call(signed_in)
        return self._sessions[region]

    def _look_up(self, name: str) -> str:
        if name in PROFILES:
            return PROFILES[name].arn
        offered: dict[str, str] = {}
        for region in AwsDevice.REGIONS:
            try:
                devices = self._session(region).search_devices()
            except exceptions.ClientError:
                if not offered and region == AwsDevice.REGIONS[-1]:
                    raise
                continue  # An account may be barred from some regions.
            offered |= {device["deviceArn"].rpartition("/")[2].lower(): device["deviceArn"] for device in devices}
            if name in offered:
                return offered[name]
        raise unknown("target", f"braket:{name}", (f"braket:{known}" for known in sorted({*PROFILES, *offered})))


def _call(request: Callable[[], _T], is_long: bool = False) -> _T:
    """Turn the SDK's errors into one line. By now it has already retried throttling and server errors."""
    try:
        return bounded(request, "AWS", is_long)
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError, exceptions.ProfileNotFound):
        raise NoAccountError(f"no AWS credentials were found; {_ACCOUNT_HELP}") from None
    except exceptions.ClientError as error:
        code = error.response["Error"].get("Code", "")
        facts = error.response.get("ResponseMetadata", {})
        message = " ".join(error.response["Error"].get("Message", "").split())[:400]
        if _BAD_CREDENTIALS.search(code):
            # Messages about signatures quote the request's own headers, so only the code is shown.
            raise RefusedError(f"AWS refused the credentials ({code}); {_ACCOUNT_HELP}") from None
        if "Throttling" in code:
            raise ServiceError("Braket is throttling requests; try again in a few minutes") from None
        # After a retry, a refusal says nothing of the attempts before it.
        is_refusal = facts.get("HTTPStatusCode", 500) < 500 and not facts.get("RetryAttempts")
        raise (RefusedError if is_refusal else ServiceError)(f"AWS answered {code}: {message}") from None
    except exceptions.BotoCoreError as error:
        raise ServiceError(f"the request to AWS failed: {error}") from None
