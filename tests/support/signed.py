"""An experiment's saved files, run and decoded by the words of their headers and the manifest's JSON alone."""

import itertools
import json
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tests.support.carleman import velocities, weights
from tests.support.reader import read
from tests.support.readout import key_bits, named_bits, solid_sites
from tests.support.simulator import run

SHOTS = 10**18


class Run(NamedTuple):
    """What one program gives with unlimited shots."""

    manifest: dict
    registers: dict
    """The value of each result register in each accepted outcome."""
    probabilities: np.ndarray
    counts: dict
    """Of 10^18 shots, those that were rejected included."""


def run_saved(manifest_path, budget=np.inf):
    whole = json.loads(manifest_path.read_text())
    texts = (manifest_path.with_name(entry["file"]).read_text() for entry in whole["programs"])
    return [run_listing(read(text), whole | part, budget) for text, part in zip(texts, whole["parts"], strict=True)]


def run_listing(listing, manifest, budget):
    results, heralds = named_bits(listing, manifest)
    samples, groups = run(listing.operations, heralds, budget), key_bits(listing)
    zeros = np.zeros(len(samples.probabilities), dtype=int)
    registers = {name: sum(samples.bits[b] << n for n, b in enumerate(bits)) for name, bits in results.items()}
    columns = [column for group in groups for column in (*(samples.bits.get(b, zeros) + 48 for b in group), zeros + 32)]
    counts = Counter()
    for key, probability in zip(np.stack(columns[:-1], axis=1).astype(np.uint8), samples.probabilities, strict=True):
        counts[key.tobytes().decode()] += round(SHOTS * probability)
    if heralds:
        rejected = " ".join("".join(str(int(bit == min(heralds))) for bit in group) for group in groups)
        counts[rejected] = max(SHOTS - counts.total(), 0)
    return Run(manifest, registers, samples.probabilities, counts)


def signal_of(plus, minus):
    """A part of the flow, as populations at every site. If only momenta are read, it has no higher moments."""
    manifest, signal = plus.manifest, plus.manifest["signal"]
    size, dimension = manifest["size"], len(manifest["size"])
    # Each probability is (s + r w / sqrt(N))^2 N / (w G S^2), for G points, the reference r and the scale S.
    difference = _scaled(plus) - _scaled(minus)
    values = difference * math.prod(signal["grid"]) / (4 * signal["reference"] * math.sqrt(math.prod(size)))
    if signal["momenta"]:
        signs = 1 - 2 * (np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1)
        values = weights(dimension) * (values @ (1 + math.sqrt(3) * signs @ velocities(dimension).T))
    if signal["modes"] is not None or signal["grid"] != size:
        values = _interpolated(values, signal, size)
    return np.where(solid_sites(manifest)[..., None], 0, values)


def _scaled(one):
    """The probability of each point and channel, times the square of the scale."""
    manifest, signal = one.manifest, one.manifest["signal"]
    codes = range(2 ** len(signal["grid"])) if signal["momenta"] else manifest["channel_codes"]
    table = np.zeros((*(1 << (points - 1).bit_length() for points in signal["grid"]), 64))
    point = [one.registers.get(f"site_{axis}", 0) for axis in "xyz"[: len(signal["grid"])]]
    np.add.at(table, (*point, one.registers["channel"]), one.probabilities)
    assert np.delete(table, codes, axis=-1).sum() < 1e-18, "a code that no channel uses is read"
    assert one.probabilities[one.registers["sign"] != (signal["reference"] < 0)].sum() < 1e-18, "the sign bit is wrong"
    return table[tuple(map(slice, signal["grid"]))][..., codes] * math.exp(2 * manifest["log_scale"])


def _interpolated(values, signal, size):
    axes, grid, periods = range(len(size)), signal["grid"], signal["periods"]
    modes = signal["modes"]
    if modes is None:
        counts = np.minimum(grid, np.floor_divide(size, periods))
        modes = periods * np.array(list(itertools.product(*(range(-(n // 2), (n + 1) // 2) for n in counts))))
    coarse, fine = np.fft.fftn(values, axes=axes, norm="forward"), np.zeros((*size, values.shape[-1]), dtype=complex)
    for mode in modes:
        signed = np.where(2 * np.mod(mode, size) < size, np.mod(mode, size), np.mod(mode, size) - size)
        fine[tuple(signed)] = coarse[tuple(signed // periods % grid)]
    return np.fft.ifftn(fine, axes=axes, norm="forward").real
