"""What to expect from a program before it runs: acceptance and shot noise."""

import math
from decimal import MIN_EMIN, Context, Decimal
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.preview import preview

VELOCITY_ERROR = 0.01
"""The relative error of u for which shots are forecast."""
AT_REST = 1e-9
"""A slower flow is lost in the rounding of its populations, so errors are given relative to this speed."""
SMALLEST = 1e-300
"""A little below this, a float loses digits and then becomes 0."""


class Forecast(NamedTuple):
    error_of_one_shot: float
    """The relative error from n shots in all is this over sqrt(n)."""
    goal: float
    of: str
    """What the error is in, and what it is relative to if not to that."""
    standing: str
    """`exact`, `estimate` or `lower bound`."""

    @property
    def shots(self) -> int | None:
        """For the goal; None past 1e250."""
        return math.ceil((self.error_of_one_shot / self.goal) ** 2) if self.error_of_one_shot < 1e123 else None

    def __str__(self) -> str:
        return f"{self.goal:.0%} error in {self.of}"


class _Tiny(float):
    log: float

    def __format__(self, spec: str) -> str:
        return format(Decimal(self.log).exp(Context(Emin=MIN_EMIN)) if spec else float(self), spec)


def from_log(log: float) -> float:
    """`exp(log)`. A format such as `.4g` shows its true size, even where the nearest float is 0."""
    if (value := math.exp(log)) < SMALLEST and log > -math.inf:
        value = _Tiny(value)
        value.log = log
    return value


def to_log(share: float) -> float:
    """The inverse of `from_log`."""
    return share.log if isinstance(share, _Tiny) else math.log(share) if share else -math.inf


def log_acceptance(program: Program, flow: Case | Array) -> float:
    """Of the share of shots that sample f, |f|^2 / scale^2. `flow` is the final f, or a case to preview it from."""
    squares = flow.fluid_sites * preview(flow).mean_squares if isinstance(flow, Case) else flow**2
    return min(math.log(np.nansum(squares / program.encoding.divisors**2)) - 2 * program.log_scale(), 0)


def velocity_error_of_one_sample(case: Case, encoding: Encoding) -> float:
    """The relative L2 error of the final u from n accepted shots is this over sqrt(n)."""
    flow, stored = preview(case), encoding.divisors**2
    # An error in a population changes u by its velocity relative to u.
    spread = stored @ ((case.lattice.velocities**2).sum(axis=1) + flow.speed**2)
    variance = case.fluid_sites / 4 * spread * (flow.mean_squares / stored).sum() / case.mean_density**2
    return math.sqrt(variance) / max(flow.speed, AT_REST)


def standing_of_velocity_error(case: Case, encoding: Encoding) -> str:
    """How far that error, and any number of shots that follows from it, can be trusted."""
    flow = preview(case)
    if flow.basis == "start" or flow.speed < AT_REST:
        return "lower bound"
    return "estimate" if flow.basis == "surrogate" or encoding.truncation else "exact"


def of_populations(case: Case, program: Program) -> Forecast:
    """The shots for the velocity, from a program that reads the populations."""
    error = velocity_error_of_one_sample(case, program.encoding) * noise_of_rejection(program, case)
    return Forecast(error, VELOCITY_ERROR, "u", standing_of_velocity_error(case, program.encoding))


def noise_of_rejection(program: Program, case: Case) -> float:
    """The factor by which the shots that are not samples of f raise every error."""
    return math.exp(min(-log_acceptance(program, case) / 2, 600))
