"""The limits that docs/limits.md states, and the checks that refuse work before it starts."""

from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

from qlbm_compiler.base.errors import InputError, TooLargeError

MAX_AXIS = 2**20
MAX_SIMULATED_STEPS = 10**6
MAX_STEPS = 10**9
MAX_SHOTS = 10**18
MAX_ARRAY_VALUES = 2**24
"""Numbers in one array of the lattice's size: 1024x1024 for D2Q9, 64x64x128 for D3Q27."""
MAX_STATEMENTS = 10**8
"""Operations in a program once it is written out."""


def readable_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    """Bytes that this process can still take, under the machine's, the container's and its own limit."""
    import psutil

    process = psutil.Process()
    room = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room.append(cap - process.memory_info().vms)
    with suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    return int(min(room))


def require_memory(size: float, task: str, advice: str) -> None:
    if size > 50e6 and size > (room := available_memory()):
        raise TooLargeError(
            f"{task} would need about {readable_bytes(size)} of memory, and {readable_bytes(room)} is free; {advice}"
        )


def require_array(values: int, what: str, advice: str = "use a smaller size") -> None:
    if values > MAX_ARRAY_VALUES:
        raise TooLargeError(
            f"{what} needs an array of {values:,} numbers, and the limit is {MAX_ARRAY_VALUES:,}; {advice}"
        )


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def require_whole(value: Any, name: str, least: int, most: int) -> int:
    if not (is_number(value) and least <= value <= most and value % 1 == 0):
        raise InputError(f"{name} is {value!r:.60}; give a whole number from {least} to {most:,}")
    return int(value)
