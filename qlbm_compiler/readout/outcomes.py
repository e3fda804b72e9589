"""What a program gave: counts from any executor, or exact probabilities."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.ir.operation import HERALD
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.manifest import KeyLayout
from qlbm_compiler.readout.outcome_keys import whole_count

Counts = Mapping[str, int]


class NoSamplesError(QlbmError):
    """No shot passed the heralds and read a population of the fluid."""


@dataclass(frozen=True)
class Outcomes:
    """The outcomes that passed every herald."""

    registers: Mapping[str, Array]
    """The value of each result register in each outcome."""
    weights: Array
    """Counts, or probabilities given that the heralds passed."""
    passed: float
    """The share of all shots that passed the heralds."""
    shots: int | None = None

    def read(self, name: str) -> Array:
        """A register that the program does not have reads 0."""
        return self.registers.get(name, np.zeros(len(self.weights), dtype=int))

    def sampled(self, shots: int, seed: int | None) -> "Outcomes":
        """Draw shots from exact probabilities. The time does not depend on their number."""
        generator = np.random.default_rng(seed)
        accepted = int(generator.binomial(shots, min(self.passed, 1.0)))
        counts = generator.multinomial(accepted, self.weights / self.weights.sum())
        return replace(self, weights=counts.astype(float), passed=accepted / shots, shots=shots)


class Tally(NamedTuple):
    """Counts with keys of the right length, in any order of bits."""

    bits: Array
    """Indexed [outcome, column]."""
    weights: Array
    shots: int
    groups: frozenset[tuple[int, ...]]
    """The lengths of the groups into which spaces cut a key, for each such grouping that occurs."""

    def outcomes(self, layout: KeyLayout) -> Outcomes:
        passes = ~self.bits[:, list(layout.named()[HERALD])].any(axis=1)
        table = self.bits[passes]
        kept = self.weights[passes]
        registers = {name: table[:, list(cols)] @ (1 << np.arange(len(cols))) for name, cols in layout.columns.items()}
        return Outcomes(registers, kept, float(kept.sum() / self.shots), self.shots)


def tally_of(layout: KeyLayout, counts: Counts, groupings: Collection[tuple[int, ...]] = ()) -> Tally:
    """Spaces may cut the keys as in the manifest, or as in any of the `groupings`."""
    width = sum(layout.widths)
    keys = []
    weights = []
    shots = 0
    found = set()
    allowed = {layout.widths, (width,), *groupings}
    for key, count in counts.items():
        groups = tuple(map(len, key.split())) if isinstance(key, str) else ()
        bits = "".join(key.split()) if groups else ""
        if groups not in allowed or bits.strip("01"):
            raise InputError(
                f"the outcome {str(key)[:80]!r} does not fit this program, whose outcomes are zeros and ones in groups "
                f"of {' '.join(map(str, layout.widths))}; use the manifest that was written with the program that ran"
            )
        shots += whole_count(count, repr(key))
        found.add(groups)
        keys.append(bits)
        weights.append(float(count))
    if not shots:
        raise InputError("the counts hold no shots")
    table = (np.frombuffer("".join(keys).encode(), dtype=np.uint8) - ord("0")).reshape(len(keys), width)
    return Tally(table, np.array(weights), shots, frozenset(found))
