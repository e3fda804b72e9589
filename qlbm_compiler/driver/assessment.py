"""How far a simulated result is from the classical solutions: the Carleman system, and the full nonlinear scheme."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.drag import drags
from qlbm_compiler.physics.driving import half_force
from qlbm_compiler.physics.field import DenseField, Field
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.solvers import ZERO, relative_error
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.physics.surrogate import PATIENT_UPDATES, is_solvable
from qlbm_compiler.readout.classical import classical_field, comparable, reading_of
from qlbm_compiler.readout.model_error import Solutions, error_concerns, full_solution, model_errors
from qlbm_compiler.readout.quantities import Nonlinear, Quantity, Sum
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

_MOST_UPDATES = 4 * PATIENT_UPDATES
"""For one number of a flow of few modes, which itself takes no time at any size."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the classical solvers give for a case's last step."""

    carleman: Result | Reading
    full: Result | Reading | None
    lack: str | None
    """Why the full scheme has no solution to show."""
    concerns: list[str]
    """The warning that the model's measured error calls for."""

    @cached_property
    def model_error(self) -> str | None:
        return errors_between(self.carleman, self.full) if self.full else None


def assess(compiled: Compiled, carleman: Array | Reading | None, progress: Progress) -> Assessment:
    """`carleman` is that solution, if it is at hand."""
    case, quantity = compiled.case, compiled.quantity if isinstance(compiled, Experiment) else None
    full, lack = _full(case, quantity, progress)
    f = DenseField(carleman) if isinstance(carleman, np.ndarray) else classical_field(case)
    linear = classical_field(case, is_linear=True) if isinstance(quantity, Nonlinear) else f
    ours = _result(case, f.to_array()) if quantity is None else reading_of(case, quantity, f, linear)
    if full is None:
        return Assessment(ours, None, lack, [])
    concerns = error_concerns(model_errors(Solutions(case, linear, f, DenseField(full)), quantity))
    if not np.isfinite(full[~case.walls.solid()] if case.walls else full).all():
        return Assessment(ours, None, "none, since the full scheme blows up on this case", concerns)
    return Assessment(ours, _read(case, quantity, full, linear), None, concerns)


def errors_between(result: Result | Reading, reference: Result | Reading) -> str:
    """Such as `f 1.20e-15, u 3.00e-14 (relative L2)`."""
    errors = []
    for name, values, expected in _compared(result, reference):
        is_zero = not np.nanmax(np.abs(expected), initial=0) > ZERO
        errors.append(f"{name} {relative_error(values, expected):.2e}" + (" (absolute: it is 0)" if is_zero else ""))
    return f"{', '.join(errors)} (relative L2)"


def _compared(result: Result | Reading, reference: Result | Reading) -> Iterator[tuple[str, Array, Array]]:
    if isinstance(result, Reading) and isinstance(reference, Reading):
        for name in reference.entries:
            label = f"{name} / sqrt(w)" if name.startswith("f_") else name
            yield label, comparable(result, name), comparable(reference, name)
    elif isinstance(result, Result) and isinstance(reference, Result):
        yield from (("f", result.f, reference.f), ("u", result.u, reference.u))


def _full(case: Case, quantity: Quantity | None, progress: Progress) -> tuple[Array | None, str | None]:
    """The solution of the full scheme, or why it is left out."""
    if isinstance(quantity, Sum) and has_few_modes(case) and not is_solvable(case, _MOST_UPDATES):
        return None, "left out, since solving BGK on this lattice would take too much time or memory"
    try:
        return full_solution(case, progress), None
    except TooLargeError as refusal:
        return None, f"left out, since {str(refusal).partition(';')[0]}"


def _read(case: Case, quantity: Quantity | None, f: Array, linear: Field) -> Result | Reading:
    return _result(case, f) if quantity is None else reading_of(case, quantity, DenseField(f), linear, "bgk")


def _result(case: Case, f: Array) -> Result:
    lattice, walls = case.lattice, case.walls
    return Result(
        lattice,
        case.steps,
        f,
        acceptance=1.0,
        engine="a classical solver",
        drags=drags(lattice, walls, f, case.mean_density) if walls and walls.obstacles and case.steps else None,
        half_force=np.asarray(half_force(case.force, case.mean_density)),
        units=case.units,
    )
