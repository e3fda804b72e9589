"""The variables in which a set of sites has a small decision tree: parities of the position's bits, in some order."""

import itertools
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qlbm_compiler.passes.synthesis.trees import AND, Trees
from qlbm_compiler.physics.lattice import Array

Variable = tuple[int, int]
"""An axis, and the place of a bit in its coordinate."""
Change = tuple[Variable, ...]
"""One variable to negate; or a control and a target, for a CX."""

_LEAVES = (1, 2, 3, 4)
_SEARCHED, _SEARCHED_IF_ROUGH = 12, 6
_MOST_MOVED = 14
_ROUGH = 1000
"""A table with more changes of value has too little order to repay a search."""
_EFFORT = 100
"""How many tables the search may look at, for each CX of the tree."""


class Shape(NamedTuple):
    """After the changes, a site is in the set where the literals and the table all hold; or else, if `negated`."""

    changes: tuple[Change, ...]
    literals: tuple[tuple[Variable, int], ...]
    variables: tuple[Variable, ...]
    values: Array
    """Indexed by the variables."""
    negated: bool
    trees: Trees

    @property
    def table(self) -> int:
        return int.from_bytes(np.packbits(self.values.ravel(), bitorder="little").tobytes(), "little")

    @property
    def price(self) -> int:
        frame = 2 * sum(len(change) - 1 for change in self.changes)
        return frame + AND * len(self.literals) + self.trees.price(self.table, len(self.variables))


def shape_of(solid: Array) -> Shape:
    """For a map with a power of two of sites on each axis. The search has a fixed effort, so it is repeatable."""
    return _shape_of(np.packbits(solid).tobytes(), solid.shape)


@lru_cache(maxsize=16)
def _shape_of(packed: bytes, size: tuple[int, ...]) -> Shape:
    variables = tuple((axis, p) for axis, sites in enumerate(size) for p in reversed(range(sites.bit_length() - 1)))
    values = np.unpackbits(np.frombuffer(packed, np.uint8), count=2 ** len(variables)).astype(bool)
    negated = not values.all() and (not values.any() or 2 * int(values.sum()) > values.size)
    shape = Shape((), (), variables, (values ^ negated).reshape((2,) * len(variables)), negated, Trees(1, 0))
    shape = _reduced(shape)
    # Where the set straddles a carry, neighbouring bits are equal or opposite all over it.
    for above, below in itertools.pairwise(shape.variables):
        if above[0] == below[0] and {above, below} <= set(shape.variables):
            changed = _reduced(_changed(shape, (below, above)))
            shape = changed if len(changed.literals) > len(shape.literals) else shape
    # Interleaving the axes from their top bits makes the tree a quadtree.
    shape = _ordered(shape, sorted(shape.variables, key=lambda variable: -variable[1]))
    is_rough = np.count_nonzero(np.diff(shape.values.ravel())) > _ROUGH
    forests = [Trees(leaf, _SEARCHED_IF_ROUGH if is_rough else _SEARCHED) for leaf in _LEAVES[2 * is_rough :]]
    starts = [shape._replace(trees=trees) for trees in forests]
    if not is_rough and len(shape.variables) <= _MOST_MOVED:
        # Large leaves repay their products only in a large tree.
        starts = list(map(_improved, starts[: max(len(shape.variables) // 3, 1)]))
    return min(starts, key=lambda one: one.price)


def _improved(shape: Shape) -> Shape:
    """Take each small change that helps, until none does."""
    price, tried = shape.price, 0
    while True:
        before, index = price, 0
        while index < len(moves := list(_moves(shape))):
            changes, order = moves[index]
            other = _reduced(_ordered(_changed(shape, *changes), order))
            if (other_price := other.price) < price:
                shape, price = other, other_price
            index, tried = index + 1, tried + 1
            if 20 * tried + len(shape.trees.plans) > _EFFORT * price:
                return shape
        if price == before:
            return shape


def _moves(shape: Shape) -> Iterator[tuple[list[Change], list[Variable]]]:
    order = list(shape.variables)
    for one in order:
        # Folding an axis in two leaves little to the bit that tells the halves apart.
        lower = [other for other in order if other[0] == one[0] and other[1] < one[1]]
        yield [(one, other) for other in lower], [*(other for other in order if other != one), one]
    for one in order[-shape.trees.leaf :]:
        yield [(one,)], order
    yield [], sorted(order, key=lambda variable: (variable[0], -variable[1]))
    for place, one in enumerate(order):
        others = order[:place] + order[place + 1 :]
        for to in sorted({0, max(place - 2, 0), place + 1, place + 2, len(order)}):
            yield [], [*others[:to], one, *others[to:]]
    for one, other in itertools.permutations(order, 2):
        if abs(one[1] - other[1]) == (one[0] == other[0]):
            yield [(one, other)], order


def _changed(shape: Shape, *changes: Change) -> Shape:
    values = shape.values
    for change in changes:
        *controls, target = map(shape.variables.index, change)
        flipped = np.flip(values, target)
        for control in controls:
            flipped = np.where(np.arange(2).reshape(2, *[1] * (values.ndim - 1 - control)), flipped, values)
        values = flipped
    return shape._replace(changes=(*shape.changes, *changes), values=values)


def _ordered(shape: Shape, order: list[Variable]) -> Shape:
    values = shape.values.transpose([*map(shape.variables.index, order)])
    return shape._replace(variables=tuple(order), values=values)


def _reduced(shape: Shape) -> Shape:
    """Without the variables that do not matter, and with those that have one value in the set as literals."""
    values, literals, kept = shape.values, list(shape.literals), list[Variable]()
    for variable in shape.variables:
        low, high = (values[(slice(None),) * len(kept) + (value, ...)] for value in (0, 1))
        if (low == high).all():
            values = low
        elif low.any() and high.any():
            kept.append(variable)
        else:
            literals.append((variable, int(high.any())))
            values = np.asarray(low | high)
    return shape._replace(literals=tuple(literals), variables=tuple(kept), values=values)
