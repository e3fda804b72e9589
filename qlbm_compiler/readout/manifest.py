"""What decoding needs to know about a program. It describes the encoding, and never holds the answer."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any, ClassVar, get_args

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.limits import MAX_AXIS
from qlbm_compiler.base.version import __version__, require_format
from qlbm_compiler.ir.operation import HERALD, Bit, Measure
from qlbm_compiler.ir.program import Encoding, Program
from qlbm_compiler.ir.signal import SIGN, Signal
from qlbm_compiler.ir.target import Dialect, Target
from qlbm_compiler.physics.lattice import AXES, LATTICES
from qlbm_compiler.physics.orders import Orders
from qlbm_compiler.physics.padding import padded_axes, padded_size
from qlbm_compiler.physics.units import Units
from qlbm_compiler.readout.band import is_grid
from qlbm_compiler.readout.quantities import POPULATIONS
from qlbm_compiler.readout.stored_geometry import force_from_dict, force_to_dict, walls_from_dict, walls_to_dict

FORMAT = 2
"""That of an experiment, padding, a force, units, or walls that are not plain. Any other is written in format 1."""
SCRATCH = "scratch"
"""Bits that decoding ignores."""

TwirlFiles = tuple[tuple[str, ...], ...]
"""For each program, the names of the files of its twirls. It is empty if the programs are not twirled."""


@dataclass(frozen=True)
class KeyLayout:
    """Where each bit sits in an outcome. Columns count from the left and skip spaces; all others are heralds."""

    widths: tuple[int, ...]
    """The length of each group of bits."""
    columns: Mapping[str, tuple[int, ...]]
    """For each result register, the column of its bit 0, bit 1 and so on."""
    measured_qubits: tuple[int, ...] = ()
    """In Braket's dialect, the qubit that each column measures."""

    def named(self) -> dict[str, tuple[int, ...]]:
        """`herald`, and then each result register, with the column of each bit."""
        others = {column for columns in self.columns.values() for column in columns}
        heralds = tuple(column for column in range(sum(self.widths)) if column not in others)
        return {HERALD: heralds[:: 1 if self.measured_qubits else -1], **dict(sorted(self.columns.items()))}

    def declared(self) -> dict[str, tuple[int, ...]]:
        """The same for the registers of the text, in its order."""
        return {"b": tuple(range(self.widths[0]))} if self.measured_qubits else self.named()

    @staticmethod
    def of(program: Program, target: Target, heralds: int | None = None) -> "KeyLayout":
        """`heralds` is the size of that register, for a text that uses its bits more than once."""
        sizes = program.result_registers()
        if target.dialect != "braket":
            widths, columns = [], {}
            for name, size in reversed({HERALD: heralds or program.herald_count(), **sizes}.items()):
                widths.append(size)
                if name != HERALD:
                    columns[name] = tuple(sum(widths) - 1 - place for place in range(size))
            return KeyLayout(tuple(widths), columns)
        # Bits follow the order of their qubits, so it does not matter which of the two a device reports in.
        number = program.qubit_numbers()
        bits = {op.qubit: op.bit for op in program.operations() if isinstance(op, Measure)}
        if target.measures_every_qubit and (others := [qubit for qubit in number if qubit not in bits]):
            bits |= {qubit: Bit(SCRATCH, place) for place, qubit in enumerate(others)}
            sizes |= {SCRATCH: len(others)}
        measured = sorted(bits, key=number.__getitem__)
        column = {bits[qubit]: index for index, qubit in enumerate(measured)}
        columns = {name: tuple(column[Bit(name, place)] for place in range(size)) for name, size in sizes.items()}
        return KeyLayout((len(measured),), columns, tuple(map(number.__getitem__, measured)))


