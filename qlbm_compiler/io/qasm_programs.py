"""The files that `compile` writes: one manifest, and the text of each program that it lists."""

import re
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.emit.compiled import manifest_path
from qlbm_compiler.io.json_files import load_manifest
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.quantities import FourierMode, Quantity, parse_readout

MAX_QASM_BYTES = 5 * 10**8


def read_programs(path: PathLike, readout: str | None = None) -> tuple[AnyManifest, list[str]]:
    """`path` is any of the programs. The manifest must be for `readout`, if given."""
    given, text = Path(path), read_text(path, "program", MAX_QASM_BYTES)
    source, manifest = _manifest_of(given)
    if readout is not None:
        _require_readout(manifest, readout, given)
    if not isinstance(manifest, ExperimentManifest):
        return manifest, [text]
    # An executor runs the files that the manifest names, so no other may stand in for one.
    if given.name not in manifest.files:
        raise InputError(
            f"{source} lists the programs {', '.join(manifest.files)}, and {given.name} is not one of them; "
            "if you renamed it, change the manifest's `programs` too"
        )
    paths = [given.parent / name for name in manifest.files]
    if missing := next((other for other in paths if not other.exists()), None):
        raise InputError(
            f"{missing} is missing, and the readout {manifest.readout} needs all {len(paths)} programs; "
            f"put it beside {source.name}, or compile the case again"
        )
    return manifest, [text if other == given else read_text(other, "program", MAX_QASM_BYTES) for other in paths]


def _manifest_of(program: Path) -> tuple[Path, AnyManifest]:
    """OUT.2.qasm has no manifest of its own, and shares OUT.json."""
    source = manifest_path(program)
    if not source.exists() and (later := re.fullmatch(r"(.+)\.\d", program.stem)):
        shared = program.with_name(f"{later[1]}.json")
        if shared.exists() and isinstance(manifest := load_manifest(shared), ExperimentManifest):
            return shared, manifest
    return source, load_manifest(source)


def _require_readout(manifest: AnyManifest, readout: str, path: Path) -> None:
    def meaning(quantity: Quantity | None) -> object:
        return quantity.mode if isinstance(quantity, FourierMode) else str(quantity)

    encoding = manifest.encoding
    asked = parse_readout(readout, encoding.lattice, encoding.size, encoding.walls, manifest.steps)
    if meaning(asked) != meaning(manifest.quantity if isinstance(manifest, ExperimentManifest) else None):
        raise InputError(
            f"{path} was compiled for the readout {manifest.readout}, not {asked or 'populations'}; "
            "leave out --readout, or compile the case again with it"
        )
