"""Targets by name, with no account and no network."""

from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.ibm.devices import SNAPSHOTS, snapshot_target
from qlbm_compiler.backends.quantinuum import MACHINES
from qlbm_compiler.base.errors import unknown
from qlbm_compiler.ir.target import GENERIC, Target


def target_names() -> list[str]:
    devices = {"ibm": SNAPSHOTS, "braket": PROFILES, "quantinuum": MACHINES}
    return [GENERIC.name, *(f"{provider}:{name}" for provider, names in devices.items() for name in names)]


def split_name(name: str) -> tuple[str, str]:
    """The provider and its device. IBM's own prefix is optional, as in `ibm:ibm_boston`."""
    provider, _, device = name.strip().partition(":")
    return provider.lower(), device if device.startswith("arn:") else device.lower().removeprefix("ibm_")


def find_target(name: str) -> Target:
    provider, device = split_name(name)
    if (provider, device) == (GENERIC.name, ""):
        return GENERIC
    if provider == "ibm" and device in SNAPSHOTS:
        return snapshot_target(device)
    if provider == "braket" and device in PROFILES:
        return PROFILES[device].target
    if provider == "quantinuum" and device in MACHINES:
        return MACHINES[device]
    raise unknown("target", name, target_names())