@dataclass(frozen=True)
class Manifest:
    name: str
    method: str
    target: str
    steps: int
    encoding: Encoding
    """Its `log_scale` is that of the whole program."""
    keys: KeyLayout
    signal: Signal | None = None
    """Only for one program of an experiment."""
    dialect: Dialect = "qiskit"
    """That of the text. Decoding does not depend on it."""
    twirls: TwirlFiles = ()
    """Only for a program that stands alone. An experiment lists those of its programs itself."""

    readout: ClassVar[str] = POPULATIONS
    shares: ClassVar[tuple[float, ...]] = (1.0,)

    @property
    def programs(self) -> tuple["Manifest", ...]:
        return (self,)

    @property
    def format(self) -> int:
        encoding = self.encoding
        is_plain = not (encoding.force or (encoding.walls and encoding.walls.faces) or padded_axes(encoding.size))
        return 1 if is_plain and not (self.signal or encoding.units) else FORMAT

    def to_dict(self) -> dict[str, Any]:
        encoding = self.encoding
        return {
            "format": self.format,
            "kind": "qlbm-manifest",
            "compiler": __version__,
            "name": self.name,
            "method": self.method,
            "target": self.target,
            "steps": self.steps,
            "lattice": encoding.lattice.name,
            "size": list(encoding.size),
            "walls": encoding.walls and walls_to_dict(encoding.walls),
            "mass": encoding.mass,
            **({"force": force_to_dict(encoding.force)} if encoding.force else {}),
            **({"units": encoding.units.to_dict()} if encoding.units else {}),
            "channel_codes": list(encoding.channel_codes),
            "pairs_axes": encoding.pairs_axes,
            "weighted": encoding.weighted,
            "holds_g": encoding.holds_g,
            "log_scale": encoding.log_scale,
            "truncation": encoding.truncation,
            "key_widths": list(self.keys.widths),
            "key_columns": {name: list(columns) for name, columns in self.keys.columns.items()},
            "measured_qubits": list(self.keys.measured_qubits),
            **({"dialect": self.dialect} if self.dialect not in ("qiskit", "braket") else {}),
            **({"signal": _signal_to_dict(self.signal)} if self.signal else {}),
            **({"programs": program_entries(self.twirls[0][:1], self.shares, self.twirls)} if self.twirls else {}),
        }

    @staticmethod
    def from_dict(data: Any, source: str = "the manifest") -> "Manifest":
        with checking_manifest(data, source):
            if "parts" in data or "signal" in data:
                raise InputError(f"{source} is that of an experiment; read it with load_manifest")
            return parse_manifest(data)


