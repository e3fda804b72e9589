"""The options of a compilation, as one checked value."""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from qlbm_compiler.backends.targets import as_target
from qlbm_compiler.base.errors import InputError, require_choice, require_kind, unknown
from qlbm_compiler.base.limits import MAX_STEPS, is_number, require_whole
from qlbm_compiler.base.progress import Progress, require_progress, silent
from qlbm_compiler.ir.target import GENERIC, Dialect, Target
from qlbm_compiler.passes import LOWERING, OPTIONAL, TUNING, Context, Pass, pass_name
from qlbm_compiler.passes.base import ROUTING_EFFORT, Objective
from qlbm_compiler.physics.case import Case, require_case
from qlbm_compiler.readout.quantities import POPULATIONS

Method = Literal["tuned", "paper"]

PASSES = {pass_name(function): function for function in TUNING + LOWERING}
_MAX_ANCILLAS, _MAX_ROUTING_EFFORT = 1000, 10**8
_EFFORT_VARIABLE = "QLBMC_ROUTING_EFFORT"
_DIALECT_OF_TOOL = {"pytket": "qasm2", "tket": "qasm2", "quantinuum": "qasm2", "qdk": "qiskit", "mqt": "qiskit"}
# A condition of OpenQASM 2 tests a whole register, and feed-forward needs single bits.
_FEATURES_THAT_A_DIALECT_LACKS = {"qasm2": ("feed_forward",), "braket": ("feed_forward", "reset")}


def default_passes(method: Method = "tuned") -> list[str]:
    """The names of the passes that a method runs, in order."""
    require_choice("method", method, get_args(Method))
    passes = TUNING + LOWERING if method == "tuned" else LOWERING
    return [pass_name(function) for function in passes]


@dataclass(frozen=True)
class Options:
    """The keywords of `compile_case`. `Options.of` checks a user's; whether they suit a case is checked later."""

    readout: str = POPULATIONS
    method: Method = "tuned"
    target: Target = GENERIC
    """With its dialect, and without what that cannot write."""
    steps: int | None = None
    objective: Objective = "cx"
    tolerance: float = 0.0
    ancillas: int | None = None
    loop: bool = False
    skip: tuple[str, ...] = ()
    passes: tuple[str | Pass, ...] | None = None
    mitigation: bool | None = None
    routing_effort: int = ROUTING_EFFORT
    progress: Progress = silent

    @staticmethod
    def of(
        *, target: Any = "generic", dialect: Dialect | None = None, routing_effort: int | None = None, **keywords: Any
    ) -> "Options":
        given = Options(target=_in_dialect(as_target(target), dialect), **keywords)
        require_progress(given.progress)
        require_choice("method", given.method, get_args(Method))
        require_choice("objective", given.objective, get_args(Objective))
        if not (is_number(given.tolerance) and 0 <= given.tolerance < 1):
            raise InputError(f"tolerance is {given.tolerance!r:.40}; give a relative error from 0 up to, but below, 1")
        if given.loop:
            _require_loops(given.target)
        return replace(
            given,
            steps=None if given.steps is None else require_whole(given.steps, "steps", 0, MAX_STEPS),
            ancillas=None if given.ancillas is None else require_whole(given.ancillas, "ancillas", 1, _MAX_ANCILLAS),
            routing_effort=_checked_routing_effort(routing_effort),
            skip=_checked_skip(given.skip),
            passes=None if given.passes is None else _checked_passes(given.passes),
        )

    @property
    def context(self) -> Context:
        return Context(
            self.target,
            self.objective,
            self.ancillas,
            self.tolerance,
            self.progress,
            routing_effort=self.routing_effort,
        )

    @property
    def has_own_passes(self) -> bool:
        """Whether the user has added a function of their own to the passes."""
        return any(map(callable, self.passes or ()))

    def applied_to(self, case: Case) -> Case:
        """The case with these options' number of steps, if they give one."""
        require_case(case)
        return case if self.steps is None else replace(case, steps=self.steps)

    def chosen_passes(self) -> list[Pass]:
        """Those that are to run, in order."""
        listed = default_passes(self.method) if self.passes is None else self.passes
        functions = [PASSES[item] if isinstance(item, str) else item for item in listed]
        return [function for function in functions if pass_name(function) not in self.skip]


def _in_dialect(target: Target, dialect: Dialect | None) -> Target:
    require_kind(dialect, str | None, "the dialect", "give a name such as 'qasm2'")
    if dialect == "braket" and target.dialect != "braket":
        raise InputError(
            f"the dialect braket is for Braket's own gates; use a target like braket:sv1, not {target.name}"
        )
    if reads := _DIALECT_OF_TOOL.get(str(dialect)):
        raise InputError(f"{dialect} has no dialect of its own; use the dialect {reads}")
    dialect = dialect or target.dialect
    if dialect not in get_args(Dialect):
        raise unknown("dialect", dialect, get_args(Dialect))
    lacking = _FEATURES_THAT_A_DIALECT_LACKS.get(dialect, ())
    changes: dict[str, Any] = {name: False for name in lacking if getattr(target, name)}
    if not changes and dialect == target.dialect:
        return target
    return replace(target, dialect=dialect, **changes)


def _require_loops(target: Target) -> None:
    if target.qubits is not None or not target.reuses_heralds:
        raise InputError(f"{target.name} takes no loops; leave out --loop, or use the generic target")
    if target.dialect != "qiskit":
        raise InputError(f"the dialect {target.dialect} has no loops; leave out --loop or --dialect")


def _checked_routing_effort(effort: int | None) -> int:
    if effort is not None:
        return require_whole(effort, "the routing effort", 1, _MAX_ROUTING_EFFORT)
    stated = os.environ.get(_EFFORT_VARIABLE, "").strip()
    if not stated:
        return ROUTING_EFFORT
    if not stated.isdecimal():
        raise InputError(f"{_EFFORT_VARIABLE} is {stated!r:.40}; set it to a whole number, or unset it")
    return require_whole(int(stated[:20]), _EFFORT_VARIABLE, 1, _MAX_ROUTING_EFFORT)


def _checked_skip(skip: str | Collection[str]) -> tuple[str, ...]:
    names = [skip] if isinstance(skip, str) else skip
    require_kind(names, Collection, "skip", "give a list of the names of passes")
    optional = [pass_name(function) for function in OPTIONAL]
    for name in names:
        require_kind(name, str, "a pass to skip", "give its name")
        if name in PASSES and name not in optional:
            raise InputError(f"the pass {name} cannot be skipped; the optional passes are {', '.join(optional)}")
        if name not in optional:
            raise unknown("optional pass", name, optional)
    return tuple(sorted(set(names)))


def _checked_passes(passes: Sequence[str | Pass]) -> tuple[str | Pass, ...]:
    if isinstance(passes, str) or not isinstance(passes, Iterable):
        raise InputError(f"passes is {passes!r:.40}; give a list, such as default_passes()")
    listed = tuple(passes)
    for item in listed:
        if not callable(item):
            require_choice("pass", item, PASSES)
    return listed
