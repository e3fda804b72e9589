"""The outcome of a check."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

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


@contextmanager
def naming(program: str) -> Iterator[None]:
    """Make an error say in which program of an experiment it arose."""
    try:
        yield
    except QlbmError as error:
        if program not in str(error):
            error.args = (f"in {program}, {error}",)
        raise
