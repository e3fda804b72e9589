"""The digest by which a request finds the job that it began, even if a new calibration has changed the programs."""

import hashlib
from typing import Any

from qlbm_compiler.driver.options import PASSES, Options
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.passes import pass_name
from qlbm_compiler.physics.field import ModalField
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
    case, field, skip = compiled.case, compiled.case.populations, list(options.skip)
    settings = [options.tolerance or None, options.ancillas], options.objective
    facts: tuple[Any, ...] = case.lattice.name, case.size, case.tau, case.steps, case.quadratic, device, shots, settings
    arrays = [field.modes, field.coefficients] if isinstance(field, ModalField) else [field.values]
    arrays += [case.walls.solid()] if case.walls else []
    if force := case.force:
        arrays += [force.modes, force.coefficients] if isinstance(force, ModalField) else [force.values]
    if case.walls and case.walls.faces:
        arrays.append(case.walls.owners)
    facts += (case.magic, case.walls and case.walls.faces) if case.extensions else ()
    facts += case.walls.corners if case.walls else ()
    facts += (case.units,) if case.units else ()
    if isinstance(compiled, Experiment):
        passes = [one if isinstance(one, str) else pass_name(one) for one in options.passes or ()]
        # Programs that are subtracted must all have the same error suppression.
        spellings: list[Any] = [(compiled.readout, passes, skip, bool(suppress_errors))]
        if any(program.calibration for program in compiled.programs):
            spellings = [(*spellings, "calibrated")]
        if isinstance(drag := compiled.quantity, Drag):
            arrays.append(drag.walls.owners == drag.obstacle)
    else:
        spellings = _pass_lists(compiled, "split-checks" in skip)
    data = b"".join(array.tobytes() for array in arrays)
    return [hashlib.sha256(repr((facts, spelling)).encode() + data).hexdigest() for spelling in spellings]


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
