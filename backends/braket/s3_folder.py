"""Where in S3 Braket puts the results."""

import os
import re

from qlbm_compiler.base.errors import InputError

_MANAGED = "amazon-braket-"
_DEFAULT_PREFIX = "qlbmc"


def parse_folder(s3_folder: str | None) -> tuple[str | None, str]:
    """The bucket, or None for the SDK's own, and the prefix."""
    if not (folder := s3_folder or os.environ.get("AMZN_BRAKET_TASK_RESULTS_S3_URI")):
        return None, _DEFAULT_PREFIX
    if not (parts := re.fullmatch(r"(?:s3://)?([a-z0-9][a-z0-9.-]+)/?(.*?)/?", folder)):
        raise InputError(f"the S3 folder is {folder!r}; write it as s3://BUCKET/PREFIX")
    return parts[1], parts[2] or _DEFAULT_PREFIX


def bucket_warnings(bucket: str | None) -> list[str]:
    if bucket is None or bucket.startswith(_MANAGED):
        return []
    return [
        f"AWS's managed policy for Braket covers only buckets whose names start with {_MANAGED}, so the job may be "
        f"refused or lose its results in {bucket}; choose such a bucket, unless you have granted access to this one"
    ]
