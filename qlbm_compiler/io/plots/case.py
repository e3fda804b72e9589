"""The picture of a case as it was read: its initial state, any force, and its walls."""

from typing import Any

import numpy as np

from qlbm_compiler.base.files import PathLike, protect_inputs, replacing
from qlbm_compiler.io.plots.fields import draw_arrows, draw_map, shade_solid
from qlbm_compiler.io.plots.result import check_picture_name
from qlbm_compiler.io.plots.slices import Slices, check_slices, cuts_of
from qlbm_compiler.io.plots.titles import add_title, any_script
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.units import labelled, physical
from qlbm_compiler.physics.walls import Face

_WALLS = {"wall": "0.7", "moving wall": "tab:red", "outlet": "tab:orange", "slip wall": "tab:pink"}


def plot_case(case: Case, path: PathLike, *, slices: Slices | None = None) -> None:
    """Curves in 1D, maps in 2D, and three slices in 3D, which `slices` may choose. Nothing is compiled."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    require_case(case)
    check_picture_name(path)
    protect_inputs([path], *case.sources)
    check_slices(slices := {} if slices is None else slices, case.size)
    density, velocity = case.lattice.macroscopic(case.initial.to_array())
    fields = {"u": velocity, "rho": density[..., None]} | (
        {"acceleration": case.force.to_array()} if case.force else {}
    )
    kinds = np.full(case.size, -1)
    if walls := case.walls:
        faces = walls.faces or [Face()] * walls.obstacles
        kinds = np.array([*(3 if f.slip else 2 if f.density else int(bool(f.velocity)) for f in faces), -1])[
            walls.owners
        ]
    shown = {
        labelled(case.units, name): np.where(kinds[..., None] < 0, values, np.nan)
        for name, values in physical(case.units, fields).items()
    }
    rows = 3 if len(case.size) == 3 else 1
    is_wide = rows == 1 and case.size[0] > 2 * case.size[-1]
    shape = (len(shown), 1) if is_wide else (rows, len(shown))
    figure = Figure(
        (9 if is_wide else 4.8 * shape[1], 0.8 + (2.6 if is_wide else 3.7) * shape[0]), layout="constrained"
    )
    grid = figure.subplots(*shape, squeeze=False).reshape(rows, len(shown))
    for panels, (name, values) in zip(grid.T, shown.items(), strict=True):
        if case.size[1:]:
            _maps(panels, name, values, kinds, slices)
        else:
            panels[0].plot(values[:, 0], marker="." * (len(values) <= 128))
            panels[0].set(xlabel="x", ylabel=name)
            shade_solid(panels[0], kinds >= 0)
    patches = [Patch(color=colour, label=name) for n, (name, colour) in enumerate(_WALLS.items()) if (kinds == n).any()]
    if patches and case.size[1:]:
        figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))
    title = f"{case.name}: {case.lattice.name} {'x'.join(map(str, case.size))} at the start"
    add_title(figure, [title])
    with replacing(path) as (draft,), any_script():
        figure.savefig(draft, dpi=120)


def _maps(panels: Any, name: str, values: Array, kinds: Array, slices: Slices) -> None:
    from matplotlib.colors import ListedColormap

    sizes = np.linalg.norm(values, axis=-1)
    low, top = float(np.nanmin(sizes)), float(np.nanmax(sizes)) or 1.0
    for panel, (plane, cut, where) in zip(panels, cuts_of(sizes, kinds >= 0, slices), strict=True):
        image = draw_map(panel, sizes[cut], plane, name, top)
        if values.shape[-1] > 1:
            draw_arrows(panel, values[cut], plane, top)
        else:
            margin = 0.01 * top * (top - low < 1e-9 * top)
            image.set_clim(low - margin, top + margin)
            image.colorbar.set_label(name)
            image.colorbar.formatter.set_useOffset(False)
        colours, walls = ListedColormap(list(_WALLS.values())), np.ma.masked_less(kinds[cut].T, 0)
        style = {"origin": "lower", "aspect": panel.get_aspect(), "interpolation": "nearest"}
        panel.imshow(walls, cmap=colours, vmin=-0.5, vmax=len(_WALLS) - 0.5, **style)
        panel.set_title(where)
