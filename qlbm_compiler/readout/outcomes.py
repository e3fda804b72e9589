"""What a program gave: counts from any executor, or exact probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.base.limits import MAX_SHOTS
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.manifest import KeyLayout

Counts = Mapping[str, int]


class NoSamplesError(QlbmError):
    """No shot was a sample."""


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


def parse_counts(layout: KeyLayout, counts: Counts) -> Outcomes:
    width, keys, weights, shots = sum(layout.widths), [], [], 0
    for key, count in counts.items():
        groups = tuple(map(len, key.split())) if isinstance(key, str) else ()
        bits = "".join(key.split()) if groups else ""
        if groups not in (layout.widths, (width,)) or bits.strip("01"):
            raise InputError(
                f"the outcome {str(key)[:80]!r} does not fit this program, whose outcomes are zeros and ones in groups "
                f"of {' '.join(map(str, layout.widths))}; use the manifest that was written with the program that ran"
            )
        is_whole = isinstance(count, Real) and count % 1 == 0
        if isinstance(count, bool) or not is_whole or count < 0:
            raise InputError(f"the count of {key!r} is {count!r}; counts must be whole numbers, 0 or more, unquoted")
        if count > MAX_SHOTS:
            raise InputError(f"the count of {key!r} is past the limit of 10^18")
        shots += int(count)
        keys.append(bits)
        weights.append(float(count))
    if not shots:
        raise InputError("the counts hold no shots")
    table = (np.frombuffer("".join(keys).encode(), dtype=np.uint8) - ord("0")).reshape(len(keys), width)
    is_herald = np.ones(width, dtype=bool)
    is_herald[[column for columns in layout.columns.values() for column in columns]] = False
    passes = ~table[:, is_herald].any(axis=1)
    table, kept = table[passes], np.array(weights)[passes]
    registers = {name: table[:, list(cols)] @ (1 << np.arange(len(cols))) for name, cols in layout.columns.items()}
    return Outcomes(registers, kept, float(kept.sum() / shots), shots)
