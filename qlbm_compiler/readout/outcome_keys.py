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
    """Write keys that are numbers as zeros and ones of the full width. Keys that are bit strings stay as they are."""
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
    # Without leading zeros, the keys of any smaller program would fit too. But each bit of a site or a channel is
    # often 1, so some key of this program's counts reaches the leftmost of them.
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
    """The number that each key stands for. None if the keys are plain bit strings."""
    if all(not isinstance(key, str) or _PREFIXED.fullmatch(key) for key in keys):
        return [int(key, 0) if isinstance(key, str) else int(key) for key in keys]
    not_bits = [key for key in keys if not (isinstance(key, str) and _BITS.fullmatch(key))]
    if not not_bits:
        return _numbers_of_trimmed_bits([key.split() for key in keys], layout.widths)
    if all(_is_decimal(key, sum(layout.widths)) for key in keys):
        return list(map(int, keys))
    raise InputError(_no_outcome(not_bits[0]))


def _is_decimal(key: Any, width: int) -> bool:
    """A bit string that is read as a decimal number is far too large for the width."""
    return isinstance(key, str) and bool(_DECIMAL.fullmatch(key)) and int(key).bit_length() <= width


def _numbers_of_trimmed_bits(keys: list[list[str]], widths: tuple[int, ...]) -> list[int] | None:
    """Each key is given as its groups of bits. None unless they have lost leading zeros, as a whole or by register."""
    is_in_full = all(sum(map(len, groups)) == sum(widths) for groups in keys)
    if is_in_full or not all(_TRIMMED.fullmatch(group) for groups in keys for group in groups):
        return None
    if all(len(groups) == 1 for groups in keys):
        return [int(groups[0], 2) for groups in keys]
    numbers = []
    for groups in keys:
        padded = list(map(str.zfill, groups, widths))
        if len(groups) != len(widths) or tuple(map(len, padded)) != widths:
            return None
        numbers.append(int("".join(padded), 2))
    return numbers


def _no_outcome(key: Any) -> str:
    return (
        f"the key {key!r:.80} does not fit this program: either all outcomes are zeros and ones, as in '0110', "
        "or all are numbers, as in '0x6'"
    )
