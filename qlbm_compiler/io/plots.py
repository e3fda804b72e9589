"""The picture of a result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, replacing
from qlbm_compiler.io.animation import is_animation
from qlbm_compiler.io.plot_fields import Shown, draw_fields
from qlbm_compiler.io.plot_vectors import draw_vectors
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.observables import has_flow
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

Reference = Array | Reading | None


def check_picture_name(path: PathLike) -> None:
    if is_animation(path):
        raise InputError(
            f"{path} would be an animation, which needs a time series from `run --every N` or `plot_series`; "
            "for one picture, end its name with .png, .pdf or .svg"
        )
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot tell the format of the picture {path}; end its name with .png, .pdf or .svg")


def plot_result(result: Result | Reading, path: PathLike, reference: Reference = None) -> None:
    """Curves in 1D, a map in 2D, and three slices in 3D; or one vector with its error bars.

    `reference` is a `Reading` of the same readout. For a velocity it may be populations, as from `solve`.
    """
    check_picture_name(path)
    with replacing(path) as (draft,):
        draw(result, reference, draft)


def draw(result: Result | Reading, reference: Reference, path: Path, history: Sequence[Reading] = ()) -> None:
    """`history` has the readings of one vector at several steps."""
    from matplotlib.figure import Figure

    figure, when = Figure(layout="constrained"), f"after step {result.steps}"
    if isinstance(result, Result) or has_flow(result):
        what = "velocity"
        velocity = Shown("u", result.u, result.u_stderr, _velocity(result, reference))
        draw_fields(figure, [velocity.in_units(result.units)], result.solid)
    elif result.is_field:
        what = "nonlinear part"
        draw_fields(figure, _nonlinear(result, _alike(result, reference)), result.solid, against_reference=True)
    else:
        what, when = result.readout, f"up to step {result.steps}" if history else when
        draw_vectors(figure, history or [result], _alike(result, reference))
    shots = "exact" if result.shots is None else f"{result.shots:,} shots"
    is_short = any(one.too_few_shots for one in (result, *history))
    caution = "\nToo few shots: this is not a measurement" if is_short else ""
    for part, damping in result.damping.items() if isinstance(result, Reading) else ():
        done = "divided out" if damping.is_applied else "too uncertain to divide out: this is not a measurement"
        caution += f"\nNoise left {damping} of the {part} part, which is {done}"
    figure.suptitle(
        f"{result.lattice.name} {'x'.join(map(str, result.size))}, {what} {when} "
        f"({shots}, acceptance {result.acceptance:.3g}){caution}",
        fontsize="medium",
        wrap=True,
    )
    figure.savefig(path, dpi=120)


def _velocity(result: Result | Reading, reference: Reference) -> Array | None:
    if reference is None:
        return None
    if isinstance(reference, Reading):
        if has_flow(reference) and reference.size == result.size:
            return np.asarray(reference.u)
    elif np.shape(reference) == (*result.size, len(result.lattice.channels)):
        added = result.half_force if isinstance(result, Result) else None
        return result.lattice.macroscopic(reference, 0.0 if added is None else added)[1]
    raise InputError("the reference must be the populations, or a reading of the flow, on the result's lattice")


def _alike(reading: Reading, reference: Reference) -> Reading | None:
    if reference is None:
        return None
    if isinstance(reference, Reading) and (reference.readout, reference.size) == (reading.readout, reading.size):
        return reference
    raise InputError(f"the reference must be a reading of {reading.readout} on the same lattice, as from `simulate`")


def _nonlinear(reading: Reading, reference: Reading | None) -> list[Shown]:
    """The populations come first: a collision conserves momentum, so the term can show in them and not yet in u."""
    channels = [f"c = {', '.join(f'{c:g}' for c in velocity)}" for velocity in reading.lattice.velocities]
    return [
        Shown(
            name,
            reading.entries[name],
            reading.entries.get(f"{name}_stderr"),
            reference.entries[name] if reference else None,
            labels,
            reading.lattice.weights**-0.5 if labels else None,
        ).in_units(reading.units)
        for name, labels in (("f_nonlinear", channels), ("u_nonlinear", None))
    ]
