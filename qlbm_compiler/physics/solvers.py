"""Classical references. A scheme yields the populations at step 0, 1, 2 and so on, NaN at solid sites."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from qlbm_compiler.base.errors import unknown
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.driving import force_source, outlet_links, wall_gains
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.streaming import stream_sources

ZERO = 1e-12
"""A reference whose root mean square is no larger than this counts as zero."""


def bgk(case: Case) -> Iterator[Array]:
    """The full nonlinear scheme, which the Carleman system approximates, with the case's own collision."""
    lattice = case.lattice
    outlets = outlet_links(case)
    outlet_gains = np.zeros(0) if outlets is None else np.asarray(wall_gains(case))[outlets]
    stream = _streaming(case)
    f = case.populations.to_array()
    extra = case.extra_odd_relaxation()
    while True:
        yield _fluid_only(case, f)
        with np.errstate(over="ignore", invalid="ignore"):  # An unstable case ends in NaN, which callers report.
            density, velocity = lattice.macroscopic(f)
            to_equilibrium = lattice.equilibrium(density, velocity) - f
            f = stream(
                f + case.relaxation_rate * to_equilibrium + (0 if case.magic is None else to_equilibrium @ extra)
            )
            if outlets:
                # The velocity there is the site's momentum over the outlet's density.
                c = lattice.velocities[outlets[-1]]
                outlet_density = outlet_gains / (2 * lattice.weights[outlets[-1]])
                u = velocity[outlets[:-1]] * (density[outlets[:-1]] / outlet_density)[:, None]
                f[outlets] += outlet_gains * (4.5 * (c * u).sum(axis=1) ** 2 - 1.5 * (u**2).sum(axis=1))


def carleman(case: Case) -> Iterator[Array]:
    """The second-order Carleman system."""
    return (_fluid_only(case, f) for f, _ in carleman_and_linear(case))


def carleman_and_linear(case: Case) -> Iterator[tuple[Array, Array]]:
    """f and h, solid sites included. A step is O(NQ), since g stays h (x) h, where h follows the linear scheme."""
    stream = _streaming(case)
    linear = case.linear_operator().T.copy()
    velocities = case.lattice.velocities
    # B sees only momentum, so it factors through the few products of two components.
    from_momentum = np.linalg.pinv(velocities)
    quadratic = np.einsum("ijk,aj,bk->abi", case.quadratic_operator(), from_momentum, from_momentum)
    first, second = np.triu_indices(case.lattice.dimension)
    quadratic = quadratic[first, second] * np.where(first == second, 1, 2)[:, None]
    to_first, to_second = (velocities[:, axes].astype(float) for axes in (first, second))
    f = h = case.populations.to_array()
    outlets = outlet_links(case)
    while True:
        yield f, h
        f, h = f.reshape(-1, len(linear)), h.reshape(-1, len(linear))
        added = ((h @ to_first) * (h @ to_second)) @ quadratic
        f, h = stream(f @ linear + added), stream(h @ linear)
        if outlets:  # They also send back twice the quadratic array of the equilibrium, which is tau B.
            f[outlets] += 2 * case.tau * added.reshape(f.shape)[outlets]


def solve(case: Case, scheme: Literal["carleman", "bgk"] = "carleman") -> Array:
    """The populations after the case's last step, from a classical solver."""
    require_case(case)
    return next(solutions(case, [case.steps], scheme))


def solutions(
    case: Case, times: Sequence[int], scheme: str = "carleman", progress: Progress = silent
) -> Iterator[Array]:
    """The populations after each of these steps, which rise, from one pass."""
    solvers = {"carleman": carleman, "bgk": bgk}
    wanted = set(times)
    if not isinstance(scheme, str) or scheme not in solvers:
        raise unknown("scheme", scheme, solvers)
    steps = progress(range(times[-1] + 1), f"Solving {'BGK' if scheme == 'bgk' else 'Carleman'} classically")
    return (f for step, f in zip(steps, solvers[scheme](case), strict=False) if step in wanted)


def relative_error(value: Array, reference: Array) -> float:
    """Relative L2 error over the sites that both define. Against a reference of zero it is the RMS error."""
    known = np.isfinite(value) & np.isfinite(reference)
    if not known.any():
        return float("nan")
    with np.errstate(over="ignore", invalid="ignore"):
        error, scale = (np.sqrt(np.mean(array[known] ** 2)) for array in (value - reference, reference))
        return float(error / scale if scale > ZERO else error)


def _streaming(case: Case) -> Callable[[Array], Array]:
    """All that follows the relaxation: the force, a fixed permutation of the populations, and what walls add."""
    lattice, walls = case.lattice, case.walls
    require_array(math.prod(case.size) * len(lattice.channels), "the classical solver")
    channel, site = np.divmod(stream_sources(case.size, case.size, lattice.velocities, walls), math.prod(case.size))
    source = np.ascontiguousarray(np.moveaxis(site * len(lattice.channels) + channel, 0, -1))
    if not case.is_driven:
        return lambda populations: populations.take(source)
    signs = np.ones(source.shape)
    if outlets := outlet_links(case):
        signs[outlets] = -1
    force, gains = force_source(case), wall_gains(case)
    added = (signs * force.to_array().take(source) if force else 0) + (0 if gains is None else gains)
    return lambda populations: signs * populations.take(source) + added


def _fluid_only(case: Case, populations: Array) -> Array:
    return np.where(case.walls.solid()[..., None], np.nan, populations) if case.walls else populations
