"""Marks: the comments that tell `verify` where to cut a program into pieces, and what the qubits hold there.

docs/verify.md has their format.
"""

import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any

from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import Qubit
from qlbm_compiler.ir.program import STEP, Block

LAYOUT, WIRES = "layout", "wires"


def layout_comment(layout: Layout | None) -> list[str]:
    """The line for the header, without its comment sign."""
    if layout is None:
        return []
    factors = [
        {
            "axes": [{str(qubit): mask for qubit, mask in axis.items()} for axis in factor.axes],
            "channel": list(map(str, factor.channel)),
            "code": factor.code,
            **{name: str(*qubits) for name, qubits in (("source", factor.source), ("mark", factor.mark)) if qubits},
        }
        for factor in layout.factors
    ]
    required = {"frame": layout.frame, "balance": layout.balance, "factors": factors}
    optional = {
        "tilts": layout.mode_weights,
        "kept": layout.kept and layout.kept._asdict(),
        "tailored": layout.tailored,
        "filled": layout.filled,
        "gains": layout.gains,
    }
    return [f"{LAYOUT}: {json.dumps(required | _without_empty(optional))}"]


def _without_empty(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}


class Marks:
    """Writes the comments that begin each block. `name_of` gives a qubit's name in the text, if it has one."""

    def __init__(self, layout: Layout | None, name_of: Callable[[Qubit], str | None] = str) -> None:
        self._layout = layout
        self._name_of = name_of
        self._steps = itertools.count(1)
        self._stated: dict[str, object] = {}
        self._begun = False

    def before(self, block: Block) -> Iterator[str]:
        if block.is_step:
            yield f"// {STEP} {next(self._steps)}"
        elif block.role == "other":
            yield f"// block {block.name!a}"
        else:
            yield f"// {block.role}"
        yield from self._wires(block)

    def rounds(self, count: int) -> range:
        """The numbers of the steps that a loop takes."""
        first = next(self._steps)
        self._steps = itertools.count(first + count)
        return range(first, first + count)

    def _wires(self, block: Block) -> Iterator[str]:
        """The comment that states the block's entry layout, if that differs from the last one stated."""
        is_first = not self._begun
        self._begun = True
        if self._layout is None or is_first:
            return
        entry = block.seam
        qubits = self._layout.qubits
        places = {qubit: qubit for qubit in qubits} if entry.places is None else dict(entry.places)
        at = {str(qubit): self._name_of(places[qubit]) if qubit in places else None for qubit in qubits}
        stated = _without_empty(
            {
                "at": {name: wire for name, wire in at.items() if wire != name},
                "heralds": list(map(self._name_of, entry.heralds)),
                "phases": {self._name_of(wire): angle for wire, angle in entry.phases},
            }
        )
        if stated != self._stated:
            self._stated = stated
            yield f"// {WIRES}: {json.dumps(stated)}"
