"""Check the gates of one step against the scheme."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qlbm_compiler.backends.simulation.fusion import Fused, as_matrix, fused
from qlbm_compiler.backends.simulation.scattered import Scattered
from qlbm_compiler.backends.simulation.state import Wire
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.gates import Gate
from qlbm_compiler.ir.operation import Operation
from qlbm_compiler.ir.program import Block
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.verify.probes import Probes
from qlbm_compiler.verify.scheme import Terms
from qlbm_compiler.verify.trial import FusedCircuit, Score, loaded, trials
from qlbm_compiler.verify.wiring import Wiring

_MOST_SPREAD = 2**12
"""A step that multiplies the number of amplitudes by more than this is wrong. A right one stays below about 100."""


def check_step(
    step: Block, ends: tuple[Wiring, Wiring], probes: Probes, score: Score, limit: int, progress: Progress
) -> None:
    """Every amplitude that comes out must be right, so an ancilla that is left dirty is a fault too."""
    before, after = ends
    scheme = probes.scheme
    circuit = FusedCircuit(_ending_in([*before.entering(), *step.operations, *after.leaving()], after.to_velocities()))
    blank = Scattered([*before.wires, *after.wires, *circuit.wires], limit)
    origin = np.zeros((1, len(scheme.case.size)), dtype=np.int64)

    def attempt(first: Array, second: Array, herald: Wire | None, is_first: bool) -> None:
        state, got = loaded(probes.on(first, second), before, blank, probes, herald)
        may_spread = limit < _MOST_SPREAD * len(got) or after.entry_layout.heralds
        try:
            (circuit.run_choosing_bases if is_first else circuit.run)(got)
        except TooLargeError:
            # Try the pairs one by one. If a single pair overflows, the step is wrong, unless the limit is too low to
            # tell, or waiting heralds or routing may have enlarged the state.
            if len(first) > 1:
                for pair in range(len(first)):
                    if not score.has_failed:
                        attempt(first[pair : pair + 1], second[pair : pair + 1], herald, is_first and not pair)
                return
            if may_spread or before.is_routed:
                raise
            score.error = math.inf
        else:
            terms = scheme.stepped(state, origin)
            score.compare(got, blank.holding(after.in_velocities(terms), terms.amplitudes), typical=1)

    for index, trial in enumerate(progress(trials(probes.for_steps(), before), "Checking a step")):
        attempt(*trial, is_first=not index)
        if score.has_failed:
            return
    if scheme.is_paired and not scheme.fourier:
        for site in probes.diagonal:
            _check_diagonal(site[None], circuit, blank, ends, probes, score)


def _ending_in(operations: Sequence[Operation], changes: Iterable[Fused]) -> list[Operation | Fused]:
    """The operations and then the changes of basis, each joined to the last gates on its wires.

    Those gates go to moments, and the change comes back. Apart, they would spread each amplitude over all moments.
    """
    kept = list(operations)
    endings: list[Operation | Fused] = []
    for change in changes:
        wires = set(change.wires)
        joined = [change]
        for index, op in reversed(list(enumerate(kept))):
            if wires.isdisjoint(op.qubits):
                continue
            if not (isinstance(op, Gate) and (as_fused := as_matrix(op)) and wires.issuperset(as_fused.wires)):
                break
            joined.append(as_fused)
            del kept[index]
        endings += fused(reversed(joined))
    return [*kept, *endings]


def _check_diagonal(
    site: Array, circuit: FusedCircuit, blank: Scattered, ends: tuple[Wiring, Wiring], probes: Probes, score: Score
) -> None:
    """From x1 = x2 the quadratic term spreads over every site, so only a random projection of it is compared."""
    before, after = ends
    scheme = probes.scheme
    state, ket = loaded(probes.on(site, site), before, blank, probes)
    near = scheme.stepped(state, site[:0])
    far = probes.elsewhere(np.repeat(site, 8, axis=0))
    pairs = scheme.stepped(state, far)
    # The rest state reaches the sites near the diagonal too.
    terms = scheme.stepped(state, np.unique(np.vstack([near.second, far]), axis=0))
    wanted = blank.holding(after.in_velocities(terms), terms.amplitudes)

    sites, firsts = np.unique(np.hstack([pairs.first, pairs.second]), axis=0, return_index=True)
    pair, channel, channel2 = np.indices((len(sites), *state.values.shape[1:])).reshape(3, -1)
    first, second = np.split(sites[pair], 2, axis=1)
    # The few far sites stand for all, so they are weighted up: a small error at every site adds up to a large one.
    weights = probes.phases(len(pair)) * np.where(firsts < len(near.first), 1, scheme.root_sites)[pair]
    bra = blank.holding(after.in_velocities(Terms(first, second, channel, channel2, weights)), weights)
    expected = bra.overlap(wanted) * (score.factor or 0)
    score.note(abs(circuit.overlap(bra, ket) - expected) / np.sqrt(len(pair)))
