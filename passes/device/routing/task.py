"""What the search is asked, and what it answers. Qubits are numbers here, and so are the nodes of a region."""

from dataclasses import dataclass, replace
from typing import NamedTuple

ZERO, SPENT, LIVE = range(3)
"""What a node holds. A spent herald is zero in every shot that counts, so a route may pass through it as through a
zero. But it keeps its bit, and must be measured and reset before a new qubit starts there."""

GATE = 64
"""The score of one CZ, where time is free."""

LONG_STEP = 80
"""Two-qubit gates. A step with more chooses its own layout, and the rest of the program adapts to that."""


class Prices(NamedTuple):
    """What each thing adds to the score of a route, which the search minimises."""

    layer: int = 0
    """The score of making the whole program one layer of gates longer."""
    gate: int = GATE
    """That of one two-qubit gate."""
    reset: int | None = GATE
    """That of measuring and resetting a spent node; None if that cannot be done."""
    reset_layers: int = 0
    """The time that such a reset takes, in layers of gates."""

    def lenient(self) -> "Prices":
        """For a search that only makes suggestions: it may do what the device cannot, at a price."""
        return self._replace(reset=6 * GATE) if self.reset is None else self


class Link(NamedTuple):
    """A two-qubit gate. One from a qubit to itself only gives that qubit a place."""

    a: int
    b: int
    layer_a: int
    layer_b: int
    """Gates that share a qubit commute if they are in the same layer of it."""
    is_cz: bool
    block: int


@dataclass(frozen=True)
class RoutingTask:
    """Gates that run in one stretch: a loop, or all the blocks between two loops."""

    links: tuple[Link, ...]
    placed: tuple[int, ...]
    """The qubits that have a node at the start. Any other takes one at its first gate."""
    leaves: tuple[int, ...]
    """What each qubit's node holds after its last gate."""
    is_loop: bool = False
    """If so, the placed qubits must end where they began."""
    reset_free: frozenset[int] = frozenset()
    """Qubits that start on a spent node at no cost."""
    homes: tuple[tuple[int, int], ...] = ()
    """Qubits that must end on given nodes, and those nodes."""
    spent: tuple[int, ...] = ()
    """The nodes that are spent at the start."""
    clocks: tuple[int, ...] = ()
    """The layer at which each node is ready."""

    def staying(self) -> tuple[int, ...]:
        """The qubits that have a node at the end."""
        linked = {qubit for link in self.links for qubit in link[:2]}
        return tuple(q for q in sorted(linked.union(self.placed)) if q not in linked or self.leaves[q] == LIVE)

    def backwards(self) -> "RoutingTask":
        """The same gates in reverse order.

        A node where a qubit starts counts as spent once that qubit has left it, going backwards. Only a herald pays to
        enter such a node, since going forwards it would have to be reset there.
        """
        qubits = range(len(self.leaves))
        return replace(
            self,
            links=tuple(link._replace(block=-link.block) for link in reversed(self.links)),
            placed=self.staying(),
            spent=(),
            clocks=(),
            leaves=tuple(LIVE if qubit in self.placed else SPENT for qubit in qubits),
            reset_free=frozenset(qubit for qubit in qubits if self.leaves[qubit] != SPENT),
        )


class Move(NamedTuple):
    link: int | None
    """The gate that acts between the ends of the path, or None for a swap of its two nodes."""
    path: tuple[int, ...]
    exchanges: bool = False
    """Whether the gate's qubits then change places."""


class Route(NamedTuple):
    cost: int
    moves: tuple[Move, ...]
    start: tuple[int, ...]
    end: tuple[int, ...]
    """The node of each qubit. It means nothing for one that is not placed then."""

    def backwards(self, links: int) -> "Route":
        moves = (
            Move(None if link is None else links - 1 - link, path[::-1] if exchanges else path, exchanges)
            for link, path, exchanges in reversed(self.moves)
        )
        return Route(self.cost, tuple(moves), self.end, self.start)
