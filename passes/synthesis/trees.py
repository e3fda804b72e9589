"""Signs from a truth table, by a pseudo-Kronecker decision tree.

Each inner node costs one conjunction. The products of the last few variables are computed once, so that a leaf is
any function of those, for one CZ a term. A table is an integer, and its top variable is the first.
"""

from collections.abc import Sequence
from functools import cache

from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.passes.base import Work

AND = 6
"""The CX that compute a conjunction and undo it."""
_HELD = 4
"""The CX that a product must save, beyond its own, to be worth its qubit."""

_Branches = tuple[tuple[int | None, int], ...]
"""Terms of an exclusive or: the value that the top variable must have, if any, and a table of the other variables."""


class Trees:
    """Trees with `leaf` variables in a leaf. Up to `searched` variables, all three ways to split are tried."""

    def __init__(self, leaf: int, searched: int) -> None:
        self.leaf, self._searched = leaf, searched
        self.plans: dict[tuple[int, int], tuple[int, _Branches]] = {}

    def price(self, table: int, width: int) -> int:
        """About how many CX `signs` takes, and a charge for the ancillas that its products hold."""
        return self._plan(table, width)[0] + (AND + _HELD) * ((1 << self.leaf) - self.leaf - 1)

    def signs(self, table: int, variables: Sequence[Qubit], control: Qubit, work: Work) -> list[Gate]:
        """Negate the state where the control is set and the table is true."""
        products = {1 << place: qubit for place, qubit in enumerate(reversed(variables[-self.leaf :]))}
        compute: list[Gate] = []
        gates: list[Gate] = []

        def product(term: int) -> Qubit:
            if term not in products:
                factors = product(term & term - 1), products[term & -term]
                compute.append(Gate("margolus", (*factors, products.setdefault(term, next(work)))))
            return products[term]

        def visit(table: int, depth: int, control: Qubit) -> None:
            if (width := len(variables) - depth) <= self.leaf:
                terms = _terms(table, width)
                gates.extend(Gate("cz", (product(term), control)) if term else gate("z", control) for term in terms)
                return
            top, branches = variables[depth], self._plan(table, width)[1]
            for part in (part for value, part in branches if value is None):
                visit(part, depth + 1, control)
            if not (tested := [(value, part) for value, part in branches if value is not None]):
                return
            first, last = ([] if value else [Gate("x", (top,))] for value in (tested[0][0], tested[-1][0]))
            if [part for _, part in tested] == [always(width - 1)]:
                gates.extend((*first, Gate("cz", (top, control)), *first))
                return
            # With the control second, two of these in a row share a CX.
            both = Gate("margolus", (top, control, branch := next(work)))
            gates.extend((*first, both, *first))
            for index, (_, part) in enumerate(tested):
                # One CX turns `control and not top` into `control and top`.
                gates.extend([Gate("cx", (control, branch))] * index)
                visit(part, depth + 1, branch)
            gates.extend((*last, both, *last))

        visit(table, 0, control)
        return [*compute, *gates, *reversed(compute)]

    def _plan(self, table: int, width: int) -> tuple[int, _Branches]:
        if (plan := self.plans.get((table, width))) is None:
            plan = self.plans[table, width] = self._search(table, width)
        return plan

    def _search(self, table: int, width: int) -> tuple[int, _Branches]:
        """The cheapest of the Shannon and the two Davio expansions, and its price in CX."""
        if width <= self.leaf or not table:
            return sum(map(bool, _terms(table, width))) if table else 0, ()
        ones, width = always(width - 1), width - 1
        low, high = table & ones, table >> 2**width
        if low == high:
            return self._plan(low, width)[0], ((None, low),)

        def tested(part: int) -> int:
            return 1 if part == ones else AND + self._plan(part, width)[0]

        if not (low and high):
            return tested(low | high), ((int(not low), low | high),)
        prices = self._plan(low, width)[0], self._plan(high, width)[0]
        options: list[tuple[int, _Branches]] = [(AND + 1 + sum(prices), ((0, low), (1, high)))]
        if width < self._searched:
            change = tested(low ^ high)
            options.append((prices[0] + change, ((None, low), (1, low ^ high))))
            options.append((prices[1] + change, ((None, high), (0, low ^ high))))
        return min(options, key=lambda option: option[0])


@cache
def always(width: int) -> int:
    return int((1 << 2**width) - 1)


@cache
def _terms(table: int, width: int) -> tuple[int, ...]:
    """The products whose exclusive or is the table, each as a mask of its variables."""
    if not width:
        return (0,) * table
    low, high = table & always(width - 1), table >> 2 ** (width - 1)
    return (*_terms(low, width - 1), *(term | 1 << width - 1 for term in _terms(low ^ high, width - 1)))
