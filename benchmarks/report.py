"""Tables as JSON and Markdown, and their place in the docs."""

import argparse
import json
import os
import platform
import re
import shutil
from importlib import metadata
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
Row = dict[str, Any]
Tables = dict[str, list[Row]]


def parser_for(description: str | None, folder: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=Path("out", folder), help="default: %(default)s")
    parser.add_argument("--write-docs", action="store_true", help="also replace the tables and figures in docs/")
    return parser


def machine() -> list[Row]:
    processor = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists() and (
        found := re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    ):
        processor = found[1]
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = {name: installed.get(name) for name in ("numpy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "pytket")}
    return [{"processor": processor, "cores": os.cpu_count(), "python": platform.python_version(), **versions}]


def markdown(rows: list[Row]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.3g}")
        return "" if value is None else f"{value:,}" if type(value) is int else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    rules = ["---" if any(isinstance(row.get(name), str) for row in rows) else "---:" for name in names]
    lines = [names, rules, *([cell(row.get(name)) for name in names] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def publish(tables: Tables, folder: Path, page: str | None) -> None:
    """Write the tables beside the figures in `folder`. A docs page marks each that it shows with a comment."""
    (folder / "results.json").write_text(json.dumps(tables, indent=1) + "\n")
    (folder / "results.md").write_text("\n".join(f"## {name}\n\n{markdown(rows)}" for name, rows in tables.items()))
    print(f"wrote results.json, results.md and any figures in {folder}")
    if page:
        path = ROOT / "docs" / page
        text = path.read_text()
        for name, rows in tables.items():
            marked = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
            text = marked.sub(rf"\g<1>\n{markdown(rows)}\n\g<2>", text)
        path.write_text(text)
        for figure in folder.glob("*.png"):
            if f"figures/{figure.name}" in text:
                shutil.copy(figure, ROOT / "docs" / "figures")
