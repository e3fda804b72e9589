"""How many steps of a refused program would fit. Nothing is synthesised again or routed to find out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from qlbm_compiler.base.progress import silent
from qlbm_compiler.ir.program import LAST_STEP, STEP, Program
from qlbm_compiler.ir.target import DoesNotFitError, Target
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.passes.base import Context, Pass
from qlbm_compiler.passes.device.check_limits import check_limits
from qlbm_compiler.passes.device.defer_heralds import defer_heralds
from qlbm_compiler.passes.device.route import check_routable, route

FITTING: tuple[Pass, ...] = (defer_heralds, check_limits, route)
"""The passes that can find a program too large. Before the first of them, the steps are one rolled block."""

ROUTING_GROWTH = {"max_two_qubit_gates": 10, "max_gates": 20, "max_payload_bytes": 20}
"""The factor that advice leaves for routing and native gates, under each limit. It is over twice what they take."""

_NO_NUMBER = "use fewer steps or a smaller case"


class Refusal(NamedTuple):
    error: DoesNotFitError
    rolled: Program
    """The program as it was before `passes`."""
    passes: Sequence[Pass]


class _StepsThatFit(NamedTuple):
    advised: int
    """This many leave room for the gates that routing adds."""
    most: int
    """More steps than this are refused."""
    is_estimate: bool = False


def nothing_fits(algorithm: Program, steps: int) -> str:
    """The advice if even one step does not fit. A one-step run of the quadratic term compiles smaller, so it may."""
    prepare = algorithm.find(PrepareMoments)
    may_shrink = steps > 1 and prepare and prepare.fourier and not prepare.linear
    return _NO_NUMBER if may_shrink else "not even 1 step would fit, so use a smaller case"


def advice(algorithm: Program, refusals: Sequence[Refusal], steps: int, context: Context) -> str:
    """What to tell a user whose program of `steps` steps was refused in each of the ways that it can be lowered."""
    if not all(_is_rolled(refusal.rolled, steps) for refusal in refusals):
        return _NO_NUMBER
    fits = [_steps_that_fit(refusal, steps, replace(context, progress=silent)) for refusal in refusals]
    advised, _, is_estimate = max(fits)
    most = max(fit.most for fit in fits)
    if not most:
        return nothing_fits(algorithm, steps)
    if is_estimate:
        return f"about {_steps(advised)} would fit (--steps {advised})"
    if advised == most:
        return f"at most {_steps(most)} would fit (--steps {most})"
    fewer = f"{_steps(advised)} would leave room for them (--steps {advised})" if advised else "use a smaller case"
    return f"at most {_steps(most)} would fit even without the gates that routing adds; {fewer}"


def _steps_that_fit(refusal: Refusal, steps: int, context: Context) -> _StepsThatFit:
    error, rolled, passes = refusal
    target = context.target
    if steps <= 1:
        return _StepsThatFit(0, 0)
    if target.couplers is None or route not in passes:
        most = _most_steps(rolled, passes, context, steps - 1)
        return _StepsThatFit(most, most)
    unrouted = [*passes[: passes.index(route)], check_routable]
    most = _most_steps(rolled, unrouted, context, steps)
    if most < steps:
        return _StepsThatFit(
            _most_steps(rolled, [check_limits], replace(context, target=_with_room_for_routing(target)), most), most
        )
    # It was routed before it was refused. A loop has one route however often it runs, so its excess is exact.
    fitting = steps - (error.excess_steps or steps)
    if target.reuses_heralds and fitting > 1:
        return _StepsThatFit(fitting, fitting)
    return _StepsThatFit(max(fitting, 1), steps - 1, is_estimate=True)


def _most_steps(rolled: Program, passes: Sequence[Pass], context: Context, limit: int) -> int:
    """The most steps, up to a limit, that the passes take. Each refusal's excess guides the search."""
    low, high = 0, limit + 1  # `low` steps are known to fit, and `high` are not.
    guess = limit
    stride = 1
    while high - low > 1:
        if not low < guess < high:
            guess = (low + high) // 2
        program = _with_steps(rolled, guess)
        try:
            for function in passes:
                program = function(program, context)
        except DoesNotFitError as error:
            high = guess
            guess = max(guess - (error.excess_steps or guess), 1)
        else:
            low = guess
            guess += stride
            stride *= 2
    return low


def _is_rolled(program: Program, steps: int) -> bool:
    """Whether the steps are still one loop and perhaps a last step, which an added pass may have changed."""
    blocks = [block for block in program.blocks if block.is_step]
    return len({block.role for block in blocks}) == len(blocks) and sum(block.repeat for block in blocks) == steps


def _with_steps(program: Program, steps: int) -> Program:
    """A program of the same size as that for another number of steps. Only its angles would differ."""
    repeat = steps - sum(block.role == LAST_STEP for block in program.blocks)
    blocks = (replace(block, repeat=repeat) if block.role == STEP else block for block in program.blocks)
    return replace(program, blocks=tuple(block for block in blocks if block.repeat))


def _with_room_for_routing(target: Target) -> Target:
    limits = {name: getattr(target, name) for name in ROUTING_GROWTH}
    lowered = {name: limit // ROUTING_GROWTH[name] for name, limit in limits.items() if limit is not None}
    return replace(target, **lowered)


def _steps(count: int) -> str:
    return "1 step" if count == 1 else f"{count:,} steps"
