"""From outcomes to fields, using nothing but the manifest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from qlbm_compiler.base.errors import InputError, require_choice, warn_caller, warn_of_shots
from qlbm_compiler.base.limits import require_array, require_memory
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.signal import SIGN
from qlbm_compiler.physics.driving import half_force
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.readout.bit_order import ORDERS, own_order, possible_orders, require_own_order
from qlbm_compiler.readout.count_sets import LabelledSet, labelled_sets, wanted_order
from qlbm_compiler.readout.counts import keyed
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.forecast import to_log
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.observables import obstacle_drags
from qlbm_compiler.readout.outcomes import NoSamplesError, Outcomes, Tally, tally_of
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result
from qlbm_compiler.readout.shot_noise import G_IS_SHORT
from qlbm_compiler.readout.signed import Run, read_signals

_BY_CHANCE = 1e-9
_MOST_PASSED = 0.95
"""With an outlet, the last herald loses about half of the shots, unless d is as large as the rest state."""


@overload
def decode(manifest: Manifest, counts: Any, engine: str = ..., *, bit_order: str | None = ...) -> Result: ...
@overload
def decode(manifest: ExperimentManifest, counts: Any, engine: str = ..., *, bit_order: str | None = ...) -> Reading: ...
@overload
def decode(
    manifest: AnyManifest, counts: Any, engine: str = ..., *, bit_order: str | None = ...
) -> Result | Reading: ...
def decode(
    manifest: AnyManifest, counts: Any, engine: str = "counts", *, bit_order: str | None = None
) -> Result | Reading:
    """A result from counts, or from an SDK's result object: a list of them, if the manifest has several programs.

    Twirled programs take one set for each program, or one for each of their files, which are then summed.
    `engine` records where the counts came from. `bit_order` states the order of their keys. Without it, that is
    the manifest's, and counts that show another are refused. docs/other-tools.md has the forms and the orders.
    """
    if not isinstance(manifest, Manifest | ExperimentManifest):
        raise InputError(f"the manifest is {manifest!r:.40}; give compiled.manifest, or load_manifest(path)")
    sets = labelled_sets(manifest, counts)
    tallies = _tallies(manifest, sets, bit_order)
    outcomes = []
    for index, program in enumerate(manifest.programs):
        own = [(one.label, tally) for one, tally in zip(sets, tallies, strict=True) if one.program == index]
        # Two signs that are summed by mistake show neither sign, so each twirl is checked before the sum.
        if isinstance(manifest, ExperimentManifest) and len(own) > 1:
            for label, tally in own:
                _require_own_counts(manifest, index, tally.outcomes(program.keys), label)
        outcomes.append(_summed([tally for _, tally in own]).outcomes(program.keys))
        if isinstance(manifest, ExperimentManifest):
            _require_own_counts(manifest, index, outcomes[-1], own[0][0])
    if isinstance(manifest, Manifest):
        return fields(manifest.encoding, manifest.steps, outcomes[0], engine)
    runs = [_run(program, one) for program, one in zip(manifest.programs, outcomes, strict=True)]
    reading = read_signals(manifest.quantity, manifest.steps, runs, engine)
    reading.warn_if_too_few_shots()
    return reading


def _tallies(manifest: AnyManifest, sets: Sequence[LabelledSet], bit_order: str | None) -> list[Tally]:
    """One for each set, in the manifest's own order of bits."""
    programs = [manifest.programs[one.program] for one in sets]
    own = own_order(programs[0].keys)
    require_choice("bit order", own if bit_order is None else bit_order, ORDERS)
    order = ORDERS[bit_order or own]
    tallies, doubts = [], set()
    for program, given in zip(programs, sets, strict=True):
        try:
            counts, in_doubt = keyed(given.counts, program.keys)
            groupings = [tuple(map(len, one.columns(program.keys))) for one in ORDERS.values()]
            tallies.append(tally_of(program.keys, counts, groupings))
            if bit_order and bit_order not in possible_orders(own, in_doubt):
                raise InputError(f"these counts name their bits, and cannot be in the order {bit_order}")
            if bit_order and not order.fits(tallies[-1], program.keys):
                raise InputError(f"the spaces in the keys do not fit the bit order {bit_order}")
        except InputError as error:
            raise InputError(f"{given.label}{error}") from None
        doubts.add(in_doubt)
    if bit_order is None:
        by_program = [
            _summed([tally for one, tally in zip(sets, tallies, strict=True) if one.program == index])
            for index in range(len(manifest.programs))
        ]
        require_own_order(manifest.programs, by_program, doubts)
    return [order.applied(tally, one.keys) for one, tally in zip(programs, tallies, strict=True)]


def _summed(tallies: Sequence[Tally]) -> Tally:
    """With each outcome listed once."""
    if len(tallies) == 1:
        return tallies[0]
    bits, row = np.unique(np.concatenate([tally.bits for tally in tallies]), axis=0, return_inverse=True)
    weights = np.bincount(row.ravel(), np.concatenate([tally.weights for tally in tallies]))
    groups = frozenset(group for tally in tallies for group in tally.groups)
    return Tally(bits, weights, sum(tally.shots for tally in tallies), groups)


