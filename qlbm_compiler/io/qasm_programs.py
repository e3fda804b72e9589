"""The files that `compile` writes: one manifest, and the text of each program that it lists."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import PathLike, read_text
from qlbm_compiler.emit.compiled import manifest_path
from qlbm_compiler.io.json_files import load_manifest
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.quantities import FourierMode, Quantity, parse_readout

MAX_QASM_BYTES = 5 * 10**8


def read_programs(path: PathLike, readout: str | None = None) -> tuple[AnyManifest, list[str]]:
    """`path` is the first program, under whatever name it now has. The manifest must be for `readout`, if given."""
    first, texts = Path(path), [read_text(path, "program", MAX_QASM_BYTES)]
    if not manifest_path(first).exists():
        _require_first(first)
    manifest = load_manifest(manifest_path(path))
    if readout is not None:
        _require_readout(manifest, readout, first)
    if not isinstance(manifest, ExperimentManifest):
        return manifest, texts
    for name in manifest.files[1:]:
        if not (other := first.parent / name).exists():
            raise InputError(
                f"{other} is missing, and the readout {manifest.readout} needs all {len(manifest.files)} programs; "
                f"put it beside {first.name}, or compile the case again"
            )
        texts.append(read_text(other, "program", MAX_QASM_BYTES))
    return replace(manifest, files=(first.name, *manifest.files[1:])), texts


def _require_first(path: Path) -> None:
    """OUT.2.qasm has no manifest of its own."""
    beside, manifest = manifest_path(path.with_suffix("")), None
    with suppress(InputError):
        manifest = load_manifest(beside)
    if isinstance(manifest, ExperimentManifest) and path.name in manifest.files[1:]:
        raise InputError(
            f"{path} is one of the {len(manifest.files)} programs of {beside.name}, and means nothing alone; "
            f"give {path.parent / manifest.files[0]}, and all of them are checked"
        )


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
