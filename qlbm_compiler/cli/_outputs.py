"""Writing and describing a result, for the subcommands that produce one."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import check_writable, replacing
from qlbm_compiler.cli._console import Facts, warn
from qlbm_compiler.cli._options import protect_inputs
from qlbm_compiler.io.plots import check_picture_name, draw
from qlbm_compiler.io.results import result_writer, write_collection
from qlbm_compiler.physics.lattice import Array, Size
from qlbm_compiler.readout.observables import (
    TOO_FEW,
    Estimate,
    enstrophy,
    kinetic_energy,
    peak_vorticity,
    region_has_too_few_shots,
    region_means,
    region_slices,
)
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import G_IS_SHORT

_MOST_DRAGS = 5


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RESULT", help="ends in .npz, .vti or .csv")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the velocity field")
    parser.add_argument("--region", metavar="X0:X1,Y0:Y1", help="report the means over these sites, ends included")


def check_outputs(options: argparse.Namespace, readout: str, size: Size, *inputs: Path) -> None:
    result_writer(options.output)
    if options.plot:
        check_picture_name(options.plot)
    check_writable(*_paths(options))
    protect_inputs(_paths(options), *inputs)
    if options.region:
        region_slices(size, *_corners(options.region))


def write_outputs(
    options: argparse.Namespace, result: Result, reference: Array | None = None, series: Sequence[Result] = ()
) -> Facts:
    """Write every file or none, and return what there is to say about the result."""
    (facts, unresolved), output = _facts(result, options.region), options.output
    digits = max(len(str(result.steps)), 4)
    frames = [output.with_stem(f"{output.stem}_{frame.steps:0{digits}}") for frame in series]
    collection = [output.with_suffix(".pvd")] if series and output.suffix.lower() == ".vti" else []
    with replacing(*_paths(options), *frames, *collection) as drafts:
        draft = dict(zip([*_paths(options), *frames, *collection], drafts, strict=True))
        for path, frame in zip([output, *frames], [result, *series], strict=True):
            result_writer(output)(frame, draft[path])
        for path in collection:
            write_collection(zip((frame.steps for frame in series), frames, strict=True), draft[path])
        if options.plot:
            draw(result, reference, draft[options.plot])
    if result.shortage:
        warn([result.shortage])
    if result.too_few_shots_for_g and output.suffix.lower() == ".npz":
        warn([G_IS_SHORT])
    if unresolved:
        warn([f"too few shots for {' or '.join(unresolved)}; take more shots"])
    if short := [frame for frame in series if frame is not result and frame.shortage]:
        warn([f"in {len(short):,} of the earlier frames, first at step {short[0].steps}: {short[0].shortage}"])
    written = [*map(str, _paths(options) + collection), *([f"{frames[0]} to {frames[-1].name}"] if frames else [])]
    return [*facts, ("wrote", ", ".join(written))]


def _paths(options: argparse.Namespace) -> list[Path]:
    return [options.output, options.plot] if options.plot else [options.output]


def _corners(region: str) -> tuple[list[int], list[int]]:
    if not re.fullmatch(r"\d{1,9}(:\d{1,9})?(,\d{1,9}(:\d{1,9})?)*", region := region.replace(" ", "")):
        raise InputError(f"--region is {region!r}; give first:last sites for each axis, such as 0:3,2:5")
    spans = [span.split(":") for span in region.split(",")]
    return [int(span[0]) for span in spans], [int(span[-1]) for span in spans]


def _facts(result: Result, region: str | None) -> tuple[Facts, list[str]]:
    """What to print, and the figures that have too few shots although the fields have enough."""
    facts: Facts = [
        ("engine", result.engine),
        ("shots", result.shots or "none: exact probabilities"),
        ("acceptance", _acceptance(result)),
        ("dropped on unused codes", result.dropped if result.shots else None),
    ]
    unresolved: list[str] = []
    if result.too_few_shots:
        return [*facts, ("kinetic energy and so on", TOO_FEW)], unresolved
    facts.append(("kinetic energy", kinetic_energy(result)))
    if len(result.size) > 1:
        peak = peak_vorticity(result)
        facts += [("peak vorticity", peak), ("enstrophy", enstrophy(result))]
        if not peak.is_resolved:
            unresolved.append("the peak vorticity")
    facts += _drags(result)
    if region:
        if region_has_too_few_shots(result, *_corners(region)):
            unresolved.append("the means of the region")
            facts.append(("region means", TOO_FEW))
        else:
            density, velocity = region_means(result, *_corners(region))
            facts += [("region density", density), ("region velocity", ", ".join(map(str, velocity)))]
    return facts, unresolved


def _drags(result: Result) -> Facts:
    if result.drags is None:
        return []
    if len(result.drags) > _MOST_DRAGS:
        return [("drags", f"those on the {len(result.drags):,} obstacles are in a .npz or .vti result, as `drags`")]
    errors = np.full(result.drags.shape, None) if result.drags_stderr is None else result.drags_stderr
    return [
        (f"drag on obstacle {number}", ", ".join(str(Estimate(*pair)) for pair in zip(drag, error, strict=True)))
        for number, (drag, error) in enumerate(zip(result.drags, errors, strict=True))
    ]


def _acceptance(result: Result) -> object:
    if not result.shots:
        return result.acceptance
    if result.too_few_shots:
        return f"{round(result.acceptance * result.shots):,} of {result.shots:,} shots"
    return Estimate(result.acceptance, result.acceptance_stderr)
