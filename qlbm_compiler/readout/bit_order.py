"""The orders in which tools join registers into a key, and the refusal of counts that show the wrong one.

Noise makes counts implausible too, so that alone proves nothing. But noise does not make another order plausible.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.readout.counts import Doubt
from qlbm_compiler.readout.manifest import KeyLayout, Manifest
from qlbm_compiler.readout.outcomes import Tally
from qlbm_compiler.readout.plausibility import Fit, fit


class BitOrder(NamedTuple):
    arranged: Callable[[list[str]], list[str]]
    """From the registers as declared to those of a key, from the left."""
    direction: int
    """1 if bit 0 of each is leftmost, and otherwise -1."""
    text: str

    def columns(self, layout: KeyLayout) -> list[tuple[int, ...]]:
        """For each group of a key in this order, the manifest's column of each bit."""
        declared = layout.declared()
        return [declared[name][:: self.direction] for name in self.arranged(list(declared))]

    def applied(self, tally: Tally, layout: KeyLayout) -> Tally:
        columns = [column for group in self.columns(layout) for column in group]
        return tally if columns == sorted(columns) else tally._replace(bits=tally.bits[:, np.argsort(columns)])

    def fits(self, tally: Tally, layout: KeyLayout) -> bool:
        return tally.groups <= {tuple(map(len, self.columns(layout))), (sum(layout.widths),)}


ORDERS = {
    "qiskit": BitOrder(lambda names: names[::-1], -1, "the last register first, bit 0 rightmost, as from Qiskit"),
    "declared": BitOrder(list, 1, "the registers as declared, bit 0 leftmost, as from Braket or QDK"),
    "alphabetical": BitOrder(sorted, 1, "the registers by name, bit 0 leftmost, as from pytket"),
    "qiskit-flipped": BitOrder(lambda names: names[::-1], 1, "the last register first, but bit 0 leftmost"),
    "declared-flipped": BitOrder(list, -1, "the registers as declared, bit 0 rightmost"),
    "alphabetical-flipped": BitOrder(sorted, -1, "the registers by name, bit 0 rightmost"),
    "alphabetical-reversed": BitOrder(
        lambda names: sorted(names, reverse=True), -1, "the order of Qiskit for a circuit that has been through pytket"
    ),
}

_PROOF, _CHANCE = 15.0, 4.0
"""Divergences over all shots: one that shot noise does not give, and one that it often does."""
_FAIR, _GOOD, _EXACT = 0.06, 0.02, 0.003
"""Divergences for each accepted shot."""
_FEWEST = 30


def own_order(layout: KeyLayout) -> str:
    return "declared" if layout.measured_qubits else "qiskit"


def possible_orders(own: str, in_doubt: Doubt) -> list[str]:
    return {"all": list(ORDERS), "bits": [own, f"{own}-flipped"], "nothing": [own]}[in_doubt]


def require_own_order(programs: Sequence[Manifest], tallies: Sequence[Tally], doubts: Collection[Doubt]) -> None:
    """Refuse counts that show another order. Those of an experiment are taken to have one order."""
    own, pairs = own_order(programs[0].keys), list(zip(programs, tallies, strict=True))
    names = min((possible_orders(own, doubt) for doubt in doubts), key=len)
    names = [name for name in names if all(ORDERS[name].fits(tally, one.keys) for one, tally in pairs)]
    if not names:
        raise InputError("the spaces in the keys of the counts are not all in one order of registers")
    if names == [own]:
        return

    def fit_in(name: str) -> Fit:
        return fit(programs, [ORDERS[name].applied(tally, one.keys).outcomes(one.keys) for one, tally in pairs])

    given = fit_in(own) if own in names else None
    if given and max(given.evidence, given.shortfall) < _PROOF:
        return
    fits = {name: fit_in(name) for name in names if name != own}
    if not (better := {name: one for name, one in fits.items() if given is None or _outdoes(one, given)}):
        return
    worth = {name: one.accepted * math.exp(-10 * one.misfit) - one.excess for name, one in better.items()}
    best = max(worth, key=worth.__getitem__)
    tied = [name for name, one in better.items() if _ties(one, better[best]) and _differ(name, best, programs)]
    cause = f"the counts seem to be in the bit order {best} ({ORDERS[best].text})"
    cause += "".join(f" or {name}" for name in tied) + ", which they do not tell apart" * bool(tied)
    stating, fix = f"Add --bit-order {'with the right one' if tied else best}", "give the counts by register"
    if "bits" in doubts:
        cause, fix = "each register of the counts seems to be listed from its last bit", "start each list at bit 0"
    if given is None:
        raise InputError(f"{cause}: their spaces do not fit the order {own}. {stating}, or {fix}")
    passed, stated = (f"{one.accepted / sum(tally.shots for tally in tallies):.0%}" for one in (better[best], given))
    raise InputError(
        f"{cause}: read so, {passed} of shots pass the heralds and look like a flow; read as they are, {stated} pass"
        f"{', with codes or sites that no flow gives' * (given.misfit > _GOOD)}. "
        f"{stating}, or {fix}; --bit-order {own} reads them as they are"
    )


def _outdoes(other: Fit, given: Fit) -> bool:
    if other.accepted < _FEWEST or other.excess > _CHANCE:
        return False
    is_implausible = given.evidence >= _PROOF + _GOOD * given.accepted
    if other.evidence + other.shortfall <= _CHANCE + _EXACT * other.accepted:  # As from a simulator.
        return is_implausible or other.accepted >= 1.5 * given.accepted
    if other.accepted >= 10 * given.accepted:
        return other.misfit <= _GOOD
    return is_implausible and other.accepted >= 0.9 * given.accepted and other.misfit <= min(given.misfit / 4, _FAIR)


def _ties(one: Fit, best: Fit) -> bool:
    return one.accepted >= best.accepted / 2 and one.misfit <= 2 * best.misfit + _GOOD


def _differ(one: str, other: str, programs: Sequence[Manifest]) -> bool:
    """Whether two orders read any result bit differently."""
    for layout in (program.keys for program in programs):
        first, second = (sum(ORDERS[name].columns(layout), ()) for name in (one, other))
        if any(first.index(column) != second.index(column) for own in layout.columns.values() for column in own):
            return True
    return False
