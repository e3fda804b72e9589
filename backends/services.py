"""Connections by name. No SDK is imported until one is made."""

from collections.abc import Callable
from importlib.util import find_spec

from qlbm_compiler.backends.provider import Provider
from qlbm_compiler.base.errors import InputError, missing_extra

_IBM_SDK = "qiskit_ibm_runtime"


def connect(provider: str, device: str, s3_folder: str | None = None) -> Provider:
    require_service(provider, device)
    adapter = load_adapter(provider)
    return adapter(device) if provider == "ibm" else adapter(device, s3_folder)


def require_service(provider: str, device: str) -> None:
    if provider == "quantinuum":
        raise InputError(
            f"quantinuum:{device} is an offline target, which takes no jobs from here; use stats or run, or compile "
            "with --dialect qasm2 and send that through qnexus, as docs/other-tools.md shows"
        )
    if not device or provider not in ("ibm", "braket"):
        raise InputError("a job needs a device, such as --target ibm:kingston or braket:garnet; see `qlbmc targets`")


def load_adapter(provider: str) -> Callable[..., Provider]:
    """It imports the SDK, which takes seconds."""
    try:
        if provider == "ibm":
            from qlbm_compiler.backends.ibm.service import IbmProvider

            return IbmProvider
        from qlbm_compiler.backends.braket.service import BraketProvider

        return BraketProvider
    except ImportError as error:
        if (error.name or "").startswith(_IBM_SDK) and find_spec(_IBM_SDK):
            from qlbm_compiler.backends.ibm.internals import moved

            raise moved(error.name) from None
        raise missing_extra("IBM Quantum" if provider == "ibm" else "Amazon Braket", provider) from None
