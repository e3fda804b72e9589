"""The case that a program solves exactly: its own, with the start that any tolerance has left."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from qlbm_compiler.ir.program import Program
from qlbm_compiler.ir.tuned import PrepareMoments
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import DenseField, Field
from qlbm_compiler.physics.moments import moment_basis


def loaded_start(case: Case, stages: Iterable[Program]) -> Field | None:
    """The initial populations, from the first stage of a program that has lost any modes; None if none has."""
    prepare = next((stage.find(PrepareMoments) for stage in stages if stage.encoding.truncation), None)
    if prepare is None:
        return None
    lattice = case.lattice
    channels = len(lattice.channels)
    of_d = np.eye(channels, prepare.deviation.components, channels * prepare.factors[0].live_sector)
    deviation = prepare.deviation.transformed(np.sqrt(lattice.weights)[:, None] * moment_basis(lattice).T @ of_d)
    return deviation.plus(case.populations.mean().sum() * lattice.weights)


def with_start(case: Case, start: Field) -> Case:
    """The case from another start. B and the rest state keep the density that they had."""
    # The solver for modes pairs them all, which suits only the few of a built-in flow.
    start = DenseField(start.to_array()) if isinstance(case.initial, DenseField) else start
    entries = {field.name: getattr(case, field.name) for field in fields(case)}
    return replace(_Truncated(**entries, density=case.mean_density), initial=start)


@dataclass(frozen=True, eq=False)
class _Truncated(Case):
    density: float = 1.0

    @cached_property
    def mean_density(self) -> float:
        return self.density
