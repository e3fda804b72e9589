"""Classical references. A scheme yields the populations at step 0, 1, 2 and so on, NaN at solid sites."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from qlbm_compiler.base.errors import unknown
from qlbm_compiler.base.progress import Progress, silent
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
    """The second-order Carleman system."""
    return (_fluid_only(case, f) for f, _ in carleman_and_linear(case))


def carleman_and_linear(case: Case) -> Iterator[tuple[Array, Array]]:
    """f and h, solid sites included. A step is O(NQ), since g stays h (x) h, where h follows the linear scheme."""
    stream, linear, velocities = _streaming(case), case.linear_operator().T.copy(), case.lattice.velocities
    # B sees only momentum, so it factors through the few products of two components.
    from_momentum = np.linalg.pinv(velocities)
    quadratic = np.einsum("ijk,aj,bk->abi", case.quadratic_operator(), from_momentum, from_momentum)
    first, second = np.triu_indices(case.lattice.dimension)
    quadratic = quadratic[first, second] * np.where(first == second, 1, 2)[:, None]
    to_first, to_second = (velocities[:, axes].astype(float) for axes in (first, second))
    f = h = case.populations.to_array()
    while True:
        yield f, h
        f, h = f.reshape(-1, len(linear)), h.reshape(-1, len(linear))
        f, h = stream(f @ linear + ((h @ to_first) * (h @ to_second)) @ quadratic), stream(h @ linear)


def solve(case: Case, scheme: Literal["carleman", "bgk"] = "carleman") -> Array:
    """The populations after the case's last step, from a classical solver."""
    return next(solutions(case, [case.steps], scheme))


def solutions(
    case: Case, times: Sequence[int], scheme: str = "carleman", progress: Progress = silent
) -> Iterator[Array]:
    """The populations after each of these steps, which rise, from one pass."""
    solvers, wanted = {"carleman": carleman, "bgk": bgk}, set(times)
    if scheme not in solvers:
        raise unknown("scheme", scheme, solvers)
    steps = progress(range(times[-1] + 1), f"Solving {'BGK' if scheme == 'bgk' else 'Carleman'} classically")
    return (f for step, f in zip(steps, solvers[scheme](case), strict=False) if step in wanted)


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
    return lambda populations: populations.take(source)


def _fluid_only(case: Case, populations: Array) -> Array:
    return np.where(case.walls.solid()[..., None], np.nan, populations) if case.walls else populations
