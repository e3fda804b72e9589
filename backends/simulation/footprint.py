"""How much memory a simulation will take, known before it starts."""

import math

from qlbm_compiler.ir.algorithm import Prepare
from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.limits import require_memory
from qlbm_compiler.physics.field import ModalField

_COPIES = 5
"""Arrays of the state's size that are alive while it is rearranged."""
_GATE_SPREAD = 8
"""How much the ancillas and half-finished operations of a lowered program widen the state."""


def require_exact_memory(algorithm: Program, as_gates: bool) -> None:
    """Refuse an exact simulation, of this program or of its gates, that would not fit."""
    encoding = algorithm.encoding
    sites, codes = math.prod(encoding.size), 2 ** max(encoding.channel_codes).bit_length()
    amplitudes, is_complex = sites**2 * codes**2, as_gates
    if algorithm.find(Prepare):
        amplitudes *= 4
    elif prepare := algorithm.find(PrepareMoments):
        field, is_complex = prepare.deviation, as_gates or prepare.fourier
        rows = len(field.modes) + 1 if prepare.fourier and isinstance(field, ModalField) else sites
        amplitudes = (rows * codes) ** len(prepare.factors)
    state = amplitudes * (16 if is_complex else 8) * (_GATE_SPREAD if as_gates else 1)
    # At the end every population is listed, with its key, its coordinates and its probability.
    readout = 100 * (amplitudes // 8 if algorithm.find(Prepare) else sites * codes)
    require_memory(
        _COPIES * state + readout,
        f"simulating {amplitudes:,} amplitudes and reading out {sites:,} sites",
        "use a smaller lattice, or `qlbmc stats`, which simulates nothing",
    )


def require_state_vector(qubits: int, simulator: str, copies: int) -> None:
    require_memory(
        copies * 16 * 2.0 ** min(qubits, 1000),
        f"a state vector of {qubits} qubits on {simulator}",
        "use a smaller case, or --engine gates, which keeps only the amplitudes that are not zero",
    )
