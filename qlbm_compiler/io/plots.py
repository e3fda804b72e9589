"""Pictures of a velocity field, beside a reference and their difference when there is one."""

from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.errors import InputError
from qlbm_compiler.files import PathLike, replacing
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.result import Result

_ARROWS = 16


def check_picture_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot tell the format of the picture {path}; end its name with .png, .pdf or .svg")


def plot_result(result: Result, path: PathLike, reference: Array | None = None) -> None:
    """Curves in 1D, a map in 2D, and three slices in 3D. `reference` holds populations, as from `solve`."""
    check_picture_name(path)
    with replacing(path) as (draft,):
        draw(result, reference, draft)


def draw(result: Result, reference: Array | None, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    fields = {"Circuit": result.u}
    if reference is not None:
        fields["Carleman reference"] = result.lattice.macroscopic(reference)[1]
        fields["Difference"] = result.u - fields["Carleman reference"]
    if len(result.size) == 1:
        _curves(figure, result, fields)
    else:
        _maps(figure, result, fields)
    shots = "exact" if result.shots is None else f"{result.shots:,} shots"
    caution = "\nToo few shots: this is not a measurement" if result.too_few_shots else ""
    figure.suptitle(
        f"{result.lattice.name} {'x'.join(map(str, result.size))}, velocity after step {result.steps} "
        f"({shots}, acceptance {result.acceptance:.3g}){caution}",
        fontsize="medium",
    )
    figure.savefig(path, dpi=120)


def _curves(figure: Any, result: Result, fields: dict[str, Array]) -> None:
    has_reference = len(fields) > 1
    figure.set_size_inches(11 if has_reference else 6, 3.8)
    panels = figure.subplots(1, 1 + has_reference, squeeze=False)[0]
    x, errors = np.arange(result.size[0]), None if result.u_stderr is None else result.u_stderr[:, 0]
    style = "o" if len(x) <= 128 else "-"
    panels[0].errorbar(x, result.u[:, 0], errors, fmt=style, label="Circuit")
    if has_reference:
        panels[0].plot(x, fields["Carleman reference"][:, 0], "k--", label="Carleman reference")
        panels[1].errorbar(x, fields["Difference"][:, 0], errors, fmt=style, color="C3")
        panels[1].set_title("Difference")
    panels[0].legend()
    for panel in panels:
        panel.set(xlabel="x", ylabel="u")
        panel.locator_params(axis="x", integer=True)
        for site in () if result.solid is None else np.flatnonzero(result.solid):
            panel.axvspan(site - 0.5, site + 0.5, color="0.7", linewidth=0)


def _maps(figure: Any, result: Result, fields: dict[str, Array]) -> None:
    from matplotlib import colormaps

    planes = [(0, 1)] if len(result.size) == 2 else [(0, 1), (0, 2), (1, 2)]
    figure.set_size_inches(max(4.6 * len(fields), 6), 3.9 * len(planes))
    grid = figure.subplots(len(planes), len(fields), squeeze=False)
    speeds = {title: np.linalg.norm(velocity, axis=-1) for title, velocity in fields.items()}
    top = max(np.nanmax(speed) for title, speed in speeds.items() if title != "Difference") or 1.0
    for panels, plane in zip(grid, planes, strict=True):
        cut: list[Any] = [slice(None)] * len(result.size)
        where = ""
        for normal in set(range(len(result.size))).difference(plane):
            # The slice with the most motion, since a middle one often lies on a node of the flow.
            cut[normal] = int(np.nansum(speeds["Circuit"], axis=plane).round(12).argmax())
            where = f", {AXES[normal]} = {cut[normal]}"
        for panel, (title, velocity) in zip(panels, fields.items(), strict=True):
            is_difference, speed = title == "Difference", speeds[title][tuple(cut)]
            image = panel.imshow(
                speed.T,
                origin="lower",
                cmap=colormaps["magma" if is_difference else "viridis"].with_extremes(bad="0.7"),
                vmin=0,
                vmax=None if is_difference else top,
                aspect="equal" if max(speed.shape) <= 4 * min(speed.shape) else "auto",
            )
            figure.colorbar(image, ax=panel, label="|u|", shrink=0.8)
            panel.set(title=title + where, xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
            panel.locator_params(integer=True)
            if not is_difference:
                strides = [max(sites // _ARROWS, 1) for sites in speed.shape]
                sites = tuple(np.mgrid[: speed.shape[0] : strides[0], : speed.shape[1] : strides[1]])
                arrows = (velocity[tuple(cut)][..., axis][sites] for axis in plane)
                scale = 1.1 * top / min(strides)
                panel.quiver(*sites, *arrows, color="w", pivot="mid", angles="xy", scale_units="xy", scale=scale)
