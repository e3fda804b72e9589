"""Pictures of a field, beside a reference and their difference when there is one."""

from typing import Any, NamedTuple

import numpy as np

from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.units import Units, labelled

CIRCUIT, REFERENCE, DIFFERENCE = "Circuit", "Carleman reference", "Difference"

_ARROWS = 16
_MOST_MARKERS = 128


class Shown(NamedTuple):
    """Arrays indexed [*site, component]."""

    name: str
    values: Array
    stderr: Array | None
    reference: Array | None
    labels: list[str] | None = None
    """Of the components, unless they are those of a vector in space."""
    scales: Array | None = None
    """For populations, 1 / sqrt(w), which gives them all the same noise."""

    def in_units(self, units: Units | None) -> "Shown":
        scale = units.scale(self.name) if units else 1.0
        values, stderr, reference = (None if one is None else one * scale for one in self[1:4])
        assert values is not None
        return self._replace(name=labelled(units, self.name), values=values, stderr=stderr, reference=reference)

    @property
    def columns(self) -> dict[str, Array]:
        if self.reference is None:
            return {CIRCUIT: self.values}
        return {CIRCUIT: self.values, REFERENCE: self.reference, DIFFERENCE: self.values - self.reference}


def draw_fields(figure: Any, fields: list[Shown], solid: Array | None, against_reference: bool = False) -> None:
    """Curves in 1D, a map in 2D, and three slices in 3D. Each field has its own rows.

    A map has no error bars, so `against_reference` adds a panel that does, if there are errors and a reference.
    """
    dimension, columns = fields[0].values.ndim - 1, len(fields[0].columns)
    if dimension == 1:
        figure.set_size_inches(11 if columns > 1 else 6, 3.8 * len(fields))
        for panels, field in zip(figure.subplots(len(fields), min(columns, 2), squeeze=False), fields, strict=True):
            _curves(panels, field, solid)
        return
    planes = planes_of(dimension)
    rows = [(field, plane) for field in fields for plane in planes]
    columns += (has_bars := against_reference and columns > 1 and fields[0].stderr is not None)
    figure.set_size_inches(max(4.6 * columns, 6), 3.9 * len(rows))
    for panels, (field, plane) in zip(figure.subplots(len(rows), columns, squeeze=False), rows, strict=True):
        _maps(panels[: len(field.columns)], field, plane)
        if has_bars and plane == planes[0]:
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
        if field.reference is not None:
            panels[0].plot(x, field.reference[:, n], "k--", label=None if n else REFERENCE)
            difference = field.values[:, n] - field.reference[:, n]
            plot_estimates(panels[1], x, difference, stderr, color=f"C{n if field.labels else 3}")
            panels[1].set_title(DIFFERENCE)
    panels[0].legend()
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
    assert field.reference is not None
    assert field.stderr is not None
    scale = 1.0 if field.scales is None else field.scales
    exact, values, stderr = ((one * scale).ravel() for one in (field.reference, field.values, field.stderr))
    order = np.argsort(exact)[: np.count_nonzero(~np.isnan(exact))]
    chosen = order[np.unique(np.linspace(0, len(order) - 1, 2 * _MOST_MARKERS).astype(int))]
    panel.errorbar(exact[chosen], values[chosen], stderr[chosen], fmt=".", elinewidth=0.6)
    panel.axline((0, 0), slope=1, color="k", linestyle="--")
    name = field.name + " / sqrt(w)" * (field.scales is not None)
    panel.set(xlabel=f"{name}, {REFERENCE}", ylabel=f"{name}, {CIRCUIT.lower()}")
    panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=5)


def _maps(panels: Any, field: Shown, plane: tuple[int, int]) -> None:
    sizes = {title: np.linalg.norm(values, axis=-1) for title, values in field.columns.items()}
    top = max(np.nanmax(size) for title, size in sizes.items() if title != DIFFERENCE) or 1.0
    cut, where = busiest_cut(sizes[CIRCUIT], plane)
    for panel, (title, values) in zip(panels, field.columns.items(), strict=True):
        draw_map(panel, sizes[title][cut], plane, field.name, None if title == DIFFERENCE else top)
        panel.set_title(f"{title}, {where}" if where else title)
        if not (title == DIFFERENCE or field.labels):
            draw_arrows(panel, values[cut], plane, top)


def planes_of(dimension: int) -> list[tuple[int, int]]:
    return [(0, 1)] if dimension == 2 else [(0, 1), (0, 2), (1, 2)]


def busiest_cut(sizes: Array, plane: tuple[int, int]) -> tuple[tuple[Any, ...], str]:
    """The slice with the most motion, since a middle one often lies on a node of the flow; and its name."""
    cut: list[Any] = [slice(None)] * sizes.ndim
    where = ""
    for normal in set(range(sizes.ndim)).difference(plane):
        cut[normal] = int(np.nansum(sizes, axis=plane).round(12).argmax())
        where = f"{AXES[normal]} = {cut[normal]}"
    return tuple(cut), where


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
    arrows, scale = (vectors[..., axis][sites] for axis in plane), 1.1 * top / min(strides)
    return panel.quiver(*sites, *arrows, color="w", pivot="mid", angles="xy", scale_units="xy", scale=scale), sites
