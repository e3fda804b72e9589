"""The outcome of a check."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from qlbm_compiler.base.errors import QlbmError


@dataclass(frozen=True)
class Verdict:
    solves_case: bool
    reason: str
    error: float | None = None
    """The largest error of a population, as a share of the largest population; or of an experiment's entry, as a
    share of that entry. From pieces, it is an estimate."""
    covered: tuple[str, ...] = ()
    """What was run and found right."""
    left_out: tuple[str, ...] = ()
    """The pieces that were too large to run. No fault was found in the others."""
    is_sampled: bool = False
    """Whether some piece was tried on only a sample of its states."""

    @property
    def is_wrong(self) -> bool:
        """Whether a fault was found. A program that was too large to check is neither right nor wrong."""
        return not (self.solves_case or self.left_out)


class Coverage(NamedTuple):
    """What a piece was tried on."""

    text: str
    is_sample: bool = False


def matching(pieces: str, error: float, is_sampled: bool) -> str:
    """The reason for a verdict that found no fault in these pieces."""
    matches = f"{pieces} match the scheme to {error:.1g} in all"
    return f"judged by a sample of states, {matches}" if is_sampled else matches


@contextmanager
def naming(program: str) -> Iterator[None]:
    """Make an error say in which program of an experiment it arose."""
    try:
        yield
    except QlbmError as error:
        if program not in str(error):
            error.args = (f"in {program}, {error}",)
        raise
