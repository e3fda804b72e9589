"""Pictures of a readout that is one vector, at one step or against the step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qlbm_compiler.io.plots.fields import CIRCUIT, plot_estimates
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.units import labelled
from qlbm_compiler.readout.reading import Reading

_FINEST = 1e-6
"""No axis spans less than this share of the vector, so that rounding does not look like a difference."""


def draw_vectors(figure: Any, series: Sequence[Reading], references: Mapping[str, Array]) -> None:
    """A panel for each real number, since they differ in size by far more than their errors.

    `references` has, by title, what the last reading should be.
    """
    last = series[-1]
    steps = np.array([reading.steps for reading in series])
    scale = last.units.scale(last.kind) if last.units else 1.0
    values = scale * np.array([reading.vector[0] for reading in series])
    errors = None if last.shots is None else scale * np.array([reading.vector[1] for reading in series])
    projections = {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(values) else {"": np.real}
    least_range = _FINEST * np.abs(values).max()
    figure.set_size_inches(max(4.2 * len(last.size), 7), 1.0 + 3.0 * len(projections))
    grid = figure.subplots(len(projections), len(last.size), squeeze=False)
    for panels, (prefix, project) in zip(grid, projections.items(), strict=True):
        for axis, panel in enumerate(panels):
            stderr = None if errors is None else errors[:, axis]
            plot_estimates(panel, steps, project(values[:, axis]), stderr, label=CIRCUIT)
            for (title, reference), colour in zip(reversed([*references.items()]), ("k", "0.6"), strict=False):
                panel.plot(last.steps, scale * project(reference[axis]), "_", color=colour, markersize=24, label=title)
            panel.set(xlabel="step", ylabel=labelled(last.units, last.kind, f"{prefix}{last.kind}, {AXES[axis]}"))
            panel.ticklabel_format(axis="y", useOffset=False)
            if np.ptp(limits := panel.get_ylim()) < least_range:
                panel.set_ylim(np.mean(limits) + least_range * np.array([-1, 1]) / 2)
            if len(series) == 1:
                panel.set(xticks=steps, xlim=(last.steps - 1, last.steps + 1))
            else:
                panel.locator_params(axis="x", integer=True)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
