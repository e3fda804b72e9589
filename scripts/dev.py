"""Set up .venv in the checkout, then run one task. It needs only Python 3.11 or later.

demo    compile and run the 8x8 vortex, into out/
test    run the tests, but for the slowest; further arguments go to pytest
slow    run those, with the examples in the docs
tools   run the programs in Cirq, PennyLane, pytket, QDK and MQT; further arguments go to pytest
seeds   check random flows through the emitted gates: seeds 0-1999, or one seed or a range, as in `seeds 71`
check   run ruff, mypy, the import contract and the quick benchmark
bench   run the full benchmark; further arguments go to it
paper   reproduce the paper's experiments; further arguments go to it
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def run(program: str, *arguments: object, folder: Path = ROOT, **variables: str) -> None:
    command = [str(PROGRAMS / program), *map(str, arguments)]
    # Libraries are installed without bytecode. Unless it is kept on first use, each process compiles Qiskit again.
    variables.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=str(ENVIRONMENT / "bytecode"))
    if status := subprocess.run(command, cwd=folder, env={**os.environ, **variables}).returncode:
        sys.exit(status)


def install(extras: str = "") -> None:
    """Install the checkout in place, unless that was done for these very requirements."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(requirements + f'{ROOT}{extras}'.encode()).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Installing into .venv; this is done once.", flush=True)
    if not shutil.which("pip", path=PROGRAMS):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    # Pinned gate counts hold for pinned libraries. A plain install takes whatever suits this Python.
    wanted = ["-c", "constraints.txt", "-e", f".[{extras}]"] if extras else ["-e", "."]
    run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile", *wanted)
    stamp.touch()


def demo() -> None:
    install()
    (ROOT / "out").mkdir(exist_ok=True)
    run("qlbmc", "compile", "examples/vortex.toml", "-o", "out/vortex.qasm")
    print(flush=True)
    run("qlbmc", "run", "examples/vortex.toml", "-o", "out/vortex.npz", "--plot", "out/vortex.png")


def test(*arguments: str, **variables: str) -> None:
    install("test")
    # Each worker has a core of its own, so threads inside one would only compete.
    variables |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "RAYON", "NUMBA")}
    workers = min(os.cpu_count() or 1, 4)
    is_named = any(argument == "-k" or argument.startswith("tests") for argument in arguments)
    options = ["-q", "-n", workers, "--dist", "worksteal", *([] if is_named else ["-m", "not slow"])]
    run("python", "-m", "pytest", *options, *arguments, folder=ROOT, **variables)


def slow(*arguments: str) -> None:
    test("-m", "slow", *arguments)


def tools(*arguments: str) -> None:
    install("test,tools")
    test("tests/tools", *arguments)


def seeds(chosen: str = "0-1999", *arguments: str) -> None:
    if not re.fullmatch(r"\d+(-\d+)?", chosen):
        sys.exit(f"{chosen!r} is not a seed or a range of seeds; give one like 71 or 0-1999 before any pytest options")
    files = "tests/driver/test_properties.py", "tests/driver/test_driven_properties.py"
    test(*files, "-k", "the_emitted_gates", *arguments, QLBMC_SEEDS=chosen)


def check() -> None:
    install("test,lint")
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")
    # Neither tool follows setuptools' package-dir map, so both look at a copy laid out as the installed package.
    with tempfile.TemporaryDirectory() as name:
        package = shutil.copytree(ROOT / "qlbm_compiler", Path(name, "qlbm_compiler"))
        for part in ("passes", "backends"):
            shutil.copytree(ROOT / part, package / part)
        configuration, cache = ROOT / "pyproject.toml", ROOT / ".mypy_cache"
        run("mypy", "--config-file", configuration, "--cache-dir", cache, "-p", "qlbm_compiler", folder=Path(name))
        run("lint-imports", configuration, "--no-cache", folder=Path(name))
    run("python", "-m", "benchmarks", "--quick")


def bench(*arguments: str) -> None:
    install("ibm,bench")
    run("python", "-m", "benchmarks", *arguments)


def paper(*arguments: str) -> None:
    install()
    run("python", "-m", "benchmarks.paper", *arguments)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (demo, test, slow, tools, seeds, check, bench, paper)}
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qlbm-compiler needs Python 3.11 or later")
    if len(sys.argv) < 2 or sys.argv[1] not in tasks or (sys.argv[2:] and sys.argv[1] in ("demo", "check")):
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
