"""What the tables of one case share while it is read."""

from dataclasses import dataclass, field
from pathlib import Path

from qlbm_compiler.io.formats.contents import Contents
from qlbm_compiler.physics.units import Units


@dataclass
class ReadingContext:
    folder: Path
    """Paths are relative to it."""
    units: Units | None = None
    states_size: bool = True
    """Whether the case has the key `size`. If not, a file gives it."""
    sources: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was taken from each file."""
    warnings: list[str] = field(default_factory=list)
    opened: dict[tuple[object, ...], Contents] = field(default_factory=dict)
    """The files read so far, since one that gives the size is needed again for its values."""

    def trial(self) -> "ReadingContext":
        """A copy whose notes and warnings are dropped, for a first look at a file."""
        return ReadingContext(self.folder, self.units, self.states_size, opened=self.opened)
