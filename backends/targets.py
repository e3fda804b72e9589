"""Targets by name, from a file or from a backend, with no account."""

import os
from typing import Any

from qlbm_compiler.backends.braket.profiles import PROFILES
from qlbm_compiler.backends.ibm.devices import SNAPSHOTS, backend_target, snapshot_target
from qlbm_compiler.backends.qiskit_backend import isa_target, usable_gates
from qlbm_compiler.backends.quantinuum import MACHINES
from qlbm_compiler.base.errors import InputError, require_kind, unknown
from qlbm_compiler.io.target_file import SUFFIXES, load_target
from qlbm_compiler.ir.target import GENERIC, Target


def target_names() -> list[str]:
    devices = {"ibm": SNAPSHOTS, "braket": PROFILES, "quantinuum": MACHINES}
    return [GENERIC.name, *(f"{provider}:{name}" for provider, names in devices.items() for name in names)]


def split_name(name: str) -> tuple[str, str]:
    """The provider and its device. IBM's own spelling works too: `ibm_fez` and `ibm:ibm_fez` are both `ibm:fez`."""
    provider, _, device = name.strip().partition(":")
    if provider.lower().startswith("ibm_") and not device:
        provider, device = "ibm", provider
    return provider.lower(), device if device.startswith("arn:") else device.lower().removeprefix("ibm_")


def is_target_file(name: str) -> bool:
    return name.lower().endswith(SUFFIXES)


def find_target(name: str) -> Target:
    """A built-in target, or that of a `.toml` or `.json` file."""
    require_kind(name, str | os.PathLike, "the target", "give a name such as 'ibm:kingston', or a file")
    if is_target_file(name := os.fspath(name)):
        return load_target(name)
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


def as_target(given: Any) -> Target:
    if isinstance(given, Target):
        return given
    if isinstance(given, str | os.PathLike):
        return find_target(os.fspath(given))
    isa = getattr(given, "target", given)
    if not hasattr(isa, "operation_from_name"):
        raise InputError(f"the target is {given!r:.60}; give a name, a file, a Target or a Qiskit BackendV2")
    name = str(getattr(given, "name", "custom"))
    if any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(given).__mro__):
        return backend_target(given, name.removeprefix("fake_").removeprefix("ibm_"))
    return isa_target(isa, name, usable_gates(isa))
