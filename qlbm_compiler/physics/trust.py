"""Reasons not to trust an answer."""

import math

import numpy as np

from qlbm_compiler.base.limits import MAX_ARRAY_VALUES
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.chambers import sealed_density_changes
from qlbm_compiler.physics.driving import wall_speed
from qlbm_compiler.physics.field import DenseField, ModalField, superposed
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array
from qlbm_compiler.physics.preview import Preview, preview
from qlbm_compiler.physics.solvers import solve
from qlbm_compiler.physics.spectral import has_few_modes, solve_spectral, spectral_work

HIGH_MACH = 0.3
_TOO_FAST = f"above {HIGH_MACH} neither lattice Boltzmann nor its second-order Carleman form is accurate"
LARGE_ERROR = 0.05
"""The relative error of u against BGK that deserves a warning. benchmarks/validity.py tests the limits below on it."""
STRONG_NONLINEARITY = 0.12
LOW_REYNOLDS, SHORT_TRAVEL = 2, 0.03
"""A case that nothing could be solved for draws no warning below this Reynolds number, or this share of its width."""
LARGE_DENSITY_CHANGE = 0.1
EXTREME_DENSITY = HIGH_MACH
"""A sound wave changes the density by its Mach number."""
_SURE_DEVIATIONS = 5
_SAMPLED_SITES = 4096
_SOLVER_NANOSECONDS = 1e10


def initial_concerns(case: Case, shows_signs: bool = False) -> list[str]:
    """Whether the start is too fast, or has negative populations that the readout cannot show."""
    populations = fluid_sample(case)
    mach = peak_speed(case, populations) / SOUND_SPEED
    concerns = [] if shows_signs else negative_populations(populations, "at the start")
    if mach > HIGH_MACH:
        concerns.append(f"the Mach number reaches {mach:.2f}; {_TOO_FAST}")
    return concerns


def driving_concerns(case: Case) -> list[str]:
    """Whether the driving will make the flow too fast."""
    if not (case.is_driven and case.steps):
        return []
    concerns = []
    flow = preview(case)
    wall_mach = wall_speed(case) / SOUND_SPEED
    flow_mach = flow.top_speed / SOUND_SPEED
    if wall_mach > HIGH_MACH:
        concerns.append(f"a wall moves at Mach {wall_mach:.2f}; {_TOO_FAST}; keep its speed below 0.17")
    elif flow_mach > max(HIGH_MACH, 1.05 * peak_speed(case, fluid_sample(case)) / SOUND_SPEED):
        causes = " and the ".join(name for name in case.extensions if name not in ("slip wall", "TRT collision"))
        concerns.append(
            f"the {causes} will drive the flow to {'' if flow.basis == 'solution' else 'about '}Mach {flow_mach:.2f}; "
            f"{_TOO_FAST}; drive it {flow_mach / HIGH_MACH:.2g} times more gently, or for fewer steps"
        )
    return concerns


def density_concerns(case: Case) -> list[str]:
    """Whether the fluid will be squeezed or drained, in any region."""
    changes = sealed_density_changes(case)
    if len(changes) and abs(change := changes[np.abs(changes).argmax()]) > LARGE_DENSITY_CHANGE:
        where = "the mean density" if len(changes) == 1 else "the mean density of a region that walls seal off"
        return [
            f"the moving walls change {where} by {change:+.0%}, since they let {'in' if change > 0 else 'out'} "
            "more than they let through elsewhere; balance their velocities, or add a pressure outlet"
        ]
    at_start = fluid_sample(case).sum(axis=-1) / case.mean_density
    return _extreme_density(np.append(at_start, preview(case).densities), "will range")


def measured_density_concerns(density: Array, stderr: Array | None) -> list[str]:
    """The same for a result. Each site is first moved toward the mean by all that its shot noise could explain."""
    mean = abs(float(np.nanmean(density)))
    excess = density - mean
    if stderr is not None:
        excess = np.sign(excess) * np.maximum(np.abs(excess) - _SURE_DEVIATIONS * stderr, 0)
    return _extreme_density(1 + excess / mean, "ranges") if mean else []


