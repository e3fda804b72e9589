"""Tasks on Amazon Braket."""

import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import boto3
from botocore import exceptions
from botocore.config import Config
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.ir.openqasm import Program

from qlbm_compiler.backends.braket.capabilities import capability_target
from qlbm_compiler.backends.braket.counts import result_counts
from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.provider import NoAccountError, RefusedError, Sender, ServiceError, State, Status
from qlbm_compiler.compiled import CompiledProgram
from qlbm_compiler.errors import InputError, unknown
from qlbm_compiler.manifest import Manifest
from qlbm_compiler.target import Target

_STATES: dict[str, State] = {
    "RUNNING": "running",
    "COMPLETED": "done",
    "FAILED": "failed",
    "CANCELLING": "cancelling",
    "CANCELLED": "cancelled",
}
_BAD_CREDENTIALS = re.compile(
    "AccessDenied|UnrecognizedClient|InvalidClientToken|ExpiredToken|Signature|InvalidAccessKey"
)
_ACCOUNT_HELP = "run `aws configure`, or set AWS_PROFILE, for an account that may use Braket"
_TAG = "qlbmc-token"
_QUIET = logging.Logger("qlbmc", logging.CRITICAL)


class BraketProvider:
    is_idempotent = True

    def __init__(self, device: str, s3_folder: str | None = None) -> None:
        folder = s3_folder or os.environ.get("AMZN_BRAKET_TASK_RESULTS_S3_URI")
        parts = re.fullmatch(r"(?:s3://)?([a-z0-9][a-z0-9.-]+)/?(.*?)/?", folder or "")
        if folder and not parts:
            raise InputError(f"the S3 folder is {folder!r}; write it as s3://BUCKET/PREFIX")
        self._bucket: str | None = parts[1] if parts else None
        self._prefix: str = parts[2] if parts and parts[2] else "qlbmc"
        self._sessions: dict[str, Any] = {}
        self._name = device.rpartition("/")[2].lower()
        with _explained():
            self.device = device if device.startswith("arn:") else self._look_up(device)
        if not re.fullmatch(r"arn:[\w-]+:braket:[\w-]*:\d*:device/.+", self.device):
            raise InputError(f"{self.device!r} is not the ARN of a Braket device")

    def target(self) -> Target:
        if (status := self._description["deviceStatus"]) != "ONLINE":
            raise RefusedError(f"braket:{self._name} is {status.lower()}; try later, or choose another device")
        try:
            return capability_target(self._name, self.device, json.loads(self._description["deviceCapabilities"]))
        except (KeyError, TypeError) as error:
            raise ServiceError(
                f"the capability document of braket:{self._name} has an unknown form ({error})"
            ) from None

    def prepare(self, compiled: CompiledProgram, shots: int, suppress_errors: bool) -> Sender:
        def send(token: str, shots: int, text: str) -> str:
            session = self._session(self.device)
            with _explained():
                # `AwsDevice.run` makes a new client token every time, so only this call can be repeated safely.
                return str(
                    session.create_quantum_task(
                        clientToken=token,
                        deviceArn=self.device,
                        action=Program(source=text).json(),
                        shots=shots,
                        outputS3Bucket=self._bucket or session.default_bucket(),
                        outputS3KeyPrefix=self._prefix,
                        tags={_TAG: token},
                    )
                )

        price = json.loads(self._description["deviceCapabilities"])["service"].get("deviceCost") or {}
        by_time = price and price["unit"] != "shot"
        return Sender(send, [f"price: {price['price']} USD a {price['unit']} of simulation"] if by_time else [])

    def find(self, token: str, created: str) -> list[str]:
        since = datetime.fromisoformat(created) - timedelta(days=1)  # The two clocks may differ.
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [self.device]},
            {"name": "createdAt", "operator": "GT", "values": [f"{since:%Y-%m-%dT%H:%M:%SZ}"]},
        ]
        with _explained():
            pages = self._session(self.device).braket_client.get_paginator("search_quantum_tasks")
            tasks = [task for page in pages.paginate(filters=filters) for task in page["quantumTasks"]]
        tagged = (task for task in tasks if task.get("tags", {}).get(_TAG) == token)
        return [task["quantumTaskArn"] for task in sorted(tagged, key=lambda task: task["createdAt"])]

    def status(self, remote_id: str, manifest: Manifest) -> Status:
        with _explained():
            task = AwsQuantumTask(remote_id, self._session(remote_id), logger=_QUIET)
            metadata = task.metadata()
            state = _STATES.get(metadata["status"], "queued")
            if state != "done":
                return Status(state, " ".join(metadata.get("failureReason", "").split()))
            try:
                result = task.result()
            except ValueError as error:
                raise ServiceError(f"the result of {remote_id} cannot be read: {str(error)[:200]}") from None
        note = "" if result.measurements_copied_from_device else "the SDK rebuilt the counts from probabilities"
        return Status(state, note, result_counts(result, manifest))

    def cancel(self, remote_id: str) -> None:
        with _explained():
            self._session(remote_id).cancel_quantum_task(remote_id)

    @cached_property
    def _description(self) -> Any:
        with _explained():
            return self._session(self.device).get_device(self.device)

    def _session(self, arn: str) -> Any:
        """A session in the region of a device or a task. Simulators have none, and run in the user's own."""
        return self._regional(arn.split(":")[3])

    def _regional(self, region: str) -> Any:
        if region not in self._sessions:
            with _explained():
                usual = os.environ.get("AWS_REGION") or boto3.Session().region_name or "us-east-1"
                session = boto3.Session(region_name=region or usual)
                if session.get_credentials() is None:
                    raise exceptions.NoCredentialsError()
                config = Config(retries={"mode": "standard", "max_attempts": 5})
                self._sessions[region] = AwsSession(boto_session=session, config=config)
        return self._sessions[region]

    def _look_up(self, name: str) -> str:
        if name in PROFILES:
            return PROFILES[name].arn
        offered: dict[str, str] = {}
        for region in AwsDevice.REGIONS:
            try:
                devices = self._regional(region).search_devices()
            except exceptions.ClientError:
                if not offered and region == AwsDevice.REGIONS[-1]:
                    raise
                continue  # An account may be barred from some regions.
            offered |= {device["deviceArn"].rpartition("/")[2].lower(): device["deviceArn"] for device in devices}
            if name in offered:
                return offered[name]
        raise unknown("target", f"braket:{name}", (f"braket:{known}" for known in sorted({*PROFILES, *offered})))


