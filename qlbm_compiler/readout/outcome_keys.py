"""The keys and counts of a plain mapping. A key may be a number, which has lost its leading zeros."""

import re
from collections import Counter
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_SHOTS
from qlbm_compiler.readout.manifest import KeyLayout

_BITS = re.compile(r"\s*[01][01\s]*")
_PREFIXED = re.compile(r"0x[0-9a-f]+|0b[01]+", re.IGNORECASE)
_DECIMAL = re.compile(r"0|[1-9][0-9]{0,999}")
_TRIMMED = re.compile(r"0|1[01]*")


def whole_count(count: Any, of: str) -> int:
    is_whole = isinstance(count, Real) and count % 1 == 0
    if isinstance(count, bool) or not is_whole or count < 0:
        raise InputError(f"the count of {of} is {count!r:.60}; counts must be whole numbers, 0 or more, unquoted")
    if count > MAX_SHOTS:
        raise InputError(f"the count of {of} is past the limit of 10^18")
    return int(count)


def is_outcome(key: Any) -> bool:
    if isinstance(key, str):
        return any(pattern.fullmatch(key) for pattern in (_BITS, _PREFIXED, _DECIMAL))
    return isinstance(key, Integral) and not isinstance(key, bool) and int(key) >= 0


def with_whole_keys(counts: Mapping[Any, Any], layout: KeyLayout) -> Mapping[Any, Any]:
    """Keys that are numbers, as zeros and ones of the full width. Other zeros and ones are left as they are."""
    for key in counts:
        if isinstance(key, tuple):
            raise InputError("outcomes that are tuples do not name their bits; with pytket, pass the BackendResult")
        if not is_outcome(key):
            raise InputError(_no_outcome(key))
    width = sum(layout.widths)
    if not (numbers := _numbers(list(counts), layout)):
        return counts
    longest = max(numbers).bit_length()
    if longest > width:
        raise InputError(
            f"the outcome {list(counts)[numbers.index(max(numbers))]!r:.80} does not fit this program, whose outcomes "
            f"have {width} bits; give the counts of the program that this manifest was written with"
        )
    # Without its zeros, a key of any shorter program would fit. But here each bit of a site or channel is often 1.
    sampled = [own for name, own in layout.columns.items() if name == "channel" or name.startswith("site_")]
    if longest < width - min(column for own in sampled for column in own):
        raise InputError(
            f"the longest outcome has {longest} bits without its leading zeros, which does not fit this program, whose "
            f"outcomes have {width}; if these are its counts, write every key in full"
        )
    merged = Counter[str]()
    for number, (key, count) in zip(numbers, counts.items(), strict=True):
        merged[f"{number:0{width}b}"] += whole_count(count, repr(key))
    return merged


def _numbers(keys: list[Any], layout: KeyLayout) -> list[int] | None:
    """None if the keys are zeros and ones that were not written as numbers."""
    if all(not isinstance(key, str) or _PREFIXED.fullmatch(key) for key in keys):
        return [int(key, 0) if isinstance(key, str) else int(key) for key in keys]
    if others := [key for key in keys if not (isinstance(key, str) and _BITS.fullmatch(key))]:
        # Bits that are read as a decimal number give one that is far too large.
        if all(isinstance(key, str) and _DECIMAL.fullmatch(key) and not int(key) >> sum(layout.widths) for key in keys):
            return list(map(int, keys))
        raise InputError(_no_outcome(others[0]))
    groups = [key.split() for key in keys]
    is_in_full = all(sum(map(len, own)) == sum(layout.widths) for own in groups)
    if is_in_full or not all(_TRIMMED.fullmatch(group) for own in groups for group in own):
        return None
    if all(len(own) == 1 for own in groups):
        return [int(own[0], 2) for own in groups]
    if any(len(own) != len(layout.widths) for own in groups):
        return None
    padded = [list(map(str.zfill, own, layout.widths)) for own in groups]
    if any(tuple(map(len, own)) != layout.widths for own in padded):
        return None
    return [int("".join(own), 2) for own in padded]


def _no_outcome(key: Any) -> str:
    return (
        f"the key {key!r:.80} does not fit this program: either all outcomes are zeros and ones, as in '0110', "
        "or all are numbers, as in '0x6'"
    )
