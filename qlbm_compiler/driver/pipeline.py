"""From a case and its options to a program or an experiment."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, overload

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.base.progress import Progress, silent
from qlbm_compiler.driver.builder import Builder
from qlbm_compiler.driver.design import Mitigation, design_experiment
from qlbm_compiler.driver.options import Method, Options
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.ir.target import Dialect
from qlbm_compiler.passes import Pass, pass_name
from qlbm_compiler.passes.algorithm.carry_source import carry_source
from qlbm_compiler.passes.algorithm.find_modes import find_modes
from qlbm_compiler.passes.algorithm.isolate_signal import isolate_signal
from qlbm_compiler.passes.algorithm.pad_axes import pad_axes
from qlbm_compiler.passes.base import Objective
from qlbm_compiler.passes.order import require_native_last
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.physics.padding import padded_axes
from qlbm_compiler.readout.quantities import POPULATIONS, Quantity, parse_readout


@overload
def compile_case(case: Case, *, readout: Literal["populations"] = ..., **options: Any) -> CompiledProgram: ...
@overload
def compile_case(case: Case, *, readout: str, **options: Any) -> Compiled: ...
def compile_case(  # type: ignore[misc]
    case: Case,
    *,
    readout: str = POPULATIONS,
    method: Method = "tuned",
    target: Any = "generic",
    steps: int | None = None,
    objective: Objective = "cx",
    tolerance: float = 0.0,
    ancillas: int | None = None,
    loop: bool = False,
    skip: Collection[str] = (),
    passes: Sequence[str | Pass] | None = None,
    mitigation: bool | None = None,
    dialect: Dialect | None = None,
    routing_effort: int | None = None,
    progress: Progress = silent,
) -> Compiled:
    """Compile a case: to one program for the populations, and to an `Experiment` for any other readout.

    `target` is a name, a file, a `Target` or a Qiskit backend. `passes` replaces the method's list with your own
    names and functions; docs/api.md has more.
    """
    require_case(case)
    options = Options.of(
        readout=readout,
        method=method,
        target=target,
        steps=steps,
        objective=objective,
        tolerance=tolerance,
        ancillas=ancillas,
        loop=loop,
        skip=skip,
        passes=passes,
        mitigation=mitigation,
        dialect=dialect,
        routing_effort=routing_effort,
        progress=progress,
    )
    return compile_with(case, options)


def compile_with(case: Case, options: Options) -> Compiled:
    case = options.applied_to(case)
    passes = options.chosen_passes()
    if options.method == "paper":
        _require_case_of_the_paper(case)
    quantity = parse_readout(options.readout, case.lattice, case.size, case.walls, case.steps)
    if quantity and options.method == "paper":
        raise InputError(f"the paper's method reads only populations; for the readout {quantity}, use --method tuned")
    if options.mitigation and not quantity:
        raise InputError("the noise of `populations` cannot be mitigated; choose another --readout, such as flow")
    _require_needed_passes(passes, case, quantity, options)
    require_native_last(passes, options.target)

    builder = Builder.of(options)
    if not quantity:
        return builder.program(case)
    return design_experiment(case, quantity, builder, _mitigation(options))


def _require_case_of_the_paper(case: Case) -> None:
    if case.extensions:
        raise InputError(f"the paper's method has no {' and no '.join(case.extensions)}; use --method tuned")
    if case.walls:
        raise InputError(
            "the paper's method has no walls, since it streams in relative coordinates; use --method tuned"
        )
    if padded_axes(case.size):
        raise InputError(
            f"the paper's method needs a power of two of sites on each axis, and this is {_size_text(case)}; "
            "use --method tuned"
        )


def _require_needed_passes(passes: Sequence[Pass], case: Case, quantity: Quantity | None, options: Options) -> None:
    if options.tolerance and find_modes not in passes:
        raise InputError("a tolerance needs the pass find-modes of the tuned method; leave out --tolerance")
    needs: dict[Pass, str] = {}
    if case.is_driven:
        needs[carry_source] = f"a {case.extensions[0]}"
    if padded_axes(case.size):
        needs[pad_axes] = f"a lattice of {_size_text(case)} sites"
    if quantity:
        needs[isolate_signal] = f"the readout {quantity}"
    for function, cause in needs.items():
        if function not in passes:
            raise InputError(f"{cause} needs the pass {pass_name(function)}; start from default_passes()")


def _size_text(case: Case) -> str:
    return "x".join(map(str, case.size))


def _mitigation(options: Options) -> Mitigation:
    if options.mitigation:
        return "required"
    return "where possible" if options.mitigation is None and options.target.is_noisy else "off"
