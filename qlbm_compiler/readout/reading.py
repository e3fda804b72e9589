"""The result of an experiment."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qlbm_compiler.base.errors import InputError, warn_caller, warn_of_shots
from qlbm_compiler.base.limits import require_array
from qlbm_compiler.physics.lattice import Array, Lattice, Size
from qlbm_compiler.physics.trust import measured_density_concerns
from qlbm_compiler.physics.units import Units
from qlbm_compiler.readout.covariance import PartNoise
from qlbm_compiler.readout.damping import NOTABLE_DISTORTION, Damping
from qlbm_compiler.readout.signed_flow import SignedFlow

ENTRIES = {
    "flow": ("rho", "u"),
    "nonlinear": ("f_nonlinear", "u_nonlinear"),
    "mode": ("mode",),
    "mean": ("mean", "u_mean"),
    "drag": ("drag",),
}
"""What each readout gives. From shots, each entry has its standard error under its name and `_stderr`."""
FIELDS = ("flow", "nonlinear")
"""The other readouts give one vector."""


def require_room(readout: str, size: Size) -> None:
    """Refuse a result that is a field on more sites than an array may have."""
    if readout in ("populations", *FIELDS):
        components = len(size) + 1 if readout == "flow" else 3 ** len(size)
        advice = "use a smaller size, or a readout that is one number, such as mode or mean"
        require_array(math.prod(size) * components, f"the result of the readout {readout}", advice)


def raw_name(entry: str) -> str:
    """The name of an entry's value before mitigation, such as `u_raw_stderr` for `u_stderr`."""
    stem = entry.removesuffix("_stderr")
    return f"{stem}_raw{entry.removeprefix(stem)}"


@dataclass(frozen=True, eq=False)
class Reading:
    """Each entry is an attribute too. Fields are indexed [x, y, z, component], and are NaN at solid sites."""

    readout: str
    lattice: Lattice
    size: Size
    steps: int
    entries: Mapping[str, Array]
    acceptance: float
    """The share of all shots that are samples."""
    engine: str
    shots: int | None = None
    """Of all programs together. None when the entries come from exact probabilities."""
    dropped: int = 0
    """Shots that passed every herald but read a code that no population uses. Only noise causes them."""
    solid: Array | None = None
    """Given with fields only."""
    shortage: str | None = None
    """What to tell the user, if there are too few samples for the standard errors to hold."""
    acceptance_stderr: float | None = None
    noise: tuple[PartNoise, ...] | None = None
    """For a flow from shots, the covariance of each part. The errors of figures such as the energy need it."""
    damping: Mapping[str, Damping] = field(default_factory=dict)
    """The damping of each calibrated part, `linear` or `quadratic`. With any, each entry is also given `_raw`."""
    units: Units | None = None
    """The case's scales. Every entry is in lattice units; files and pictures are in these."""
    distortion: Mapping[str, float] = field(default_factory=dict)
    """For each calibrated part, the relative error in the shape of its calibration. The standard errors include it."""

    @property
    def kind(self) -> str:
        """The readout without its details."""
        return self.readout.partition(":")[0]

    @property
    def is_field(self) -> bool:
        return self.kind in FIELDS

    @property
    def vector(self) -> tuple[Array, Array | None]:
        """The value of a readout that is not a field, and its standard errors if it came from shots."""
        return self.entries[self.kind], self.entries.get(f"{self.kind}_stderr")

    @cached_property
    def flow(self) -> SignedFlow:
        if self.kind != "flow":
            raise InputError(f"this figure needs the flow, which the readout {self.readout} does not give; read `flow`")
        if self.u_stderr is not None and self.noise is None:
            raise InputError("this reading has errors but not their covariance, which this figure needs; decode again")
        return SignedFlow(self.rho, self.u, self.rho_stderr, self.u_stderr, self.solid, self.noise or ())

    @property
    def too_few_shots(self) -> bool:
        return self.shortage is not None

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust the reading that its own values show."""
        return [*self._shot_warnings(), *self.concerns]

    @cached_property
    def concerns(self) -> list[str]:
        """Those of the `warnings` that more shots would not end."""
        has_density = self.kind == "flow" and not self.shortage
        return [
            *(measured_density_concerns(self.rho, self.rho_stderr) if has_density else ()),
            *self._distortion_warnings(),
        ]

    def warn_if_too_few_shots(self) -> None:
        """Issue each of the `warnings`."""
        for warning in self._shot_warnings():
            warn_of_shots(warning)
        for warning in self.concerns:
            warn_caller(warning)

    def mitigation_of(self, part: str) -> str:
        """What was done with a part's damping."""
        if self.damping[part].is_applied:
            return "divided out"
        return "too distorted to divide out" if self.distortion.get(part) else "too uncertain to divide out"

    def _shot_warnings(self) -> Iterator[str]:
        if self.shortage:
            yield self.shortage
        for part, damping in self.damping.items():
            if not (damping.is_applied or self.distortion.get(part)):
                yield (
                    f"the {part} part cannot be recovered: noise left {damping} of its calibration's signal, which "
                    "these shots cannot tell from none. It is given as measured, so it may be far too small; use fewer "
                    "steps, a smaller case, a better device or more shots"
                )

    def _distortion_warnings(self) -> Iterator[str]:
        for part, distortion in self.distortion.items():
            if distortion <= NOTABLE_DISTORTION:
                continue
            if self.damping[part].is_applied:
                effect = "The standard errors allow for that, and more shots will not lower it"
            else:
                effect = "Its damping says little about the flow, so the part is given as measured, and may be far off"
            yield (
                f"noise changed the shape of the {part} part's calibration by {distortion:.0%}. {effect}. Use fewer "
                "steps or a better device. If the gates were not twirled, twirl them against coherent errors "
                "(`compile --twirls 16`, or `submit` without --no-suppression)"
            )

    def __getattr__(self, name: str) -> Any:
        entries = self.__dict__.get("entries")
        if entries is None or name.startswith("_"):
            raise AttributeError(name)
        if name.removesuffix("_stderr") in entries:
            return entries.get(name)
        raise AttributeError(f"the readout {self.readout} gives {', '.join(ENTRIES[self.kind])}, and no {name}")
