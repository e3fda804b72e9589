"""What a picture says of its result: where it came from, and why it may not be trusted."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

_ENGINES = ("ir", "gates", "trajectories", "aer", "braket")
_LETTERS_AN_INCH = 13
_INCHES_A_LINE = 0.18


def shots_of(result: Result | Reading) -> str:
    return "no shot noise" if result.shots is None else f"{result.shots:,} shots"


def origin_of(result: Result | Reading) -> str:
    """Such as `Simulated with the noise of ibm:fez`."""
    engine, _, noise = result.engine.partition(" ")
    if engine in _ENGINES:
        return f"Simulated {noise or 'without noise'}"
    return "Decoded from counts" if result.engine == "counts" else f"Decoded from the counts of {result.engine}"


def cautions_of(result: Result | Reading) -> Iterator[str]:
    if result.too_few_shots:
        yield "Too few shots: this is not a measurement"
    if isinstance(result, Result):
        yield from (f"Warning: {concern}" for concern in result.concerns)
        return
    for part, damping in result.damping.items():
        verdict = "" if damping.is_applied else ": this is not a measurement"
        yield f"Noise left {damping} of the {part} part, which is {result.mitigation_of(part)}{verdict}"
    yield from (f"Warning: {concern}" for concern in result.concerns)


def wrapped(figure: Any, lines: Sequence[str]) -> str:
    """The lines of a title, folded to the figure's width."""
    width = int(_LETTERS_AN_INCH * figure.get_figwidth())
    # A file's name may hold bytes that are no text.
    text = "\n".join(textwrap.fill(line, width) for line in lines)
    return text.encode(errors="replace").decode()


def add_title(figure: Any, lines: Sequence[str]) -> Any:
    """The figure grows to make room."""
    text = wrapped(figure, lines)
    figure.set_figheight(figure.get_figheight() + _INCHES_A_LINE * (text.count("\n") + 1))
    return figure.suptitle(text, fontsize=9.5, parse_math=False)


@contextmanager
def any_script() -> Iterator[None]:
    """While a figure is drawn. Letters that the font lacks become boxes, which is no reason for a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
