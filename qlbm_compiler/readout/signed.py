"""From the outcomes of an experiment's programs to its result, using nothing but the manifest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.driving import half_force
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.components import Pair, ProgramRole, components_of, flow_programs
from qlbm_compiler.readout.covariance import PartNoise, stencils_at_a_site, variances
from qlbm_compiler.readout.damping import Damping
from qlbm_compiler.readout.forecast import SMALLEST, from_log, to_log
from qlbm_compiler.readout.outcomes import NoSamplesError, Outcomes
from qlbm_compiler.readout.quantities import Flow, FourierMode, Mean, MeanDensity, Quantity, Sum
from qlbm_compiler.readout.reading import Reading, raw_name
from qlbm_compiler.readout.samples import SampledPart, Samples
from qlbm_compiler.readout.shot_noise import share_stderr
from qlbm_compiler.readout.support import LEAST_FOR_A_SUM, LEAST_FOR_A_VALUE, Support, effective_samples

Entries = dict[str, Array]

_NOISIEST_DENSITY = 0.1
"""Dividing by a density with a larger relative error biases the velocity."""


class SignedRun(NamedTuple):
    """One program of an experiment, and what it gave."""

    encoding: Encoding
    """With the scale of the whole program."""
    signal: Signal
    outcomes: Outcomes


def read_signals(
    quantity: Quantity, steps: int, runs: Sequence[SignedRun], engine: str, shares: Sequence[float] | None = None
) -> Reading:
    """Exact outcomes have no shots, so their acceptance is that of shots divided by `shares`."""
    components = components_of(ProgramRole.of(signal) for _, signal, _ in runs)
    samples = [Samples.of(*run) for run in runs]
    if not any(samples[index].weights.any() for index in flow_programs(components)):
        raise _no_samples(_shots(samples))

    def subtracted(pair: Pair) -> SampledPart:
        encoding, signal, _ = runs[pair.plus]
        return SampledPart(encoding, signal, list(pair.of(samples)))

    parts = [subtracted(component.flow) for component in components]
    raw = _reading(quantity, steps, parts, samples, engine, shares)
    mitigated = []
    dampings: dict[str, Damping] = {}
    distortions: dict[str, float] = {}
    for (orders, _, calibration), part in zip(components, parts, strict=True):
        if calibration:
            dampings[orders], distortions[orders] = subtracted(calibration).calibrate()
            part = part.mitigated(dampings[orders], distortions[orders])
        mitigated.append(part)
    if not dampings:
        return raw
    reading = _reading(quantity, steps, mitigated, samples, engine, shares)
    as_measured = {raw_name(name): values for name, values in raw.entries.items()}
    return replace(reading, entries={**reading.entries, **as_measured}, damping=dampings, distortion=distortions)


def _no_samples(shots: int | None) -> NoSamplesError:
    if not shots:
        return NoSamplesError("the programs never give a sample")
    return NoSamplesError(
        f"none of the {shots:,} shots was a sample, so there is nothing to decode; take more shots or fewer steps"
    )


def _shots(samples: Sequence[Samples]) -> int | None:
    """Of all the programs. None for exact outcomes."""
    return None if samples[0].shots is None else sum(program.shots or 0 for program in samples)


def _reading(
    quantity: Quantity,
    steps: int,
    parts: Sequence[SampledPart],
    samples: Sequence[Samples],
    engine: str,
    shares: Sequence[float] | None,
) -> Reading:
    shots = _shots(samples)
    is_sampled = shots is not None
    noise = _noise(parts) if is_sampled and isinstance(quantity, Flow) else None
    solid = None
    if isinstance(quantity, Sum):
        entries, shortage = _sum(quantity, parts, is_sampled)
    else:
        entries, shortage = _flow(parts, noise) if isinstance(quantity, Flow) else _nonlinear(parts, is_sampled)
        if quantity.walls:
            solid = quantity.walls.solid()
            for field in entries.values():
                field[solid] = np.nan
    acceptance, acceptance_stderr = _acceptance(samples, shares)
    return Reading(
        str(quantity),
        quantity.lattice,
        quantity.size,
        steps,
        entries,
        acceptance,
        engine,
        shots,
        # The two factors of a calibration differ, which can reach an unused code without noise.
        sum(program.dropped for part in parts for program in part.programs),
        solid,
        shortage and f"too few shots: {shortage}, so the errors do not hold; take more",
        acceptance_stderr,
        noise,
        units=parts[0].encoding.units,
    )


def _acceptance(samples: Sequence[Samples], shares: Sequence[float] | None) -> tuple[float, float | None]:
    """The share of all shots that are samples, and its standard error."""
    acceptances = [program.acceptance for program in samples]
    if shots := _shots(samples):
        errors = (one.shots * share_stderr(one.acceptance, one.shots) for one in samples if one.shots)
        return float(np.average(acceptances, weights=[one.shots or 0 for one in samples])), math.hypot(*errors) / shots
    acceptance = float(np.average(acceptances, weights=shares))
    if acceptance < SMALLEST:
        logs = np.array([to_log(one) for one in acceptances])
        acceptance = from_log(logs.max() + math.log(np.average(np.exp(logs - logs.max()), weights=shares)))
    return acceptance, None


def _sum(quantity: Sum, parts: Sequence[SampledPart], is_sampled: bool) -> tuple[Entries, str | None]:
    totals = [part.total(quantity) for part in parts]
    # Beside walls, the rest state that was loaded is not quite at the fluid's mean density.
    density = parts[0].encoding.density
    value = np.sum([total.value for total in totals], axis=0) + quantity.of_rest(
        parts[0].signal.density - density, density
    )
    entries = {quantity.entry: value + 0j if isinstance(quantity, FourierMode) else value.real}
    if is_sampled:
        entries[f"{quantity.entry}_stderr"] = np.sqrt(np.sum([total.variance for total in totals], axis=0))
    if isinstance(quantity, Mean):
        entries |= _mean_velocity(quantity, parts, entries)
    if not is_sampled:
        return entries, None
    if (samples := _samples([total.support for total in totals if total.support])) < LEAST_FOR_A_SUM:
        return entries, f"the {quantity.name} rests on {samples:g} samples, where {LEAST_FOR_A_SUM} are needed"
    return entries, None


def _mean_velocity(quantity: Mean, parts: Sequence[SampledPart], momentum: Entries) -> Entries:
    of_density = MeanDensity(quantity.lattice, quantity.size, quantity.walls, quantity.box)
    totals, encoding = [part.total(of_density) for part in parts], parts[0].encoding
    density = parts[0].signal.density + sum(total.value.real.item() for total in totals)
    with np.errstate(divide="ignore", invalid="ignore"):
        u = quantity.velocity(momentum["mean"], density, encoding.force, encoding.density)
        if "mean_stderr" not in momentum:
            return {"u_mean": u}
        variance = momentum["mean_stderr"] ** 2 + u**2 * sum(total.variance for total in totals)
        return {"u_mean": u, "u_mean_stderr": np.sqrt(variance) / abs(density)}


def _flow(parts: Sequence[SampledPart], noise: Sequence[PartNoise] | None) -> tuple[Entries, str | None]:
    rho, momentum = _moments(parts)
    rho += parts[0].signal.density
    with np.errstate(divide="ignore", invalid="ignore"):
        u = (momentum + _half_force(parts[0])) / rho
        entries = {"rho": rho[..., 0], "u": u}
        if noise is None:
            return entries, None
        variance = _variances(noise, -u / rho, 1 / rho)
    entries |= {"rho_stderr": np.sqrt(variance[..., 0]), "u_stderr": np.sqrt(variance[..., 1:])}
    return entries, _shortage(parts, variance[..., 0])


def _nonlinear(parts: Sequence[SampledPart], is_sampled: bool) -> tuple[Entries, str | None]:
    """The velocity is j / rho, so what e adds to it depends a little on the linear flow. That is measured too."""
    quadratic, *linear = parts
    each = np.eye(len(quadratic.channels.weights))
    added_rho, added_momentum = _moments([quadratic])
    linear_rho, linear_momentum = _moments(linear) if linear else (0 * added_rho, 0 * added_momentum)
    linear_rho += quadratic.signal.density
    with np.errstate(divide="ignore", invalid="ignore"):
        rho, linear_u = linear_rho + added_rho, (linear_momentum + _half_force(quadratic)) / linear_rho
        added_u = (added_momentum - linear_u * added_rho) / rho
        entries = {"f_nonlinear": quadratic.field(each), "u_nonlinear": added_u}
        if not is_sampled:
            return entries, None
        u = linear_u + added_u
        variance = _variances(_noise([quadratic]), -u / rho, 1 / rho)
        variance += _variances(_noise(linear), linear_u / linear_rho - u / rho, 1 / rho - 1 / linear_rho)
    entries["f_nonlinear_stderr"] = np.sqrt(quadratic.channel_variances())
    entries["u_nonlinear_stderr"] = np.sqrt(variance[..., 1:])
    return entries, _shortage([quadratic], variance[..., 0])


def _moments(parts: Sequence[SampledPart]) -> tuple[Array, Array]:
    """The density [*site, 1] and the momentum that these parts add to the rest state."""
    moments = sum(part.field(part.moment_rows) for part in parts)
    assert isinstance(moments, np.ndarray)
    return moments[..., :1].copy(), moments[..., 1:]


def _half_force(part: SampledPart) -> Array | float:
    return half_force(part.encoding.force, part.encoding.density)


def _noise(parts: Sequence[SampledPart]) -> tuple[PartNoise, ...]:
    return tuple(part.noise() for part in parts if not part.signal.is_empty)


def _variances(noise: Sequence[PartNoise], by_density: Array, by_momentum: Array) -> Array:
    """At each site, of the density and then of a vector that has these derivatives."""
    return variances(noise, by_density.shape[:-1], stencils_at_a_site(by_density, by_momentum[..., 0]))


def _samples(parts: Sequence[Support]) -> float:
    """Rounded down, so that a message never shows enough. With nothing to read, nothing is short."""
    return math.floor(100 * effective_samples(parts)) / 100 if parts else math.inf


def _shortage(parts: Sequence[SampledPart], of_density: Array) -> str | None:
    read = [part for part in parts if not part.signal.is_empty]
    if (samples := _samples([part.support for part in read])) < LEAST_FOR_A_VALUE:
        whose = "the flow" if read[0].signal.momenta else "the rarest channel"
        each = "site" if any(part.band is None for part in read) else "mode"
        return f"{whose} rests on {samples:g} samples a {each}, where {LEAST_FOR_A_VALUE} are needed"
    if (error := math.sqrt(max(of_density.mean(), 0)) / parts[0].signal.density) > _NOISIEST_DENSITY:
        return f"the density is uncertain by {error:.0%}, and the velocity is divided by it"
    return None
