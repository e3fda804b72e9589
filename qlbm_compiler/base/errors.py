"""Errors that are shown to the user as one plain message."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Number
from types import UnionType


class QlbmError(Exception):
    """A failure with a known cause. The command line exits with status 1."""


class InputError(QlbmError, ValueError):
    """Input that the user can correct. The command line exits with status 2."""


class TooLargeError(InputError):
    """A request past a limit of this tool, this machine or the target."""


class AccuracyWarning(UserWarning):
    """A reason not to trust a result. The commands print each as a line of its own."""


class TooFewShotsWarning(AccuracyWarning):
    """A result, or a figure from it, rests on too few shots to be a measurement."""


def warn_caller(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that names the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __name__.partition(".")[0]:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_shots(message: str) -> None:
    warn_caller(message, TooFewShotsWarning)


def unknown(what: str, given: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {names[nearest[0]]!r}? " if nearest else ""
    return InputError(f"unknown {what} {given!r:.200}: {hint}Choose from {', '.join(names.values())}")


def naming_file(error: InputError, path: object, ending: str = "") -> InputError:
    """The same error, with the path in front unless the message already has it."""
    prefix = "" if f" {path}" in str(error) else f"{path}: "
    return type(error)(f"{prefix}{error}{ending}")


def require_choice(what: str, given: object, valid: Collection[str]) -> None:
    if not (isinstance(given, str) and given in valid):
        raise unknown(what, given, valid)


def require_kind(value: object, kind: type | UnionType, name: str, advice: str) -> None:
    """Refuse a wrong kind of argument, before it fails somewhere that would not name it."""
    if not isinstance(value, kind):
        shown = f"{value!r:.60}" if isinstance(value, str | Number | None) else f"of type {type(value).__name__}"
        raise InputError(f"{name} is {shown}; {advice}")


def missing_extra(task: str, extra: str) -> QlbmError:
    return QlbmError(
        f"{task} needs the {extra} extra (qlbm-compiler[{extra}]); "
        f'in your clone of the project, run: pip install ".[{extra}]"'
    )
