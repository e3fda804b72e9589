"""How many samples an error rests on, when the parts of a flow add to it unequally."""

from collections.abc import Sequence
from typing import NamedTuple

LEAST_FOR_A_VALUE = 10
"""The samples that a site or a mode needs for its error to hold."""
LEAST_FOR_A_SUM = 30
UNSEEN = 3
"""A program that gave no sample may well give this many on average."""


class Support(NamedTuple):
    """The samples behind one part's share of a standard error."""

    samples: float
    one: float
    """What a single sample adds to `samples`."""
    variance: float
    """With `UNSEEN` more samples in each program, so that a part is not taken as quiet for want of samples."""


def effective_samples(parts: Sequence[Support]) -> float:
    """The number of samples with which a single variance would be as well known as the sum of the parts' variances.

    This is the Welch-Satterthwaite formula, so a part that adds little variance matters little.
    """
    total = sum(part.variance for part in parts)
    relative_uncertainty = sum((part.variance / total) ** 2 / max(part.samples, part.one) for part in parts)
    return min(1 / relative_uncertainty, sum(part.samples for part in parts))
