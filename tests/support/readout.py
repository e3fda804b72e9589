"""From outcomes to populations, by the manifest's JSON and the rules of docs/commands.md and docs/method.md."""

import base64
import zlib
from typing import NamedTuple

import numpy as np

from tests.support.carleman import velocities, weights


class Fields(NamedTuple):
    f: np.ndarray
    """Scaled to the manifest's mass, and NaN at solid sites."""
    g: np.ndarray | None
    acceptance: float
    """The share of all shots that sample f."""
    dropped: int
    """How many shots in 10^18 pass the heralds and sample neither f nor g."""
    scale_ratio: float
    """The scale that the mass gives, over the one that the manifest declares."""

    @property
    def rho(self):
        return self.f.sum(axis=-1)

    @property
    def u(self):
        return self.f @ velocities(self.f.ndim - 1) / self.rho[..., None]


def key_bits(listing):
    """The bit at each place of each group of an outcome, from the left."""
    registers = [[f"{name}[{place}]" for place in range(size)] for name, size in listing.bit_registers.items()]
    return registers if listing.is_braket else [register[::-1] for register in registers[::-1]]


def named_bits(listing, manifest):
    """The bits of each result register, lowest first, and the set of all other bits, which are heralds."""
    groups = key_bits(listing)
    assert [len(group) for group in groups] == manifest["key_widths"], "the manifest has other bit registers"
    key = [bit for group in groups for bit in group]
    results = {name: [key[column] for column in columns] for name, columns in manifest["key_columns"].items()}
    return results, set(key).difference(*results.values())


def solid_sites(manifest):
    solid, walls = np.zeros(manifest["size"], dtype=bool), manifest["walls"] or {"boxes": [], "mask": None}
    for box in walls["boxes"]:
        solid[tuple(slice(low, high + 1) for low, high in box)] = True
    if walls["mask"]:
        packed = np.frombuffer(zlib.decompress(base64.b64decode(walls["mask"])), dtype=np.uint8)
        solid |= np.unpackbits(packed, count=solid.size).reshape(solid.shape) == 1
    return solid


def fields(samples, results, manifest):
    size, codes, solid = manifest["size"], manifest["channel_codes"], solid_sites(manifest)
    zeros = np.zeros(len(samples.probabilities), dtype=int)

    def value(name):
        return sum((samples.bits.get(bit, zeros) << place for place, bit in enumerate(results.get(name, []))), zeros)

    def roots(chosen, index, shape):
        total = np.zeros(shape)
        np.add.at(total, tuple(part[chosen] for part in index), samples.probabilities[chosen])
        return np.sqrt(total)

    channels = np.array([codes.index(code) if code in codes else -1 for code in range(64)])
    site, offset = (np.array([value(f"{name}_{axis}") for axis in "xyz"[: len(size)]]) for name in ("site", "site2"))
    i, j = channels[value("channel")], channels[value("channel2")]
    is_g = (value("is_g") == 1) & (i >= 0) & (j >= 0)
    is_idle = (size <= site.T).any(axis=1) | solid[tuple((site.T % size).T)]
    is_f = (value("is_g") == 0) & (i >= 0) & (value("channel2") == 0) & ~offset.any(axis=0) & ~is_idle
    assert is_f.any(), "no shot samples f"
    f = roots(is_f, [*site, i], (*size, len(codes))) * (np.sqrt(weights(len(size))) if manifest["weighted"] else 1)
    scale, g = manifest["mass"] / f.sum(), None
    if manifest["holds_g"] and "is_g" in results:
        second = (site + offset) % np.array(size)[:, None]
        g = scale * roots(is_g, [*site, *second, i, j], (*size, *size, len(codes), len(codes)))
    # Solid sites and padding hold fluid at rest, which is sampled but is no error.
    stray = ~is_f & ~is_g & ~(is_idle & (i >= 0))
    return Fields(
        np.where(solid[..., None], np.nan, scale * f),
        g,
        samples.probabilities[is_f].sum(),
        round(1e18 * samples.probabilities[stray].sum()),
        scale / np.exp(manifest["log_scale"]),
    )
