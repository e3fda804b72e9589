"""The picture of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError, require_kind
from qlbm_compiler.base.files import PathLike, as_path, replacing
from qlbm_compiler.io.plots.animation import is_animation
from qlbm_compiler.io.plots.fields import Shown, draw_fields
from qlbm_compiler.io.plots.slices import Slices, check_slices
from qlbm_compiler.io.plots.titles import add_title, any_script, cautions_of, origin_of, shots_of
from qlbm_compiler.io.plots.vectors import draw_vectors
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.observables import has_flow, require_result
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

Reference = Array | Result | Reading | None

FULL = "BGK (full nonlinear)"


@dataclass(frozen=True)
class Comparison:
    """What a result is shown beside, and what is said with it."""

    reference: Reference = None
    full: Reference = None
    """The solution of the full nonlinear scheme."""
    title: str = "Reference"
    """That of `reference`."""
    origin: str | None = None
    """Where the result came from, if more is known than it says itself."""
    notes: Sequence[str] = ()

    def captions(self, result: Result | Reading) -> list[str]:
        return [self.origin or origin_of(result), *self.notes]

    @property
    def references(self) -> dict[str, Array | Result | Reading]:
        return {title: one for title, one in ((self.title, self.reference), (FULL, self.full)) if one is not None}


def check_picture_name(path: PathLike) -> None:
    if is_animation(path):
        raise InputError(
            f"{path} would be an animation, which needs a time series from `run --every N` or `plot_series`; "
            "for one picture, end its name with .png, .pdf or .svg"
        )
    if as_path(path, "picture").suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot tell the format of the picture {path}; end its name with .png, .pdf or .svg")


def plot_result(
    result: Result | Reading,
    path: PathLike,
    reference: Reference = None,
    *,
    bgk: Reference = None,
    slices: Slices | None = None,
) -> None:
    """Curves in 1D, a map in 2D, and three slices in 3D; or one vector with its error bars.

    `reference` is a `Reading` of the same readout. For a velocity it may be populations, as from `solve`. `bgk` is
    the same for the full nonlinear scheme. `slices` says where to cut a 3D field, as in `{"x": 8}`.
    """
    require_result(result)
    check_picture_name(path)
    check_slices(slices := {} if slices is None else slices, result.size)
    with replacing(path) as (draft,):
        draw(result, Comparison(reference, bgk), draft, slices=slices)


def draw(
    result: Result | Reading,
    comparison: Comparison,
    path: Path,
    history: Sequence[Reading] = (),
    slices: Slices | None = None,
) -> None:
    """`history` has the readings of one vector at several steps."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    when = f"after step {result.steps}"
    references = comparison.references
    if isinstance(result, Result) or has_flow(result):
        what = "velocity"
        velocities = {title: _velocity(result, one) for title, one in references.items()}
        velocity = Shown("u", result.u, result.u_stderr, velocities)
        draw_fields(figure, [velocity.in_units(result.units)], result.solid, slices or {})
    elif result.is_field:
        what = "nonlinear part"
        draw_fields(
            figure, _nonlinear(result, _alike(result, references)), result.solid, slices or {}, against_reference=True
        )
    else:
        what = result.readout
        if history:
            when = f"up to step {result.steps}"
        vectors = {title: one.vector[0] for title, one in _alike(result, references).items()}
        draw_vectors(figure, history or [result], vectors)
    heading = (
        f"{result.lattice.name} {'x'.join(map(str, result.size))}, {what} {when} "
        f"({shots_of(result)}, acceptance {result.acceptance:.3g})"
    )
    shortest = next((one for one in history if one.too_few_shots), result)
    add_title(figure, [heading, *comparison.captions(result), *cautions_of(shortest)])
    with any_script():
        figure.savefig(path, dpi=120)


def _velocity(result: Result | Reading, reference: Array | Result | Reading) -> Array:
    if isinstance(reference, Result | Reading):
        if has_flow(reference) and reference.size == result.size:
            return np.asarray(reference.u)
    else:
        require_kind(reference, np.ndarray | list, "the reference", "give populations, as from `solve`, or a result")
        if np.shape(reference) == (*result.size, len(result.lattice.channels)):
            added = result.half_force if isinstance(result, Result) else None
            return result.lattice.macroscopic(np.asarray(reference), 0.0 if added is None else added)[1]
    raise InputError("the reference must be the populations, or a reading of the flow, on the result's lattice")


def _alike(reading: Reading, references: Mapping[str, object]) -> dict[str, Reading]:
    alike = {}
    for title, one in references.items():
        if not (isinstance(one, Reading) and (one.readout, one.size) == (reading.readout, reading.size)):
            raise InputError(
                f"the reference must be a reading of {reading.readout} on the same lattice, as from `simulate`"
            )
        alike[title] = one
    return alike


def _nonlinear(reading: Reading, references: Mapping[str, Reading]) -> list[Shown]:
    """The populations come first: a collision conserves momentum, so the term can show in them and not yet in u."""
    channels = [f"c = {', '.join(f'{c:g}' for c in velocity)}" for velocity in reading.lattice.velocities]
    return [
        Shown(
            name,
            reading.entries[name],
            reading.entries.get(f"{name}_stderr"),
            {title: one.entries[name] for title, one in references.items()},
            labels,
            reading.lattice.weights**-0.5 if labels else None,
        ).in_units(reading.units)
        for name, labels in (("f_nonlinear", channels), ("u_nonlinear", None))
    ]
