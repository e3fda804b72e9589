"""The structure of an experiment: which programs belong together, and what each is for.

An experiment lists its programs flat, and their counts, shares and files likewise. Code that needs the structure
takes indices into those lists from `components_of`, and assumes no order.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.physics.orders import Orders

_Item = TypeVar("_Item")
_NO_PAIR = "the two programs of a part must differ only in the sign of the reference"


class ProgramRole(NamedTuple):
    """What one program of an experiment is for."""

    orders: Orders
    sign: int
    """That of its reference: 1 or -1."""
    is_calibration: bool

    @staticmethod
    def of(signal: Signal) -> "ProgramRole":
        return ProgramRole(signal.orders, -1 if signal.reference < 0 else 1, is_calibration=signal.expected is not None)


class Pair(NamedTuple):
    """The indices of two programs that differ only in the sign of the reference. Their counts are subtracted."""

    plus: int
    minus: int

    def of(self, items: Sequence[_Item]) -> tuple[_Item, _Item]:
        """Their two entries in a list that has one for each program."""
        return items[self.plus], items[self.minus]


class Component(NamedTuple):
    """The programs that read the linear flow d, the quadratic term's e, or both together."""

    orders: Orders
    flow: Pair
    calibration: Pair | None
    """It measures how much of this component's signal a device's noise leaves."""


def components_of(roles: Iterable[ProgramRole]) -> tuple[Component, ...]:
    """In the order of their first programs. It raises `ValueError` if the programs do not form components."""
    roles = list(roles)
    index = {role: number for number, role in enumerate(roles)}
    if len(index) < len(roles):
        raise ValueError(_NO_PAIR)

    def pair(orders: Orders, is_calibration: bool) -> Pair | None:
        plus, minus = (index.get(ProgramRole(orders, sign, is_calibration)) for sign in (1, -1))
        if plus is None and minus is None:
            return None
        if plus is None or minus is None:
            raise ValueError(_NO_PAIR)
        return Pair(plus, minus)

    components = []
    for orders in dict.fromkeys(role.orders for role in roles):
        flow = pair(orders, is_calibration=False)
        if flow is None:
            raise ValueError("its calibrations are not those of its parts")
        components.append(Component(orders, flow, pair(orders, is_calibration=True)))
    return tuple(components)


def flow_programs(components: Iterable[Component]) -> list[int]:
    """The indices of the programs that are no calibrations."""
    return [index for component in components for index in component.flow]


def stored_order(components: Sequence[Component]) -> list[int]:
    """The order in which a manifest lists them: each pair with its plus first, and the calibrations last."""
    calibrations = [index for component in components for index in component.calibration or ()]
    return flow_programs(components) + calibrations
