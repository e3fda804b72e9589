"""The release number, and the rule for stored formats. The build reads this file, so it imports little."""

from qlbm_compiler.base.errors import InputError

__version__ = "0.1.0"


def require_format(found: object, newest: int, source: str) -> None:
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{source} has no valid format number, so it is damaged or from another program")
    if found > newest:
        raise InputError(f"{source} has format {found}, and this release reads up to {newest}; upgrade qlbm-compiler")