def _require_own_counts(manifest: ExperimentManifest, index: int, outcomes: Outcomes, label: str) -> None:
    program = manifest.programs[index]
    assert program.signal
    if outcomes.passed == 1 and program.signal.most_passed ** (outcomes.shots or 0) < _BY_CHANCE:
        raise InputError(
            f"{label}every shot passes the heralds, and at most {program.signal.most_passed:.0%} can; "
            "include the rejected shots, since their share sets the scale of the result"
        )
    # Noise flips the bit now and then, but not in most shots.
    is_wrong = outcomes.read(SIGN) != (program.signal.reference < 0)
    wrong, total = outcomes.weights[is_wrong].sum(), outcomes.weights.sum()
    if not program.signal.expected and 2 * wrong - total > 2 * math.sqrt(total):
        raise InputError(
            f"{label}their bit `{SIGN}` shows that they are from a program of the other sign; {wanted_order(manifest)}"
        )


def _run(program: Manifest, outcomes: Outcomes) -> Run:
    assert program.signal
    return program.encoding, program.signal, outcomes


def fields(encoding: Encoding, steps: int, outcomes: Outcomes, engine: str) -> Result:
    """Each population is the root of its frequency, and the known mass fixes the scale.

    The mass, unlike the program's normalisation, is still right when noise rejects extra shots. With an outlet it is
    not known, so the encoding must then hold the scale of the whole program.
    """
    lattice, size, weights = encoding.lattice, encoding.size, outcomes.weights
    shape = (*size, len(lattice.channels))
    require_array(math.prod(shape), "the decoded field")
    solid = encoding.walls.solid() if encoding.walls else None
    read = outcomes.read
    site, offset = ([read(f"{name}_{axis}") for axis in AXES[: len(size)]] for name in ("site", "site2"))
    channel, channel2 = encoding.channel_of(read("channel")), encoding.channel_of(read("channel2"))
    is_g = (read("is_g") == 1) & (channel >= 0) & (channel2 >= 0)
    is_f = (read("is_g") == 0) & (channel >= 0) & (read("channel2") == 0) & ~np.any(offset, axis=0)
    is_padding = (np.column_stack(site) >= size).any(axis=1) & (channel >= 0)
    is_f &= ~is_padding
    if solid is not None:
        is_f[is_f] = ~solid[tuple(x[is_f] for x in site)]
    hits = _histogram([*site, channel], is_f, weights, shape)
    if not hits.any():
        raise NoSamplesError(
            f"none of the {outcomes.shots:,} shots was a sample of f, so there is no field to decode; "
            "take more shots or fewer steps"
            if outcomes.shots
            else "the program never samples f"
        )
    mass = encoding.mass_after(steps)
    if mass is not None and mass <= 0:
        raise InputError(f"by step {steps:,} the moving walls have drained all of the fluid; balance their velocities")
    scale = _scale_by_share(encoding, outcomes) if mass is None else mass / (np.sqrt(hits) * encoding.divisors).sum()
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
        dropped=round(weights[~(is_f | is_g | is_padding)].sum()) if outcomes.shots else 0,
        # The root of a Poisson count has variance 1/4, unless its mean is small.
        f_stderr=scale * encoding.divisors / 2 * fluid if outcomes.shots else None,
        solid=solid,
        g=g,
        half_force=None if encoding.force is None else np.asarray(half_force(encoding.force, encoding.density)),
        is_open=encoding.is_open,
        units=encoding.units,
    )
    if steps and encoding.walls and encoding.walls.obstacles:
        drags, drags_stderr = obstacle_drags(result, encoding.walls, encoding.density)
        result = replace(result, drags=drags, drags_stderr=drags_stderr)
    if result.shortage:
        warn_of_shots(result.shortage)
    if result.too_few_shots_for_g:
        warn_of_shots(G_IS_SHORT)
    for concern in result.concerns:
        warn_caller(concern)
    return result


def _scale_by_share(encoding: Encoding, outcomes: Outcomes) -> float:
    """The population that a weight of 1 stands for, from the share of shots that passed."""
    if outcomes.shots and outcomes.passed == 1 and _MOST_PASSED**outcomes.shots < _BY_CHANCE:
        raise InputError(
            "every shot passes the heralds, which this program does not allow; include the rejected shots, "
            "since with an outlet their share sets the scale of the result"
        )
    try:
        return math.exp(encoding.log_scale + (to_log(outcomes.passed) - math.log(outcomes.weights.sum())) / 2)
    except OverflowError:
        raise InputError("these counts pass heralds that their program all but never passes") from None


def _histogram(coordinates: list[Array], chosen: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    cells = np.ravel_multi_index([coordinate[chosen] for coordinate in coordinates], shape)
    return np.bincount(cells, weights[chosen], minlength=math.prod(shape)).reshape(shape)
