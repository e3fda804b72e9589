"""From outcomes to fields, using nothing but the manifest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from qlbm_compiler.base.errors import InputError, QlbmError, warn_of_shots
from qlbm_compiler.base.limits import MAX_SHOTS, require_array, require_memory
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.readout.manifest import KeyLayout, Manifest
from qlbm_compiler.readout.observables import obstacle_drags
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import G_IS_SHORT


class NoSamplesError(QlbmError):
    """No shot was a sample of f."""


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

    def sampled(self, shots: int, seed: int | None) -> "Outcomes":
        """Draw shots from exact probabilities. The time does not depend on their number."""
        generator = np.random.default_rng(seed)
        accepted = int(generator.binomial(shots, min(self.passed, 1.0)))
        counts = generator.multinomial(accepted, self.weights / self.weights.sum())
        return replace(self, weights=counts.astype(float), passed=accepted / shots, shots=shots)


def decode(manifest: Manifest, counts: Mapping[str, int], engine: str = "counts") -> Result:
    """Fields from the counts of any executor. `engine` records where the counts came from."""
    return fields(manifest.encoding, manifest.steps, parse_counts(manifest.keys, counts), engine)


def parse_counts(layout: KeyLayout, counts: Mapping[str, int]) -> Outcomes:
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


def fields(encoding: Encoding, steps: int, outcomes: Outcomes, engine: str) -> Result:
    """Each population is the root of its frequency, and the conserved mass fixes the scale.

    The mass, unlike the program's normalisation, is still right when noise rejects extra shots.
    """
    lattice, size, weights = encoding.lattice, encoding.size, outcomes.weights
    shape = (*size, len(lattice.channels))
    require_array(math.prod(shape), "the decoded field")
    solid = encoding.walls.solid() if encoding.walls else None
    channel_of = np.full(64, -1)
    channel_of[list(encoding.channel_codes)] = range(len(lattice.channels))

    def read(name: str) -> Array:
        return outcomes.registers.get(name, np.zeros(len(weights), dtype=int))

    site, offset = ([read(f"{name}_{axis}") for axis in AXES[: len(size)]] for name in ("site", "site2"))
    channel, channel2 = channel_of[read("channel")], channel_of[read("channel2")]
    is_g = (read("is_g") == 1) & (channel >= 0) & (channel2 >= 0)
    is_f = (read("is_g") == 0) & (channel >= 0) & (read("channel2") == 0) & ~np.any(offset, axis=0)
    if solid is not None:
        is_f &= ~solid[tuple(site)]
    hits = _histogram([*site, channel], is_f, weights, shape)
    if not hits.any():
        raise NoSamplesError(
            f"none of the {outcomes.shots:,} shots was a sample of f, so there is no field to decode; "
            "take more shots or fewer steps"
            if outcomes.shots
            else "the program never samples f"
        )
    scale = encoding.mass / (np.sqrt(hits) * encoding.divisors).sum()
    fluid = np.ones((*size, 1)) if solid is None else np.where(solid, np.nan, 1.0)[..., None]

    g = None
    if encoding.holds_g and "is_g" in outcomes.registers:
        require_memory(24 * math.prod(shape) ** 2, "decoding g", "use a smaller lattice")
        site2 = [(x + r) % sites for x, r, sites in zip(site, offset, size, strict=True)]
        g_shape = (*size, *size, shape[-1], shape[-1])
        g = scale * np.sqrt(_histogram([*site, *site2, channel, channel2], is_g, weights, g_shape))
    result = Result(
        lattice,
        steps,
        f=scale * encoding.divisors * np.sqrt(hits) * fluid,
        acceptance=float(outcomes.passed * hits.sum() / weights.sum()),
        engine=engine,
        shots=outcomes.shots,
        dropped=round(weights[~(is_f | is_g)].sum()) if outcomes.shots else 0,
        # The root of a Poisson count has variance 1/4, unless its mean is small.
        f_stderr=scale * encoding.divisors / 2 * fluid if outcomes.shots else None,
        solid=solid,
        g=g,
    )
    if steps and encoding.walls and encoding.walls.obstacles:
        drags, drags_stderr = obstacle_drags(result, encoding.walls)
        result = replace(result, drags=drags, drags_stderr=drags_stderr)
    if result.shortage:
        warn_of_shots(result.shortage)
    if result.too_few_shots_for_g:
        warn_of_shots(G_IS_SHORT)
    return result


def _histogram(coordinates: list[Array], chosen: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    cells = np.ravel_multi_index([coordinate[chosen] for coordinate in coordinates], shape)
    return np.bincount(cells, weights[chosen], minlength=math.prod(shape)).reshape(shape)
