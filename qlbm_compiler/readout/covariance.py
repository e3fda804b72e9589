"""The shot noise of density and momentum, as it was read: on the grid of each part of the flow.

On a band of modes, neighbouring sites have almost the same error. So every error is carried back to the grid.
Here a *moment* is the density, at index 0, or a component of the momentum. The covariance is that of independent
points, plus or minus a few terms of rank one: the outer squares v v^T of vectors v.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.readout.band import Band
from qlbm_compiler.readout.stencils import Stencil, Term, applied, shifted


@dataclass(frozen=True, eq=False)
class PartNoise:
    """The covariance of one part of the flow, linear or quadratic."""

    band: Band
    covariance: Array
    """Indexed [*point, moment, moment], as if the points were independent."""
    shared: Array
    """Indexed [program, *point, moment]. A program's number of shots is fixed, so its outer square is subtracted."""
    samples: Array
    """The number of samples at each point."""
    scaled: Array | None = None
    """Indexed [*point, moment]: what one standard error in a measured damping changes. Its outer square is added."""

    @property
    def outer_squares(self) -> list[tuple[int, Array]]:
        """The sign and the vector of each term of rank one."""
        return [*((-1, one) for one in self.shared), *([] if self.scaled is None else [(1, self.scaled)])]

    def variance_of_sum(self, by_moments: Array) -> float:
        """The variance of a quantity with these derivatives by the moments, indexed [*site, moment]."""
        weights = np.stack([self.band.gathered(by_one) for by_one in np.moveaxis(by_moments, -1, 0)], axis=-1)
        independent = np.einsum("...a,...ab,...b->...", weights, self.covariance, weights).sum()
        return max(float(independent + sum(sign * np.vdot(one, weights) ** 2 for sign, one in self.outer_squares)), 0.0)


def covariance(parts: Sequence[PartNoise], moments: Size, lag: Size) -> Array | None:
    """The covariance of one moment at x with another at x + lag, without the outer squares. None if it is zero."""
    each = [
        part.band.spread(part.covariance[..., moments[0], moments[1]], lag) for part in parts if part.band.joins(lag)
    ]
    return sum(each[1:], each[0]) if each else None


def variances(parts: Sequence[PartNoise], size: Size, stencils: Sequence[Stencil]) -> Array:
    """The variance of each stencil of the moments, indexed [*site, stencil]."""
    totals = np.zeros((len(stencils), *size))
    pairs = defaultdict[tuple[Size, Size], list[tuple[int, Term, Term]]](list)
    for n, stencil in enumerate(stencils):
        for one, other in combinations_with_replacement(sorted(stencil, key=lambda term: term.shift), 2):
            lag = tuple(far - near for near, far in zip(one.shift, other.shift, strict=True))
            pairs[tuple(sorted((one.component, other.component))), lag].append((n, one, other))
    for (moments, lag), alike in pairs.items():
        if (between := covariance(parts, moments, lag)) is not None:
            for n, one, other in alike:
                product = shifted(between, one.shift) * one.weight
                product *= other.weight
                totals[n] += product if one is other else 2 * product
    for part in parts:
        for sign, shared in part.outer_squares:
            field = np.moveaxis(np.array([part.band.rebuilt(moment) for moment in np.moveaxis(shared, -1, 0)]), 0, -1)
            for n, stencil in enumerate(stencils):
                totals[n] += sign * applied(stencil, field) ** 2
    return np.moveaxis(np.maximum(totals, 0), 0, -1)


def stencils_at_a_site(by_density: Array, by_momentum: Array) -> list[Stencil]:
    """Stencils for the density, and then for each component of a vector that depends on the site's own moments.

    Its derivatives are `by_density`, indexed [*site, axis], and `by_momentum`, indexed [*site].
    """
    here = (0,) * by_momentum.ndim
    components = enumerate(np.moveaxis(by_density, -1, 0), 1)
    return [[Term(here, 0, 1.0)], *([Term(here, 0, by), Term(here, n, by_momentum)] for n, by in components)]
