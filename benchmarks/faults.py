"""Plant single faults in emitted programs, and count those that the check in pieces misses.

A fault drops one two-qubit gate, or adds a small amount to one angle. Some faults change nothing, so each that passes
is then simulated whole, unless the program is too large for that. Large programs get a sample of the faults.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.report import parser_for, publish
from qlbm_compiler import compile_case, make_case, solve
from qlbm_compiler.base.progress import silent
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.physics.spectral import has_few_modes, solve_spectral
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.verify.experiment import check_experiment
from qlbm_compiler.verify.pieces import THOROUGH, Effort, check_pieces
from qlbm_compiler.verify.qasm.marked_text import read_pieces
from qlbm_compiler.verify.qasm.whole_text import parse_program
from qlbm_compiler.verify.start import Load
from qlbm_compiler.verify.verdict import Verdict
from qlbm_compiler.verify.whole import check_together, check_whole

NUDGE = 1e-6
_TWO_QUBITS = re.compile(r"\s*(cx|cnot|cz|ecr|zz|rzz|xx)\b")
_ANGLE = re.compile(r"(?<=[( ])-?\d+\.\d+(?:e-\d+)?(?=[,)])")
_LATTICES = {1: "D1Q3", 2: "D2Q9", 3: "D3Q27"}


def faults(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each line that can be spoilt, with what it becomes."""
    for index, line in enumerate(lines):
        if _TWO_QUBITS.match(line):
            yield index, ""
        if not line.startswith(("//", "gate")):
            for angle in _ANGLE.finditer(line):
                yield index, f"{line[: angle.start()]}{float(angle[0]) + NUDGE!r}{line[angle.end() :]}"


def in_pieces(compiled: Compiled, *texts: Sequence[str], effort: Effort = THOROUGH) -> Verdict:
    """Check the lines of each program."""
    case, manifest = compiled.case, compiled.manifest
    pieces = [read_pieces(lines, program) for lines, program in zip(texts, manifest.programs, strict=True)]
    if isinstance(manifest, ExperimentManifest):
        return check_experiment(pieces, manifest, case, case.populations, 1e-9, effort, silent)
    return check_pieces(pieces[0], manifest, case, Load.of(case, case.populations), 1e-9, effort, silent)


def alters_result(compiled: Compiled, *texts: Sequence[str]) -> bool:
    case, manifest = compiled.case, compiled.manifest
    stated = zip(texts, manifest.programs, strict=True)
    programs = [parse_program("\n".join(lines), program, "the program") for lines, program in stated]
    try:
        if isinstance(manifest, ExperimentManifest):
            return not check_together(programs, manifest, case, 1e-9, silent).solves_case
        reference = solve_spectral(case).f.to_array() if has_few_modes(case) else solve(case)
        return not check_whole(programs[0], case.steps, reference, 1e-9, silent).solves_case
    except NoSamplesError:
        return True


def outcomes(compiled: Compiled, count: int | None, effort: Effort = THOROUGH, whole: bool = True) -> Counter[str]:
    """How many faults were `caught`, `harmless` or `missed`. Without `whole`, the last two are both `passed`."""
    texts, tally = [program.qasm().splitlines() for program in compiled.programs], Counter[str]()
    if not in_pieces(compiled, *texts, effort=effort).solves_case:
        raise AssertionError("the program fails without a fault")
    every = [(number, *fault) for number, lines in enumerate(texts) for fault in faults(lines)]
    for chosen in np.random.default_rng(0).permutation(len(every))[:count]:
        number, index, line = every[chosen]
        spoilt = list(map(list, texts))
        spoilt[number][index] = line
        verdict = in_pieces(compiled, *spoilt, effort=effort)
        if not (verdict.solves_case or verdict.left_out):
            tally["caught"] += 1
            continue
        outcome = "passed" if not whole else "missed" if alters_result(compiled, *spoilt) else "harmless"
        tally[outcome] += 1
        if outcome != "harmless":
            change = f"{texts[number][index].strip()} -> {line.strip()}"
            print(f"  {outcome}: program {number + 1}, line {index + 1}, {change}", *verdict.left_out)
    return tally


def _flow(size: list[int], steps: int, initial: dict[str, Any], *boxes: tuple[list[int], list[int]], **options: Any):
    obstacles = [{"shape": "box", "lower": lower, "upper": upper} for lower, upper in boxes]
    case = make_case(
        lattice=_LATTICES[len(size)], size=size, tau=0.8, steps=steps, initial=initial, obstacles=obstacles
    )
    return compile_case(case, **options)


def main() -> None:
    options = parser_for(__doc__, "faults").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    rough, vortex = {"kind": "random", "amplitude": 0.2, "seed": 1}, {"kind": "taylor-green", "u_max": 0.1}
    wave, stream = {"kind": "sound-wave", "u_max": 0.1}, {"kind": "uniform", "velocity": [0.05, 0.01]}
    small: dict[str, Any] = {
        "random 4x2, 3 steps": (lambda: _flow([4, 2], 3, rough), None),
        "sound wave on 256 sites, 3 steps": (lambda: _flow([256], 3, wave), None),
        "random on 8 sites with a wall, 3 steps": (lambda: _flow([8], 3, rough, ([2], [4])), None),
        "sound wave on 4 sites, 3 steps, ibm:boston": (lambda: _flow([4], 3, wave, target="ibm:boston"), None),
        "sound wave on 4 sites, 2 steps, braket:garnet": (lambda: _flow([4], 2, wave, target="braket:garnet"), None),
    }
    small["vortex on 1024x1024, 1,000 steps"] = (lambda: _flow([1024, 1024], 1000, vortex, loop=True), 100)
    small |= {
        "`nonlinear`, sound wave on 256 sites, 3 steps": (lambda: _flow([256], 3, wave, readout="nonlinear"), 150),
        "`drag`, random on 8 sites, 3 steps": (lambda: _flow([8], 3, rough, ([2], [4]), readout="drag"), 150),
        "`mode:2`, sound wave on 8 sites, 2 steps, ibm:boston": (
            # A calibration program states no layout, and is never checked in pieces.
            lambda: _flow([8], 2, wave, readout="mode:2", target="ibm:boston", mitigation=False),
            150,
        ),
    }
    large = {
        "128x64 round a box, 20 steps": (lambda: _flow([128, 64], 20, stream, ([30, 24], [45, 39])), 24),
    }
    rows = []
    for name, (build, count) in (small | large).items():
        tally = outcomes(build(), count, whole=name in small)
        columns = ("caught", "harmless", "missed") if name in small else ("caught", "passed")
        rows.append({"program": name, "faults": tally.total(), **{column: tally[column] for column in columns}})
        print(rows[-1], flush=True)
    publish({"faults": rows}, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
