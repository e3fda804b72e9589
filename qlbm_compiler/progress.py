"""Progress reports. The library stays silent unless its caller passes one that draws."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

T = TypeVar("T")

SYNTHESISING = "Synthesising dense unitaries"
"""The label of the one kind of work whose very first item is slow."""


class Progress(Protocol):
    def __call__(self, items: Sequence[T], label: str) -> Iterable[T]:
        """Yield the items of some long work."""


def silent(items: Sequence[T], label: str) -> Iterable[T]:
    return items
