"""Pictures of a field, beside a reference and their difference when there is one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.io.plots.slices import Cut, Slices, cuts_of
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.units import Units, labelled

CIRCUIT = "Circuit"
LINE_STYLES = ("k--", "k:")
"""Of the references, from the last."""

_ARROWS = 16
_MOST_MARKERS = 128


class Shown(NamedTuple):
    """Arrays indexed [*site, component]."""

    name: str
    values: Array
    stderr: Array | None
    references: Mapping[str, Array]
    """By title. The difference is from the last."""
    labels: list[str] | None = None
    """Of the components, unless they are those of a vector in space."""
    scales: Array | None = None
    """For populations, 1 / sqrt(w), which gives them all the same noise."""

    def in_units(self, units: Units | None) -> "Shown":
        scale = units.scale(self.name) if units else 1.0
        return self._replace(
            name=labelled(units, self.name),
            values=self.values * scale,
            stderr=None if self.stderr is None else self.stderr * scale,
            references={title: values * scale for title, values in self.references.items()},
        )

    @property
    def last_reference(self) -> tuple[str, Array]:
        """Its title, without any gloss, and its values."""
        title, values = list(self.references.items())[-1]
        return title.partition(" (")[0], values

    @property
    def difference(self) -> tuple[str, Array]:
        title, reference = self.last_reference
        return f"{CIRCUIT} - {title}", self.values - reference


def draw_fields(
    figure: Any, fields: list[Shown], solid: Array | None, slices: Slices, against_reference: bool = False
) -> None:
    """Curves in 1D, a map in 2D, and three slices in 3D. Each field has its own rows.

    A map has no error bars, so `against_reference` adds a panel that does, if there are errors and a reference.
    """
    size = fields[0].values.shape[:-1]
    has_reference = bool(fields[0].references)
    if len(size) == 1:
        figure.set_size_inches(11 if has_reference else 7, 3.8 * len(fields))
        for panels, field in zip(figure.subplots(len(fields), 1 + has_reference, squeeze=False), fields, strict=True):
            _curves(panels, field, solid)
        return
    rows = [(field, cut) for field in fields for cut in cuts_of(np.linalg.norm(field.values, axis=-1), solid, slices)]
    maps = 1 + len(fields[0].references) + has_reference
    has_bars = against_reference and has_reference and fields[0].stderr is not None
    if len(rows) == 1 and size[0] > 2 * size[1]:  # Long maps go one above the other.
        figure.set_size_inches(10, 2.4 * maps)
        grid = figure.subplots(maps, 1, squeeze=False).T
    else:
        figure.set_size_inches(max(4.3 * (maps + has_bars), 7), 3.6 * len(rows))
        grid = figure.subplots(len(rows), maps + has_bars, squeeze=False)
    for panels, (field, cut) in zip(grid, rows, strict=True):
        _maps(panels[:maps], field, cut)
        if has_bars and cut.plane == (0, 1):
            _against_reference(panels[-1], field)
        elif has_bars:
            panels[-1].set_axis_off()


def plot_estimates(panel: Any, x: Array, values: Array, stderr: Array | None, **style: Any) -> None:
    """Points with error bars or, where those would merge, a line in a band."""
    if len(x) <= _MOST_MARKERS:
        panel.errorbar(x, values, stderr, fmt="o", **style)
        return
    (line,) = panel.plot(x, values, **style)
    if stderr is not None:
        panel.fill_between(x, values - stderr, values + stderr, color=line.get_color(), alpha=0.3, linewidth=0)


def _curves(panels: Any, field: Shown, solid: Array | None) -> None:
    x = np.arange(len(field.values))
    for n, label in enumerate(field.labels or [CIRCUIT]):
        stderr = None if field.stderr is None else field.stderr[:, n]
        plot_estimates(panels[0], x, field.values[:, n], stderr, color=f"C{n}", label=label)
        for (title, reference), style in zip(reversed([*field.references.items()]), LINE_STYLES, strict=False):
            panels[0].plot(x, reference[:, n], style, label=None if n else title)
        if field.references:
            title, difference = field.difference
            plot_estimates(panels[1], x, difference[:, n], stderr, color=f"C{n if field.labels else 3}")
            panels[1].set_title(title)
    panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    for panel in panels:
        panel.set(xlabel="x", ylabel=field.name)
        shade_solid(panel, solid)


def shade_solid(panel: Any, solid: Array | None) -> None:
    """Along a line of sites."""
    panel.locator_params(axis="x", integer=True)
    for site in () if solid is None else np.flatnonzero(solid):
        panel.axvspan(site - 0.5, site + 0.5, color="0.7", linewidth=0)


def _against_reference(panel: Any, field: Shown) -> None:
    """Each component at each fluid site, or an even choice of them."""
    assert field.stderr is not None
    title, reference = field.last_reference
    scale = 1.0 if field.scales is None else field.scales
    exact, values, stderr = ((one * scale).ravel() for one in (reference, field.values, field.stderr))
    order = np.argsort(exact)[: np.count_nonzero(~np.isnan(exact))]
    chosen = order[np.unique(np.linspace(0, len(order) - 1, 2 * _MOST_MARKERS).astype(int))]
    panel.errorbar(exact[chosen], values[chosen], stderr[chosen], fmt=".", elinewidth=0.6)
    panel.axline((0, 0), slope=1, color="k", linestyle="--")
    name = field.name if field.scales is None else f"{field.name} / sqrt(w)"
    panel.set(xlabel=f"{name}, {title}", ylabel=f"{name}, {CIRCUIT}")
    panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=5)


def _maps(panels: Any, field: Shown, cut: Cut) -> None:
    columns = {CIRCUIT: field.values, **field.references}
    sizes = {title: np.linalg.norm(values, axis=-1) for title, values in columns.items()}
    top = max(float(np.nanmax(size, initial=0)) for size in sizes.values()) or 1.0
    for panel, (title, values) in zip(panels, columns.items(), strict=False):
        draw_map(panel, sizes[title][cut.sites], cut.plane, field.name, top)
        panel.set_title(", ".join(filter(None, (title, cut.name))))
        if not field.labels:
            draw_arrows(panel, values[cut.sites], cut.plane, top)
    if field.references:
        title, difference = field.difference
        draw_map(panels[-1], np.linalg.norm(difference, axis=-1)[cut.sites], cut.plane, field.name, None)
        panels[-1].set_title(", ".join(filter(None, (title, cut.name))))


def draw_map(panel: Any, sizes: Array, plane: tuple[int, int], name: str, top: float | None) -> Any:
    """A difference has no `top`, and its own colours."""
    from matplotlib import colormaps

    image = panel.imshow(
        sizes.T,
        origin="lower",
        cmap=colormaps["magma" if top is None else "viridis"].with_extremes(bad="0.7"),
        vmin=0,
        vmax=top,
        aspect="equal" if max(sizes.shape) <= 4 * min(sizes.shape) else "auto",
    )
    panel.figure.colorbar(image, ax=panel, label="|{}|{}{}".format(*name.partition(" ")), shrink=0.8)
    panel.set(xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
    panel.locator_params(integer=True)
    return image


def draw_arrows(panel: Any, vectors: Array, plane: tuple[int, int], top: float) -> tuple[Any, tuple[Array, ...]]:
    """The arrows, and the sites that have one."""
    width, height = vectors.shape[:2]
    strides = [max(sites // _ARROWS, 1) for sites in (width, height)]
    sites = tuple(np.mgrid[: width : strides[0], : height : strides[1]])
    arrows = (vectors[..., axis][sites] for axis in plane)
    scale = 1.1 * top / min(strides)
    return panel.quiver(*sites, *arrows, color="w", pivot="mid", angles="xy", scale_units="xy", scale=scale), sites
