"""Writing a result, for the subcommands that produce one."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import check_writable, leftovers, protect_inputs, protect_others, replacing
from qlbm_compiler.cli._console import Facts, progress, some_of, warn
from qlbm_compiler.cli._facts import Corners, result_facts
from qlbm_compiler.io.plots.animation import animate, is_animation
from qlbm_compiler.io.plots.result import Comparison, check_picture_name, draw
from qlbm_compiler.io.plots.slices import Slices, check_slices
from qlbm_compiler.io.results.csv_files import write_history
from qlbm_compiler.io.results.entries import time_of
from qlbm_compiler.io.results.files import is_result_file, result_writer
from qlbm_compiler.io.results.vti_files import write_collection
from qlbm_compiler.physics.lattice import Size
from qlbm_compiler.readout.observables import region_slices
from qlbm_compiler.readout.quantities import POPULATIONS
from qlbm_compiler.readout.reading import FIELDS, Reading, require_room
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import G_IS_SHORT


class _Series(NamedTuple):
    """The files of a time series. Their names follow from that of the result."""

    frames: list[Path]
    collection: Path | None
    history: Path | None

    @staticmethod
    def of(output: Path, readout: str, times: Sequence[int]) -> "_Series":
        if not times:
            return _Series([], None, None)
        digits = max(len(str(times[-1])), 4)
        return _Series(
            [output.with_stem(f"{output.stem}_{steps:0{digits}}") for steps in times],
            output.with_suffix(".pvd") if output.suffix.lower() == ".vti" else None,
            None if readout in (POPULATIONS, *FIELDS) else output.with_name(f"{output.stem}_series.csv"),
        )

    @property
    def lists(self) -> list[Path]:
        return [path for path in (self.collection, self.history) if path]


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RESULT", help="ends in .npz, .vti or .csv")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the result; `run --every` animates a .gif")
    add_slice_option(parser)
    parser.add_argument("--region", metavar="X0:X1,Y0:Y1", help="report the means over these sites, ends included")


def add_slice_option(parser: argparse.ArgumentParser) -> None:
    explained = "where a 3D picture is cut (default: through the obstacles, or where the flow is strongest)"
    parser.add_argument("--slice", type=_slices, default={}, metavar="x=8,z=3", help=explained)


def check_outputs(
    arguments: argparse.Namespace, readout: str, size: Size, *inputs: Path, times: Sequence[int] = ()
) -> None:
    """Refuse, before any work, what cannot or must not be written. `times` are the steps of a series."""
    result_writer(arguments.output)
    series = _Series.of(arguments.output, readout, times)
    if arguments.plot and not (times and is_animation(arguments.plot)):
        check_picture_name(arguments.plot)
    elif arguments.plot and series.history:
        raise InputError(f"the readout {readout} gives no field to animate; a .png draws it against the step")
    if arguments.slice and not (arguments.plot and readout in (POPULATIONS, *FIELDS)):
        raise InputError("--slice chooses where the picture of a field is cut; give it with --plot and such a readout")
    check_slices(arguments.slice, size)
    derived = [*series.frames, *series.lists]
    check_writable(*_named(arguments), *derived)
    protect_inputs([*_named(arguments), *derived], *inputs)
    protect_others(derived, is_result_file, "give the result another name, or another folder")
    require_room(readout, size)
    if arguments.region:
        if readout not in (POPULATIONS, "flow"):
            raise InputError(
                f"--region needs the flow, which the readout {readout} does not give; "
                "leave it out, or use --readout flow or --readout mean:REGION"
            )
        region_slices(size, *_corners(arguments.region))


def write_outputs(
    arguments: argparse.Namespace,
    result: Result | Reading,
    comparison: Comparison | None = None,
    frames: Sequence[Result | Reading] = (),
) -> Facts:
    """Write every file or none, and return what there is to say about the result."""
    comparison = comparison or Comparison()
    facts, unresolved = result_facts(result, _corners(arguments.region) if arguments.region else None, comparison.full)
    output = arguments.output
    series = _Series.of(
        output, result.readout if isinstance(result, Reading) else POPULATIONS, [f.steps for f in frames]
    )
    history = [frame for frame in frames if isinstance(frame, Reading) and not frame.is_field]
    named = [*_named(arguments), *series.lists]
    with replacing(*named, *series.frames) as drafts:
        draft = dict(zip([*named, *series.frames], drafts, strict=True))
        for path, frame in zip([output, *series.frames], [result, *frames], strict=True):
            result_writer(output)(frame, draft[path])
        if series.collection:
            write_collection(zip(map(time_of, frames), series.frames, strict=True), draft[series.collection])
        if series.history:
            write_history(history, draft[series.history])
        if arguments.plot and is_animation(arguments.plot):
            animate(frames, draft[arguments.plot], progress, arguments.slice, comparison.captions(result))
        elif arguments.plot:
            draw(result, comparison, draft[arguments.plot], history, arguments.slice)
    _warn_of_result(result, frames, unresolved, has_g=output.suffix.lower() == ".npz")
    _warn_of_stale_frames(output, [*named, *series.frames])
    written = [*map(str, named), *([f"{series.frames[0]} to {series.frames[-1].name}"] if frames else [])]
    return [*facts, ("wrote", ", ".join(written))]


def _warn_of_result(
    result: Result | Reading, frames: Sequence[Result | Reading], unresolved: list[str], has_g: bool
) -> None:
    warn(result.warnings)
    if isinstance(result, Result) and result.too_few_shots_for_g and has_g:
        warn([G_IS_SHORT])
    if unresolved:
        warn([f"too few shots for {' or '.join(unresolved)}; take more shots"])
    if short := [frame for frame in frames if frame is not result and frame.shortage]:
        warn([f"in {len(short):,} of the earlier frames, first at step {short[0].steps}: {short[0].shortage}"])


def _warn_of_stale_frames(output: Path, written: Sequence[Path]) -> None:
    """A viewer that opens them all would show two runs as one."""
    stem, suffix = map(re.escape, (output.stem, output.suffix))
    collection = r"|\.pvd" if output.suffix.lower() == ".vti" else ""
    alike = leftovers(output.parent, rf"{stem}(_\d{{4,}}{suffix}|_series\.csv{collection})", written)
    if stale := [path for path in alike if path.is_file() and is_result_file(path)]:
        warn([f"stale frames of an earlier run remain: {some_of(stale)}. Delete them, lest they pass for new ones"])


def _named(arguments: argparse.Namespace) -> list[Path]:
    return [arguments.output, arguments.plot] if arguments.plot else [arguments.output]


def _slices(text: str) -> Slices:
    if not re.fullmatch(r"[xyz]=\d{1,9}(,[xyz]=\d{1,9})*", text := text.replace(" ", "").lower()):
        raise argparse.ArgumentTypeError(f"{text!r} does not give a site for some of the axes, as in x=8,z=3")
    return {part[0]: int(part[2:]) for part in text.split(",")}


def _corners(region: str) -> Corners:
    if not re.fullmatch(r"\d{1,9}(:\d{1,9})?(,\d{1,9}(:\d{1,9})?)*", region := region.replace(" ", "")):
        raise InputError(f"--region is {region!r}; give first:last sites for each axis, such as 0:3,2:5")
    spans = [span.split(":") for span in region.split(",")]
    return [int(span[0]) for span in spans], [int(span[-1]) for span in spans]
