"""How much memory and time a simulation will take, known before it starts."""

import math
from collections.abc import Sequence

from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.ir.algorithm import Prepare
from qlbm_compiler.ir.cost import gates, total
from qlbm_compiler.ir.frames import ChangeFrame
from qlbm_compiler.ir.operation import Measure
from qlbm_compiler.ir.program import Block, Encoding, Program
from qlbm_compiler.ir.readout import signal_of
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.padding import padded_size

A_FEW_SECONDS = 4.0
_COPIES = 5
"""Arrays of the state's size that are alive while it is rearranged."""
_GATE_SPREAD = 8
"""How much the ancillas and half-finished operations of a lowered program widen the state."""
_LOW_RANK_COPIES = 3
"""The state, the next one, and the walls' permutation or the transforms."""


def state_size(algorithm: Program) -> int:
    """About how many amplitudes the program holds between steps."""
    sites, codes = math.prod(padded_size(algorithm.encoding.size)), _codes(algorithm.encoding)
    if prepare := algorithm.find(PrepareMoments):
        field = prepare.deviation
        rows = len(field.modes) + 1 if prepare.fourier and isinstance(field, ModalField) else math.prod(field.size)
        return int((rows * codes << len(prepare.factors[0].sector)) ** len(prepare.factors))
    return (sites * codes) ** 2 * (4 if algorithm.find(Prepare) else 1)


def low_rank_size(algorithm: Program) -> int | None:
    """The amplitudes of f and of the factors of g; None unless the program starts in moments."""
    prepare, frame = algorithm.find(PrepareMoments), algorithm.find(ChangeFrame)
    if prepare is None:
        return None
    points = 2 ** sum(map(len, frame.first if frame else prepare.factors[0].position))
    return int(points * prepare.deviation.components * (2 * len(prepare.factors) - 1))


def gate_seconds(amplitudes: int, blocks: Sequence[Block]) -> float:
    """Roughly how long the gates take on a laptop. It comes from counts, so it is the same on every machine."""
    distinct = sum(gates(op) for block in blocks for op in block.operations)
    bits = {op.bit for block in blocks for op in block.operations if isinstance(op, Measure) and op.bit}
    outcomes = 2 ** sum(bit.register.partition("_")[0] in ("site", "channel") for bit in bits)
    return float((5e-9 * amplitudes + 5e-6) * total(blocks, gates) + 1e-4 * distinct + 1e-6 * outcomes)


def _codes(encoding: Encoding) -> int:
    return int(2 ** max(encoding.channel_codes).bit_length())


def require_exact_memory(algorithm: Program, as_gates: bool) -> None:
    """Refuse a simulation on a sparse state, of this program or of its gates, that would not fit."""
    amplitudes = state_size(algorithm)
    state = amplitudes * (16 * _GATE_SPREAD if as_gates else _bytes(algorithm))
    has_low_rank = as_gates and algorithm.find(PrepareMoments) and amplitudes > _listed(algorithm)
    _require(algorithm, amplitudes, _COPIES * state, "--engine ir" if has_low_rank else "a smaller lattice")


def require_low_rank_memory(algorithm: Program, programs: int) -> None:
    amplitudes = low_rank_size(algorithm) or 0
    _require(algorithm, amplitudes, programs * _LOW_RANK_COPIES * amplitudes * _bytes(algorithm), "a smaller lattice")


def _bytes(algorithm: Program) -> int:
    prepare = algorithm.find(PrepareMoments)
    return 16 if prepare and prepare.fourier else 8


def _listed(algorithm: Program) -> int:
    signal = signal_of(algorithm)
    return math.prod(padded_size(signal.grid if signal else algorithm.encoding.size)) * _codes(algorithm.encoding)


def _require(algorithm: Program, amplitudes: int, state: int, remedy: str) -> None:
    # At the end every population is listed, with its key, its coordinates and its probability.
    readout = 100 * (amplitudes // 8 if algorithm.find(Prepare) else _listed(algorithm))
    sites = _listed(algorithm) // _codes(algorithm.encoding)
    require_memory(
        state + readout,
        f"simulating {amplitudes:,} amplitudes and reading out {sites:,} sites",
        f"use {remedy}, or `qlbmc stats`, which simulates nothing",
    )


def require_state_vector(qubits: int, simulator: str, copies: int) -> None:
    require_memory(
        copies * 16 * 2.0 ** min(qubits, 1000),
        f"a state vector of {qubits} qubits on {simulator}",
        "use a smaller case, or --engine gates, which keeps only the amplitudes that are not zero",
    )
