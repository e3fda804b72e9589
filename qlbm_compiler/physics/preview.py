"""A few norms of how a flow will develop, from a fraction of a second of classical work.

They serve forecasts and warnings, and the choice of an experiment's references and shares. No result depends on them.
With f = rest + d + e, d follows the linear scheme, and e is what the quadratic term has added.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.driving import driven_speed, force_source
from qlbm_compiler.physics.field import DenseField, Field, root_mean_square, superposed
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array
from qlbm_compiler.physics.solvers import carleman_and_linear
from qlbm_compiler.physics.spectral import has_few_modes, spectral_history
from qlbm_compiler.physics.surrogate import PATIENT_UPDATES, Surrogate, cheap_surrogate, is_solvable
from qlbm_compiler.physics.walls import Walls

PreviewBasis = Literal["solution", "surrogate", "start"]

FADED = 0.01
"""Once a flow has decayed below this share of its peak, ratios are taken to that share, so that they stay finite."""
_INTERVALS = 16


class Final(NamedTuple):
    """The last state of the case that was solved, which may be a surrogate on a coarser lattice."""

    linear: Field
    """rest + d."""
    added: Field
    """e."""
    walls: Walls | None
    haste: float
    """`Surrogate.haste`, or 1 if the case itself was solved."""


@dataclass(frozen=True, eq=False)
class Preview:
    basis: PreviewBasis
    """What the figures come from: the case's own solution, that of a smaller surrogate, or just its initial state."""
    mean_squares: Array
    """Of each final population, over the fluid sites."""
    speed: float
    """The root mean square of the final speed. With the basis "start", it is an upper bound."""
    final_ratio: float = math.nan
    """The momentum of e over that of d at the end, for the consistent quadratic term. NaN with "start"."""
    peak_ratio: float = math.nan
    """The same at its highest, but over all of d, since the momentum of a standing wave passes through zero."""
    final: Final | None = None
    top_speed: float = 0.0
    """Of a driven flow, the highest that the linear scheme reaches at any site. With "start", it is a rough guess."""
    densities: tuple[float, float] = (1.0, 1.0)
    """The lowest and the highest that the linear scheme reaches, over rho0. With "start", they are not known."""


_previews: WeakKeyDictionary[Case, Preview] = WeakKeyDictionary()
_patient_previews: WeakKeyDictionary[Case, Preview] = WeakKeyDictionary()


def preview(case: Case) -> Preview:
    """The best preview that takes a fraction of a second."""
    if case not in _previews:
        surrogate = cheap_surrogate(case)
        if surrogate is None:
            _previews[case] = from_start(case)
        else:
            _previews[case] = _solved(surrogate, "solution" if surrogate.case is case else "surrogate")
    return _previews[case]


def patient_preview(case: Case) -> Preview:
    """A preview from the case's own solution if that takes only seconds, for figures that depend on fine detail."""
    if preview(case).basis == "solution" or not is_solvable(case, PATIENT_UPDATES):
        return preview(case)
    if case not in _patient_previews:
        _patient_previews[case] = _solved(Surrogate(case), "solution")
    return _patient_previews[case]


def from_start(case: Case) -> Preview:
    """A preview from the initial state and the driving alone, with nothing solved."""
    # A step never raises the weighted norm of d. Solid sites may hold part of it, which only loosens the bound.
    crowding = math.sqrt(math.prod(case.size) / case.fluid_sites)
    driven = driven_speed(case)
    speed = crowding * _speed_bound(case, case.populations) + driven
    return Preview("start", mean_squares(case.populations), speed, top_speed=driven)


def _solved(surrogate: Surrogate, basis: PreviewBasis) -> Preview:
    case = surrogate.case
    times = sorted({case.steps * interval // _INTERVALS for interval in range(_INTERVALS + 1)})
    bounds = []
    added_speeds = []
    top_speed = 0.0
    densities = [1.0]
    for whole in _history(replace(case, quadratic="consistent"), times):
        linear, added = (_in_fluid(field, case.walls) for field in whole)
        bounds.append(_speed_bound(case, linear))
        added_speeds.append(surrogate.haste * _speed(case, added))
        if case.is_driven:
            top_speed = max(top_speed, _top_speed(case, linear))
        densities += _density_range(case, linear)
    floor = max(FADED * max(bounds), 1e-12)
    # e is linear in B, so one solution serves each choice of the quadratic term.
    share = surrogate.haste * case.quadratic_share
    f = superposed(linear, added, share)
    final_ratio = added_speeds[-1] / max(_speed(case, linear), floor)
    peak_ratio = float((added_speeds / np.maximum(bounds, floor)).max())
    final = Final(
        whole[0], whole[1].transformed(share * np.eye(len(case.lattice.channels))), case.walls, surrogate.haste
    )
    reported = f
    if force := force_source(case):
        force = DenseField(force.to_array()) if isinstance(f, DenseField) else force
        reported = superposed(f, _in_fluid(force, case.walls), 0.5)
    extremes = min(densities), max(densities)
    return Preview(basis, mean_squares(f), _speed(case, reported), final_ratio, peak_ratio, final, top_speed, extremes)


def _history(case: Case, times: Sequence[int]) -> Iterator[tuple[Field, Field]]:
    """rest + d and e at these times."""
    if has_few_modes(case):
        yield from spectral_history(case, times)
        return
    for step, (f, linear) in zip(range(times[-1] + 1), carleman_and_linear(case), strict=False):
        if step in times:
            yield DenseField(linear), DenseField(f - linear)


def _in_fluid(field: Field, walls: Walls | None) -> Field:
    return DenseField(field.values[~walls.solid()]) if walls and isinstance(field, DenseField) else field


def mean_squares(field: Field, walls: Walls | None = None) -> Array:
    """Of each component. A dense field's are over the fluid."""
    field = _in_fluid(field, walls)
    if isinstance(field, DenseField):
        return DenseField(field.values**2).mean()
    return np.asarray((np.abs(field.coefficients) ** 2).sum(axis=0))


def _speed(case: Case, field: Field) -> float:
    velocity = field.transformed(case.lattice.velocities.T / case.mean_density)
    return root_mean_square(velocity)


def _top_speed(case: Case, field: Field) -> float:
    """The highest speed at any site. Modes are assumed to peak at one site."""
    velocity = field.transformed(case.lattice.velocities.T / case.mean_density)
    if isinstance(velocity, DenseField):
        return float(np.linalg.norm(velocity.values, axis=-1).max())
    return float(np.linalg.norm(np.abs(velocity.coefficients).sum(axis=0)))


def _density_range(case: Case, field: Field) -> list[float]:
    """The lowest and the highest density, over rho0. Modes are assumed to peak at one site."""
    density = field.transformed(np.ones((1, field.components)) / case.mean_density)
    if isinstance(density, DenseField):
        return [float(density.values.min()), float(density.values.max())]
    swing = float(np.abs(density.centred(0).coefficients).sum())
    return [1 - swing, 1 + swing]


def _speed_bound(case: Case, populations: Field) -> float:
    """The speed if all of the deviation from rest were momentum."""
    return SOUND_SPEED * case.distance_from_rest(populations) / case.mean_density
