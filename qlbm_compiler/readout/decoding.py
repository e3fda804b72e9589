"""From outcomes to fields, using nothing but the manifest."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, overload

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
from qlbm_compiler.readout.signed import SignedRun, read_signals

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
    tallies, doubts = [], set()
    for program, given in zip(programs, sets, strict=True):
        try:
            counts, in_doubt = keyed(given.counts, program.keys)
            tallies.append(_tally(program, counts))
            if bit_order and bit_order not in possible_orders(own, in_doubt):
                raise InputError(f"these counts name their bits, and cannot be in the order {bit_order}")
            if bit_order and not ORDERS[bit_order].fits(tallies[-1], program.keys):
                raise InputError(f"the spaces in the keys do not fit the bit order {bit_order}")
        except InputError as error:
            raise InputError(f"{given.label}{error}") from None
        doubts.add(in_doubt)
    if bit_order is None:
        require_own_order(manifest.programs, _summed_by_program(sets, tallies), doubts)
    order = ORDERS[bit_order or own]
    return [order.applied(tally, one.keys) for one, tally in zip(programs, tallies, strict=True)]


def _tally(program: Manifest, counts: Any) -> Tally:
    groupings = [tuple(map(len, order.columns(program.keys))) for order in ORDERS.values()]
    return tally_of(program.keys, counts, groupings)


def _summed_by_program(sets: Sequence[LabelledSet], tallies: Sequence[Tally]) -> list[Tally]:
    by_program = defaultdict(list)
    for one, tally in zip(sets, tallies, strict=True):
        by_program[one.program].append(tally)
    return [_summed(by_program[index]) for index in sorted(by_program)]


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
    if not program.is_calibration and 2 * wrong - total > 2 * math.sqrt(total):
        raise InputError(
            f"{label}their bit `{SIGN}` shows that they are from a program of the other sign; {wanted_order(manifest)}"
        )


def _run(program: Manifest, outcomes: Outcomes) -> SignedRun:
    assert program.signal
    return SignedRun(program.encoding, program.signal, outcomes)


def fields(encoding: Encoding, steps: int, outcomes: Outcomes, engine: str) -> Result:
    """Each population is the root of its frequency, and the known mass fixes the scale.

    The mass, unlike the program's normalisation, is still right when noise rejects extra shots. With an outlet it is
    not known, so the encoding must then hold the scale of the whole program.
    """
    shape = (*encoding.size, len(encoding.lattice.channels))
    require_array(math.prod(shape), "the decoded field")
    solid = encoding.walls.solid() if encoding.walls else None
    read, weights = _Readings.of(encoding, outcomes, solid), outcomes.weights
    hits = _histogram([*read.site, read.channel], read.is_f, weights, shape)
    if not hits.any():
        raise _no_sample_of_f(outcomes.shots)
    scale = _scale(encoding, steps, outcomes, hits)
    fluid = np.ones((*encoding.size, 1)) if solid is None else np.where(solid, np.nan, 1.0)[..., None]
    has_g = encoding.holds_g and "is_g" in outcomes.registers
    result = Result(
        encoding.lattice,
        steps,
        f=scale * encoding.divisors * np.sqrt(hits) * fluid,
        acceptance=float(outcomes.passed * hits.sum() / weights.sum()),
        engine=engine,
        shots=outcomes.shots,
        dropped=round(weights[~(read.is_f | read.is_g | read.is_padding)].sum()) if outcomes.shots else 0,
        # The root of a Poisson count has variance 1/4, unless its mean is small.
        f_stderr=scale * encoding.divisors / 2 * fluid if outcomes.shots else None,
        solid=solid,
        g=scale * np.sqrt(_hits_of_g(read, weights, shape)) if has_g else None,
        half_force=None if encoding.force is None else np.asarray(half_force(encoding.force, encoding.density)),
        is_open=encoding.is_open,
        units=encoding.units,
    )
    if steps and encoding.walls and encoding.walls.obstacles:
        drags, drags_stderr = obstacle_drags(result, encoding.walls, encoding.density)
        result = replace(result, drags=drags, drags_stderr=drags_stderr)
    _issue_warnings(result)
    return result


class _Readings(NamedTuple):
    """What each outcome read, and what it is a sample of. A channel is -1 for a code that is not used."""

    site: list[Array]
    offset: list[Array]
    """Of the second site from the first, along each axis."""
    channel: Array
    channel2: Array
    is_f: Array
    is_g: Array
    is_padding: Array

    @staticmethod
    def of(encoding: Encoding, outcomes: Outcomes, solid: Array | None) -> "_Readings":
        read, axes = outcomes.read, AXES[: len(encoding.size)]
        site = [read(f"site_{axis}") for axis in axes]
        offset = [read(f"site2_{axis}") for axis in axes]
        channel, channel2 = encoding.channel_of(read("channel")), encoding.channel_of(read("channel2"))
        is_g = (read("is_g") == 1) & (channel >= 0) & (channel2 >= 0)
        is_f = (read("is_g") == 0) & (channel >= 0) & (read("channel2") == 0) & ~np.any(offset, axis=0)
        is_padding = (np.column_stack(site) >= encoding.size).any(axis=1) & (channel >= 0)
        is_f &= ~is_padding
        if solid is not None:
            is_f[is_f] = ~solid[tuple(x[is_f] for x in site)]
        return _Readings(site, offset, channel, channel2, is_f, is_g, is_padding)


def _no_sample_of_f(shots: int | None) -> NoSamplesError:
    if not shots:
        return NoSamplesError("the program never samples f")
    return NoSamplesError(
        f"none of the {shots:,} shots was a sample of f, so there is no field to decode; take more shots or fewer steps"
    )


def _hits_of_g(read: _Readings, weights: Array, shape_of_f: tuple[int, ...]) -> Array:
    """Indexed [*x1, *x2, i, j]."""
    require_memory(24 * math.prod(shape_of_f) ** 2, "decoding g", "use a smaller lattice")
    *size, channels = shape_of_f
    site2 = [(x + offset) % sites for x, offset, sites in zip(read.site, read.offset, size, strict=True)]
    coordinates = [*read.site, *site2, read.channel, read.channel2]
    return _histogram(coordinates, read.is_g, weights, (*size, *size, channels, channels))


def _issue_warnings(result: Result) -> None:
    if result.shortage:
        warn_of_shots(result.shortage)
    if result.too_few_shots_for_g:
        warn_of_shots(G_IS_SHORT)
    for concern in result.concerns:
        warn_caller(concern)


def _scale(encoding: Encoding, steps: int, outcomes: Outcomes, hits: Array) -> float:
    """The population that a weight of 1 stands for."""
    mass = encoding.mass_after(steps)
    if mass is None:
        return _scale_by_share(encoding, outcomes)
    if mass <= 0:
        raise InputError(f"by step {steps:,} the moving walls have drained all of the fluid; balance their velocities")
    return float(mass / (np.sqrt(hits) * encoding.divisors).sum())


def _scale_by_share(encoding: Encoding, outcomes: Outcomes) -> float:
    """The same without a known mass, from the share of shots that passed."""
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
