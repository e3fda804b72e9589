"""The model's error: how far second-order Carleman is from the full nonlinear scheme, in what a readout gives.

A drag or a nonlinear term can be far off while the velocity is close, so each readout is judged by its own entries.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.drag import drags
from qlbm_compiler.physics.driving import flow_scale
from qlbm_compiler.physics.field import DenseField, Field, superposed
from qlbm_compiler.physics.lattice import SOUND_SPEED, Array
from qlbm_compiler.physics.preview import FADED, patient_preview
from qlbm_compiler.physics.solvers import carleman_and_linear, solutions
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.physics.surrogate import PATIENT_UPDATES, QUICK_UPDATES, Surrogate, coarser, is_solvable
from qlbm_compiler.physics.trust import LARGE_ERROR, model_concerns
from qlbm_compiler.readout.classical import entries_of
from qlbm_compiler.readout.quantities import Flow, Nonlinear, Quantity

_ROUNDING = 1e-12
"""An entry that is this share of the density, or less, is zero."""
_MINOR_DRAG = 0.1
"""Among the drags that come with the populations, one is judged against at least this share of the largest."""
_ALL_BUT_LOST = 0.9
_NAMES = {"u": "the velocity", "mode": "the mode", "mean": "the mean", "drag": "the drag"}

_full_solutions: WeakKeyDictionary[Case, Array] = WeakKeyDictionary()


class Solutions(NamedTuple):
    """The final populations of a case under each scheme."""

    case: Case
    linear: Field
    carleman: Field
    full: Field


def readout_concerns(case: Case, quantity: Quantity | None) -> list[str]:
    """At most one warning about the model, for a readout; None stands for the populations."""
    if quantity is None or isinstance(quantity, Flow):
        return model_concerns(case) or _measured_concerns(case, quantity)
    return _measured_concerns(case, quantity) or model_concerns(case)


def _measured_concerns(case: Case, quantity: Quantity | None) -> list[str]:
    if not case.steps or (isinstance(quantity, Nonlinear) and case.quadratic == "none"):
        return []
    is_velocity = quantity is None or isinstance(quantity, Flow)
    patience = QUICK_UPDATES if has_few_modes(case) else PATIENT_UPDATES
    if not is_solvable(case, QUICK_UPDATES if is_velocity else patience):
        has_drags = quantity is None and case.walls is not None
        if is_velocity and not has_drags:
            return []  # `model_concerns` has judged the velocity, on a surrogate of its own.
        estimated = _estimated_concerns(case, quantity)
        # A surrogate tends to overstate the error, so an alarm is worth a second look.
        if not (estimated and is_solvable(case, patience)):
            return estimated
    return error_concerns(model_errors(_solved(case), quantity))


def error_concerns(errors: Mapping[str, float], source: str = "") -> list[str]:
    """The warning for these `model_errors`, if they call for one."""
    if not all(map(np.isfinite, errors.values())):
        return ["the full BGK scheme is unstable on this case, so there is no flow to compare with; raise tau"]
    large = sorted(((error, name) for name, error in errors.items() if error > LARGE_ERROR), reverse=True)
    if not large:
        return []
    listed = " and ".join(f"{name} {error:.0%}" for error, name in large[:2])
    warning = f"second-order Carleman leaves {listed} from the full BGK solution{source}, on any device"
    # What second order lacks whole, such as a third harmonic, it lacks at any speed.
    return [f"{warning}; a slower flow has less of this error" if large[0][0] < _ALL_BUT_LOST else warning]


def model_errors(solved: Solutions, quantity: Quantity | None) -> dict[str, float]:
    """The relative L2 error of each thing that is read, by the name that a warning gives it. NaN if BGK blew up."""
    case, errors = solved.case, {}
    with np.errstate(all="ignore"):
        for name, ours, full, floor in _judged(solved, quantity):
            is_fluid = ~case.walls.solid() if case.walls and ours.ndim > 1 else ...
            error, size = (np.sqrt(np.mean(np.abs(part[is_fluid]) ** 2)) for part in (ours - full, full))
            errors[name] = float(error / max(size, floor)) if not error <= _ROUNDING * case.mean_density else 0.0
    return errors


def full_solution(case: Case, progress: Progress = silent) -> Array:
    """The final populations of the full nonlinear scheme. A case is solved once."""
    if case not in _full_solutions:
        _full_solutions[case] = next(solutions(case, [case.steps], "bgk", progress))
    return _full_solutions[case]


def _judged(solved: Solutions, quantity: Quantity | None) -> Iterator[tuple[str, Array, Array, float]]:
    """Each name, with its value in the two schemes, and the least size that its error is relative to."""
    case, lattice, walls = solved.case, solved.case.lattice, solved.case.walls
    read = quantity or Flow(lattice, case.size, walls)
    ours, full = (entries_of(case, read, f, solved.linear) for f in (solved.carleman, solved.full))
    if isinstance(read, Nonlinear):
        weights = lattice.weights**-0.5
        yield "f_nonlinear", ours["f_nonlinear"] * weights, full["f_nonlinear"] * weights, 0.0
        yield "u_nonlinear", ours["u_nonlinear"], full["u_nonlinear"], 0.0
        return
    # Of a flow that has died away, what little is left may differ entirely.
    faded = FADED * SOUND_SPEED * flow_scale(case) / case.mean_density if isinstance(read, Flow) else 0.0
    yield _NAMES[read.entry], ours[read.entry], full[read.entry], faded
    if quantity is None and walls and walls.obstacles:
        mine, theirs = (drags(lattice, walls, f.to_array(), case.mean_density) for f in (solved.carleman, solved.full))
        for number, pair in enumerate(zip(mine, theirs, strict=True)):
            yield f"the drag on obstacle {number}", *pair, _MINOR_DRAG * np.sqrt((theirs**2).mean(axis=1)).max()


def _estimated_concerns(case: Case, quantity: Quantity | None) -> list[str]:
    if (surrogate := coarser(case)) is None:
        return []
    if quantity and (quantity := quantity.on(surrogate.case.size, surrogate.case.walls)) is None:
        return []
    errors = model_errors(_estimated(case, surrogate), quantity)
    # A coarse lattice may be unstable where the case's own is not.
    finite = {name: error for name, error in errors.items() if np.isfinite(error)}
    return error_concerns(finite, " (estimated on a smaller case)")


def _solved(case: Case) -> Solutions:
    final = patient_preview(case).final
    assert final  # The preview is patient enough for any case that is solved here.
    return Solutions(case, final.linear, superposed(final.linear, final.added), DenseField(full_solution(case)))


def _estimated(case: Case, surrogate: Surrogate) -> Solutions:
    """The surrogate's flow would have to be `haste` times faster to have the case's Reynolds number.

    So its terms of second order in the speed are scaled by `haste`, and higher ones by its square.
    """
    small = replace(surrogate.case, quadratic="consistent")
    f, linear = next(islice(carleman_and_linear(small), small.steps, None))
    second, higher = surrogate.haste * (f - linear), surrogate.haste**2 * (full_solution(small) - f)
    return Solutions(
        small, *map(DenseField, (linear, linear + case.quadratic_share * second, linear + second + higher))
    )
