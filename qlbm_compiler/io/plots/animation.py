"""A time series as a GIF. Scales, slices and colours are the same in every frame."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, as_path, replacing
from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.base.progress import Progress, require_progress, silent
from qlbm_compiler.io.plots.fields import draw_arrows, draw_map, shade_solid
from qlbm_compiler.io.plots.slices import Slices, check_slices, cuts_of
from qlbm_compiler.io.plots.titles import add_title, any_script, origin_of, shots_of, wrapped
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.units import labelled
from qlbm_compiler.readout.observables import has_flow
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

Update = Callable[[Array], object]

_MILLISECONDS = 100
_DPI = 90


def is_animation(path: PathLike) -> bool:
    return as_path(path, "picture").suffix.lower() == ".gif"


def plot_series(
    results: Sequence[Result | Reading], path: PathLike, progress: Progress = silent, *, slices: Slices | None = None
) -> None:
    """Animate the velocity, or its nonlinear part: a curve in 1D, a map in 2D, and three slices in 3D."""
    if not is_animation(path):
        raise InputError(f"an animation is a GIF; end the name {path} with .gif")
    if not (isinstance(results, Sequence) and results and all(isinstance(one, Result | Reading) for one in results)):
        raise InputError("an animation needs a list of results, as from `simulate_series`")
    if len({(_shown(one), one.size) for one in results}) > 1:
        raise InputError("the frames of an animation must be of one readout on one lattice")
    check_slices(slices := {} if slices is None else slices, results[0].size)
    require_progress(progress)
    with replacing(path) as (draft,):
        animate(results, draft, progress, slices, [origin_of(results[-1])])


@any_script()
def animate(
    results: Sequence[Result | Reading], path: Path, progress: Progress, slices: Slices, captions: Sequence[str]
) -> None:
    """The `captions` stand over every frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(layout="constrained", dpi=_DPI)
    name = _shown(results[0])
    canvas = FigureCanvasAgg(figure)
    fields = [getattr(result, name) for result in results]
    if units := results[0].units:
        fields = [field * units.scale(name) for field in fields]
        name = labelled(units, name)
    solid = results[0].solid
    if len(results[0].size) > 1:
        updates = list(_maps(figure, name, fields, solid, slices))
    else:
        updates = list(_curve(figure, name, fields, solid))
    # The layout is made once, with room for a warning, so that nothing but the flow moves.
    title = add_title(figure, _title(results[-1], captions))
    width, height = canvas.get_width_height()
    require_memory(2 * width * height * len(results), f"an animation of {len(results):,} frames", "use fewer")
    canvas.draw()  # type: ignore[no-untyped-call]
    figure.set_layout_engine("none")
    pictures: list[Image.Image] = []
    for number in progress(range(len(results)), "Drawing frames"):
        for update in updates:
            update(fields[number])
        title.set_text(wrapped(figure, _title(results[number], captions)))
        canvas.draw()  # type: ignore[no-untyped-call]
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])  # type: ignore[no-untyped-call]
        # The first frame has the colour bar, and so every colour that the others need.
        palette = pictures[0] if pictures else picture.quantize(method=Image.Quantize.MAXCOVERAGE)
        pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    pictures[0].save(path, "GIF", save_all=True, append_images=pictures[1:], duration=_MILLISECONDS, loop=0)


def _shown(result: Result | Reading) -> str:
    if isinstance(result, Result) or has_flow(result):
        return "u"
    if not result.is_field:
        raise InputError(f"the readout {result.readout} gives no field to animate")
    return "u_nonlinear"


def _title(result: Result | Reading, captions: Sequence[str]) -> list[str]:
    dampings = result.damping.values() if isinstance(result, Reading) else ()
    caution = "" if all(damping.is_applied for damping in dampings) else "Too much noise: this is not a measurement"
    caution = "Too few shots: this is not a measurement" if result.too_few_shots else caution
    heading = f"{result.lattice.name} {'x'.join(map(str, result.size))}, step {result.steps} ({shots_of(result)})"
    return [heading, *captions, caution]


def _largest(fields: Sequence[Array]) -> Array:
    """The largest size that the vector has at each site."""
    largest = np.zeros(fields[0].shape[:-1])
    for field in fields:
        largest = np.maximum(largest, np.nan_to_num(np.linalg.norm(field, axis=-1), posinf=0))
    return largest


def _curve(figure: Any, name: str, fields: Sequence[Array], solid: Array | None) -> Iterator[Update]:
    figure.set_size_inches(6, 4.2)
    panel = figure.subplots()
    top = 1.05 * _largest(fields).max() or 1.0
    (line,) = panel.plot(fields[0][:, 0])
    panel.set(xlabel="x", ylabel=name, ylim=(-top, top))
    shade_solid(panel, solid)
    yield lambda field: line.set_ydata(field[:, 0])


def _maps(figure: Any, name: str, fields: Sequence[Array], solid: Array | None, slices: Slices) -> Iterator[Update]:
    largest = _largest(fields)
    cuts = cuts_of(largest, solid, slices)
    top = largest.max() or 1.0
    is_wide = largest.ndim == 2 and largest.shape[0] >= 2 * largest.shape[1]
    figure.set_size_inches(9 if is_wide else max(4.6 * len(cuts), 6), 4.0)
    for panel, cut in zip(figure.subplots(1, len(cuts), squeeze=False)[0], cuts, strict=True):
        image = draw_map(panel, largest[cut.sites], cut.plane, name, top)
        arrows, sites = draw_arrows(panel, fields[0][cut.sites], cut.plane, top)
        panel.set_title(cut.name)

        def update(field: Array, drawn: Any = (cut, image, arrows, sites)) -> None:
            cut, image, arrows, sites = drawn
            image.set_data(np.linalg.norm(field[cut.sites], axis=-1).T)
            arrows.set_UVC(*(field[cut.sites][..., axis][sites] for axis in cut.plane))

        yield update
