"""The reasons not to trust an answer that can be told before anything runs."""

from qlbm_compiler.ir.loaded import with_start
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field
from qlbm_compiler.physics.spectral import has_few_modes
from qlbm_compiler.physics.surrogate import PATIENT_UPDATES, is_solvable
from qlbm_compiler.physics.trust import density_concerns, driving_concerns, initial_concerns
from qlbm_compiler.readout.classical import classical_reading, relative_errors
from qlbm_compiler.readout.model_error import readout_concerns
from qlbm_compiler.readout.quantities import Flow, Quantity, Sum

_MUCH_MORE = 3
"""A readout that a tolerance changes this many times more than the start is named."""


def case_concerns(case: Case, quantity: Quantity | None) -> list[str]:
    """For a readout; None stands for the populations, whose counts show no sign."""
    return [
        *case.warnings,
        *initial_concerns(case, shows_signs=quantity is not None),
        *driving_concerns(case),
        *density_concerns(case),
        *readout_concerns(case, quantity),
    ]


def tolerance_concern(case: Case, quantity: Quantity | None, start: Field, truncation: float) -> str:
    """A tolerance is a share of the whole start, and what is read may be a small part of that."""
    changed = (
        f"the tolerance changed the initial deviation from rest by {truncation:.3g} in relative L2 norm, "
        "weighted by 1 / sqrt(w)"
    )
    if quantity is None or isinstance(quantity, Flow):
        return changed
    if not (is_solvable(case, PATIENT_UPDATES) or (has_few_modes(case) and isinstance(quantity, Sum))):
        return f"{changed}. The readout {quantity} may change by far more; leave out --tolerance to be sure of it"
    truncated, whole = (classical_reading(one, quantity) for one in (with_start(case, start), case))
    error = relative_errors(truncated, whole)[quantity.entry]
    if error <= _MUCH_MORE * truncation:
        return changed
    return (
        f"{changed}, but it changes the readout {quantity} by {100 * error:.3g}%, since that rests on the small modes "
        "that it drops; leave out --tolerance"
    )
