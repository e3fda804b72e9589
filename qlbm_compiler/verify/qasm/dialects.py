"""Rewrite the text of other dialects in the default one, so that one reader checks them all. Line numbers are kept.

A line that is not as the compiler writes it stays as it is, for that reader to take or refuse.
"""

import re
from collections.abc import Iterable, Iterator

from qlbm_compiler.emit.flat import DEFINITIONS, DEVICE, SYNTAXES
from qlbm_compiler.emit.qasm import NOT_IN_STDGATES
from qlbm_compiler.ir.operation import HERALD

_STATEMENTS = [
    (re.compile(pattern), spelling)
    for pattern, spelling in (
        (r"OPENQASM [23]\.0;", 'OPENQASM 3.0; include "stdgates.inc";'),
        (r'include "(qelib1|stdgates)\.inc";', ""),
        (r"qreg (\w+)\[(\d+)\];", r"qubit[\2] \1;"),
        (r"creg (\w+)\[(\d+)\];", r"bit[\2] \1;"),
        (r"measure (\S+) -> (\S+);", r"\2 = measure \1;"),
        # The two guards are equivalent: each keeps a failure, and blocks no measurement in a shot that has had none.
        (rf"if \({HERALD} == 0\) measure (\S+) -> ({HERALD}\[\d+\]);", r"if (!\2) { \2 = measure \1; }"),
        (r"if \((\w+\[\d+\]) == 1\) ([^;{}]+;)", r"if (\1) { \2 }"),
        (r"u3(\(.*)", r"U\1"),
        (r"u1(\(.*)", r"p\1"),
        (re.escape(DEFINITIONS["ecr"]), NOT_IN_STDGATES["ecr"]),
    )
]
_CONDITIONED = re.compile(r"(?<=\) \{ )u[13](?=\()")
_SINGLE = re.compile(r"(qubit|bit) (\w+)_(\d+);")
_OF_A_DEVICE = re.compile(rf"\b{DEVICE}\[(\d+)\]")


def in_default_spelling(lines: Iterable[str], dialect: str) -> Iterable[str]:
    if dialect not in SYNTAXES:
        return lines
    stripped = (line.strip() for line in lines)
    return _respelt(stripped if SYNTAXES[dialect].has_registers else _with_registers(stripped))


def _respelt(lines: Iterable[str]) -> Iterator[str]:
    device_qubits = 0

    def physical(found: re.Match[str]) -> str:
        return f"${found[1]}" if int(found[1]) < device_qubits else found[0]

    for line in lines:
        if not line.startswith("//"):
            line = next((found.expand(new) for old, new in _STATEMENTS if (found := old.fullmatch(line))), line)
            line = _CONDITIONED.sub(lambda found: {"u1": "p", "u3": "U"}[found[0]], line)
            if declared := re.fullmatch(rf"qubit\[(\d+)\] {DEVICE};", line):
                device_qubits = int(declared[1])
                line = ""
            elif device_qubits:
                line = _OF_A_DEVICE.sub(physical, line)
        yield line


def _with_registers(lines: Iterable[str]) -> Iterator[str]:
    """Gather single qubits and bits, such as `site_x_0`, into registers."""
    names: dict[str, str] = {}
    sizes: dict[tuple[str, str], int] = {}
    lines_gathered = 0
    for line in lines:
        if found := _SINGLE.fullmatch(line):
            kind, register, place = found.groups()
            names[f"{register}_{place}"] = f"{register}[{place}]"
            sizes[kind, register] = max(sizes.get((kind, register), 0), int(place) + 1)
            lines_gathered += 1
            continue
        yield from (f"{kind}[{size}] {register};" for (kind, register), size in sizes.items())
        yield from [""] * (lines_gathered - len(sizes))  # Blank lines keep the numbers of the later ones.
        sizes = {}
        lines_gathered = 0
        yield line if line.startswith("//") else re.sub(r"\w+_\d+", lambda word: names.get(word[0], word[0]), line)
