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
    """Takes the registers as declared, and lists them as they stand in a key, from the left."""
    direction: int
    """1 if bit 0 of each is leftmost, and otherwise -1."""
    text: str

    def columns(self, layout: KeyLayout) -> list[tuple[int, ...]]:
        """For each group of a key in this order, the manifest's column of each bit."""
        declared = layout.declared()
        return [declared[name][:: self.direction] for name in self.arranged(list(declared))]

    def applied(self, tally: Tally, layout: KeyLayout) -> Tally:
        """The tally with its columns moved from this order to the manifest's."""
        columns = [column for group in self.columns(layout) for column in group]
        return tally if columns == sorted(columns) else tally._replace(bits=tally.bits[:, np.argsort(columns)])

    def fits(self, tally: Tally, layout: KeyLayout) -> bool:
        """Whether the spaces in the keys are where this order would put them."""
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

# Divergences over all shots, in nats: see `Fit`.
_BEYOND_CHANCE = 15.0
"""Shot noise does not give this much."""
_WITHIN_CHANCE = 4.0
"""Shot noise often gives this much."""

# Divergences for each accepted shot, by which a fit is graded.
_FAIR_MISFIT, _GOOD_MISFIT, _EXACT_MISFIT = 0.06, 0.02, 0.003

_FEWEST_ACCEPTED = 30
"""An order that accepts fewer shots is never preferred."""


def own_order(layout: KeyLayout) -> str:
    """The order that the manifest's keys are in, and that counts are read in by default."""
    return "declared" if layout.measured_qubits else "qiskit"


def possible_orders(own: str, in_doubt: Doubt) -> list[str]:
    return {"all": list(ORDERS), "bits": [own, f"{own}-flipped"], "nothing": [own]}[in_doubt]


def require_own_order(programs: Sequence[Manifest], tallies: Sequence[Tally], doubts: Collection[Doubt]) -> None:
    """Refuse counts that show another order. Those of an experiment are taken to have one order."""
    own = own_order(programs[0].keys)
    names = _candidate_orders(own, programs, tallies, doubts)
    if names == [own]:
        return
    given = _fit_in(own, programs, tallies) if own in names else None
    if given and max(given.evidence, given.shortfall) < _BEYOND_CHANCE:
        return
    fits = {name: _fit_in(name, programs, tallies) for name in names if name != own}
    better = {name: one for name, one in fits.items() if given is None or _outdoes(one, given)}
    if not better:
        return
    best = max(better, key=lambda name: _merit(better[name]))
    tied = [name for name, one in better.items() if _ties(one, better[best]) and _differ(name, best, programs)]
    cause, advice = _cause_and_advice(best, tied, doubts)
    if given is None:
        raise InputError(f"{cause}: their spaces do not fit the order {own}. {advice}")
    comparison = _comparison(better[best], given, tallies)
    raise InputError(f"{cause}: {comparison}. {advice}; --bit-order {own} reads them as they are")


def _candidate_orders(
    own: str, programs: Sequence[Manifest], tallies: Sequence[Tally], doubts: Collection[Doubt]
) -> list[str]:
    """The orders that the form of the counts leaves open, and that fit the spaces in their keys."""
    pairs = list(zip(programs, tallies, strict=True))
    possible = min((possible_orders(own, doubt) for doubt in doubts), key=len)
    names = [name for name in possible if all(ORDERS[name].fits(tally, one.keys) for one, tally in pairs)]
    if not names:
        raise InputError("the spaces in the keys of the counts are not all in one order of registers")
    return names


def _fit_in(order: str, programs: Sequence[Manifest], tallies: Sequence[Tally]) -> Fit:
    pairs = zip(programs, tallies, strict=True)
    return fit(programs, [ORDERS[order].applied(tally, one.keys).outcomes(one.keys) for one, tally in pairs])


def _merit(one: Fit) -> float:
    """Ranks orders: many accepted shots that look like a flow, but no more than the program can pass."""
    return one.accepted * math.exp(-10 * one.misfit) - one.excess


def _cause_and_advice(best: str, tied: Sequence[str], doubts: Collection[Doubt]) -> tuple[str, str]:
    option = f"Add --bit-order {'with the right one' if tied else best}"
    if "bits" in doubts:
        cause = "each register of the counts seems to be listed from its last bit"
        return cause, f"{option}, or start each list at bit 0"
    cause = f"the counts seem to be in the bit order {best} ({ORDERS[best].text})"
    if tied:
        cause += f" or {' or '.join(tied)}, which they do not tell apart"
    return cause, f"{option}, or give the counts by register"


def _comparison(best: Fit, given: Fit, tallies: Sequence[Tally]) -> str:
    shots = sum(tally.shots for tally in tallies)
    text = (
        f"read so, {best.accepted / shots:.0%} of shots pass the heralds and look like a flow; "
        f"read as they are, {given.accepted / shots:.0%} pass"
    )
    if given.misfit > _GOOD_MISFIT:
        text += ", with codes or sites that no flow gives"
    return text


def _outdoes(other: Fit, given: Fit) -> bool:
    """Whether another order fits so much better than the given one that noise cannot be the reason."""
    if other.accepted < _FEWEST_ACCEPTED or other.excess > _WITHIN_CHANCE:
        return False
    is_implausible = given.evidence >= _BEYOND_CHANCE + _GOOD_MISFIT * given.accepted
    is_noiseless = other.evidence + other.shortfall <= _WITHIN_CHANCE + _EXACT_MISFIT * other.accepted
    if is_noiseless:
        return is_implausible or other.accepted >= 1.5 * given.accepted
    if other.accepted >= 10 * given.accepted:
        return other.misfit <= _GOOD_MISFIT
    return (
        is_implausible
        and other.accepted >= 0.9 * given.accepted
        and other.misfit <= min(given.misfit / 4, _FAIR_MISFIT)
    )


def _ties(one: Fit, best: Fit) -> bool:
    return one.accepted >= best.accepted / 2 and one.misfit <= 2 * best.misfit + _GOOD_MISFIT


def _differ(one: str, other: str, programs: Sequence[Manifest]) -> bool:
    """Whether two orders read any result bit differently."""
    for layout in (program.keys for program in programs):
        first, second = (sum(ORDERS[name].columns(layout), ()) for name in (one, other))
        if any(first.index(column) != second.index(column) for own in layout.columns.values() for column in own):
            return True
    return False
