"""Real shots by register, and the keys that each tool would make of them. It uses none of the package's code."""

import numpy as np

ORDERS = {
    "qiskit": (lambda names: names[::-1], -1),
    "declared": (list, 1),
    "alphabetical": (sorted, 1),
    "qiskit-flipped": (lambda names: names[::-1], 1),
    "declared-flipped": (list, -1),
    "alphabetical-flipped": (sorted, -1),
    "alphabetical-reversed": (lambda names: sorted(names)[::-1], -1),
}


def by_register(counts, names):
    """From Qiskit's counts, given the registers as declared."""
    return [
        {
            "count": count,
            "registers": {n: list(map(int, g[::-1])) for n, g in zip(names, key.split()[::-1], strict=True)},
        }
        for key, count in counts.items()
    ]


def keys_in(order, entries, gap=""):
    arranged, direction = ORDERS[order]
    return {
        gap.join("".join(map(str, bits[name][::direction])) for name in arranged(list(bits))): entry["count"]
        for entry in entries
        for bits in [entry["registers"]]
    }


def assert_within_shot_noise(result, f):
    """And closely enough that the same flow with its sites in another order would not be."""
    assert np.abs((result.f - f) / result.f_stderr).max() < 4.5
    assert np.abs((result.f - f[::-1]) / result.f_stderr).max() > 5
