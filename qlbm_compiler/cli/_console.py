"""Tables, warnings and progress bars."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence

from qlbm_compiler.base.progress import ON_AER, SYNTHESISING, T

Facts = list[tuple[str, object]]
CAVEATS = {"exact": "", "estimate": " (estimated)", "lower bound": " (a lower bound: decay may leave less flow)"}
_PATIENCE, _LOG_INTERVAL = 3.0, 10.0


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"qlbmc: warning: {message}", file=sys.stderr)


def some_of(paths: Sequence[object]) -> str:
    """A list of files that stays short."""
    if len(paths) <= 3:
        return ", ".join(map(str, paths))
    return f"{paths[0]}, {paths[1]} and {len(paths) - 2:,} more"


def cell(value: object) -> str:
    if isinstance(value, int) and value < 10**15:
        return f"{value:,}"
    if isinstance(value, int | float):
        return f"{value:.4g}"
    return "-" if value is None else str(value)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Columns of numbers are aligned right, and others left."""
    texts = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    numeric = [all(not isinstance(value, str) for value in column[1:]) for column in zip(*rows, strict=True)]
    for row in texts:
        cells = zip(row, widths, numeric, strict=True)
        print("  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip())


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    print_table([(name, cell(value)) for name, value in facts if value is not None])


def progress(items: Sequence[T], label: str) -> Iterator[T]:
    """A bar on standard error, once the work has taken long enough to need one. A log gets a line now and then."""
    due = time.monotonic() + (-1 if label in (SYNTHESISING, ON_AER) else _PATIENCE)
    for done, item in enumerate(items):
        if time.monotonic() > due:
            if sys.stderr.isatty():
                from tqdm import tqdm

                yield from tqdm(items[done:], label, len(items), leave=False, initial=done)
                return
            print(f"{label}: {done:,} of {len(items):,}", file=sys.stderr, flush=True)
            due = time.monotonic() + _LOG_INTERVAL
        yield item
