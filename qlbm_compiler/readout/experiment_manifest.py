"""The manifest of an experiment: several signed programs, whose counts are decoded together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.readout.components import Component, ProgramRole, components_of, flow_programs, stored_order
from qlbm_compiler.readout.manifest import (
    FORMAT,
    Manifest,
    TwirlFiles,
    checking_manifest,
    is_manifest,
    parse_manifest,
    program_entries,
    require_plain_names,
    twirl_files,
)
from qlbm_compiler.readout.quantities import Flow, Nonlinear, Quantity, parse_readout

_SHARED = ("format", "kind", "compiler", "name", "method", "target", "steps", "lattice", "size", "walls", "mass")
_SHARED_IF_THERE = ("force", "units")


@dataclass(frozen=True)
class ExperimentManifest:
    quantity: Quantity
    programs: tuple[Manifest, ...]
    """`components` says what each is for."""
    shares: tuple[float, ...]
    """Of the shots. Any others cost only accuracy."""
    files: tuple[str, ...]
    """The names of the programs, beside the manifest."""
    twirls: TwirlFiles = ()
    """The first of each program's is the one in `files`."""

    @property
    def readout(self) -> str:
        return str(self.quantity)

    @property
    def name(self) -> str:
        return self.programs[0].name

    @property
    def method(self) -> str:
        return self.programs[0].method

    @property
    def target(self) -> str:
        return self.programs[0].target

    @property
    def steps(self) -> int:
        return self.programs[0].steps

    @property
    def encoding(self) -> Encoding:
        """The lattice, the walls and the mass. Each program has a scale of its own."""
        return replace(self.programs[0].encoding, log_scale=0.0)

    @property
    def signals(self) -> list[Signal]:
        """One for each program."""
        return [program.signal for program in self.programs if program.signal]

    @property
    def components(self) -> tuple[Component, ...]:
        return components_of(map(ProgramRole.of, self.signals))

    @property
    def uncalibrated(self) -> "ExperimentManifest":
        kept = flow_programs(self.components)
        return ExperimentManifest(
            self.quantity,
            tuple(self.programs[index] for index in kept),
            shares_of([self.shares[index] for index in kept]),
            tuple(self.files[index] for index in kept),
            tuple(self.twirls[index] for index in kept) if self.twirls else (),
        )

    def to_dict(self) -> dict[str, Any]:
        parts = [program.to_dict() for program in self.programs]
        shared = {key: parts[0][key] for key in _SHARED + _SHARED_IF_THERE if key in parts[0]}
        return {
            **shared,
            "format": FORMAT,
            "readout": self.readout,
            "programs": program_entries(self.files, self.shares, self.twirls),
            "parts": [{key: value for key, value in part.items() if key not in shared} for part in parts],
        }


AnyManifest = Manifest | ExperimentManifest


def manifest_from_dict(data: Any, source: str = "the manifest") -> AnyManifest:
    if not is_manifest(data) or data.get("format") == 1 or not {"parts", "readout", "signal"} & set(data):
        return Manifest.from_dict(data, source)
    with checking_manifest(data, source):
        return _parse_experiment(data)


def _parse_experiment(data: dict[str, Any]) -> ExperimentManifest:
    """It raises `ValueError` or the like for a damaged one."""
    shared = {key: data[key] for key in _SHARED if key != "compiler"}
    shared |= {key: data[key] for key in _SHARED_IF_THERE if key in data}
    if len(data["parts"]) not in (2, 4, 6, 8) or len(data["programs"]) != len(data["parts"]):
        raise ValueError("it does not describe each of its programs")
    programs = tuple(parse_manifest({"signal": {}} | part | shared) for part in data["parts"])
    quantity = _parse_quantity(data["readout"], programs)
    files = tuple(entry["file"] for entry in data["programs"])
    require_plain_names(files)
    shares = tuple(float(entry["share"]) for entry in data["programs"])
    if not (min(shares) > 0 and math.isclose(sum(shares), 1)):
        raise ValueError("its shares do not add up to 1")
    return ExperimentManifest(quantity, programs, shares, files, twirl_files(data["programs"]))


def _parse_quantity(readout: str, programs: Sequence[Manifest]) -> Quantity:
    """The readout, which these programs must be able to give."""
    encoding = programs[0].encoding
    try:
        quantity = parse_readout(readout, encoding.lattice, encoding.size, encoding.walls, programs[0].steps)
    except InputError as error:
        raise ValueError(str(error)) from None
    signals = [program.signal for program in programs if program.signal]
    if quantity is None or not _can_give(signals, quantity):
        raise ValueError("its programs are not those of its readout")
    return quantity


def shares_of(weights: Sequence[float]) -> tuple[float, ...]:
    return tuple(round(weight / sum(weights), 12) for weight in weights)


def split_by_shares(shots: int, shares: tuple[float, ...], least: int = 1) -> tuple[int, ...]:
    """Whole numbers that add up to `shots`, and give each program at least `least`."""
    if shots < least * len(shares):
        needed = f"this readout has {len(shares)} programs, and each takes at least {least:,}"
        raise InputError(f"shots is {shots:,}, but {needed}")
    split, weights = [0] * len(shares), [round(share * 10**9) for share in shares]
    for index in sorted(range(len(shares)), key=shares.__getitem__):
        rest = sum(weight for weight, given in zip(weights, split, strict=True) if not given)
        split[index] = max((shots - sum(split)) * weights[index] // max(rest, 1), least)
    return tuple(split)


def _can_give(signals: Sequence[Signal], quantity: Quantity) -> bool:
    components = components_of(map(ProgramRole.of, signals))
    for component in components:
        _require_consistent(component, signals)
    if stored_order(components) != list(range(len(signals))):
        raise ValueError("its programs are out of order: each + must stand before its -, and calibrations come last")
    calibrated = [signals[component.flow.plus] for component in components if component.calibration]
    if any(signal.roots or signal.orders == "both" for signal in calibrated):
        return False
    return _reads_all_of(quantity, [signals[component.flow.plus] for component in components])


def _require_consistent(component: Component, signals: Sequence[Signal]) -> None:
    for pair in filter(None, (component.flow, component.calibration)):
        plus, minus = pair.of(signals)
        if not (plus.reference > 0 and minus == replace(plus, reference=-plus.reference)):
            raise ValueError("the two programs of a part must differ only in the sign of the reference")
    if component.calibration:
        flow, calibration = signals[component.flow.plus], signals[component.calibration.plus]
        if replace(calibration, modes=flow.modes, expected=None, pattern=None) != flow:
            raise ValueError("its calibrations are not those of its parts")


def _reads_all_of(quantity: Quantity, signals: Sequence[Signal]) -> bool:
    """For one signal of each component."""
    if isinstance(quantity, Nonlinear):
        read = [(signal.orders, signal.momenta) for signal in signals]
        return read in ([("quadratic", False)], [("quadratic", False), ("linear", True)])
    if [signal.orders for signal in signals] not in (["linear"], ["quadratic"], ["both"], ["linear", "quadratic"]):
        return False
    if any(signal.momenta != quantity.momenta for signal in signals):
        return False
    return isinstance(quantity, Flow) or not any(signal.roots for signal in signals)