def _extreme_density(relative: Array, verb: str) -> list[str]:
    """For densities over their mean."""
    low, high = float(np.nanmin(relative)), float(np.nanmax(relative))
    if max(1 - low, high - 1) <= EXTREME_DENSITY:
        return []
    if low <= 0:
        reason = "no fluid has a density of 0 or less, so this is no flow"
    else:
        reason = f"lattice Boltzmann holds only within about {EXTREME_DENSITY:.0%} of it"
    return [
        f"the density {verb} from {low:.3g} to {high:.3g} times its mean, and {reason}; use slower walls, a gentler "
        "force or pressure, or a more even start"
    ]


def model_concerns(case: Case, flow: Preview | None = None) -> list[str]:
    """Whether the Carleman system will have left the BGK scheme by the last step, told without solving BGK."""
    flow = flow or preview(case)
    if flow.basis == "start":
        reynolds = flow.speed * max(case.size) / case.viscosity
        travel = flow.speed * case.steps / min(case.size)
        if reynolds <= LOW_REYNOLDS or travel <= SHORT_TRAVEL:
            return []
        return [
            f"second-order Carleman may not hold: the Reynolds number is about {reynolds:,.0f}, the flow travels "
            f"{travel:,.2f} of the lattice's width, and it has too much fine detail for a quick check; compare the "
            "classical Carleman and BGK solutions, as `qlbmc run` does"
        ]
    source = " (estimated on a smaller case)" if flow.basis == "surrogate" else ""
    if (ratio := nonlinearity(flow)) > STRONG_NONLINEARITY:
        return [
            f"the flow is too nonlinear for second-order Carleman: the quadratic term adds {ratio:.0%} to the linear "
            f"flow{source}, and above {STRONG_NONLINEARITY:.0%} the velocity is likely to be over {LARGE_ERROR:.0%} "
            "from the full BGK solution; use fewer steps, a slower flow or a larger tau"
        ]
    if (change := abs(case.quadratic_share - 1) * flow.final_ratio) > LARGE_ERROR:
        return [
            f'quadratic = "{case.quadratic}" moves the final velocity by {change:.0%}{source}, away from the full BGK '
            'solution; "consistent" does not'
        ]
    return []


def nonlinearity(flow: Preview) -> float:
    """|e| / |d| in momentum. Its peak counts as much as its final value, since e acts back on d before it fades."""
    return (flow.peak_ratio + flow.final_ratio) / 2


def final_concerns(case: Case, patience: float = _SOLVER_NANOSECONDS) -> list[str]:
    """Negative populations after the last step, if a classical solver can tell in about this many nanoseconds."""
    values = math.prod(case.size) * len(case.lattice.channels)
    if not case.steps or values > MAX_ARRAY_VALUES:
        return []
    flow = preview(case)
    if flow.basis == "solution" and flow.final:
        final = superposed(flow.final.linear, flow.final.added)
    elif has_few_modes(case) and spectral_work(case) <= patience:
        final = solve_spectral(case).f
    elif (30 * values + 50_000) * case.steps <= patience:
        final = DenseField(solve(case))
    else:
        return []
    if isinstance(final, ModalField) and (np.abs(final.coefficients).sum(axis=0) <= 2 * final.mean()).all():
        return []  # Even in phase, the other modes are smaller than the mean.
    populations = final.to_array()
    if case.walls:
        populations = populations[~case.walls.solid()]
    return negative_populations(populations, f"after step {case.steps}")


def negative_populations(populations: Array, when: str) -> list[str]:
    if (least := np.nanmin(populations)) >= 0:
        return []
    return [
        f"some populations are negative {when} (down to {least:.3g}); counts cannot show a sign, "
        "so a field decoded from such a state is wrong"
    ]


def peak_speed(case: Case, populations: Array) -> float:
    return float(np.linalg.norm(case.lattice.macroscopic(populations)[1], axis=-1).max())


def fluid_sample(case: Case) -> Array:
    """The initial populations at all fluid sites, or at some thousands of sites of a large built-in flow."""
    field = case.initial
    if isinstance(field, ModalField) and math.prod(case.size) > _SAMPLED_SITES:
        turns = np.random.default_rng(0).integers(0, case.size, (_SAMPLED_SITES, len(case.size))) / case.size
        return np.asarray((np.exp(2j * np.pi * turns @ field.modes.T) @ field.coefficients).real)
    values = field.to_array()
    return np.asarray(values[~case.walls.solid()]) if case.walls else values.reshape(-1, values.shape[-1])
