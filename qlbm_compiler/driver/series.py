"""A flow after several numbers of steps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from qlbm_compiler.backends.simulation.algorithm import Run, loop_of, ready, run_outcomes
from qlbm_compiler.base.limits import require_memory, require_whole
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.options import Options
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.driver.rehearsal import Noise
from qlbm_compiler.driver.simulation import Engine, Redraw, checked_request, execute, redrawing, warn_as_commands_do
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.ir.program import Program
from qlbm_compiler.physics.case import Case
from qlbm_compiler.readout.outcomes import Outcomes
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
    if isinstance(quantity, Drag):
        earlier = earlier[1:]  # No force has acted before the first step.
    times = [*earlier, case.steps]
    if times[1:] and not isinstance(quantity, Sum):
        populations = math.prod(case.size) * len(case.lattice.channels)
        numbers = 3 * populations
        if compiled.programs[0].algorithm.encoding.holds_g:
            numbers += populations**2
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
    """A frame for each of the `times`.

    The `ir` engine reads them all out of one run. Other engines compile a program for each, with the same `options`.
    So does `ir` for step 0, since a program may leave out what its first collision destroys.
    """
    whole, chosen, shots, seed = checked_request(compiled, engine, shots, seed, noise)
    # The frames share the few seconds that `auto` has for gates.
    for_frames: Engine = "ir" if engine == "auto" and chosen == "gates" and compiled.target.is_generic else chosen
    *earlier, last = times

    def seed_of(steps: int) -> int | None:
        return seed if seed is None or steps == last else (seed + steps + 1) % 2**64

    def run_alone(one: Compiled, its_engine: Engine | None) -> Frame:
        return Frame(one, *execute(one, its_engine, shots, seed_of(one.case.steps), noise, progress))

    one_run = _OneRun.of(whole, times) if for_frames == "ir" and any(earlier) else None
    # The longest run comes first, since it is the one that may be refused.
    final = None if one_run and chosen == "ir" else run_alone(compiled, engine)
    apart = [steps for steps in earlier if not (one_run and steps)]
    for steps in progress(apart, "Time series"):
        yield run_alone(compile_with(compiled.case, replace(options, steps=steps, progress=silent)), for_frames)
    if one_run:
        for steps, redraw in one_run.frames(progress, with_last=final is None):
            yield Frame(compiled, redraw(shots, seed_of(steps)), redraw)
    if final:
        yield final


class _OneRun(NamedTuple):
    """Programs that the `ir` engine runs once, leaving their loops early for each frame."""

    compiled: Compiled
    times: list[int]
    """Without step 0."""
    loops: list[int]
    runs: list[Run]

    @staticmethod
    def of(compiled: Compiled, times: list[int]) -> "_OneRun | None":
        """None unless the steps of each program are one loop."""
        algorithms = [program.algorithm for program in compiled.programs]
        loops = [loop for algorithm in algorithms if (loop := loop_of(algorithm, times[-1])) is not None]
        if len(loops) < len(algorithms):
            return None
        runs = [ready(algorithm, alongside=len(algorithms)) for algorithm in algorithms]
        return _OneRun(compiled, [steps for steps in times if steps], loops, runs)

    def frames(self, progress: Progress, with_last: bool) -> Iterator[tuple[int, Redraw]]:
        *earlier, last = self.times
        steps_left = {last - steps for steps in earlier}
        outcomes: list[Iterator[tuple[Program, Outcomes]]] = []
        for program, run, loop in zip(self.compiled.programs, self.runs, self.loops, strict=True):
            shown = silent if outcomes else progress
            outcomes.append(run_outcomes(run, program.algorithm, shown, loop, steps_left))
        for steps in self.times if with_last else earlier:
            yield steps, redrawing(self.compiled, steps, list(map(next, outcomes)), "ir")
