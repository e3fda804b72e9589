"""Classical references. Each yields the populations at step 0, 1, 2 and so on, NaN at solid sites."""

import itertools
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from qlbm_compiler.errors import unknown
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.lattice import Array


def bgk(case: Case) -> Iterator[Array]:
    """The full nonlinear scheme, which the Carleman system approximates."""
    stream, f = _streaming(case), case.populations.to_array()
    while True:
        yield _fluid_only(case, f)
        with np.errstate(over="ignore", invalid="ignore"):  # An unstable case ends in NaN, which callers report.
            f = stream(f + case.relaxation_rate * (case.lattice.equilibrium(*case.lattice.macroscopic(f)) - f))


def carleman(case: Case) -> Iterator[Array]:
    """The second-order Carleman system in O(NQ) a step: g stays h (x) h, where h follows the linear scheme."""
    stream, linear, quadratic = _streaming(case), case.linear_operator(), case.quadratic_operator()
    # B sees only momentum, so it factors through a small [i, axis, axis] tensor.
    from_momentum = np.linalg.pinv(case.lattice.velocities)
    quadratic = np.einsum("ijk,aj,bk->iab", quadratic, from_momentum, from_momentum)
    f = h = case.populations.to_array()
    while True:
        yield _fluid_only(case, f)
        momentum = h @ case.lattice.velocities
        source = np.tensordot(momentum[..., :, None] * momentum[..., None, :], quadratic, axes=([-2, -1], [1, 2]))
        f, h = stream(f @ linear.T + source), stream(h @ linear.T)


def solve(case: Case, scheme: Literal["carleman", "bgk"] = "carleman") -> Array:
    """The populations after the case's last step, from a classical solver."""
    solvers = {"carleman": carleman, "bgk": bgk}
    if scheme not in solvers:
        raise unknown("scheme", scheme, solvers)
    return next(itertools.islice(solvers[scheme](case), case.steps, None))


def relative_error(value: Array, reference: Array) -> float:
    """Relative L2 error over the sites that both define. Against a reference of zero it is the RMS error."""
    known = np.isfinite(value) & np.isfinite(reference)
    if not known.any():
        return float("nan")
    with np.errstate(over="ignore", invalid="ignore"):
        error, scale = (np.sqrt(np.mean(part[known] ** 2)) for part in (value - reference, reference))
        return float(error / scale if scale > 1e-12 else error)


def _streaming(case: Case) -> Callable[[Array], Array]:
    """Periodic streaming with half-way bounce-back, as one fixed permutation of the populations."""
    lattice, axes = case.lattice, tuple(range(case.lattice.dimension))
    solid = case.walls.solid() if case.walls else np.zeros(case.size, dtype=bool)
    slots = np.arange(solid.size * len(lattice.channels)).reshape(*case.size, -1)
    source = np.empty_like(slots)
    for channel, velocity in enumerate(lattice.channels):
        crosses_wall = np.roll(solid, velocity, axes) != solid
        upstream = np.roll(slots[..., channel], velocity, axes)
        source[..., channel] = np.where(crosses_wall, slots[..., lattice.opposite[channel]], upstream)
    return lambda populations: populations.reshape(-1)[source]


def _fluid_only(case: Case, populations: Array) -> Array:
    return np.where(case.walls.solid()[..., None], np.nan, populations) if case.walls else populations
