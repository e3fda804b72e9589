"""Pieces of text that all dialects share."""

import re
from collections.abc import Iterable, Iterator, Mapping

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import MAX_STATEMENTS
from qlbm_compiler.base.version import __version__
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.physics.padding import padded_axes
from qlbm_compiler.readout.manifest import Manifest


def call(name: str, parameters: Iterable[float], operands: Iterable[str]) -> str:
    """One gate. Angles keep every digit, so the text is as exact as the program."""
    angles = ", ".join(map(repr, parameters))
    return f"{name}({angles}) {', '.join(operands)};" if angles else f"{name} {', '.join(operands)};"


def definitions_used(program: Program, definitions: Mapping[str, str]) -> list[str]:
    """Of these definitions by name, those of the gates that the program has."""
    used = {op.name for op in program.operations() if isinstance(op, Gate)}
    return [definition for name, definition in definitions.items() if name in used]


def header(manifest: Manifest, notes: Iterable[str]) -> Iterator[str]:
    """Comments that say what the program computes and how to read its outcome."""
    encoding, signal = manifest.encoding, manifest.signal
    read = ", ".join(name for name in (*(f"site_{axis}" for axis in AXES), "channel") if name in manifest.keys.columns)
    steps = "1 step" if manifest.steps == 1 else f"{manifest.steps} steps"
    lines = [
        f"{manifest.name}: {encoding.lattice.name} on {'x'.join(map(str, encoding.size))} sites, "
        f"{steps}, {manifest.method} method, for {manifest.target}.",
        f"Written by qlbm-compiler {__version__}. `qlbmc decode` turns counts into fields, with the manifest (.json).",
        f"A shot counts when herald is all zeros. It then samples ({read}),",
    ]
    if signal:
        lines += _signal_lines(signal, manifest.is_calibration)
    else:
        lines.append(
            f"with probability proportional to {'f^2 / w' if encoding.weighted else 'f^2'}. Bit 0 is the lowest."
        )
    lines.append(_channel_line(manifest))
    if padded_axes(signal.grid if signal else encoding.size):
        lines.append("A site past the end of an axis is padding, and decoding ignores it.")
    if "is_g" in manifest.keys.columns:
        lines.append("Where is_g is 1 it samples g instead, with site2 holding x2 - x1.")
    # Names come from users, and must not be able to end the comment.
    return (f"// {re.sub(r'[^ -~]', '?', line)}" for line in (*lines, *notes))


def _channel_line(manifest: Manifest) -> str:
    if manifest.signal and manifest.signal.momenta:
        return "channel: a bit for each axis, 0 for the velocity +1/sqrt(3) and 1 for -1/sqrt(3), with equal weights w"
    codes = zip(manifest.encoding.channel_codes, manifest.encoding.lattice.channels, strict=True)
    return "channel: " + " ".join(f"{code}=({','.join(map(str, velocity))})" for code, velocity in codes)


def _signal_lines(signal: Signal, is_calibration: bool) -> Iterator[str]:
    part = {
        "linear": "linear part of the flow",
        "quadratic": "quadratic part of the flow",
        "both": "flow less its rest state",
    }
    sign = "+" if signal.reference > 0 else "-"
    yield f"with probability proportional to (s {sign} r w)^2 / w. Bit 0 is the lowest."
    yield f"s is the {part[signal.orders]}, and r a reference. Decoding needs the program of the other sign too."
    if is_calibration:
        yield "This is a calibration: nothing streams, so s is of a known size, and shows the noise."
    yield f"The sites are a grid of {'x'.join(map(str, signal.grid))} points, over one period of the flow."


def require_writable(statements: int, advice: str, is_bound: bool = False) -> None:
    """Refuse a text that is too long. With `is_bound`, the number of statements is only a lower bound."""
    if statements > MAX_STATEMENTS:
        size = f"at least {statements:,} operations" if is_bound else f"{statements:,} operations"
        raise TooLargeError(f"written out, the program has {size}, and the limit is {MAX_STATEMENTS:,}; {advice}")
