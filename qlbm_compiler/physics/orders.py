"""The linear and the quadratic order of a flow, and which moments and modes of the start can contribute to each.

f = rest + d + e, where d follows the linear scheme and e is what B has added. The fields here hold the moments of the
initial d, and after them those of any source.
"""

from typing import Literal

import numpy as np

from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.physics.moments import moment_degrees

Orders = Literal["linear", "quadratic", "both"]
"""d, e, or their sum."""
Mode = tuple[int, ...]

MAX_LISTED_MODES = 512
"""A flow with more initial modes is taken to have them all."""


def lasting(deviation: Field, orders: Orders, steps: int, one_minus_omega: float, is_source: Array) -> Field:
    """The field without the moments that cannot affect these orders, in a run that begins with a collision.

    Under TRT, `one_minus_omega` is the larger of the two in size. `is_source` is true for the source's components.
    """
    degree = _degrees(deviation)
    if orders == "quadratic" and steps <= 1:
        # After one step, e depends on the initial momentum alone. Before it, e is zero.
        is_momentum = (degree == 1) & ~is_source
        return _of_moments(deviation, is_momentum if steps else np.zeros_like(is_momentum))
    if steps and abs(one_minus_omega) < 1e-15:
        # At tau = 1 the first collision erases all but mass and momentum.
        return _of_moments(deviation, (degree <= 1) | is_source)
    return deviation


def feeding(deviation: ModalField, orders: Orders, mode: Mode | None) -> ModalField:
    """The field without the modes that cannot affect these orders, or one `mode` of them. There must be no walls."""
    if orders == "quadratic":
        # Streaming leaves a uniform field alone, so no other moment of it becomes the momentum that B reads.
        is_kept = deviation.modes.any(axis=1, keepdims=True) | (_degrees(deviation) == 1)
        deviation = deviation.keeping(is_kept & (deviation.coefficients != 0))
    if mode is None:
        return deviation
    modes, size = deviation.modes, deviation.size
    is_kept = np.zeros(len(modes), dtype=bool)
    for wanted in (np.array(mode), -np.array(mode)):
        # A mode k reaches the wanted one by itself if this is 0, and through B if this is another mode of the field.
        partners = _flat_index(wanted - modes, size)
        if orders != "quadratic":
            is_kept |= partners == 0
        if orders != "linear":
            is_kept |= np.isin(partners, _flat_index(modes, size))
    return deviation.keeping(is_kept[:, None] & (deviation.coefficients != 0))


def occupied(deviation: ModalField, orders: Orders) -> Array | None:
    """The modes at which the orders can differ from zero, at any time; None if they are too many to list."""
    modes, size = deviation.modes, deviation.size
    if len(modes) > MAX_LISTED_MODES:
        return None
    sums = (modes[:, None] + modes).reshape(-1, len(size))
    numbers = _flat_index({"linear": modes, "quadratic": sums, "both": np.vstack([modes, sums])}[orders], size)
    return np.column_stack(np.unravel_index(np.unique(numbers), size))


def _degrees(field: Field) -> Array:
    return np.resize(moment_degrees(len(field.size)), field.components)


def _flat_index(modes: Array, size: tuple[int, ...]) -> Array:
    return np.asarray(np.ravel_multi_index(tuple(modes.T), size, mode="wrap"))


def _of_moments(field: Field, is_kept: Array) -> Field:
    field = field.transformed(np.diag(is_kept.astype(float)))
    return field.keeping(field.coefficients != 0) if isinstance(field, ModalField) else field
