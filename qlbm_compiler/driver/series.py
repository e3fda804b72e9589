"""A flow after several numbers of steps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from qlbm_compiler.backends.simulation.algorithm import loop_of, ready, run_outcomes
from qlbm_compiler.base.limits import require_memory, require_whole
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.simulation import Engine, Redraw, checked_request, execute, redrawing, warn_as_commands_do
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.quantities import Drag, Sum
from qlbm_compiler.readout.reading import Reading
from qlbm_compiler.readout.result import Result

MAX_FRAMES = 10_000


class Frame(NamedTuple):
    compiled: Compiled
    """What was run, perhaps not to its end."""
    result: Result | Reading
    exact: Redraw | None


def simulate_series(
    case: Case,
    every: int,
    *,
    engine: Engine | None = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: Noise | float = True,
    progress: Progress = silent,
    **options: Any,
) -> list[Result | Reading]:
    """The result at the start, after every so many steps, and after the last. Each takes all of the `shots`.

    `options` are those of `compile_case`, and the other arguments those of `simulate`.
    """
    checked = Options.of(progress=progress, **options)
    compiled = compile_with(case, checked)
    times = frame_steps(compiled, every, "every")
    frames = run_series(compiled, checked, times, engine, shots, seed, Noise.of(noise), progress)
    results = [frame.result for frame in frames]
    warn_as_commands_do(compiled)
    return results


def frame_steps(compiled: Compiled, every: int, name: str) -> list[int]:
    """The steps after which there is a frame. It refuses more frames than would fit in memory."""
    case, quantity = compiled.case, compiled.quantity if isinstance(compiled, Experiment) else None
    earlier = range(0, case.steps, require_whole(every, name, case.steps // MAX_FRAMES + 1, 10**9))
    times = [*earlier[isinstance(quantity, Drag) :], case.steps]  # No force has acted before the first step.
    if times[1:] and not isinstance(quantity, Sum):
        populations = math.prod(case.size) * len(case.lattice.channels)
        numbers = 3 * populations + populations**2 * compiled.programs[0].algorithm.encoding.holds_g
        require_memory(8 * numbers * len(times), f"a series of {len(times):,} frames", f"raise {name}")
    return times


def run_series(
    compiled: Compiled,
    options: Options,
    times: list[int],
    engine: Engine | None,
    shots: int | None,
    seed: int | None,
    noise: Noise,
    progress: Progress,
) -> Iterator[Frame]:
    """The `ir` engine reads them out in one pass, and others compile each with the same `options`.

    So does `ir` for step 0, since a program may leave out what its first collision destroys.
    """
    whole, chosen, shots, seed = checked_request(compiled, engine, shots, seed, noise)
    # The frames share the few seconds that `auto` has for gates.
    for_frames: Engine = "ir" if engine == "auto" and chosen == "gates" and compiled.target.is_generic else chosen
    last, programs = times[-1], [one.algorithm for one in whole.programs]

    def seed_of(steps: int) -> int | None:
        return seed if seed is None or steps == last else (seed + steps + 1) % 2**64

    def alone(one: Compiled, its_engine: Engine | None, shown: Progress) -> Frame:
        return Frame(one, *execute(one, its_engine, shots, seed_of(one.case.steps), noise, shown))

    loops = [loop_of(program, last) if for_frames == "ir" and any(times[:-1]) else None for program in programs]
    shared = [] if None in loops else [steps for steps in times if steps]
    runs = [ready(program, alongside=len(programs)) for program in programs if shared]
    # The longest run comes first, since it is the one that may be refused.
    final = None if shared and chosen == "ir" else alone(compiled, engine, progress)
    for steps in progress([steps for steps in times[:-1] if not (steps and shared)], "Time series"):
        yield alone(compile_with(compiled.case, replace(options, steps=steps, progress=silent)), for_frames, progress)
    passes = [
        run_outcomes(run, program, silent if number else progress, loop or 0, {last - steps for steps in shared[:-1]})
        for number, (run, program, loop) in enumerate(zip(runs, programs, loops, strict=False))
    ]
    for steps in shared[:-1] if final else shared:
        redraw = redrawing(whole, steps, list(map(next, passes)), "ir")
        yield Frame(compiled, redraw(shots, seed_of(steps)), redraw)
    if final:
        yield final
