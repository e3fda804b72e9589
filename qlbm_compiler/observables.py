"""Quantities derived from a result, with standard errors when it came from shots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.errors import InputError
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.result import Result


class Estimate(NamedTuple):
    value: float
    stderr: float | None

    def __str__(self) -> str:
        return f"{self.value:.6g}" + ("" if self.stderr is None else f" +- {self.stderr:.2g}")


def kinetic_energy(result: Result) -> Estimate:
    """The sum of rho u^2 / 2 over the fluid, less what shot noise adds to it on average."""
    speed_squared = (result.u**2).sum(axis=-1)
    gradient = result.u @ result.lattice.velocities.T - speed_squared[..., None] / 2
    noise = 0 if result.u_stderr is None else (result.u_stderr**2).sum(axis=-1)
    return Estimate(float(np.nansum(result.rho * (speed_squared - noise)) / 2), result.stderr(gradient))


def vorticity(result: Result) -> Array:
    """The curl of u by central differences: a scalar at each site in 2D, a vector in 3D, and zero in 1D."""
    curl = _curl(result)
    return np.asarray(curl if len(result.size) == 3 else curl[..., 0])


def vorticity_stderr(result: Result) -> Array | None:
    if result.u_stderr is None:
        return None
    variance = _curl(result, variances=True)
    return np.asarray(np.sqrt(variance if len(result.size) == 3 else variance[..., 0]))


def enstrophy(result: Result) -> Estimate:
    """The sum of vorticity^2 / 2 over the fluid, less what shot noise adds to it on average."""
    curl, by_velocity = np.nan_to_num(_curl(result)), np.zeros_like(result.u)
    for component, sign, axis, of in _curl_terms(result.size):
        across, own = _stencil(result, axis)
        part = curl[..., component]
        by_velocity[..., of] += sign * (own * part - across * (np.roll(part, -1, axis) - np.roll(part, 1, axis)))
    noise = 0 if result.u_stderr is None else np.nansum(_curl(result, variances=True))
    return Estimate(float(((curl**2).sum() - noise) / 2), result.stderr(_through_velocity(result, by_velocity)))


def region_means(result: Result, lower: Sequence[int], upper: Sequence[int]) -> tuple[Estimate, list[Estimate]]:
    """The mean density, and the mean of each velocity component, over the fluid sites of a box with both corners."""
    inside = np.zeros(result.size, dtype=bool)
    inside[region_slices(result.size, lower, upper)] = True
    inside &= np.isfinite(result.u).all(axis=-1)
    if not inside.any():
        raise InputError(f"the region {list(lower)} to {list(upper)} has no fluid site with a sample; choose another")
    share = (inside / inside.sum())[..., None]
    density = Estimate(float(result.rho[inside].mean()), result.stderr(share))
    return density, [
        Estimate(float(result.u[inside][:, axis].mean()), result.stderr(_through_velocity(result, share * unit)))
        for axis, unit in enumerate(np.eye(len(result.size)))
    ]


def region_slices(size: Size, lower: Sequence[int], upper: Sequence[int]) -> tuple[slice, ...]:
    spans = list(zip(lower, upper, size, strict=False))
    if not len(lower) == len(upper) == len(size) or not all(0 <= low <= high < sites for low, high, sites in spans):
        whole = ",".join(f"0:{sites - 1}" for sites in size)
        raise InputError(f"the region must give first:last sites for each axis, within {whole}")
    return tuple(slice(low, high + 1) for low, high, _ in spans)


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


def _curl(result: Result, variances: bool = False) -> Array:
    values = result.u_stderr**2 if variances and result.u_stderr is not None else result.u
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
