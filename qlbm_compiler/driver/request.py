"""The digest by which a request finds the job that it began, even if a new calibration has changed the programs."""

import hashlib
from typing import Any

from qlbm_compiler.driver.options import PASSES, Options
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.passes import pass_name
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field, ModalField
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.quantities import Drag

_OF_FORMAT_1 = (
    "front-end weight centre moment-collision find-modes drop-second-order fourier-streaming narrow-modes balance "
    "gray-code trim-last-step semiclassical-readout expand lcu-collision lower-preparation lower-collision "
    "split-checks lower-checks lower-phases lower-walls lower-arithmetic lower-mcx synthesize-unitaries lower-to-cz "
    "cancel-gates defer-heralds check-limits route allocate-ancillas native-gates"
)
"""The built-in passes that a digest names. Later ones are left out, so that they change no digest."""


def request_digests(compiled: Compiled, device: str, shots: int, suppress_errors: bool, options: Options) -> list[str]:
    """The digest to record, and then any others under which the same request may be on record."""
    case = compiled.case
    settings = [options.tolerance or None, options.ancillas], options.objective
    facts = case.lattice.name, case.size, case.tau, case.steps, case.quadratic, device, shots, settings
    arrays = _arrays_of(case)
    spellings: list[Any]
    if isinstance(compiled, Experiment):
        spellings = [_spelling_of_experiment(compiled, suppress_errors, options)]
        if isinstance(drag := compiled.quantity, Drag):
            arrays.append(drag.walls.owners == drag.obstacle)
    else:
        spellings = _pass_lists(compiled, "split-checks" in options.skip)
    data = b"".join(array.tobytes() for array in arrays)
    texts = (repr(((*facts, *_optional_facts(case)), spelling)) for spelling in spellings)
    return [hashlib.sha256(text.encode() + data).hexdigest() for text in texts]


def _optional_facts(case: Case) -> list[Any]:
    """Each is left out if the case lacks it, so that the digest of a plain case stays what it was in format 1."""
    facts: list[Any] = []
    if case.extensions:
        facts += [case.magic, case.walls and case.walls.faces]
    if case.walls:
        facts += case.walls.corners
    if case.units:
        facts.append(case.units)
    return facts


def _arrays_of(case: Case) -> list[Array]:
    arrays = _arrays_of_field(case.populations)
    if case.walls:
        arrays.append(case.walls.solid())
    if case.force:
        arrays += _arrays_of_field(case.force)
    if case.walls and case.walls.faces:
        arrays.append(case.walls.owners)
    return arrays


def _arrays_of_field(field: Field) -> list[Array]:
    return [field.modes, field.coefficients] if isinstance(field, ModalField) else [field.values]


def _spelling_of_experiment(experiment: Experiment, suppress_errors: bool, options: Options) -> tuple[Any, ...]:
    passes = [one if isinstance(one, str) else pass_name(one) for one in options.passes or ()]
    # Programs that are subtracted must all have the same error suppression.
    spelling = experiment.readout, passes, list(options.skip), bool(suppress_errors)
    return (spelling, "calibrated") if experiment.is_calibrated else spelling


def _pass_lists(compiled: CompiledProgram, skips_split_checks: bool) -> list[list[str]]:
    """Records of format 1 name the passes that ran, as each version that wrote them had them; 0.1.0 comes first."""
    earlier = [name for name, _ in compiled.trace if name in _OF_FORMAT_1.split() or name not in PASSES]
    if "gray-code" in earlier and "balance" in earlier[earlier.index("gray-code") :][:2]:
        earlier.insert(earlier.index("gray-code"), earlier.pop(earlier.index("balance")))
    lists = [[name for name in earlier if name != "expand"], earlier]
    if compiled.target.reuses_heralds or skips_split_checks or "lower-checks" not in earlier:
        return lists
    # Here split checks are dropped if qubits run out, which a calibration can change either way.
    return lists + list(map(_with_split_checks_toggled, lists))


def _with_split_checks_toggled(names: list[str]) -> list[str]:
    if "split-checks" in names:
        return [name for name in names if name != "split-checks"]
    place = names.index("lower-checks")
    return [*names[:place], "split-checks", *names[place:]]
