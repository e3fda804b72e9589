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
"""The format of a manifest with an experiment, padding, a force, units, or moving, slip or open walls. Others use 1."""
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
        """The registers as the text declares them, in its order, with the column of each bit."""
        return {"b": tuple(range(self.widths[0]))} if self.measured_qubits else self.named()

    @staticmethod
    def of(program: Program, target: Target, heralds: int | None = None) -> "KeyLayout":
        """`heralds` is the size of that register, for a text that uses its bits more than once."""
        if target.dialect == "braket":
            return _braket_keys(program, target)
        return _qiskit_keys({HERALD: heralds or program.herald_count(), **program.result_registers()})


def _qiskit_keys(sizes: dict[str, int]) -> KeyLayout:
    """The last register comes first, and bit 0 of each is rightmost."""
    widths = []
    columns = {}
    for name, size in reversed(sizes.items()):
        widths.append(size)
        if name != HERALD:
            columns[name] = tuple(sum(widths) - 1 - place for place in range(size))
    return KeyLayout(tuple(widths), columns)


def _braket_keys(program: Program, target: Target) -> KeyLayout:
    """Bits follow the order of their qubits, so it does not matter which of the two a device reports in."""
    sizes = program.result_registers()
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
    """The dialect of the program's text. Decoding does not depend on it."""
    twirls: TwirlFiles = ()
    """Only for a program that stands alone. An experiment lists those of its programs itself."""

    readout: ClassVar[str] = POPULATIONS
    shares: ClassVar[tuple[float, ...]] = (1.0,)

    @property
    def programs(self) -> tuple["Manifest", ...]:
        return (self,)

    @property
    def is_calibration(self) -> bool:
        """Whether the program measures a device's damping, and not the flow."""
        return self.signal is not None and self.signal.expected is not None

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
    """Call it within `checking_manifest`, which words its errors."""
    encoding = _encoding_from_dict(data)
    keys = KeyLayout(
        tuple(map(int, data["key_widths"])),
        {str(name): tuple(map(int, columns)) for name, columns in data["key_columns"].items()},
        tuple(map(int, data["measured_qubits"])),
    )
    signal = _signal_from_dict(data["signal"], encoding, keys) if "signal" in data else None
    if not (_keys_fit(keys, encoding, signal) and _has_a_scale(encoding)):
        raise ValueError("its entries do not agree")
    name, method, target = (str(data[key]) for key in ("name", "method", "target"))
    dialect = data.get("dialect", "braket" if keys.measured_qubits else "qiskit")
    if dialect not in get_args(Dialect):
        raise ValueError("its dialect is unknown")
    twirls = twirl_files(data.get("programs", ()))
    if len(twirls) > 1:
        raise ValueError("it lists several programs, and describes one")
    return Manifest(name, method, target, int(data["steps"]), encoding, keys, signal, dialect, twirls)


def _encoding_from_dict(data: dict[str, Any]) -> Encoding:
    lattice = LATTICES[data["lattice"]]
    size = tuple(map(int, data["size"]))
    if len(size) != lattice.dimension or not all(2 <= n <= MAX_AXIS for n in size):
        raise ValueError("its size is impossible")
    return Encoding(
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


def _has_a_scale(encoding: Encoding) -> bool:
    """Decoding scales f by the mass, or by `log_scale` if an outlet lets the mass change."""
    return 0 < encoding.mass < math.inf and (math.isfinite(encoding.log_scale) or not encoding.is_open)


def _keys_fit(keys: KeyLayout, encoding: Encoding, signal: Signal | None) -> bool:
    """Whether the registers hold a code for each channel and each point that is read, in columns of their own."""
    codes = encoding.channel_codes
    code_bits = len(keys.columns["channel"]) * (2 if signal and signal.momenta else 1)
    grid = tuple(2 ** len(keys.columns.get(f"site_{axis}", ())) for axis in AXES[: len(encoding.size)])
    columns = [column for register in keys.columns.values() for column in register]
    return (
        code_bits <= 6
        and len(set(codes).intersection(range(2**code_bits))) == len(codes) == len(encoding.lattice.channels)
        and grid == padded_size(signal.grid if signal else encoding.size)
        and len({column for column in columns if 0 <= column < sum(keys.widths)}) == len(columns)
    )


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
    _require_possible(signal, encoding, keys)
    return signal


def _require_possible(signal: Signal, encoding: Encoding, keys: KeyLayout) -> None:
    axes = list(zip(signal.grid, signal.periods, encoding.size, strict=True))
    if not (
        _has_valid_numbers(signal, encoding)
        and _has_its_registers(signal, encoding, keys)
        and _fits_lattice(signal, encoding, axes)
    ):
        raise ValueError("its signal is impossible")
    if signal.pattern is not None and not _has_valid_pattern(signal, encoding):
        raise ValueError("the pattern of a calibration is impossible")


def _has_valid_numbers(signal: Signal, encoding: Encoding) -> bool:
    return (
        signal.orders in get_args(Orders)
        and 0 < abs(signal.reference) < math.inf
        and 0 < signal.density < math.inf
        and 0 <= signal.most_passed <= 1
        and math.isfinite(encoding.log_scale)
        and (signal.expected is None or (0 < signal.expected < math.inf and not signal.is_empty))
    )


def _has_its_registers(signal: Signal, encoding: Encoding, keys: KeyLayout) -> bool:
    sign_bits = 1 if signal.expected is None else 0  # A calibration does not record its sign.
    channel_bits = len(encoding.size) * (1 if signal.momenta else 2)
    return len(keys.columns.get(SIGN, ())) == sign_bits and len(keys.columns["channel"]) == channel_bits


def _fits_lattice(signal: Signal, encoding: Encoding, axes: list[tuple[int, int, int]]) -> bool:
    """Whether the signal's grid and modes are possible. `axes` has the points, periods and sites of each axis."""
    if not all(is_grid(*axis) for axis in axes):
        return False
    for mode in signal.modes or ():
        if not all(0 <= k < sites and k % periods == 0 for k, (_, periods, sites) in zip(mode, axes, strict=True)):
            return False
    if not encoding.walls:
        return True
    # Walls spread the signal over all modes, so every site of a period is read.
    return all(points * periods == sites for points, periods, sites in axes) and not signal.modes


def _has_valid_pattern(signal: Signal, encoding: Encoding) -> bool:
    pattern = np.array(signal.pattern)
    shape = (math.prod(signal.grid), len(signal.calibrated_rows(encoding.lattice)))
    return signal.expected is not None and pattern.shape == shape and bool(np.isfinite(pattern).all() and pattern.any())
