"""Quantities derived from a result, with standard errors when it came from shots."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, require_kind, warn_of_shots
from qlbm_compiler.physics.drag import drags, link_sums
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.walls import Walls
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import unbiased_populations
from qlbm_compiler.readout.signed_flow import SignedFlow
from qlbm_compiler.readout.stencils import Curl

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


def require_result(result: object) -> None:
    require_kind(result, Result | Reading, "the result", "give one from simulate, decode or load_result")


def has_flow(result: Result | Reading) -> bool:
    return isinstance(result, Result) or result.kind == "flow"


def kinetic_energy(result: Result | Reading) -> Estimate:
    """The sum of rho u^2 / 2 over the fluid, without the bias that shot noise adds to it."""
    flow = _flow(result)
    result.warn_if_too_few_shots()
    value = float(np.nansum(flow.moments.energy))
    rho = flow.rho[..., None]
    if flow.u_stderr is None:
        return Estimate(value, None)
    linear = flow.stderr_through((flow.u**2).sum(axis=-1) / 2, rho * flow.u)
    return Estimate(value, _stderr_of_squares(linear, rho * flow.u_stderr**2 / 2, flow.coherence(of_curl=False)))


def vorticity(result: Result | Reading) -> Array:
    """The curl of u by central differences: a scalar at each site in 2D, a vector in 3D, and zero in 1D."""
    flow = _flow(result)
    result.warn_if_too_few_shots()
    curl = Curl(flow.size, flow.solid).of(flow.u)
    return np.asarray(curl if len(flow.size) == 3 else curl[..., 0])


def vorticity_stderr(result: Result | Reading) -> Array | None:
    """The standard error of each entry of `vorticity`; None for an exact result."""
    if (variance := _flow(result).curl_variance) is None:
        return None
    return np.asarray(np.sqrt(variance if len(result.size) == 3 else variance[..., 0]))


def peak_vorticity(result: Result | Reading) -> Bounds:
    """Bounds on the largest magnitude of a component of the vorticity.

    The largest of many noisy values is mostly the largest noise, and no estimate of a maximum is unbiased. So the lower
    bound allows for the noise of every site at once. The upper one need only hold at the site of the true peak.
    """
    magnitude = np.abs(np.nan_to_num(vorticity(result)))
    stderr = vorticity_stderr(result)
    if stderr is None:
        return Bounds(float(magnitude.max()), float(magnitude.max()))
    stderr = np.nan_to_num(stderr)
    quantile = NormalDist().inv_cdf
    low = magnitude + quantile(_TAIL / (2 * magnitude.size)) * stderr
    high = magnitude - quantile(_TAIL) * stderr
    return Bounds(max(float(low.max()), 0.0), float(high.max()))


def enstrophy(result: Result | Reading) -> Estimate:
    """The sum of vorticity^2 / 2 over the fluid, without the bias that shot noise adds to it."""
    flow = _flow(result)
    curl = Curl(result.size, result.solid)
    result.warn_if_too_few_shots()
    values = np.nan_to_num(curl.of(flow.moments.u))
    if flow.u_stderr is None:
        return Estimate(float((values**2).sum() / 2), None)
    noise = flow.curl_noise / 2
    stderr = _stderr_of_squares(flow.stderr_through(0, curl.transposed(values)), noise, flow.coherence(of_curl=True))
    return Estimate(float((values**2).sum() / 2 - np.nansum(noise)), stderr)


def obstacle_drags(result: Result, walls: Walls, density: float) -> tuple[Array, Array | None]:
    """The force on each obstacle, without the bias of the roots, and its standard errors. `density` is rho0."""
    lattice = result.lattice
    if result.f_stderr is None:
        return drags(lattice, walls, result.f, density), None
    f, variance, _ = unbiased_populations(result.f, result.f_stderr, result.is_open)
    # `Result.stderr` for all obstacles at once: its square is expanded, since a gradient is zero off the links.
    drag_variance = link_sums(lattice, walls, variance, power=2)
    along_f = link_sums(lattice, walls, f)
    if result.is_open:
        drag_variance = (drag_variance - along_f**2 / (4 * (result.shots or math.inf))).clip(0)
    else:
        along_f = along_f / np.nansum(result.f)
        drag_variance = (
            drag_variance - 2 * along_f * link_sums(lattice, walls, variance) + along_f**2 * np.nansum(variance)
        )
    return drags(lattice, walls, f, density), np.sqrt(drag_variance)


def region_means(
    result: Result | Reading, lower: Sequence[int], upper: Sequence[int]
) -> tuple[Estimate, list[Estimate]]:
    """The mean density, and the mean of each velocity component, over the fluid sites of a box with both corners."""
    flow = _flow(result)
    inside = np.zeros(result.size, dtype=bool)
    inside[region_slices(result.size, lower, upper)] = True
    rho, u, _, _ = flow.moments
    inside &= np.isfinite(flow.u).all(axis=-1)
    if not inside.any():
        raise InputError(f"the region {list(lower)} to {list(upper)} has no fluid site with a sample; choose another")
    if region_has_too_few_shots(result, lower, upper):
        message = f"too few shots for the means of the region {list(lower)} to {list(upper)}; take more shots"
        warn_of_shots(message)
    share = inside / inside.sum()
    density = Estimate(float(rho[inside].mean()), flow.stderr_through(share, None))
    return density, [
        Estimate(float(u[inside][:, axis].mean()), flow.stderr_through(0, share[..., None] * unit))
        for axis, unit in enumerate(np.eye(len(result.size)))
    ]


def region_has_too_few_shots(result: Result | Reading, lower: Sequence[int], upper: Sequence[int]) -> bool:
    box = region_slices(result.size, lower, upper)
    return result.too_few_shots or _flow(result).is_short_in(box)


def region_slices(size: Size, lower: Sequence[int], upper: Sequence[int]) -> tuple[slice, ...]:
    if not all(np.ndim(corner) == 1 and np.asarray(corner).dtype.kind in "iu" for corner in (lower, upper)):
        raise InputError(f"the corners are {lower!r:.40} and {upper!r:.40}; give a list of whole numbers for each")
    spans = list(zip(lower, upper, size, strict=False))
    if not len(lower) == len(upper) == len(size) or not all(0 <= low <= high < sites for low, high, sites in spans):
        whole = ",".join(f"0:{sites - 1}" for sites in size)
        raise InputError(f"the region must give first:last sites for each axis, within {whole}")
    return tuple(slice(low, high + 1) for low, high, _ in spans)


def _flow(result: Result | Reading) -> Result | SignedFlow:
    require_result(result)
    return result.flow if isinstance(result, Reading) else result


def _stderr_of_squares(linear: float | None, noise: Array, coherence: float) -> float:
    """The standard error of a sum of squares, where noise adds `noise` to each square on average.

    `linear` is the error to first order, from the gradient. The squares of the noise add a variance of second order.
    A gradient taken at the noisy field counts that twice on average, and can miss it in one run. The variance also
    rises with the sum itself, so a run that comes out low would claim too small an error. The error s is therefore
    that of a sum which is one error higher: s^2 = variance + slope s.
    """
    second_order = 2 * coherence * float(np.nansum(noise**2))
    variance = max((linear or 0) ** 2 - second_order, second_order)
    slope = 2 * second_order / float(np.nansum(np.abs(noise))) if second_order else 0
    return slope / 2 + math.sqrt(slope**2 / 4 + variance)
