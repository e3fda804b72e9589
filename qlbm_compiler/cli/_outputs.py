"""Writing a result, for the subcommands that produce one."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import check_writable, replacing
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.cli._console import Facts, progress, warn
from qlbm_compiler.cli._facts import Corners, result_facts
from qlbm_compiler.cli._options import protect_inputs
from qlbm_compiler.io.animation import animate, is_animation
from qlbm_compiler.io.plots import Reference, check_picture_name, draw
from qlbm_compiler.io.result_csv import write_history
from qlbm_compiler.io.result_entries import time_of
from qlbm_compiler.io.result_vti import write_collection
from qlbm_compiler.io.results import result_writer
from qlbm_compiler.physics.lattice import Size
from qlbm_compiler.readout.observables import region_slices
from qlbm_compiler.readout.quantities import POPULATIONS
from qlbm_compiler.readout.reading import FIELDS, Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import G_IS_SHORT


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RESULT", help="ends in .npz, .vti or .csv")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the result; `run --every` animates a .gif")
    parser.add_argument("--region", metavar="X0:X1,Y0:Y1", help="report the means over these sites, ends included")


def check_outputs(options: argparse.Namespace, readout: str, size: Size, *inputs: Path) -> None:
    result_writer(options.output)
    is_series = getattr(options, "every", None) is not None
    has_history = is_series and readout not in (POPULATIONS, *FIELDS)
    if options.plot and not (is_series and is_animation(options.plot)):
        check_picture_name(options.plot)
    elif options.plot and has_history:
        raise InputError(f"the readout {readout} gives no field to animate; a .png draws it against the step")
    paths = [*_paths(options), *([_history_path(options.output)] if has_history else [])]
    check_writable(*paths)
    protect_inputs(paths, *inputs)
    if readout in FIELDS:
        components = len(size) + 1 if readout == "flow" else 3 ** len(size)
        require_array(math.prod(size) * components, f"the result of the readout {readout}")
    if options.region:
        if readout not in (POPULATIONS, "flow"):
            raise InputError(
                f"--region needs the flow, which the readout {readout} does not give; "
                "leave it out, or use --readout flow or --readout mean:REGION"
            )
        region_slices(size, *_corners(options.region))


def write_outputs(
    options: argparse.Namespace,
    result: Result | Reading,
    reference: Reference = None,
    series: Sequence[Result | Reading] = (),
) -> Facts:
    """Write every file or none, and return what there is to say about the result."""
    facts, unresolved = result_facts(result, _corners(options.region) if options.region else None)
    output, digits = options.output, max(len(str(result.steps)), 4)
    frames = [output.with_stem(f"{output.stem}_{frame.steps:0{digits}}") for frame in series]
    collection = [output.with_suffix(".pvd")] if series and output.suffix.lower() == ".vti" else []
    history = [frame for frame in series if isinstance(frame, Reading) and not frame.is_field]
    table = [_history_path(output)] if history else []
    named = [*_paths(options), *collection, *table]
    with replacing(*named, *frames) as drafts:
        draft = dict(zip([*named, *frames], drafts, strict=True))
        for path, frame in zip([output, *frames], [result, *series], strict=True):
            result_writer(output)(frame, draft[path])
        for path in collection:
            write_collection(zip(map(time_of, series), frames, strict=True), draft[path])
        for path in table:
            write_history(history, draft[path])
        if options.plot and is_animation(options.plot):
            animate(series, draft[options.plot], progress)
        elif options.plot:
            draw(result, reference, draft[options.plot], history)
    warn(result.warnings if isinstance(result, Reading) else filter(None, [result.shortage]))
    if isinstance(result, Result) and result.too_few_shots_for_g and output.suffix.lower() == ".npz":
        warn([G_IS_SHORT])
    if unresolved:
        warn([f"too few shots for {' or '.join(unresolved)}; take more shots"])
    if short := [frame for frame in series if frame is not result and frame.shortage]:
        warn([f"in {len(short):,} of the earlier frames, first at step {short[0].steps}: {short[0].shortage}"])
    written = [*map(str, named), *([f"{frames[0]} to {frames[-1].name}"] if frames else [])]
    return [*facts, ("wrote", ", ".join(written))]


def _paths(options: argparse.Namespace) -> list[Path]:
    return [options.output, options.plot] if options.plot else [options.output]


def _history_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_series.csv")


def _corners(region: str) -> Corners:
    if not re.fullmatch(r"\d{1,9}(:\d{1,9})?(,\d{1,9}(:\d{1,9})?)*", region := region.replace(" ", "")):
        raise InputError(f"--region is {region!r}; give first:last sites for each axis, such as 0:3,2:5")
    spans = [span.split(":") for span in region.split(",")]
    return [int(span[0]) for span in spans], [int(span[-1]) for span in spans]
