"""The twirls of a program or of an experiment, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from qlbm_compiler.base.files import PathLike
from qlbm_compiler.emit.compiled import CompiledProgram, write_programs
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest


@dataclass(frozen=True, eq=False)
class Twirled:
    """What `twirl` returns."""

    compiled: Compiled
    twirls: tuple[tuple[CompiledProgram, ...], ...]
    """For each program of `compiled`."""

    @property
    def programs(self) -> tuple[CompiledProgram, ...]:
        """All that must run: the twirls of the first program, then those of the second, and so on."""
        return tuple(twirl for twirls in self.twirls for twirl in twirls)

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of the shots that each of `programs` should get."""
        pairs = zip(self.compiled.shares, self.twirls, strict=True)
        return tuple(share / len(twirls) for share, twirls in pairs for _ in twirls)

    @cached_property
    def manifest(self) -> AnyManifest:
        """The manifest for the counts of each of `programs`, in their order."""
        return self._manifest_for("program.qasm")

    def paths(self, path: PathLike) -> list[Path]:
        """Where `save` puts `programs`."""
        return [one for paths in self._paths_by_program(path) for one in paths]

    def save(self, path: PathLike) -> Path:
        """Write every twirl, and their one manifest beside them; return the manifest's path."""
        return write_programs(self.programs, self.paths(path), self._manifest_for(path).to_dict)

    def _paths_by_program(self, path: PathLike) -> list[list[Path]]:
        """The first twirl of a program has the program's own name, and the others follow as OUT.twirl02.qasm."""
        digits = len(str(max(map(len, self.twirls))))
        return [
            [first, *(first.with_stem(f"{first.stem}.twirl{n:0{digits}}") for n in range(2, len(twirls) + 1))]
            for first, twirls in zip(self.compiled.paths(path), self.twirls, strict=True)
        ]

    def _manifest_for(self, path: PathLike) -> AnyManifest:
        manifest = self.compiled.manifest
        names = tuple(tuple(one.name for one in paths) for paths in self._paths_by_program(path))
        if isinstance(manifest, ExperimentManifest):
            return replace(manifest, files=tuple(own[0] for own in names), twirls=names)
        return replace(manifest, twirls=names)


def files_by_program(compiled: Compiled | Twirled) -> Sequence[Sequence[CompiledProgram]]:
    """For each program, its twirls, or itself alone."""
    return compiled.twirls if isinstance(compiled, Twirled) else [(program,) for program in compiled.programs]
