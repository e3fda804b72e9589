"""How a synthesis routine refuses what it cannot build exactly."""

from qlbm_compiler.base.errors import QlbmError


class SynthesisError(QlbmError):
    """A routine was given what it is not written for. The pass that made its input is to blame."""


def require(condition: object, precondition: str) -> None:
    if not condition:
        raise SynthesisError(f"the circuit would be wrong, so it is not built: {precondition}")
