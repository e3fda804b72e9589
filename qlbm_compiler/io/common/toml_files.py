"""TOML as people type and paste it."""

import re
import tomllib
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text

MAX_TOML_BYTES = 10**6
_PASTED_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
"""A no-break space, as from a web page, outside quotes."""


def read_toml_text(path: PathLike, what: str) -> str:
    return _PASTED_SPACE.sub(lambda found: found[1] or " ", read_text(path, what, MAX_TOML_BYTES))


def parse_toml(text: str, path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
