"""Manifests and counts."""

import json
from collections import Counter
from decimal import Decimal
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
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


def load_counts(path: PathLike) -> dict[str, int]:
    """A JSON object that maps each outcome to its count. `decode` checks the entries against the manifest."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path} lists the outcome {repeated[:80]!r} twice; add its counts together")
        return entries

    def exact(text: str) -> int | float:
        """A whole number written as 1e18 or 12.0 keeps every digit."""
        value = Decimal(text)
        return int(value) if value.adjusted() < 30 and value == value.to_integral_value() else float(text)

    counts = read_json(path, "counts file", object_pairs_hook=unique, parse_float=exact)
    if not isinstance(counts, dict) or "format" in counts:
        raise InputError(f'{path} does not hold counts; it must map each outcome to its count, as in {{"0110": 12}}')
    return counts
