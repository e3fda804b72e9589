"""From a seed to a flow, the form in which it is given and the compiler's options."""

import math
from typing import NamedTuple

import numpy as np

from qlbm_compiler.passes import OPTIONAL, pass_name
from tests.support.flow_files import OF_MOMENTS, OF_POPULATIONS
from tests.support.flows import SHAPES, Flow, draw_flow, pick
from tests.support.quantities import links

SKIPS = [[], [], [], *([pass_name(function)] for function in OPTIONAL)]
DEVICES = ("ibm:boston", "ibm:miami", "ibm:nighthawk", "braket:emerald", "braket:cepheus", "braket:forte", "braket:sv1")
REUSING_HERALDS = ("generic", "ibm:boston", "ibm:nighthawk")
POSITION_BITS = {1: (1, 2, 3, 4, 6, 8, 10, 12), 2: (2, 3, 4, 5, 7, 10, 12, 12, 12, 12, 13, 14), 3: (3, 4, 6, 9, 12)}


class Trial(NamedTuple):
    shape: str
    flow: Flow
    source: str
    options: dict

    def __str__(self):
        flow = self.flow
        return (
            f"{self.shape} {flow.size} from {self.source}, density {flow.density:.3g}, tau {flow.tau:.3g}, "
            f"{flow.steps} steps, quadratic {flow.quadratic}, {flow.solid.sum()} solid sites, {self.options}"
        )


