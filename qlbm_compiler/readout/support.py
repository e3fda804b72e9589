"""How many samples an error rests on, when the parts of a flow add to it unequally."""

from collections.abc import Sequence
from typing import NamedTuple

LEAST_FOR_A_VALUE = 10
"""The samples that a site or a mode needs for its error to hold."""
LEAST_FOR_A_SUM = 30
UNSEEN = 3
"""A program that gave no sample may well give this many on average."""


class Support(NamedTuple):
    """What one part brings to an error."""

    samples: float
    one: float
    """What a single sample adds to `samples`."""
    variance: float
    """With `UNSEEN` more samples in each program, so that a part is not taken as quiet for want of samples."""


def effective_samples(parts: Sequence[Support]) -> float:
    """Those of one part whose variance is as well known as the sum of theirs. One that adds little counts little."""
    total = sum(part.variance for part in parts)
    doubt = sum((part.variance / total) ** 2 / max(part.samples, part.one) for part in parts)
    return min(1 / doubt, sum(part.samples for part in parts))
