"""The vector fields that files give, and what they are called there."""

from typing import NamedTuple

from qlbm_compiler.physics.lattice import AXES, Size


class Vector(NamedTuple):
    name: str
    letter: str
    role: str
    """What messages call its file."""

    def components(self, size: Size) -> list[str]:
        return [self.letter + axis for axis in AXES[: len(size)]]


VELOCITY = Vector("velocity", "u", "initial field")
FORCE = Vector("force", "g", "force field")
