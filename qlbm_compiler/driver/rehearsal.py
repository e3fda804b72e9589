"""The noise under which a device is rehearsed: that of its own figures, and any that a user adds."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from qlbm_compiler.backends.targets import split_name
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.ir.noise import require_sensible_figures
from qlbm_compiler.ir.target import Target

MAX_NOISE_SCALE = 1000
_TWIRLING_SERVICES = ("ibm", "braket")


@dataclass(frozen=True)
class Noise:
    """What to give `simulate` as `noise`, to rehearse a device that is worse than its figures in some way."""

    scale: float = 1.0
    """The factor on every error and decay rate. At 0 there is no noise."""
    over_rotation: float | None = None
    """The share by which every two-qubit gate turns too far, such as 0.02. None keeps the target's own."""
    readout_bias: float | None = None
    """At 1, every readout error turns a 1 into a 0, and at -1 a 0 into a 1. None keeps the target's own."""
    twirled: bool | None = None
    """Whether the gates are twirled. None means as `submit` would send them: twirled for IBM and Braket alone."""

    def __post_init__(self) -> None:
        if not (isinstance(self.scale, Real) and 0 <= float(self.scale) <= MAX_NOISE_SCALE):
            raise InputError(
                f"the scale of the noise is {self.scale!r:.40}; give a number from 0 to {MAX_NOISE_SCALE}, such as 1.5"
            )
        for name, value, example in (
            ("over-rotation", self.over_rotation, 0.02),
            ("readout bias", self.readout_bias, 1),
        ):
            if value is not None and not (isinstance(value, Real) and -1 <= float(value) <= 1):
                raise InputError(f"the {name} is {value!r:.40}; give a number from -1 to 1, such as {example}")

    @staticmethod
    def of(noise: "Noise | float | None") -> "Noise":
        """A number is a scale, and so are true and false."""
        if isinstance(noise, Noise):
            return noise
        return Noise(float(noise) if isinstance(noise, bool | np.bool_) else 0.0 if noise is None else noise)

    @property
    def is_stated(self) -> bool:
        """Whether it is neither none nor just the device's own, so that a run without it would mislead."""
        return self not in (Noise(), Noise(0.0))

    def device(self, target: Target) -> Target:
        """The target with these errors. The scale is not in it."""
        twirled = self.twirled
        if twirled is None:
            twirled = target.twirled or split_name(target.name)[0] in _TWIRLING_SERVICES
        target = replace(target, twirled=bool(twirled))
        if self.over_rotation is not None:
            target = replace(target, over_rotation=self.over_rotation)
        if self.readout_bias is not None:
            measured = {*target.readout_errors, *target.mid_circuit_errors}
            if not measured:
                raise InputError(f"{target.name} has no readout errors to bias; choose a device, such as ibm:fez")
            target = replace(target, readout_biases=dict.fromkeys(measured, self.readout_bias))
        require_sensible_figures(target)
        return target

    def acts_on(self, target: Target) -> bool:
        return bool(self.scale) and self.device(target).is_noisy

    def describe(self, target: Target) -> str:
        """Such as `1.5 times the noise of ibm:fez, over-rotated by 2%, not twirled`."""
        times = "" if self.scale == 1 else f"{self.scale:g} times "
        parts = [f"{times}the noise of {target.name}"]
        if self.over_rotation:
            parts.append(f"over-rotated by {100 * self.over_rotation:g}%")
        if self.readout_bias is not None:
            parts.append(f"readout bias {self.readout_bias:g}")
        if self.twirled is not None:
            parts.append("twirled" if self.twirled else "not twirled")
        return ", ".join(parts)
