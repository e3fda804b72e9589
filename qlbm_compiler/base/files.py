"""Reading text however it was saved, and writing files all or nothing."""

import codecs
import os
import re
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from qlbm_compiler.base.errors import InputError, QlbmError, TooLargeError
from qlbm_compiler.base.limits import readable_bytes

PathLike = str | os.PathLike[str]

_HEAD = 8192
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, what: str, limit: int) -> bytes:
    """The contents of a user's file, refused when it is missing or longer than `limit` bytes."""
    with _opened(path, what, limit) as (stream, size):
        # A pipe reports no size, so the read is bounded too.
        data = stream.read(size or limit + 1)
    _require_within(len(data), path, what, limit)
    return data


def require_file(path: Path, what: str, limit: int) -> bytes:
    """Check a file that a library will open, as `read_bytes` would. Return its first bytes, unless it is a pipe."""
    with suppress(OSError):
        if path.is_fifo():
            return b""
    with _opened(path, what, limit) as (stream, _):
        return stream.read(64)


def as_path(path: object, what: str) -> Path:
    """Refuse what cannot name a file."""
    if isinstance(path, str | bytes | os.PathLike):
        name = os.fsdecode(path)
        with suppress(UnicodeError):
            if b"\0" not in os.fsencode(name):
                return Path(name)
    raise InputError(f"the {what} is {path!r:.60}; give the path of a file")


@contextmanager
def _opened(path: PathLike, what: str, limit: int) -> Iterator[tuple[IO[bytes], int]]:
    try:
        with as_path(path, what).open("rb") as stream:
            _require_within(size := os.fstat(stream.fileno()).st_size, path, what, limit)
            yield stream, size
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None


def _require_within(size: int, path: PathLike, what: str, limit: int) -> None:
    if size > limit:
        raise TooLargeError(f"the {what} {path} is larger than the limit of {readable_bytes(limit)}")


def read_text(path: PathLike, what: str, limit: int) -> str:
    """The text of a user's file, with plain newlines and no byte-order mark."""
    if (text := decoded(read_bytes(path, what, limit))) is None:
        raise InputError(f"the {what} {path} is not text, or is cut short; save it as UTF-8")
    return text


def decoded(data: bytes) -> str | None:
    """None if it is not text."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a legacy code page can differ only in comments and titles.
        text = data.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    return None if "\0" in text else text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def check_writable(*paths: PathLike) -> None:
    """Refuse impossible output paths, so that a command can fail before it does long work."""
    for path in (as_path(path, "output") for path in paths):
        if path.is_dir():
            raise InputError(f"the output {path} is a folder; give a file name")
        if not path.parent.is_dir():
            raise InputError(f"the output folder {path.parent} does not exist; create it first")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"the output folder {path.parent} is not writable; choose another")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError(f"two of the outputs {', '.join(map(str, paths))} are the same file; rename one")


def protect_inputs(outputs: Iterable[PathLike], *inputs: PathLike) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    sources = [source for source in map(Path, inputs) if source.exists()]
    for output in map(Path, outputs):
        if output.exists() and any(output.samefile(source) for source in sources):
            raise InputError(f"the output {output} is also an input; choose another name")


def protect_others(outputs: Iterable[Path], is_ours: Callable[[Path], bool], advice: str) -> None:
    """For outputs whose names the user did not give. Each may replace only what this program wrote."""
    for output in outputs:
        if output.is_file() and output.stat().st_size and not is_ours(output):
            raise InputError(f"{output} would be replaced, and qlbm-compiler did not write it; {advice}")


def begins_with_mark(path: Path, mark: bytes) -> bool:
    """Whether these bytes are near the start of a file, in UTF-8 or in a wider encoding."""
    with path.open("rb") as stream:
        return mark in stream.read(_HEAD).replace(b"\0", b"")


def leftovers(folder: Path, pattern: str, written: Collection[Path]) -> list[Path]:
    """Files whose names match those of a set of outputs, and that were not written with them."""
    names = {path.name for path in written}
    return sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name) and path.name not in names)


@contextmanager
def replacing(*paths: PathLike) -> Iterator[list[Path]]:
    """Give a draft path for each output, with the same ending; put them in place once all are written."""
    check_writable(*paths)
    outputs = [Path(path).resolve() for path in paths]
    drafts = [path.with_name(f".{secrets.token_hex(6)}.draft{path.suffix}") for path in outputs]
    try:
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as stream:
                os.fsync(stream.fileno())
        for draft, output in zip(drafts, outputs, strict=True):
            draft.replace(output)
    except OSError as error:
        raise QlbmError(f"cannot write {paths[0]}: {error.strerror or error}") from None
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
