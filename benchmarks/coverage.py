"""How often the error bars hold the exact value, over repeated draws from exact probabilities."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.flows import flow
from benchmarks.report import Row, Tables, parser_for, publish
from qlbm_compiler import (
    Case,
    Result,
    TooFewShotsWarning,
    enstrophy,
    kinetic_energy,
    make_case,
    region_means,
    solve,
    vorticity,
    vorticity_stderr,
)
from qlbm_compiler.ir.program import Encoding
from qlbm_compiler.physics.lattice import AXES
from qlbm_compiler.readout.decoding import fields
from qlbm_compiler.readout.observables import Estimate, peak_vorticity, region_has_too_few_shots
from qlbm_compiler.readout.outcomes import Outcomes

SUMS = ("energy", "enstrophy", "region rho", "region u")
FIELDS = ("f", "rho", "u", "vorticity")
_ACCEPTANCE = 0.6


@dataclass
class Trials:
    """What the runs gave that had enough shots."""

    measured: int = 0
    errors: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    """How far each sum was from the exact one, and its standard error."""
    covered: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """The share of each figure's entries that were within two standard errors, or within their bounds."""
    resolved_peaks: int = 0

    def bias(self, name: str) -> float:
        """The mean error of a sum, in standard errors of one run."""
        errors, stderrs = np.array(self.errors[name]).T
        return float(errors.mean() / np.sqrt((stderrs**2).mean()))


def vortex(side: int) -> Case:
    return flow("taylor-green", (side, side), 6, 0.8, u_max=0.1)


def cylinder(side: int, density: float) -> Case:
    ball = {"shape": "ball", "centre": [side / 4, side / 2], "radius": side / 6}
    return flow("uniform", (side, side), 6, 0.8, velocity=[0.1, 0.0], density=density, obstacles=[ball])


def thin_half(side: int) -> Case:
    """Half of the fluid has a quarter of the samples that the other half has."""
    f = solve(vortex(side))
    f[: side // 2] /= 2
    return make_case(lattice="D2Q9", size=[side, side], tau=0.8, steps=0, initial=f)


def exact_probabilities(case: Case, weighted: bool = True) -> tuple[Encoding, Outcomes]:
    """From the classical solver, since a large lattice with walls is too much to simulate."""
    f, codes = np.nan_to_num(solve(case)), tuple(range(len(case.lattice.channels)))
    encoding = Encoding(case.lattice, case.size, case.walls, float(f.sum()), codes, weighted=weighted, holds_g=False)
    names = [*(f"site_{axis}" for axis in AXES[: len(case.size)]), "channel"]
    registers = dict(zip(names, np.indices(f.shape).reshape(f.ndim, -1), strict=True))
    return encoding, Outcomes(registers, ((f / encoding.divisors) ** 2).ravel(), _ACCEPTANCE)


def trials(case: Case, samples_a_site: float, runs: int, weighted: bool = True) -> Trials:
    encoding, outcomes = exact_probabilities(case, weighted)
    exact, found = fields(encoding, case.steps, outcomes, "exact"), Trials()
    sums, peak = _sums(exact), peak_vorticity(exact).low
    shots = math.ceil(samples_a_site * case.fluid_sites / _ACCEPTANCE)
    for seed in range(runs):
        with warnings.catch_warnings(action="ignore", category=TooFewShotsWarning):
            result = fields(encoding, case.steps, outcomes.sampled(shots, seed), "exact")
        if result.too_few_shots:
            continue
        found.measured += 1
        for name, (value, stderr) in _sums(result).items():
            if stderr:
                found.errors[name].append((error := value - sums[name].value, stderr))
                found.covered[name].append(abs(error) < 2 * stderr)
        for name, share in _covered_entries(result, exact):
            found.covered[name].append(share)
        if len(case.size) > 1:
            bounds = peak_vorticity(result)
            found.covered["peak"].append(bounds.low <= peak <= bounds.high)
            found.resolved_peaks += bounds.is_resolved
    return found


def _sums(result: Result) -> dict[str, Estimate]:
    """The region is the first half of the first axis and the first quarter of the others."""
    upper = [max(sites // (4 if axis else 2) - 1, 0) for axis, sites in enumerate(result.size)]
    lower, sums = [0] * len(upper), {"energy": kinetic_energy(result), "enstrophy": enstrophy(result)}
    if not region_has_too_few_shots(result, lower, upper):
        density, velocity = region_means(result, lower, upper)
        sums |= {"region rho": density, "region u": velocity[0]}
    return sums


def _covered_entries(result: Result, exact: Result) -> Iterator[tuple[str, float]]:
    errors = (result.f - exact.f, result.rho - exact.rho, result.u - exact.u, vorticity(result) - vorticity(exact))
    stderrs = (result.f_stderr, result.rho_stderr, result.u_stderr, vorticity_stderr(result))
    for name, error, stderr in zip(FIELDS, errors, stderrs, strict=True):
        assert stderr is not None
        if (known := stderr > 0).any():
            yield name, float((np.abs(error[known]) < 2 * stderr[known]).mean())


def _row(name: str, case: Case, samples: float, runs: int, weighted: bool = True) -> Row:
    found = trials(case, samples, runs, weighted)
    row: Row = {"flow": name, "size": "x".join(map(str, case.size)), "samples a site": f"{samples:,.0f}"}
    row["measured"] = f"{found.measured} of {runs}"
    if found.measured:
        row |= {key: round(100 * np.mean(found.covered[key])) for key in (*FIELDS, *SUMS, "peak") if found.covered[key]}
        row["peak resolved"] = found.resolved_peaks if len(case.size) > 1 else None
        row["worst bias"] = f"{max(abs(found.bias(name)) for name in found.errors):.2f}"
    print(row, file=sys.stderr)
    return row


def coverage() -> list[Row]:
    """With the tuned method's encoding, a diagonal channel of D2Q9 gets a 36th of the samples."""
    samples_by_side = {4: (100, 400, 930, 10**7), 256: (100, 400, 930, 10**7)}
    rows = [
        _row("vortex", vortex(side), samples, 200 if side > 64 else 1000)
        for side in (4, 8, 16, 32, 64, 128, 256)
        for samples in samples_by_side.get(side, (930,))
    ]
    for side, density in ((4, 2.5), (32, 0.3), (256, 2.5)):
        rows.append(_row(f"cylinder, density {density}", cylinder(side, density), 1000, 200 if side > 64 else 1000))
    return [
        *rows,
        _row("at rest", flow("uniform", (4, 4), 1, 0.8, velocity=[0.0, 0.0]), 500, 1000),
        _row("at rest", flow("uniform", (256, 256), 1, 0.8, velocity=[0.0, 0.0]), 400, 200),
        _row("vortex with a thin half", thin_half(64), 400, 1000),
        _row("vortex with a thin half", thin_half(64), 700, 1000),
        _row("vortex, paper's encoding", vortex(64), 4000, 1000, weighted=False),
        _row("sound wave", flow("sound-wave", (4,), 2, 0.8, u_max=0.1), 100, 1000),
        _row("sound wave", flow("sound-wave", (2**16,), 2, 0.8, u_max=0.1), 80, 200),
        _row("vortex", flow("taylor-green", (16, 16, 16), 2, 0.8, u_max=0.1), 3000, 200),
    ]


def main() -> None:
    options = parser_for(__doc__, "coverage").parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    tables: Tables = {"coverage": coverage()}
    publish(tables, options.output, "benchmarks.md" if options.write_docs else None)


if __name__ == "__main__":
    main()
