"""Arrangements of obstacles for the tests of drag."""

from tests.support.cases import box, random_case
from tests.support.drag import exchanged_momentum, painted

BALL = {"shape": "ball", "centre": [3, 1], "radius": 1.2}
LAYOUTS = {
    "line": ((8,), [box([5], [6]), box([0], [0])]),
    "overlapping": ((8, 4), [box([1, 1], [3, 2]), box([3, 2], [4, 3]), box([2, 1], [2, 1])]),
    "touching and hidden": ((4, 8), [box([0, 2], [0, 2]), box([0, 1], [1, 3]), box([3, 3], [3, 7])]),
    "channel": ((8, 4), [box([0, 0], [7, 0]), box([0, 3], [7, 3])]),
    "ball between boxes": ((8, 4), [box([1, 1], [2, 2]), BALL, box([4, 0], [5, 1]), {**BALL, "centre": [7, 3]}]),
    "many boxes": ((16, 8), [BALL, *(box([5 * n % 16, n % 7], [5 * n % 16, n % 7 + n % 2]) for n in range(35))]),
    "only many boxes": ((16, 8), [box([3 * n % 16, n % 5], [3 * n % 16, n % 5 + 1]) for n in range(33)]),
    "cube": ((4, 2, 8), [box([0, 0, 1], [1, 0, 3]), box([1, 0, 3], [2, 1, 4]), box([3, 1, 7], [3, 1, 7])]),
}


def layout(name, **keys):
    size, obstacles = LAYOUTS[name]
    return random_case(*size, obstacles=obstacles, density=1.3, **keys), painted(size, obstacles)


def expected_drags(case, owners):
    """For a case of the linear scheme, whose collision the reference can repeat."""
    start, lattice = case.populations.to_array(), case.lattice
    return exchanged_momentum(start, lattice.channels, owners, case.walls.obstacles, case.tau, case.steps)
