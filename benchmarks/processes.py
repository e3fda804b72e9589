"""Time and memory of whole commands, as ratios to others in the same run."""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.flows import vortex
from benchmarks.report import ROOT, Row
from qlbm_compiler import compile_case, load_case

_REPEATS = 3


def _run(*arguments: object) -> tuple[float, float]:
    """The least seconds and the peak megabytes of a Python process, over a few runs."""
    seconds, memory = [], 0.0
    for _ in range(_REPEATS):
        start = time.perf_counter()
        # A child starts out with its parent's peak, so it is started through a shell that forks.
        command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _REPORT_PEAK, *map(str, arguments)]
        output = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
        seconds.append(time.perf_counter() - start)
        memory = max(memory, float(output.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e3))
    return min(seconds), memory


_REPORT_PEAK = """
import resource, sys
if sys.argv[1:]:
    from qlbm_compiler.cli import main
    assert main(sys.argv[1:]) == 0
else:
    import qiskit.qasm3
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _case(
    folder: Path, size: tuple[int, int], steps: int, initial: str = 'kind = "taylor-green"\nu_max = 0.15'
) -> Path:
    path = folder / f"case_{len(list(folder.iterdir()))}.toml"
    path.write_text(f'lattice = "D2Q9"\nsize = {list(size)}\ntau = 5\nsteps = {steps}\n[initial]\n{initial}\n')
    return path


def speed() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large, result = _case(folder, (1024, 1024), 1000), ("-o", folder / "out.npz")
        box = '[[obstacles]]\nshape = "box"\nlower = [30, 24]\nupper = [45, 39]'
        boxed = _case(folder, (128, 64), 20, f'kind = "uniform"\nvelocity = [0.05, 0.01]\n{box}')
        compile_case(load_case(large)).save(folder / "vortex.qasm")
        compile_case(load_case(boxed)).save(folder / "box.qasm")
        commands = {
            "python -c 'import qiskit.qasm3'": (),
            "compile, 1024x1024 vortex, 1,000 steps": ("compile", large, "-o", folder / "out.qasm"),
            "stats, the same with 1,000,000 steps": ("stats", large, "--steps", 10**6),
            "compile, 128x128 random field": (
                "compile",
                _case(folder, (128, 128), 10, 'kind = "random"'),
                "-o",
                folder / "out.qasm",
            ),
            "compile, 4x4 vortex for ibm:boston": (
                "compile",
                _case(folder, (4, 4), 2),
                "-o",
                folder / "out.qasm",
                "--target",
                "ibm:boston",
            ),
            "run, 8x8 vortex, 6 steps, with a plot": (
                "run",
                _case(folder, (8, 8), 6),
                *result,
                "--plot",
                folder / "out.png",
            ),
            "run, the same with 5e8 shots": ("run", _case(folder, (8, 8), 6), *result, "--shots", "5e8"),
            "run, 32x32 vortex, 10 steps": ("run", _case(folder, (32, 32), 10), *result),
            "run, the same on the ir engine": ("run", _case(folder, (32, 32), 10), *result, "--engine", "ir"),
            "verify, 1024x1024 vortex, 1,000 steps": ("verify", folder / "vortex.qasm", large),
            "verify, 128x64 round a box, 20 steps": ("verify", folder / "box.qasm", boxed),
        }
        measured = {name: _run(*arguments) for name, arguments in commands.items()}
    unit = next(iter(measured.values()))[0]
    return [
        {"command": name, "seconds": seconds, "time over the first row": seconds / unit, "peak MB": round(memory)}
        for name, (seconds, memory) in measured.items()
    ]


def growth() -> list[Row]:
    """Each kind of input at a usual size, and at ten or more times that."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program, result = ("-o", folder / "out.qasm"), ("-o", folder / "out.npz")

        def from_table(side: int) -> tuple[object, ...]:
            sites = np.indices((side, side)).reshape(2, -1).T
            table = np.hstack([sites, np.random.default_rng(0).uniform(-0.05, 0.05, sites.shape)])
            np.savetxt(folder / f"{side}.csv", table, delimiter=",", header="x,y,ux,uy")
            return "compile", _case(folder, (side, side), 10, f'kind = "file"\npath = "{side}.csv"'), *program

        def from_counts(side: int) -> tuple[object, ...]:
            compiled = compile_case(vortex(side, 2))
            manifest, bits = compiled.save(folder / f"{side}.qasm"), side.bit_length() - 1
            outcomes = itertools.product(range(side), range(side), compiled.manifest.encoding.channel_codes)
            herald = "0" * compiled.manifest.keys.widths[-1]
            counts = {f"{y:0{bits}b} {x:0{bits}b} {code:04b} {herald}": 100 for x, y, code in outcomes}
            (folder / f"{side}.counts.json").write_text(json.dumps(counts))
            return "decode", manifest, folder / f"{side}.counts.json", *result

        pairs = {
            "compile: steps, 10,000 to 100,000": (
                10,
                [("compile", _case(folder, (8, 8), n), *program) for n in (10**4, 10**5)],
            ),
            "compile: CSV field, 64x64 to 256x256": (16, [from_table(side) for side in (64, 256)]),
            "decode: counts, 64x64 to 256x256": (16, [from_counts(side) for side in (64, 256)]),
            "run: steps, 100 to 1,000": (10, [("run", _case(folder, (8, 8), n), *result) for n in (100, 1000)]),
            "run: vortex, 128x128 to 512x512": (16, [("run", _case(folder, (n, n), 10), *result) for n in (128, 512)]),
            "run: shots, 5e8 to 5e9": (
                10,
                [("run", _case(folder, (8, 8), 6), *result, "--shots", n) for n in ("5e8", "5e9")],
            ),
        }
        rows = []
        for name, (factor, commands) in pairs.items():
            usual, larger = (_run(*command) for command in commands)
            rows.append(
                {
                    "input": name,
                    "job grows": factor,
                    "time grows": larger[0] / usual[0],
                    "memory grows": larger[1] / usual[1],
                }
            )
    return rows
