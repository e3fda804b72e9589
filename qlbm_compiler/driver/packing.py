"""How the programs of a job travel: twirled or not, and in which tasks and requests."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from qlbm_compiler.backends.batches import Batch, requests_of, split_into_twirls, split_shots, with_time_limit
from qlbm_compiler.backends.circuit_sets import SetLimits, split_into_sets, without_twirls
from qlbm_compiler.backends.ibm.draws import split_into_draws
from qlbm_compiler.backends.ibm.suppression import limits_on_own_twirls, needs_draws, suppressible
from qlbm_compiler.backends.provider import Planner
from qlbm_compiler.backends.targets import split_name
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.driver.twirling import partly_twirled, twirls_of
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.emit.twirled import Twirled
from qlbm_compiler.ir.target import Target
from qlbm_compiler.readout.experiment_manifest import AnyManifest
from qlbm_compiler.readout.quantities import is_populations

_ROOM_FOR_A_CIRCUIT = 1.25
"""In a request, as a multiple of the size of the first twirl. The others differ from it by a few percent."""


@dataclass(frozen=True, eq=False)
class Packing:
    sent: Compiled | Twirled
    batches: list[Batch]
    notes: list[str] = field(default_factory=list)
    """Each is `topic: text`."""


def target_for_job(target: Target, suppress_errors: bool, readout: str) -> Target:
    """The device as the job is to be compiled for it."""
    if suppress_errors and _is_ibm(target) and not is_populations(readout):
        # Coherent errors depend on the angles, which a calibration does not share. Twirled, they do not.
        return suppressible(target)
    return target


def pack(compiled: Compiled, planner: Planner, shots: int, suppress_errors: bool) -> Packing:
    if _is_ibm(compiled.target):
        packing = _for_ibm(compiled, shots, suppress_errors)
    else:
        packing = _for_braket(compiled, shots, suppress_errors, planner.program_sets())
    if (sent := sum(batch.shots for batch in packing.batches)) < shots:
        pieces = "circuits" if packing.batches[0].circuits else "draws"
        note = f"shots left out: {shots - sent}, since {shots:,} does not split into equal {pieces}"
        return replace(packing, notes=[*packing.notes, note])
    return packing


def recorded_suppression(manifest: AnyManifest, target: Target) -> list[str]:
    """The note for a job that goes on with its recorded programs. IBM's sender has its own."""
    if _is_ibm(target) or target.qubits is None:
        return []
    applied = _twirling([len(names) for names in manifest.twirls]) if manifest.twirls else "none"
    return [f"error suppression: as recorded: {applied}"]


def _is_ibm(target: Target) -> bool:
    return split_name(target.name)[0] == "ibm"


def _for_ibm(compiled: Compiled, shots: int, suppress_errors: bool) -> Packing:
    target, notes = with_time_limit(compiled), []
    if suppress_errors and (limits := limits_on_own_twirls(compiled, target)):
        try:
            batches = split_into_sets(shots, compiled.shares, target, limits) or []
            twirled = _twirled(compiled, batches)
            return Packing(twirled, batches, [f"sent as: {_sets(batches, 'IBM job')}", *_partly(compiled)])
        except _NoTwirlsError as obstacle:
            notes.append(f"twirling: none, since {obstacle}")
    split = split_into_draws if suppress_errors and needs_draws(compiled) else split_shots
    batches = split(shots, compiled.shares, target)
    if (jobs := len(requests_of(batches))) < len(batches):
        each = "1 IBM job," if jobs == 1 else f"{jobs} IBM jobs, each"
        notes.append(f"sent as: {each} with all of the programs")
    return Packing(compiled, batches, notes)


