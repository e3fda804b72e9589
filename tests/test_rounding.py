"""Rounding must not steer the compiler: inputs at the edges of its thresholds, through the emitted gates."""

import numpy as np
import pytest

from qlbm_compiler import compile_case, make_case
from qlbm_compiler.physics.lattice import LATTICES
from tests.support.cases import LATTICE
from tests.support.oracle import decoded_text


def array_case(velocity, density=1.0, steps=2, tau=0.8):
    size = velocity.shape[:-1]
    initial = LATTICES[LATTICE[len(size)]].equilibrium(density * np.ones(size), velocity)
    return make_case(lattice=LATTICE[len(size)], size=size, tau=tau, steps=steps, initial=initial)


@pytest.mark.parametrize(
    ("size", "velocity", "density"),
    [((32, 32), (0.1, 0), 1), ((64, 64), (0.03, -0.07), 1.1), ((1024,), (0.05,), 0.9), ((16, 8, 8), (0, 0.1, 0), 1)],
)
def test_a_uniform_flow_given_as_an_array_keeps_its_direction(size, velocity, density):
    result = decoded_text(compile_case(array_case(np.full((*size, len(size)), velocity), density)))
    assert abs(result.u - velocity).max() < 1e-7
