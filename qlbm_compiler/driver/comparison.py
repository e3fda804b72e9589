"""The readouts and sizes of one case side by side, so that a user can choose."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver.forecasts import shot_forecast
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.cost import gates, total, two_qubit_gates
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import ModalField
from qlbm_compiler.physics.surrogate import resized
from qlbm_compiler.readout.quantities import POPULATIONS, Sum, parse_readout

HOPELESS_SHOTS = 10**9
"""A hundred of IBM's largest jobs, or about three days of a device's time."""
_WORTH_NAMING = 3
_MOST_GATES = 20_000
"""Past this many distinct gates in one readout, lowering the others too would take long."""


def compare_readouts(case: Case, *, readout: str = POPULATIONS, **options: Any) -> list[dict[str, Any]]:
    """The shots and gates of each readout of the tuned method. `options` are those of `compile_case`.

    `readout` takes the place of the example of its kind. Gates are a mean over the shots, counted before routing.
    """
    return readout_rows(case, Options.of(readout=readout, **options))


def readout_rows(case: Case, options: Options, compiled: Compiled | None = None) -> list[dict[str, Any]]:
    """`compiled` is the case with these options, if that is at hand."""
    case = options.applied_to(case)
    asked = parse_readout(options.readout, case.lattice, case.size, case.walls, case.steps)
    unrouted = replace(_unrouted(options), steps=None)

    @cache
    def compiled_for(readout: str) -> Compiled:
        if compiled and compiled.readout == readout and not compiled.target.couplers:
            return compiled
        mitigation = None if readout == POPULATIONS else options.mitigation
        return compile_with(case, replace(unrouted, readout=readout, mitigation=mitigation))

    names = {name.partition(":")[0]: name for name in _examples(case)}
    if asked:
        names[asked.name] = str(asked)
    populations = compiled_for(POPULATIONS)
    is_quick = _is_quick_to_lower(populations.programs[0])
    return [
        _readout_row(compiled_for(name), populations, counts_gates=is_quick or name in (POPULATIONS, str(asked)))
        for name in options.progress([POPULATIONS, *names.values()], "Comparing readouts")
    ]


def _readout_row(compiled: Compiled, populations: Compiled, counts_gates: bool) -> dict[str, Any]:
    forecast, count, from_populations = shot_forecast(compiled), None, None
    if counts_gates:
        with suppress(TooLargeError):  # It may not fit the target.
            count = mean_gates(compiled)
    if isinstance(compiled, Experiment) and isinstance(compiled.quantity, Sum):
        from_populations = shot_forecast(populations, compiled.quantity).shots
    return {
        "readout": compiled.readout,
        "programs": len(compiled.programs),
        "goal": str(forecast),
        "shots_needed": forecast.shots,
        "shots_needed_is": forecast.standing,
        "shots_from_populations": from_populations,
        "two_qubit_gates_per_shot": count,
    }


def size_rows(case: Case, options: Options) -> list[dict[str, Any]]:
    """The shots and gates of the case, and of much the same flow with the nearest power of two on each axis.

    There are none if its sides are powers of two. `flow` stands in for a readout that names modes, sites or obstacles.
    """
    nearest = tuple(2 ** round(math.log2(sites)) for sites in case.size)
    if nearest == case.size:
        return []
    readout = options.readout if options.readout in (POPULATIONS, "nonlinear") else "flow"
    options = replace(_unrouted(options), readout=readout)
    rows = []
    for one in (case, resized(case, nearest)):
        row: dict[str, Any] = {"size": list(one.size), "readout": readout}
        row |= dict.fromkeys(("goal", "shots_needed", "two_qubit_gates_per_shot"))
        # It may not fit the target, and thin gaps between walls may close.
        with suppress(TooLargeError):
            if one.fluid_sites:
                forecast = shot_forecast(compiled := compile_with(one, options))
                row |= {"goal": str(forecast), "shots_needed": forecast.shots}
                row["two_qubit_gates_per_shot"] = mean_gates(compiled)
        rows.append(row)
    return rows


def remedies(compiled: Compiled, readouts: list[dict[str, Any]], options: Options) -> list[dict[str, Any]] | None:
    """None if its shots can be afforded. Otherwise the changes that would save most of them, the best first.

    `readouts` are the rows of `compare_readouts`, and `options` those that it was compiled with.
    """
    case, shots = compiled.case, shot_forecast(compiled).shots
    needed = math.inf if shots is None else shots
    if needed <= HOPELESS_SHOTS:
        return None
    options = replace(_unrouted(options), steps=None)
    changes: list[tuple[str, Case, str]] = []
    if case.steps >= 4:
        changes.append((f"--steps {case.steps // 4}", replace(case, steps=case.steps // 4), compiled.readout))
    readout = "flow" if compiled.readout == POPULATIONS else compiled.readout
    if case.quadratic != "none" and readout != "nonlinear":
        linear = 'quadratic = "none"' if readout == compiled.readout else 'quadratic = "none" with --readout flow'
        changes.append((linear, replace(case, quadratic="none"), readout))
    found = [
        (shot_forecast(compile_with(changed, replace(options, readout=its_readout))).shots, name)
        for name, changed, its_readout in changes
    ]
    # The nonlinear term alone, and to a looser goal, is no stand-in for anything else.
    found += [(row["shots_needed"], f"--readout {row['readout']}") for row in readouts if row["readout"] != "nonlinear"]
    useful = sorted((shots, name) for shots, name in found if shots and _WORTH_NAMING * shots <= needed)
    return [{"change": name, "shots_needed": shots} for shots, name in useful]


def _unrouted(options: Options) -> Options:
    return replace(options, target=replace(options.target, couplers=None), progress=silent)


def mean_gates(compiled: Compiled) -> float:
    """Two-qubit gates in a shot, on average over the programs."""
    counts = [total(program.program.blocks, two_qubit_gates) for program in compiled.programs]
    return round(float(np.dot(counts, compiled.shares)), 1)


def _is_quick_to_lower(populations: CompiledProgram) -> bool:
    with suppress(TooLargeError):
        return sum(map(gates, populations.program.operations())) <= _MOST_GATES
    # What does not fit a device is found out quickly, and a smaller program may fit.
    return populations.target.qubits is not None


def _examples(case: Case) -> Iterator[str]:
    """One readout of each kind that suits the case: its strongest mode, the lower half of each axis, and obstacle 0."""
    names = ["flow", *["nonlinear"] * (case.quadratic != "none" and case.steps > 0)]
    momentum = case.populations.transformed(case.lattice.velocities.T).to_modes()
    names.append(f"mode:{','.join(map(str, _strongest(momentum)))}")
    names.append(f"mean:{','.join(f'0:{sites // 2 - 1}' for sites in case.size)}")
    for name in (*names, "drag:0"):
        with suppress(InputError):
            yield str(parse_readout(name, case.lattice, case.size, case.walls, case.steps))


def _strongest(field: ModalField) -> list[int]:
    """Of two opposite modes, the one that begins with a positive number."""
    sizes, half = np.linalg.norm(field.coefficients, axis=1), (np.array(field.size) - 1) // 2
    signed = (field.modes + half) % field.size - half
    return list(max(signed[sizes >= sizes.max() * (1 - 1e-9)][:64].tolist()))
