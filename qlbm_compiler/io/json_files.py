"""Read manifests and counts from JSON files."""

import json
from collections import Counter
from decimal import Decimal
from pathlib import Path, PurePosixPath
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.readout.braket_results import inlined
from qlbm_compiler.readout.count_forms import sets_of_counts
from qlbm_compiler.readout.counts import FORMS
from qlbm_compiler.readout.experiment_manifest import AnyManifest, manifest_from_dict

MAX_JSON_BYTES = 500 * 10**6


def read_json(path: PathLike, what: str, **options: Any) -> Any:
    text = read_text(path, what, MAX_JSON_BYTES)
    try:
        return json.loads(text, **options)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"the {what} {path} is not valid JSON, or is cut short: {error}") from None


def load_manifest(path: PathLike) -> AnyManifest:
    return manifest_from_dict(read_json(path, "manifest"), str(path))


def load_counts(path: PathLike) -> Any:
    """Counts, or a saved result, for `decode`, which checks the entries. docs/other-tools.md has the forms."""

    def without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path} lists {repeated[:80]!r} twice in one object; if it is an outcome, add its counts")
        return entries

    def exact_number(text: str) -> int | float:
        """A whole number written as 1e18 or 12.0 keeps every digit."""
        value = Decimal(text)
        return int(value) if value.adjusted() < 30 and value == value.to_integral_value() else float(text)

    def read_file_beside(name: PurePosixPath) -> Any:
        if not (other := Path(path).parent / name).exists():
            raise InputError(f"it names {name}, which is not beside it; copy the task's whole folder from S3")
        return read_json(other, "counts file")

    counts = read_json(path, "counts file", object_pairs_hook=without_repeated_keys, parse_float=exact_number)
    if isinstance(counts, dict) and counts.get("kind") in ("qlbm-manifest", "qlbm-job"):
        raise InputError(f"{path} does not hold counts; {FORMS}")
    try:
        counts = inlined(counts, read_file_beside, with_sources=True)
        if not sets_of_counts(counts):
            raise InputError(f"it is an empty list; {FORMS}")
    except InputError as error:
        raise type(error)(f"{path} does not hold counts that can be decoded: {error}") from None
    return counts
