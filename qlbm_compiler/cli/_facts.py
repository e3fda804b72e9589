"""What the commands print about a result."""

import math
from dataclasses import replace

import numpy as np

from qlbm_compiler.cli._console import Facts
from qlbm_compiler.io.results.entries import DRAGS, is_by_channel, vectors
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.units import Units, labelled, physical
from qlbm_compiler.readout.observables import (
    TOO_FEW,
    Bounds,
    Estimate,
    enstrophy,
    has_flow,
    kinetic_energy,
    peak_vorticity,
    region_has_too_few_shots,
    region_means,
)
from qlbm_compiler.readout.reading import ENTRIES, Reading, raw_name
from qlbm_compiler.readout.result import Result

Corners = tuple[list[int], list[int]]

_MOST_DRAGS = 10
_IN_FULL = "  in full BGK"


def result_facts(result: Result | Reading, region: Corners | None, full: object = None) -> tuple[Facts, list[str]]:
    """What to print, and the figures that have too few shots although the fields have enough.

    `full` is the same result from the full nonlinear scheme, if that is known.
    """
    facts: Facts = [
        ("engine", result.engine),
        ("shots", result.shots or "none: exact probabilities"),
        ("acceptance", _acceptance(result)),
        ("dropped on unused codes", result.dropped if result.shots else None),
    ]
    if isinstance(result, Reading):
        facts += _entries(result, full if isinstance(full, Reading) else None)
        if result.too_few_shots or not has_flow(result):
            return facts, []
    unresolved: list[str] = []
    if result.too_few_shots:
        return [*facts, ("kinetic energy and so on", TOO_FEW)], unresolved
    units = result.units
    facts.append(_figure(units, "kinetic", "kinetic energy", kinetic_energy(result)))
    if len(result.size) > 1:
        peak = peak_vorticity(result)
        facts += [
            _figure(units, "vorticity", "peak vorticity", peak),
            _figure(units, "enstrophy", "enstrophy", enstrophy(result)),
        ]
        if not peak.is_resolved:
            unresolved.append("the peak vorticity")
    if isinstance(result, Result):
        facts += _drags(result, full if isinstance(full, Result) else None)
    if region:
        if region_has_too_few_shots(result, *region):
            unresolved.append("the means of the region")
            facts.append(("region means", TOO_FEW))
        else:
            density, velocity = region_means(result, *region)
            facts += [
                _figure(units, "rho", "region density", density),
                _figure(units, "u", "region velocity", *velocity),
            ]
    return facts, unresolved


def _figure(units: Units | None, entry: str, label: str, *figures: Estimate | Bounds) -> tuple[str, str]:
    scale = units.scale(entry) if units else 1.0
    scaled = (
        Bounds(one.low * scale, one.high * scale)
        if isinstance(one, Bounds)
        else Estimate(one.value * scale, one.stderr and one.stderr * scale)
        for one in figures
    )
    return labelled(units, entry, label), ", ".join(map(str, scaled))


def _entries(reading: Reading, full: Reading | None) -> Facts:
    facts: Facts = []
    for part, damping in reading.damping.items():
        facts.append((f"damping, {part} part", f"{damping}, {reading.mitigation_of(part)}"))
        if distortion := reading.distortion.get(part):
            facts.append((f"distortion, {part} part", f"{distortion:.1%}, which the errors include"))
    if reading.too_few_shots:
        return [*facts, (reading.readout, TOO_FEW)]
    reading = replace(reading, entries=physical(reading.units, dict(reading.entries)))
    for name in (name for name in ENTRIES[reading.kind] if name != "rho"):
        label = labelled(reading.units, name, _label(reading, name))
        facts.append((label, _entry(reading, name)))
        if reading.damping:
            facts.append((f"{label}, raw", _entry(reading, raw_name(name))))
        if full and not reading.is_field:
            facts.append((_IN_FULL, _vector(physical(reading.units, dict(full.entries))[name], None)))
    return facts


def _label(reading: Reading, name: str) -> str:
    """With a force, the momentum j lacks the half step that a velocity has."""
    if name == "u_mean":
        return "mean velocity"
    if name in ("mode", "mean"):
        return f"{reading.readout} of the momentum j"
    if is_by_channel(name):
        return f"{name} / sqrt(w)"
    return name if reading.is_field else reading.readout


def _entry(reading: Reading, name: str) -> str:
    entries = reading.entries
    return _typical(reading, name) if reading.is_field else _vector(entries[name], entries.get(f"{name}_stderr"))


def _typical(reading: Reading, name: str) -> str:
    """The size of a field at a fluid site, and that of its noise. Populations are weighted by 1 / sqrt(w)."""

    def mean_square(entry: str) -> float:
        squares = reading.entries[entry] ** 2
        return float(np.nanmean((squares / reading.lattice.weights if is_by_channel(name) else squares).sum(axis=-1)))

    if reading.shots is None:
        return f"{math.sqrt(mean_square(name)):.4g} rms"
    noise = mean_square(f"{name}_stderr")
    if not noise:
        return f"{math.sqrt(mean_square(name)):.4g} rms, with no shot noise"
    if any(reading.distortion.values()) and "_raw" not in name:
        size = math.sqrt(mean_square(name))
        return f"{size:.3g} rms, with errors of {math.sqrt(noise):.2g} from shot noise and distortion"
    if (signal := mean_square(name) - noise) <= noise:
        return f"hidden by shot noise of {math.sqrt(noise):.2g} rms"
    share = f"{100 * math.sqrt(noise / signal):.2g}%"
    return f"{math.sqrt(signal):.3g} rms, with shot noise of {math.sqrt(noise):.2g} ({share})"


def _vector(values: Array, errors: Array | None) -> str:
    stderrs = [None] * len(values) if errors is None else errors.tolist()
    return ", ".join(_number(*pair) for pair in zip(values.tolist(), stderrs, strict=True))


def _number(value: complex, stderr: float | None) -> str:
    if not isinstance(value, complex):
        return str(Estimate(value, stderr))
    digits = Estimate(abs(value), stderr).digits
    return f"({value:.{digits}g})" + ("" if stderr is None else f" +- {stderr:.2g}")


def _drags(result: Result, full: Result | None) -> Facts:
    if result.drags is None:
        return []
    if len(result.drags) > _MOST_DRAGS:
        return [("drags", f"those on the {len(result.drags):,} obstacles are in a .npz or .vti result, as `drags`")]
    drags, errors = map(vectors(result).get, DRAGS)
    assert drags is not None
    facts: Facts = []
    for n, drag in enumerate(drags):
        label = labelled(result.units, "drag", f"drag on obstacle {n}")
        facts.append((label, _vector(drag, None if errors is None else errors[n])))
        if full:
            facts.append((_IN_FULL, _vector(vectors(full)["drags"][n], None)))
    return facts


def _acceptance(result: Result | Reading) -> object:
    if not result.shots:
        return result.acceptance
    if result.too_few_shots:
        return f"{round(result.acceptance * result.shots):,} of {result.shots:,} shots"
    return Estimate(result.acceptance, result.acceptance_stderr)
