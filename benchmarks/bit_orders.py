"""How often `decode` names a wrong bit order, and whether it takes noise for one."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import ROOT, Row, parser_for, publish
from qlbm_compiler import Case, QlbmError, Target, compile_case, decode, load_case, make_case
from qlbm_compiler.backends.simulation.aer import aer_counts
from qlbm_compiler.backends.simulation.trajectories import trajectory_counts
from qlbm_compiler.base.progress import silent
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.readout.bit_order import ORDERS
from qlbm_compiler.readout.experiment_manifest import split_by_shares

SHOTS = 2000, 40_000
DEFERRED = Target("deferred", reset=False)
"""With all measurements last, Aer gives every bit of the rejected shots too, and soon."""
NOISES = {
    "none": [(0, 0, 0)],
    "bits flip, 1 to 3%": [(0.01, 0.01, 0), (0.01, 0.03, 0)],
    "bits flip, 5 to 20%": [(0.05, 0.05, 0), (0.1, 0.1, 0), (0.2, 0.2, 0), (0.1, 0, 0)],
    "ones decay, 10 to 50%": [(0, 0.1, 0), (0, 0.3, 0), (0.02, 0.5, 0)],
    "30 to 100% of shots random": [(0, 0, 0.3), (0.02, 0.1, 0.3), (0, 0, 0.7), (0, 0, 1)],
}
"""The chance that a 0 reads 1, that a 1 reads 0, and that a shot is all random."""
_MOST_QUBITS = 21
Counts = list[dict[str, int]]


def cases() -> Iterator[Case]:
    for name in ("sound_wave", "nonlinear_wave", "own_field"):
        yield replace(load_case(ROOT / "examples" / f"{name}.toml"), steps=1)
    yield load_case(ROOT / "examples" / "sound_wave.toml")
    for name in ("vortex", "shear", "couette", "poiseuille", "vortex_3d"):
        yield replace(load_case(ROOT / "examples" / f"{name}.toml"), steps=2, quadratic="none")
    for size in ((5,), (16,), (4, 2), (3, 4)):
        yield flow("random", size, 1, 0.8, "none", amplitude=0.3)
    yield flow("random", (8,), 1, 0.8, "none", amplitude=0.2, obstacles=[{"shape": "box", "lower": [2], "upper": [5]}])
    sides = {"left": {"velocity": [0.05]}, "right": {"density": 1.0}}
    yield make_case(lattice="D1Q3", size=[4], tau=0.8, steps=2, quadratic="none", initial={"kind": "rest"}, sides=sides)


def experiments(target: Target | str, most_qubits: int) -> Iterator[Compiled]:
    for case in cases():
        for readout in ("populations", "flow", *["nonlinear"] * (case.quadratic != "none")):
            compiled = compile_case(case, readout=readout, target=target)
            if max(len(one.program.qubits()) for one in compiled.programs) <= most_qubits:
                yield compiled


def noisy(counts: dict[str, int], noise: tuple[float, float, float], generator: np.random.Generator) -> dict[str, int]:
    rises, falls, random = noise
    bits = np.array([[bit == "1" for bit in key.replace(" ", "")] for key in counts]).repeat([*counts.values()], axis=0)
    bits ^= generator.random(bits.shape) < np.where(bits, falls, rises)
    bits = np.where(generator.random((len(bits), 1)) < random, generator.random(bits.shape) < 0.5, bits)
    return Counter(row.tobytes().decode() for row in bits.astype(np.uint8) + ord("0"))


def score(compiled: Compiled, counts: Counts, scores: Counter[str]) -> None:
    seen = []
    for name, order in ORDERS.items():
        layouts = [program.keys for program in compiled.manifest.programs]
        columns = [sum(order.columns(layout), ()) for layout in layouts]
        keyed = [
            {"".join(map(key.replace(" ", "").__getitem__, chosen)): count for key, count in one.items()}
            for one, chosen in zip(counts, columns, strict=True)
        ]
        if keyed in seen:
            continue
        seen.append(keyed)
        try:
            decode(compiled.manifest, keyed)
            refusal = ""
        except QlbmError as error:
            refusal = str(error)
        if name == "qiskit":
            scores.update({"right": 1, "mistaken": "bit order" in refusal})
        else:
            kind = "flipped" if name == "qiskit-flipped" and compiled.readout == "flow" else "wrong"
            is_named = bool(re.search(f"(order|or) {name}[ ,]", refusal.partition(":")[0]))
            scores.update({kind: 1, f"{kind} refused": bool(refusal), f"{kind} named": is_named})


def bit_orders() -> list[Row]:
    generator, scores = np.random.default_rng(0), defaultdict[tuple[str, int], Counter[str]](Counter)
    for compiled in experiments(DEFERRED, _MOST_QUBITS):
        for shots in SHOTS:
            split = zip(compiled.programs, split_by_shares(shots, compiled.shares), strict=True)
            clean = [aer_counts(one.program, n, seed, None, silent) for seed, (one, n) in enumerate(split)]
            for name, noises in NOISES.items():
                for noise in noises:
                    score(compiled, [noisy(one, noise, generator) for one in clean], scores[name, shots])
    for compiled in experiments("quantinuum:h2", 12):
        for scale in (1, 3, 10, 30):
            split = zip(compiled.programs, split_by_shares(SHOTS[0], compiled.shares), strict=True)
            counts = [trajectory_counts(one.program, compiled.target, n, 1, scale) for one, n in split]
            score(compiled, counts, scores["H2's gates, 1 to 30 times", SHOTS[0]])
    return [
        {
            "noise": name,
            "shots": shots,
            "right order": found["right"],
            "taken for wrong": found["mistaken"],
            "wrong order": found["wrong"],
            "refused": found["wrong refused"],
            "named rightly": found["wrong named"],
            "`flow` in `qiskit-flipped`": found["flipped"],
            "refused too": found["flipped refused"],
        }
        for (name, shots), found in sorted(scores.items(), key=lambda item: [*NOISES, item[0][0]].index(item[0][0]))
    ]


def main() -> None:
    options = parser_for(__doc__, "bit_orders").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        publish({"bit orders": bit_orders()}, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
