"""The picture of a case as it was read: its initial state, any force, and its walls."""

from typing import Any

import numpy as np

from qlbm_compiler.base.files import PathLike, protect_inputs, replacing
from qlbm_compiler.io.plots.fields import draw_arrows, draw_map, shade_solid
from qlbm_compiler.io.plots.result import check_picture_name
from qlbm_compiler.io.plots.slices import Slices, check_slices, cuts_of
from qlbm_compiler.io.plots.titles import add_title, any_script
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.physics.units import labelled, physical
from qlbm_compiler.physics.walls import Face

_WALLS = {"wall": "0.7", "moving wall": "tab:red", "outlet": "tab:orange", "slip wall": "tab:pink"}


def plot_case(case: Case, path: PathLike, *, slices: Slices | None = None) -> None:
    """Curves in 1D, maps in 2D, and three slices in 3D, which `slices` may choose. Nothing is compiled."""
    require_case(case)
    check_picture_name(path)
    protect_inputs([path], *case.sources)
    slices = {} if slices is None else slices
    check_slices(slices, case.size)
    kinds = _wall_kinds(case)
    fields = _fluid_fields(case, kinds)
    figure, grid = _figure(case.size, len(fields))
    for panels, (name, values) in zip(grid.T, fields.items(), strict=True):
        if len(case.size) > 1:
            _maps(panels, name, values, kinds, slices)
        else:
            _curve(panels[0], name, values, kinds)
    if len(case.size) > 1:
        _add_legend(figure, kinds)
    title = f"{case.name}: {case.lattice.name} {'x'.join(map(str, case.size))} at the start"
    add_title(figure, [title])
    with replacing(path) as (draft,), any_script():
        figure.savefig(draft, dpi=120)


def _wall_kinds(case: Case) -> Array:
    """At each solid site the place of its kind in `_WALLS`, and -1 in the fluid."""
    if not case.walls:
        return np.full(case.size, -1)
    faces = case.walls.faces or [Face()] * case.walls.obstacles
    kinds = [list(_WALLS).index(_kind_of(face)) for face in faces]
    return np.asarray(np.array([*kinds, -1])[case.walls.owners])


def _kind_of(face: Face) -> str:
    if face.slip:
        return "slip wall"
    if face.density:
        return "outlet"
    return "moving wall" if face.velocity else "wall"


def _fluid_fields(case: Case, kinds: Array) -> dict[str, Array]:
    """What is drawn, by its label: in the case's units, and NaN at solid sites."""
    density, velocity = case.lattice.macroscopic(case.initial.to_array())
    fields = {"u": velocity, "rho": density[..., None]}
    if case.force:
        fields["acceleration"] = case.force.to_array()
    return {
        labelled(case.units, name): np.where(kinds[..., None] < 0, values, np.nan)
        for name, values in physical(case.units, fields).items()
    }


def _figure(size: Size, fields: int) -> tuple[Any, Any]:
    """A figure and its panels, indexed [slice, field]. The maps of a wide lattice go one above the other."""
    from matplotlib.figure import Figure

    cuts = 3 if len(size) == 3 else 1
    if cuts == 1 and size[0] > 2 * size[-1]:
        shape = (fields, 1)
        inches = (9.0, 0.8 + 2.6 * fields)
    else:
        shape = (cuts, fields)
        inches = (4.8 * fields, 0.8 + 3.7 * cuts)
    figure = Figure(inches, layout="constrained")
    return figure, figure.subplots(*shape, squeeze=False).reshape(cuts, fields)


def _add_legend(figure: Any, kinds: Array) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(color=colour, label=name) for n, (name, colour) in enumerate(_WALLS.items()) if (kinds == n).any()]
    if patches:
        figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))


def _curve(panel: Any, name: str, values: Array, kinds: Array) -> None:
    panel.plot(values[:, 0], marker="." if len(values) <= 128 else "")
    panel.set(xlabel="x", ylabel=name)
    shade_solid(panel, kinds >= 0)


def _maps(panels: Any, name: str, values: Array, kinds: Array, slices: Slices) -> None:
    from matplotlib.colors import ListedColormap

    sizes = np.linalg.norm(values, axis=-1)
    low = float(np.nanmin(sizes))
    top = float(np.nanmax(sizes)) or 1.0
    for panel, (plane, cut, where) in zip(panels, cuts_of(sizes, kinds >= 0, slices), strict=True):
        image = draw_map(panel, sizes[cut], plane, name, top)
        if values.shape[-1] > 1:
            draw_arrows(panel, values[cut], plane, top)
        else:
            margin = 0.01 * top if top - low < 1e-9 * top else 0.0
            image.set_clim(low - margin, top + margin)
            image.colorbar.set_label(name)
            image.colorbar.formatter.set_useOffset(False)
        colours = ListedColormap(list(_WALLS.values()))
        walls = np.ma.masked_less(kinds[cut].T, 0)
        style = {"origin": "lower", "aspect": panel.get_aspect(), "interpolation": "nearest"}
        panel.imshow(walls, cmap=colours, vmin=-0.5, vmax=len(_WALLS) - 0.5, **style)
        panel.set_title(where)