def _for_braket(compiled: Compiled, shots: int, suppress_errors: bool, limits: SetLimits | None) -> Packing:
    plain = _untwirled_on_braket(compiled, shots, limits)
    if compiled.target.qubits is None:  # A simulator has no errors to suppress.
        return plain
    if not suppress_errors:
        return replace(plain, notes=["error suppression: off", *plain.notes])
    try:
        samples = [_first_twirls(program, 1)[0] for program in compiled.programs]
        in_sets = _program_sets(compiled, samples, shots, limits)
        batches = in_sets or split_into_twirls(shots, compiled.shares, compiled.target)
        twirled = _twirled(compiled, batches)
    except _NoTwirlsError as obstacle:
        return replace(plain, notes=[f"error suppression: none; no twirling, since {obstacle}", *plain.notes])
    notes = [f"error suppression: {_twirling(list(map(len, twirled.twirls)))}", *_partly(compiled)]
    if in_sets:
        notes.append(_note_on_program_sets(batches))
    if (added := len(requests_of(batches)) - len(requests_of(plain.batches))) > 0:
        fees = f"{added * (compiled.target.usd_per_task or 0):,.2f} USD of the cost is the fee for {added:,} more tasks"
        notes.append(f"price of twirling: {fees}; --no-suppression saves that")
    return Packing(twirled, batches, notes)


def _untwirled_on_braket(compiled: Compiled, shots: int, limits: SetLimits | None) -> Packing:
    """A lone program gains nothing from a program set unless it is twirled."""
    if len(compiled.programs) > 1 and (batches := _program_sets(compiled, compiled.programs, shots, limits)):
        return Packing(compiled, without_twirls(batches), [_note_on_program_sets(batches)])
    return Packing(compiled, split_shots(shots, compiled.shares, compiled.target))


def _program_sets(
    compiled: Compiled, samples: Sequence[CompiledProgram], shots: int, limits: SetLimits | None
) -> list[Batch] | None:
    """With no more circuits like the samples than fit in a request. None if the job cannot go so."""
    if limits is None:
        return None
    if most_bytes := compiled.target.max_payload_bytes:
        room = _ROOM_FOR_A_CIRCUIT * max(len(json.dumps(sample.qasm())) for sample in samples)
        limits = limits._replace(circuits=min(limits.circuits, int(most_bytes / room)))
    batches = split_into_sets(shots, compiled.shares, compiled.target, limits)
    return batches if batches and sum(len(batch.circuits) for batch in requests_of(batches)[0]) > 1 else None


class _NoTwirlsError(Exception):
    """Its text says why the job is not twirled."""


def _twirled(compiled: Compiled, batches: Sequence[Batch]) -> Twirled:
    """The twirls that the tasks name."""
    counts = [1] * len(compiled.programs)
    for batch in batches:
        counts[batch.program] = max(counts[batch.program], max(batch.circuits) + 1)
    if max(counts) == 1:
        raise _NoTwirlsError("the shots are too few to split over several twirls")
    return Twirled(compiled, tuple(map(_first_twirls, compiled.programs, counts)))


def _first_twirls(program: CompiledProgram, count: int) -> tuple[CompiledProgram, ...]:
    try:
        return twirls_of(program, count)
    except InputError as error:
        raise _NoTwirlsError(str(error).partition("; ")[0]) from None


def _twirling(counts: Sequence[int]) -> str:
    if len(counts) == 1:
        return f"gate twirling, in {counts[0]} twirls"
    if len(set(counts)) == 1:
        return f"gate twirling, in {counts[0]} twirls of each program"
    return f"gate twirling, in {', '.join(map(str, counts))} twirls of the programs"


def _partly(compiled: Compiled) -> list[str]:
    return [f"partly twirled: {gates}"] if (gates := partly_twirled(compiled)) else []


def _note_on_program_sets(batches: Sequence[Batch]) -> str:
    return f"sent as: {_sets(batches, 'program set')}; a set pays one task fee"


def _sets(batches: Sequence[Batch], name: str) -> str:
    requests = requests_of(batches)
    circuits = sum(len(batch.circuits) for batch in requests[0])
    each = f"{circuits} circuits of {batches[0].shots // len(batches[0].circuits):,} shots"
    return f"1 {name}, with {each}" if len(requests) == 1 else f"{len(requests)} {name}s, each with {each}"
