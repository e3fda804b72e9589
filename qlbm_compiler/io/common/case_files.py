"""What the tables of one case share while it is read."""

from dataclasses import dataclass, field
from pathlib import Path

from qlbm_compiler.io.formats.contents import Contents
from qlbm_compiler.physics.units import Units


@dataclass
class CaseFiles:
    folder: Path
    units: Units | None = None
    states_size: bool = True
    """False if a file gave it."""
    sources: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was taken from each file."""
    warnings: list[str] = field(default_factory=list)
    opened: dict[tuple[object, ...], Contents] = field(default_factory=dict)
    """A file that gives the size is needed again for its values."""

    def trial(self) -> "CaseFiles":
        """For a reading that is not to be reported."""
        return CaseFiles(self.folder, self.units, self.states_size, opened=self.opened)
