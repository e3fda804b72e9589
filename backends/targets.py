"""Targets by name."""

from qlbm_compiler.errors import unknown
from qlbm_compiler.target import GENERIC, Target


def find_target(name: str) -> Target:
    if name.lower() == GENERIC.name:
        return GENERIC
    raise unknown("target", name, [GENERIC.name])
