"""Progress reports. The library stays silent unless its caller passes one that draws."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

from qlbm_compiler.base.errors import InputError

T = TypeVar("T")

# The labels of work whose very first item may be slow.
SYNTHESISING = "Synthesising dense unitaries"
ON_AER = "Taking shots on Aer"


class Progress(Protocol):
    def __call__(self, items: Sequence[T], label: str) -> Iterable[T]:
        """Yield the items of some long work."""


def silent(items: Sequence[T], label: str) -> Iterable[T]:
    return items


def require_progress(progress: object) -> None:
    if not callable(progress):
        raise InputError(f"progress is {progress!r:.40}; give a function of the items and a label, such as tqdm.tqdm")