@contextmanager
def checking_manifest(data: Any, source: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a manifest into one error."""
    if not is_manifest(data):
        raise InputError(f"{source} is not a manifest; give the .json file that `qlbmc compile` wrote")
    require_format(data.get("format"), FORMAT, source)
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{source} is damaged ({cause}); compile the case again") from None


def is_manifest(data: object) -> bool:
    return isinstance(data, dict) and data.get("kind") == "qlbm-manifest"


def parse_manifest(data: dict[str, Any]) -> Manifest:
    lattice, size = LATTICES[data["lattice"]], tuple(map(int, data["size"]))
    if len(size) != lattice.dimension or not all(2 <= n <= MAX_AXIS for n in size):
        raise ValueError("its size is impossible")
    encoding = Encoding(
        lattice,
        size,
        data["walls"] and walls_from_dict(data["walls"], size),
        float(data["mass"]),
        tuple(map(int, data["channel_codes"])),
        **{flag: bool(data[flag]) for flag in ("pairs_axes", "weighted", "holds_g")},
        log_scale=float(data["log_scale"]),
        truncation=float(data["truncation"]),
        force=force_from_dict(data["force"], size) if "force" in data else None,
        units=Units.from_dict(data["units"], len(size)) if "units" in data else None,
    )
    keys = KeyLayout(
        tuple(map(int, data["key_widths"])),
        {str(name): tuple(map(int, columns)) for name, columns in data["key_columns"].items()},
        tuple(map(int, data["measured_qubits"])),
    )
    columns = [column for register in keys.columns.values() for column in register]
    signal = _signal_from_dict(data["signal"], encoding, keys) if "signal" in data else None
    codes, code_bits = encoding.channel_codes, len(keys.columns["channel"]) * (2 if signal and signal.momenta else 1)
    grid = tuple(2 ** len(keys.columns.get(f"site_{axis}", ())) for axis in AXES[: len(size)])
    if not (
        0 < encoding.mass < math.inf
        and (math.isfinite(encoding.log_scale) or not encoding.is_open)
        and code_bits <= 6
        and len(set(codes).intersection(range(2**code_bits))) == len(codes) == len(lattice.channels)
        and grid == padded_size(signal.grid if signal else size)
        and len({column for column in columns if 0 <= column < sum(keys.widths)}) == len(columns)
    ):
        raise ValueError("its entries do not agree")
    name, method, target = (str(data[key]) for key in ("name", "method", "target"))
    if (dialect := data.get("dialect", "braket" if keys.measured_qubits else "qiskit")) not in get_args(Dialect):
        raise ValueError("its dialect is unknown")
    if len(twirls := twirl_files(data.get("programs", ()))) > 1:
        raise ValueError("it lists several programs, and describes one")
    return Manifest(name, method, target, int(data["steps"]), encoding, keys, signal, dialect, twirls)


def program_entries(files: Sequence[str], shares: Sequence[float], twirls: TwirlFiles) -> list[dict[str, Any]]:
    """The stored list `programs`."""
    entries: list[dict[str, Any]] = [{"file": file, "share": share} for file, share in zip(files, shares, strict=True)]
    for entry, names in zip(entries, twirls, strict=False):
        entry["twirls"] = list(names)
    return entries


def twirl_files(entries: Sequence[Any]) -> TwirlFiles:
    """From the stored list `programs`."""
    if not any("twirls" in entry for entry in entries):
        return ()
    if any(not isinstance(entry["twirls"], list) or entry["twirls"][:1] != [entry["file"]] for entry in entries):
        raise ValueError("the twirls of a program do not begin with its file")
    names = [name for entry in entries for name in entry["twirls"]]
    require_plain_names(names)
    if len(set(names)) < len(names):
        raise ValueError("it lists a twirl twice")
    return tuple(tuple(entry["twirls"]) for entry in entries)


def require_plain_names(files: Iterable[str]) -> None:
    if any(not file or PurePosixPath(file).name != file or PureWindowsPath(file).drive for file in files):
        raise ValueError("its programs are not files beside it")


def _signal_to_dict(signal: Signal) -> dict[str, Any]:
    data = json.loads(json.dumps(asdict(signal)))
    return {key: value for key, value in data.items() if key not in ("expected", "pattern") or value}


def _signal_from_dict(data: dict[str, Any], encoding: Encoding, keys: KeyLayout) -> Signal:
    size = encoding.size
    signal = Signal(
        data["orders"],
        bool(data["momenta"]),
        bool(data["roots"]),
        float(data["reference"]),
        float(data["density"]),
        tuple(map(int, data["grid"])),
        tuple(map(int, data["periods"])),
        None if data["modes"] is None else tuple(tuple(map(int, mode)) for mode in data["modes"]),
        float(data["most_passed"]),
        None if data.get("expected") is None else float(data["expected"]),
        None if data.get("pattern") is None else tuple(tuple(map(float, point)) for point in data["pattern"]),
    )
    axes = list(zip(signal.grid, signal.periods, size, strict=True))
    if not (
        signal.orders in get_args(Orders)
        and 0 < abs(signal.reference) < math.inf
        and 0 < signal.density < math.inf
        and 0 <= signal.most_passed <= 1
        and math.isfinite(encoding.log_scale)
        and (signal.expected is None or (0 < signal.expected < math.inf and not signal.is_empty))
        and len(keys.columns.get(SIGN, ())) == (signal.expected is None)
        and len(keys.columns["channel"]) == len(size) * (1 if signal.momenta else 2)
        and all(is_grid(*axis) for axis in axes)
        and all(0 <= k < n and k % p == 0 for m in signal.modes or () for k, (_, p, n) in zip(m, axes, strict=True))
        and (
            not encoding.walls
            or (all(points * periods == sites for points, periods, sites in axes) and not signal.modes)
        )
    ):
        raise ValueError("its signal is impossible")
    if signal.pattern is not None:
        pattern, shape = (
            np.array(signal.pattern),
            (math.prod(signal.grid), len(signal.calibrated_rows(encoding.lattice))),
        )
        if not (signal.expected and pattern.shape == shape and np.isfinite(pattern).all() and pattern.any()):
            raise ValueError("the pattern of a calibration is impossible")
    return signal
