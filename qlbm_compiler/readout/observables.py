"""Quantities derived from a result, with standard errors when it came from shots."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, warn_of_shots
from qlbm_compiler.physics.drag import bounce_forces, drags, link_sums
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import has_many_gaps, unbiased_populations

TOO_FEW = "too few shots to say"
_TAIL = 0.025


class Estimate(NamedTuple):
    value: float
    stderr: float | None

    @property
    def digits(self) -> int:
        """The significant digits that keep the rounding of the value well inside its error."""
        if not (self.stderr and self.stderr > 0):
            return 6
        return min(max(math.ceil(math.log10(max(abs(self.value) / self.stderr, 1))) + 2, 6), 15)

    def __str__(self) -> str:
        return f"{self.value:.{self.digits}g}" + ("" if self.stderr is None else f" +- {self.stderr:.2g}")


class Bounds(NamedTuple):
    """A range that holds the true value at least 95% of the time."""

    low: float
    high: float

    @property
    def is_resolved(self) -> bool:
        return self.low >= self.high / 2

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.4g}"
        if not self.is_resolved:
            return f"{TOO_FEW}; below {self.high:.3g}"
        return f"{Estimate((self.high + self.low) / 2, (self.high - self.low) / 2)} (95% bounds)"


def has_flow(result: Result | Reading) -> bool:
    return isinstance(result, Result) or result.kind == "flow"


def kinetic_energy(result: Result) -> Estimate:
    """The sum of rho u^2 / 2 over the fluid, without the bias that shot noise adds to it."""
    result.warn_if_too_few_shots()
    value = float(np.nansum(result.moments.energy))
    if result.u_stderr is None:
        return Estimate(value, None)
    gradient = result.u @ result.lattice.velocities.T - (result.u**2).sum(axis=-1, keepdims=True) / 2
    return Estimate(value, _stderr_of_squares(result, gradient, result.rho[..., None] * result.u_stderr**2 / 2))


def vorticity(result: Result) -> Array:
    """The curl of u by central differences: a scalar at each site in 2D, a vector in 3D, and zero in 1D."""
    result.warn_if_too_few_shots()
    curl = _curl(result, result.u)
    return np.asarray(curl if len(result.size) == 3 else curl[..., 0])


def vorticity_stderr(result: Result) -> Array | None:
    """The standard error of each entry of `vorticity`; None for an exact result."""
    if result.u_stderr is None:
        return None
    variance = _curl(result, result.u_stderr**2, variances=True)
    return np.asarray(np.sqrt(variance if len(result.size) == 3 else variance[..., 0]))


def peak_vorticity(result: Result) -> Bounds:
    """Bounds on the largest magnitude of a component of the vorticity.

    The largest of many noisy values is mostly the largest noise, and no estimate of a maximum is unbiased. So the lower
    bound allows for the noise of every site at once. The upper one need only hold at the site of the true peak.
    """
    size, stderr = np.abs(np.nan_to_num(vorticity(result))), vorticity_stderr(result)
    if stderr is None:
        return Bounds(float(size.max()), float(size.max()))
    stderr, score = np.nan_to_num(stderr), NormalDist().inv_cdf
    low, high = size + score(_TAIL / (2 * size.size)) * stderr, size - score(_TAIL) * stderr
    return Bounds(max(float(low.max()), 0.0), float(high.max()))


def enstrophy(result: Result) -> Estimate:
    """The sum of vorticity^2 / 2 over the fluid, without the bias that shot noise adds to it."""
    result.warn_if_too_few_shots()
    _, u, u_squared, _ = result.moments
    curl, by_velocity = np.nan_to_num(_curl(result, u)), np.zeros_like(u)
    if result.f_stderr is None:
        return Estimate(float((curl**2).sum() / 2), None)
    for component, sign, axis, of in _curl_terms(result.size):
        across, own = _stencil(result, axis)
        part = curl[..., component]
        by_velocity[..., of] += sign * (own * part - across * (np.roll(part, -1, axis) - np.roll(part, 1, axis)))
    noise = _curl(result, u**2 - u_squared, variances=True) / 2
    stderr = _stderr_of_squares(result, _through_velocity(result, by_velocity), noise)
    return Estimate(float((curl**2).sum() / 2 - np.nansum(noise)), stderr)


def obstacle_drags(result: Result, walls: Walls) -> tuple[Array, Array | None]:
    """The force on each obstacle, without the bias of the roots, and its standard errors."""
    lattice, mass = result.lattice, float(np.nansum(result.f))
    density = mass / int(result.fluid.sum())
    if result.f_stderr is None:
        return drags(lattice, walls, result.f, density), None
    f, variance, _ = unbiased_populations(result.f, result.f_stderr)
    # `Result.stderr` for all obstacles at once: its square is expanded, since a gradient is zero off the links.
    force, on_links = bounce_forces(lattice), link_sums(lattice, walls, variance)
    along_f = link_sums(lattice, walls, f) @ force / mass
    spread = on_links @ force**2 - 2 * along_f * (on_links @ force) + along_f**2 * np.nansum(variance)
    return drags(lattice, walls, f, density), np.sqrt(spread)


def region_means(result: Result, lower: Sequence[int], upper: Sequence[int]) -> tuple[Estimate, list[Estimate]]:
    """The mean density, and the mean of each velocity component, over the fluid sites of a box with both corners."""
    inside = np.zeros(result.size, dtype=bool)
    inside[region_slices(result.size, lower, upper)] = True
    rho, u, _, _ = result.moments
    inside &= np.isfinite(result.u).all(axis=-1)
    if not inside.any():
        raise InputError(f"the region {list(lower)} to {list(upper)} has no fluid site with a sample; choose another")
    if region_has_too_few_shots(result, lower, upper):
        message = f"too few shots for the means of the region {list(lower)} to {list(upper)}; take more shots"
        warn_of_shots(message)
    share = (inside / inside.sum())[..., None]
    density = Estimate(float(rho[inside].mean()), result.stderr(share))
    return density, [
        Estimate(float(u[inside][:, axis].mean()), result.stderr(_through_velocity(result, share * unit)))
        for axis, unit in enumerate(np.eye(len(result.size)))
    ]


def region_has_too_few_shots(result: Result, lower: Sequence[int], upper: Sequence[int]) -> bool:
    """A thin part of the fluid can be short of samples when the whole is not."""
    box = region_slices(result.size, lower, upper)
    return result.too_few_shots or (result.counts is not None and has_many_gaps(result.counts[box][result.fluid[box]]))


def region_slices(size: Size, lower: Sequence[int], upper: Sequence[int]) -> tuple[slice, ...]:
    spans = list(zip(lower, upper, size, strict=False))
    if not len(lower) == len(upper) == len(size) or not all(0 <= low <= high < sites for low, high, sites in spans):
        whole = ",".join(f"0:{sites - 1}" for sites in size)
        raise InputError(f"the region must give first:last sites for each axis, within {whole}")
    return tuple(slice(low, high + 1) for low, high, _ in spans)


def _stderr_of_squares(result: Result, gradient: Array, noise: Array) -> float:
    """The error of a sum of squares, to each of which noise adds `noise` on average.

    The squares of the noise have a variance of their own. A gradient taken at the noisy field counts that twice on
    average, and can miss it in one run. The variance also rises with the sum itself, so a run that comes out low would
    claim too small an error. The error is therefore that of a sum which is one error higher: s^2 = variance + slope s.
    """
    own = 2 * float(np.nansum(noise**2))
    variance = max((result.stderr(gradient) or 0) ** 2 - own, own)
    slope = 2 * own / float(np.nansum(np.abs(noise))) if own else 0
    return slope / 2 + math.sqrt(slope**2 / 4 + variance)


def _through_velocity(result: Result, by_velocity: Array) -> Array:
    """The derivative by f of a quantity whose derivative by u is given."""
    along = by_velocity @ result.lattice.velocities.T - (by_velocity * result.u).sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(along / result.rho[..., None])


def _curl_terms(size: Size) -> Iterator[tuple[int, int, int, int]]:
    """The component of the curl, the sign, the axis of the derivative and the velocity component."""
    planes = [(1, 2), (2, 0), (0, 1)] if len(size) == 3 else [(0, 1)][: len(size) - 1]
    for component, (first, second) in enumerate(planes):
        yield from ((component, 1, first, second), (component, -1, second, first))


def _stencil(result: Result, axis: int) -> tuple[float, Array]:
    """The weight of a site's neighbours in a derivative, and of the site itself: behind a wall the velocity is -u."""
    solid = np.zeros(result.size) if result.solid is None else result.solid.astype(float)
    return 0.5 * (result.size[axis] > 2), (np.roll(solid, 1, axis) - np.roll(solid, -1, axis)) / 2


def _curl(result: Result, values: Array, variances: bool = False) -> Array:
    """The curl of a velocity, or its variance from that of the velocity."""
    solid = np.zeros((*result.size, 1), dtype=bool) if result.solid is None else result.solid[..., None]
    values, curl = np.where(solid, 0, values), np.zeros((*result.size, 3 if len(result.size) == 3 else 1))
    for component, sign, axis, of in _curl_terms(result.size):
        across, own = _stencil(result, axis)
        here, ahead, behind = (np.roll(values[..., of], shift, axis) for shift in (0, -1, 1))
        if variances:
            curl[..., component] += across**2 * (ahead + behind) + own**2 * here
        else:
            curl[..., component] += sign * (across * (ahead - behind) + own * here)
    return np.where(solid, np.nan, curl)