@contextmanager
def _explained() -> Iterator[None]:
    """Turn the SDK's errors into one line. By now it has already retried throttling and server errors."""
    try:
        yield
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError, exceptions.ProfileNotFound):
        raise NoAccountError(f"no AWS credentials were found; {_ACCOUNT_HELP}") from None
    except exceptions.ClientError as error:
        code, facts = error.response["Error"].get("Code", ""), error.response.get("ResponseMetadata", {})
        message = " ".join(error.response["Error"].get("Message", "").split())[:400]
        if _BAD_CREDENTIALS.search(code):
            # Messages about signatures quote the request's own headers, so only this one is shown.
            detail = f"{code}: {message}" if code.startswith("AccessDenied") else code
            raise RefusedError(f"AWS refused the credentials ({detail}); {_ACCOUNT_HELP}") from None
        if "Throttling" in code:
            raise ServiceError("Braket is throttling requests; try again in a few minutes") from None
        # After a retry, a refusal says nothing of the attempts before it.
        is_refusal = facts.get("HTTPStatusCode", 500) < 500 and not facts.get("RetryAttempts")
        raise (RefusedError if is_refusal else ServiceError)(f"Braket answered {code}: {message}") from None
    except exceptions.BotoCoreError as error:
        raise ServiceError(f"the request to AWS failed: {error}") from None
