"""Pieces of text that all dialects share."""

import re
from collections.abc import Iterable, Iterator

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.limits import MAX_STATEMENTS
from qlbm_compiler.base.version import __version__
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.physics.padding import padded_axes
from qlbm_compiler.readout.manifest import Manifest


def call(name: str, parameters: Iterable[float], operands: Iterable[str]) -> str:
    """One gate. Angles keep every digit, so the text is as exact as the program."""
    angles = ", ".join(map(repr, parameters))
    return f"{name}({angles}) {', '.join(operands)};" if angles else f"{name} {', '.join(operands)};"


def header(manifest: Manifest, notes: Iterable[str]) -> Iterator[str]:
    """Comments that say what the program computes and how to read its outcome."""
    encoding, signal = manifest.encoding, manifest.signal
    read = ", ".join(name for name in (*(f"site_{axis}" for axis in AXES), "channel") if name in manifest.keys.columns)
    codes = zip(encoding.channel_codes, encoding.lattice.channels, strict=True)
    lines = [
        f"{manifest.name}: {encoding.lattice.name} on {'x'.join(map(str, encoding.size))} sites, "
        f"{manifest.steps} step{'s' * (manifest.steps != 1)}, {manifest.method} method, for {manifest.target}.",
        f"Written by qlbm-compiler {__version__}. `qlbmc decode` turns counts into fields, with the manifest (.json).",
        f"A shot counts when herald is all zeros. It then samples ({read}),",
        *(
            _signed(signal)
            if signal
            else [f"with probability proportional to {'f^2 / w' if encoding.weighted else 'f^2'}. Bit 0 is the lowest."]
        ),
        "channel: a bit for each axis, 0 for the velocity +1/sqrt(3) and 1 for -1/sqrt(3), with equal weights w"
        if signal and signal.momenta
        else "channel: " + " ".join(f"{code}=({','.join(map(str, velocity))})" for code, velocity in codes),
    ]
    if padded_axes(signal.grid if signal else encoding.size):
        lines.append("A site past the end of an axis is padding, and decoding ignores it.")
    if "is_g" in manifest.keys.columns:
        lines.append("Where is_g is 1 it samples g instead, with site2 holding x2 - x1.")
    # Names come from users, and must not be able to end the comment.
    return (f"// {re.sub(r'[^ -~]', '?', line)}" for line in (*lines, *notes))


def _signed(signal: Signal) -> list[str]:
    part = {
        "linear": "linear part of the flow",
        "quadratic": "quadratic part of the flow",
        "both": "flow less its rest state",
    }
    sign = "+" if signal.reference > 0 else "-"
    return [
        f"with probability proportional to (s {sign} r w)^2 / w. Bit 0 is the lowest.",
        f"s is the {part[signal.orders]}, and r a reference. Decoding needs the program of the other sign too.",
        *["This is a calibration: nothing streams, so s is of a known size, and shows the noise."]
        * bool(signal.expected),
        f"The sites are a grid of {'x'.join(map(str, signal.grid))} points, over one period of the flow.",
    ]


def require_writable(statements: int, advice: str, is_bound: bool = False) -> None:
    if statements > MAX_STATEMENTS:
        size = f"{'at least ' * is_bound}{statements:,} operations"
        raise TooLargeError(f"written out, the program has {size}, and the limit is {MAX_STATEMENTS:,}; {advice}")
