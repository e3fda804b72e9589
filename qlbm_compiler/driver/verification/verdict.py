"""The outcome of a check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    solves_case: bool
    reason: str
    error: float | None = None
    """The largest error of a population, as a share of the largest population. From pieces, it is an estimate."""
    covered: tuple[str, ...] = ()
    """What was run and found right."""
    left_out: tuple[str, ...] = ()
    """The pieces that were too large to run. No fault was found in the others."""
