"""The statistics of the root of a count.

The plain root of a Poisson count of mean m is low by 1 / (8 sqrt(m)). That is nothing beside one count's error of 1/2,
but over N sites it grows as N, and the error as sqrt(N). Sums over sites therefore take their moments from here.
"""

import math
from typing import NamedTuple

import numpy as np

from qlbm_compiler.physics.lattice import Array, Lattice

G_IS_SHORT = "too few shots for g, which is biased; the flow does not depend on it"

LEAST_MEAN_COUNT = 10
"""Below this mean, the root of a count is neither normally distributed nor of variance 1/4."""

_SMALL_VARIANCES = np.array([(math.factorial(n) / math.gamma(n + 0.5)) ** 2 - n for n in range(64)])


class Moments(NamedTuple):
    """Estimates at each site. Those of squares have had the square of the noise taken out."""

    rho: Array
    u: Array
    u_squared: Array
    """The square of each component."""
    energy: Array


def counts_behind(values: Array, stderr: Array | float) -> Array:
    """The counts whose scaled roots are `values`, since a root's error of 1/2 was scaled alike."""
    return np.asarray(np.rint((values / (2 * stderr)) ** 2))


def are_too_few(counts: Array) -> bool:
    """Whether counts indexed [site, channel] are too low for their errors to hold."""
    return bool(counts.mean(axis=0).min() < LEAST_MEAN_COUNT) or has_many_gaps(counts)


def has_many_gaps(counts: Array) -> bool:
    """Whether too many counts are 0. They show a bias that no estimator removes, which must stay below the noise."""
    return bool((counts == 0).sum() > min(counts.size / 100, math.sqrt(counts.size) / 4))


def describe_shortage(counts: Array) -> str | None:
    """The warning that counts indexed [site, channel] call for, if any."""
    empty = int((counts == 0).sum())
    rarest = math.floor(counts.mean(axis=0).min() * 100) / 100
    gaps = f"{empty:,} of {counts.size:,} populations got no sample"
    if not are_too_few(counts):
        return f"too few shots at some sites: {gaps}, and are given as 0; take more shots" if empty else None
    reasons = [gaps] if empty else []
    if rarest < LEAST_MEAN_COUNT:
        reasons.append(f"the rarest channel has {rarest:g} samples a site, where {LEAST_MEAN_COUNT} are needed")
    return f"too few shots: {' and '.join(reasons)}, so the fields are biased and their errors do not hold; take more"


def share_stderr(share: float, shots: int) -> float:
    """Agresti and Coull's binomial error, which is not zero when every shot is accepted."""
    accepted = share * shots + 2
    rejected = (1 - share) * shots + 2
    return math.sqrt(accepted * max(rejected, 2) / (shots + 4) ** 3)


def unbiased_root(counts: Array) -> tuple[Array, Array]:
    """n! / Gamma(n + 1/2), whose mean is sqrt(m) to within exp(-m), and its variance, which is its square less n."""
    inverse = 1 / np.maximum(counts, 1)
    variance = 1 / 4 + inverse * (1 / 32 - inverse * (1 / 128 + inverse * 5 / 2048))
    small = counts < len(_SMALL_VARIANCES)
    variance[small] = _SMALL_VARIANCES[counts[small].astype(int)]
    return np.sqrt(counts + variance), variance


def unbiased_populations(f: Array, f_stderr: Array, is_open: bool = False) -> tuple[Array, Array, Array]:
    """Decoded populations without the bias of the roots, their variances, and the factor from a root to f.

    They keep their mass, unless the flow is open.
    """
    root, variance = unbiased_root(counts_behind(f, f_stderr))
    unit = f_stderr * (2 if is_open else np.nansum(f) / np.nansum(f_stderr * root))
    return unit * root, unit**2 * variance, unit


def unbiased_moments(lattice: Lattice, f: Array, f_stderr: Array, half_force: Array | float, is_open: bool) -> Moments:
    """The moments of decoded populations, with the bias of the roots and of dividing by a noisy density removed."""
    f, variance, unit = unbiased_populations(f, f_stderr, is_open)
    c = lattice.velocities
    rho = f.sum(axis=-1, keepdims=True)
    momentum = f @ c + half_force
    relative_variance = variance.sum(axis=-1, keepdims=True) / rho**2
    covariance = variance @ c
    square = momentum**2 - variance @ c**2
    # The covariance of that square with the density, which includes the skew of a root.
    square_covariance = 2 * momentum * covariance + (f * (unit**2 / 2 - 2 * variance)) @ c**2
    return Moments(
        rho[..., 0],
        (momentum + covariance / rho) * (1 - relative_variance) / rho,
        (square + 2 * square_covariance / rho) * (1 - 3 * relative_variance) / rho**2,
        ((square + square_covariance / rho) * (1 - relative_variance) / rho).sum(axis=-1) / 2,
    )
