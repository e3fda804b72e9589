"""Manifests and counts."""

import json
from collections import Counter
from decimal import Decimal
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.readout.counts import FORMS, is_by_register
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
    """A JSON object from outcomes to counts, or a list of counts by register. `decode` checks the entries."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path} lists {repeated[:80]!r} twice in one object; if it is an outcome, add its counts")
        return entries

    def exact(text: str) -> int | float:
        """A whole number written as 1e18 or 12.0 keeps every digit."""
        value = Decimal(text)
        return int(value) if value.adjusted() < 30 and value == value.to_integral_value() else float(text)

    counts = read_json(path, "counts file", object_pairs_hook=unique, parse_float=exact)
    if not (isinstance(counts, dict) or is_by_register(counts)) or "format" in counts:
        raise InputError(f"{path} does not hold counts; {FORMS}")
    return counts