def draw_trial(seed):
    """Consecutive seeds take the shapes and the optional passes in turn."""
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    skip = SKIPS[seed // len(SHAPES) % len(SKIPS)] + (pick(rng, *SKIPS) if rng.random() < 0.3 else [])
    options = {"target": pick(rng, *DEVICES) if rng.random() < 0.25 else "generic", "skip": sorted(set(skip))}
    options["objective"] = pick(rng, "cx", "cx", "depth")
    if options["target"] == "generic":
        options |= {"loop": rng.random() < 0.2, "ancillas": pick(rng, None, None, None, 1, 10)}
    dimension, has_walls = pick(rng, 1, 2, 2, 2, 2, 3), rng.random() < 0.25
    bits, steps = pick(rng, *POSITION_BITS[dimension]), pick(rng, 0, 1, 1, 2, 2, 2, 2, 3, 3, 5)
    quadratic = pick(rng, "consistent", "consistent", "consistent", "paper", "none")
    # A flow that is too costly to simulate gives up either its size or its quadratic term.
    keeps_size, allowance = rng.random() < 0.35, 1
    if seed % 29 == 28:
        # A few may cost more, which brings walls, and the quadratic term of a vortex, to 64x64.
        dimension, bits, steps, keeps_size, allowance = 2, 12, pick(rng, 1, 2), has_walls, 15
    if options["target"] not in REUSING_HERALDS and dimension > 1:
        # Each step adds qubits, which the device may lack and which routing keeps alive in the simulator.
        steps = min(steps, 4 - dimension)
    # In two trials of five, most axes fill only a part of their registers.
    padding = np.random.default_rng([seed, 2])
    fills = np.where(padding.random(3) < 0.8 * (padding.random() < 0.4), padding.uniform(0.5, 0.95, 3), 1)
    while True:
        size = tuple(math.ceil(n * fill) for n, fill in zip(_size(rng, dimension, bits), fills, strict=False))
        flow = draw_flow(rng, shape, size, steps, quadratic, has_walls)
        if _work(flow, options) <= allowance:
            break
        if quadratic != "none" and (keeps_size or bits == dimension):
            quadratic = "none"
        elif bits > dimension:
            bits -= 1
        elif steps > 1:
            steps -= 1
        else:
            dimension -= 1
    sources = ("array", *OF_POPULATIONS, *(OF_MOMENTS if flow.start.moments else ()))
    return Trial(shape, flow, "keys" if flow.start.keys else pick(rng, *sources), options)


def draw_readout(seed, flow):
    """Any but the populations. It has random numbers of its own, so the trial of a seed does not depend on it."""
    rng, size = np.random.default_rng([seed, 1]), flow.size
    touching = [n for n in range(len(flow.obstacles) * bool(flow.steps)) if links(flow.owners, n).any()]
    kind = pick(rng, "flow", "flow", "nonlinear", "nonlinear", "mode", "mode", "mean", *["drag"] * 4 * bool(touching))
    if kind == "drag":
        return f"drag:{pick(rng, *touching)}"
    if kind == "mean":
        # The region has a fluid site, and may cut walls.
        site = pick(rng, *np.argwhere(~flow.solid))
        return "mean:" + ",".join(
            f"{rng.integers(x + 1)}:{rng.integers(x, n)}" for x, n in zip(site, size, strict=True)
        )
    if kind == "mode":
        # Mostly one that d or e has, and by either of its names.
        spectrum = np.abs(np.fft.fftn(pick(rng, *flow.orders), axes=range(len(size)))).max(axis=-1)
        mode = pick(rng, *np.argwhere(spectrum >= pick(rng, 0, 1e-3, 1e-3, 1e-3, 0.3) * spectrum.max()))
        return "mode:" + ",".join(str(pick(rng, k, k and k - n)) for k, n in zip(mode, size, strict=True))
    return kind


def _size(rng, dimension, bits):
    even = [(bits + axis) // dimension for axis in range(dimension)]
    uneven = 1 + rng.multinomial(bits - dimension, rng.dirichlet(np.ones(dimension)))
    return tuple(2 ** int(n) for n in rng.permutation(pick(rng, even, even, uneven)))


def _work(flow, options):
    """A guess at the cost of a trial, where 1 is about a second. It does not ask the compiler."""
    held = np.array([1 << (sites - 1).bit_length() for sites in flow.size])
    skip, sites, channels = set(options["skip"]), int(held.prod()), 3 ** len(flow.size)
    spectrum = np.abs(np.fft.fftn(flow.start.populations, axes=range(len(flow.size)), norm="forward"))
    modes = np.argwhere(spectrum.max(axis=-1) > 1e-15 * flow.density)
    is_dense = flow.solid.any() or "find-modes" in skip or len(modes) > sites / 4
    # On a padded axis, a flow stays in modes only if they are few and their sums do not alias.
    reach = np.minimum(modes, flow.size - modes).max(axis=0)
    is_dense |= (held != flow.size).any() and "fourier-streaming" in skip
    is_dense |= ((held != flow.size) & (reach >= np.minimum(np.divide(flow.size, 4), 16))).any()
    band = sites
    if not is_dense and skip.isdisjoint({"fourier-streaming", "narrow-modes"}):
        strides = np.gcd(np.gcd.reduce(modes), flow.size)
        band = np.minimum(4 * reach + strides, flow.size) / strides
        band = band.prod()
    is_spread = is_dense or "fourier-streaming" in skip
    factors = 2 if (flow.quadratic != "none" and flow.steps) or "drop-second-order" in skip else 1
    first = sites if is_spread else min(len(modes) ** factors, 4 * band)
    amplitudes = first * channels * (band * channels) ** (factors - 1)
    # These options run many checks side by side, and each open check doubles the amplitudes.
    if factors == 2 and (options["objective"] == "depth" or options.get("ancillas") == 10):
        amplitudes *= 6
    bits = math.log2(sites)
    step = 30 * len(flow.size) + 10 * bits + factors * bits * min(flow.solid.sum(), 8) * 20 * len(flow.size)
    gates = factors * channels * (sites if is_dense else len(modes) * bits / 2) + flow.steps * step
    if options["target"] != "generic":
        return max(gates / 600, amplitudes / (1000 if factors == 2 and "trim-last-step" in skip else 5000))
    return max(gates / 90_000, amplitudes * (flow.steps + 1) * step / 3e7)
