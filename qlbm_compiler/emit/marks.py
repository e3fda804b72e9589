"""Comments that cut a program into pieces, and say what passes from one to the next. docs/verify.md has the format."""

import itertools
import json
from collections.abc import Callable, Iterator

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
    signed = {"tilts": layout.tilts, "kept": layout.kept and layout.kept._asdict(), "tailored": layout.tailored}
    stated = {"frame": layout.frame, "balance": layout.balance, "factors": factors}
    optional = signed | {"filled": layout.filled, "gains": layout.gains}
    return [f"{LAYOUT}: {json.dumps(stated | {key: value for key, value in optional.items() if value})}"]


class Marks:
    """Writes the comments that begin each block. `spelt` gives a qubit's name in the text, if it has one."""

    def __init__(self, layout: Layout | None, spelt: Callable[[Qubit], str | None] = str) -> None:
        self._layout, self._spelt = layout, spelt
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
        """Where the state is when the block begins, unless that is as it was."""
        is_first, self._begun = not self._begun, True
        if self._layout is None or is_first:
            return
        seam, spelt, qubits = block.seam, self._spelt, self._layout.qubits
        places = {qubit: qubit for qubit in qubits} if seam.places is None else dict(seam.places)
        at = {str(qubit): spelt(places[qubit]) if qubit in places else None for qubit in qubits}
        facts = {
            "at": {name: wire for name, wire in at.items() if wire != name},
            "heralds": list(map(spelt, seam.heralds)),
            "phases": {spelt(wire): angle for wire, angle in seam.phases},
        }
        stated: dict[str, object] = {key: value for key, value in facts.items() if value}
        if stated != self._stated:
            self._stated = stated
            yield f"// {WIRES}: {json.dumps(stated)}"
