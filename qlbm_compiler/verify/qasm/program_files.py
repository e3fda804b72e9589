"""The files that `compile` writes: one manifest, and the text of each program that it lists."""

import re
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.files import read_text, require_file
from qlbm_compiler.emit.compiled import manifest_path
from qlbm_compiler.io.json_files import load_manifest
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest
from qlbm_compiler.readout.quantities import FourierMode, Quantity, parse_readout

MAX_QASM_BYTES = 5 * 10**8


def find_programs(path: Path, readout: str | None = None) -> tuple[AnyManifest, list[list[Path]]]:
    """The manifest of any one program, and each set of files that makes a whole run: one, or one for each twirl.

    The manifest must be for `readout`, if given.
    """
    require_file(path, "program", MAX_QASM_BYTES)
    source, manifest = _manifest_of(path)
    if readout is not None:
        _require_readout(manifest, readout, path)
    names = _listed_files(manifest)
    if not names:
        return manifest, [[path]]
    # An executor runs the files that the manifest names, so no other may stand in for one.
    listed = [name for own in names for name in own]
    if path.name not in listed:
        raise InputError(
            f"{source} lists the programs {', '.join(own[0] for own in names)}, and {path.name} is not one of them; "
            "if you renamed it, change the manifest's `programs` too"
        )
    if missing := next((path.parent / name for name in listed if not (path.parent / name).exists()), None):
        raise InputError(
            f"{missing} is missing, and the readout {manifest.readout} needs all {len(listed)} programs; "
            f"put it beside {source.name}, or compile the case again"
        )
    return manifest, [[path.parent / own[n % len(own)] for own in names] for n in range(max(map(len, names)))]


def _listed_files(manifest: AnyManifest) -> tuple[tuple[str, ...], ...]:
    """The files of each program. A lone program without twirls lists none."""
    if not manifest.twirls and isinstance(manifest, ExperimentManifest):
        return tuple((file,) for file in manifest.files)
    return manifest.twirls


def read_program(path: Path) -> str:
    return read_text(path, "program", MAX_QASM_BYTES)


def _manifest_of(program: Path) -> tuple[Path, AnyManifest]:
    """OUT.2.qasm and OUT.twirl2.qasm have no manifest of their own, and share OUT.json."""
    source = manifest_path(program)
    if not source.exists() and (later := re.fullmatch(r"(.+?)(\.\d|\.twirl\d+|\.\d\.twirl\d+)", program.stem)):
        shared = program.with_name(f"{later[1]}.json")
        if shared.exists() and (isinstance(manifest := load_manifest(shared), ExperimentManifest) or manifest.twirls):
            return shared, manifest
    return source, load_manifest(source)


def _require_readout(manifest: AnyManifest, readout: str, path: Path) -> None:
    def identity(quantity: Quantity | None) -> object:
        return quantity.mode if isinstance(quantity, FourierMode) else str(quantity)

    encoding = manifest.encoding
    asked = parse_readout(readout, encoding.lattice, encoding.size, encoding.walls, manifest.steps)
    if identity(asked) != identity(manifest.quantity if isinstance(manifest, ExperimentManifest) else None):
        raise InputError(
            f"{path} was compiled for the readout {manifest.readout}, not {asked or 'populations'}; "
            "leave out --readout, or compile the case again with it"
        )
