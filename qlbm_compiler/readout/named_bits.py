"""Outcomes whose bits are named, as saved results give them, and the helpers that the readers of such results share."""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.limits import readable_bytes, require_memory
from qlbm_compiler.physics.lattice import Array

MAX_INFLATED_BYTES = 500 * 10**6


@dataclass(frozen=True)
class NamedBits:
    registers: Mapping[str, Array]
    """[outcome, bit] for each register, from bit 0, or [outcome] for each bit."""
    counts: Sequence[int] | None = None
    """For each outcome. Without them, each is one shot."""
    is_trimmed: bool = False
    """Whether the highest bits of a register are left out where they are always 0."""


@contextmanager
def reading(form: str) -> Iterator[None]:
    """Turn whatever goes wrong in a document of a known form into one error."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, EOFError, zlib.error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.120}"
        raise InputError(f"this has the form of {form}, but cannot be read ({cause}); save the result again") from None


def bits_of(numbers: Sequence[int], width: int) -> Array:
    """Indexed [number, bit], from bit 0."""
    if any(number < 0 or number >> width for number in numbers):
        raise ValueError(f"an outcome does not fit in {width} bits")
    require_memory(2 * len(numbers) * width, "unpacking the result", "is it damaged?")
    size = (width + 7) // 8
    packed = np.frombuffer(b"".join(number.to_bytes(size, "little") for number in numbers), dtype=np.uint8)
    return np.unpackbits(packed.reshape(len(numbers), size), axis=1, bitorder="little")[:, :width]


def inflated(text: str) -> bytes:
    """Decode base 64 and decompress, up to a limit on the size."""
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(text), MAX_INFLATED_BYTES)
    if stream.unconsumed_tail:
        raise TooLargeError(f"an array of the result unpacks to over {readable_bytes(MAX_INFLATED_BYTES)}")
    if not stream.eof:
        raise ValueError("an array is cut short")
    return data
