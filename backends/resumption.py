"""What the rest of an interrupted job runs, now that the device or the compiler may have changed."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.provider import Provider, Source
from qlbm_compiler.backends.records import Record, new_tasks
from qlbm_compiler.base.errors import QlbmError, TooLargeError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.emit.twirled import Twirled, files_by_program
from qlbm_compiler.ir.signal import Signal
from qlbm_compiler.readout.manifest import Manifest

Twirler = Callable[[CompiledProgram, int], Sequence[CompiledProgram]]
"""Gives that many twirls of a program."""


def programs_to_send(
    record: Record, provider: Provider, planned: Compiled | Twirled, batches: Sequence[Batch], twirler: Twirler
) -> Sequence[Sequence[Source]]:
    """A source for each file of each program of the record, which is brought up to date. The caller holds its lock.

    `planned` and `batches` are the same request, planned again. They replace a job of which nothing was sent.
    Any other job goes on with its recorded programs, except those that the device can no longer run.
    """
    if record.is_untouched:
        record.manifest, record.tasks = planned.manifest, new_tasks(batches)
        record.save_with(dict(enumerate(files_by_program(planned))))
        return files_by_program(planned)
    compiled = planned.compiled if isinstance(planned, Twirled) else planned
    fresh = _as_recorded(record, compiled, twirler)
    texts = _recorded_texts(record)
    unchanged = {index for index in texts if index in fresh and texts[index] == [one.qasm() for one in fresh[index]]}
    manifests = list(record.manifest.programs)
    replaced: dict[int, Sequence[CompiledProgram]] = {}
    for index, objection in _objections(record, provider, texts, unchanged).items():
        problem = f"job {record.id} cannot go on with {record.program_files[index][0]} ({objection})"
        family = _on_the_same_qubits(index, manifests)
        moving = family - unchanged
        _require_free_to_move(record, family, moving, problem)
        for one in moving:
            manifests[one] = _manifest_after_moving(record, provider, one, manifests[one], fresh.get(one), problem)
            replaced[one] = fresh[one]
    _update_manifest(record, manifests, compiled)
    record.save_with(replaced)
    return [
        fresh[index] if index in replaced or index in unchanged else texts[index] for index in range(len(manifests))
    ]


def _recorded_texts(record: Record) -> dict[int, list[str]]:
    """By index, the files of each program whose files can all be read."""
    texts = {}
    for index, names in enumerate(record.program_files):
        with suppress(OSError, ValueError):
            texts[index] = [(record.folder / name).read_text() for name in names]
    return texts


def _objections(
    record: Record, provider: Provider, texts: Mapping[int, Sequence[str]], unchanged: set[int]
) -> dict[int, str]:
    """By index, why a recorded program cannot be used. One that compiles to the same text today needs no check."""
    objections = {}
    for index in range(len(record.program_files)):
        is_needed = any(task.is_missing for task in record.tasks if task.program == index)
        if index not in texts:
            objections[index] = "it cannot be read"
        # The twirls of a program all have its qubits and couplers, so the first stands for all.
        elif is_needed and index not in unchanged and (objection := provider.objection(texts[index][0])):
            objections[index] = objection
    return objections


def _programs_sent(record: Record) -> list[set[int]]:
    """For each request that the service has or may have, the indices of its programs."""
    return [{task.program for task in request} for request in record.requests if request[0].state != "unsent"]


def _require_free_to_move(record: Record, family: set[int], moving: set[int], problem: str) -> None:
    """Programs and their calibrations must meet the same noise, so none may move once some have gone without the rest.

    A request that holds the whole family measures its own damping, wherever it runs.
    """
    if len(family) > 1 and any(sent & moving and not family <= sent for sent in _programs_sent(record)):
        raise QlbmError(
            f"{problem}, and on other qubits a calibration would not measure the noise that its program met; "
            "cancel that job. `result` then gives it unmitigated, if all programs but the calibrations have run"
        )


def _manifest_after_moving(
    record: Record, provider: Provider, index: int, old: Manifest, new: Sequence[CompiledProgram] | None, problem: str
) -> Manifest:
    """The manifest of a program once `new` replaces it. It must still decode any of its tasks that were sent."""
    if new and not any(index in sent for sent in _programs_sent(record)):
        return replace(new[0].manifest, signal=old.signal)
    # An unconfirmed task may yet turn up, and a service that knows its token must be asked for the same again.
    if new and not provider.is_idempotent and _decode_alike(old, new[0].manifest):
        return old
    raise QlbmError(
        f"{problem}, and a new program would not fit the tasks already sent; cancel that job, and submit anew"
    )


def _update_manifest(record: Record, manifests: Sequence[Manifest], compiled: Compiled) -> None:
    if isinstance(record.manifest, Manifest):
        # The request does not say how obstacles are numbered, which for the populations only labels the drags.
        walls = compiled.manifest.encoding.walls
        encoding = replace(manifests[0].encoding, walls=walls)
        record.manifest = replace(manifests[0], encoding=encoding, twirls=record.manifest.twirls)
    else:
        record.manifest = replace(record.manifest, programs=tuple(manifests))


def _as_recorded(record: Record, compiled: Compiled, twirler: Twirler) -> dict[int, Sequence[CompiledProgram]]:
    """Today's programs that could stand in for the recorded ones, by index, each in as many twirls as that has."""
    fresh: dict[int, Sequence[CompiledProgram]] = {}
    for index, (old, new) in enumerate(zip(record.manifest.programs, compiled.programs, strict=False)):
        if _without_pattern(new.signal) == _without_pattern(old.signal):
            with suppress(TooLargeError):  # Its twirls no longer fit the device.
                fresh[index] = twirler(new, len(record.program_files[index])) if record.manifest.twirls else [new]
    return fresh


def _without_pattern(signal: Signal | None) -> Signal | None:
    """The pattern of a calibration follows from the rest, and earlier versions did not record it."""
    return None if signal is None else replace(signal, pattern=None)


def _on_the_same_qubits(index: int, manifests: Sequence[Manifest]) -> set[int]:
    """The programs of a calibrated part, with their calibrations. Any other program stands alone."""
    own = manifests[index].signal
    part = {n for n, one in enumerate(manifests) if own and one.signal and one.signal.orders == own.orders}
    return part if any(manifests[n].is_calibration for n in part) else {index}


def _decode_alike(old: Manifest, new: Manifest) -> bool:
    """Whether the old manifest decodes the new program's counts. Both are for one request, with one signal."""
    before, after = old.encoding, new.encoding
    aligned = replace(after, walls=before.walls, force=before.force, mass=before.mass, log_scale=before.log_scale)
    if old.keys != new.keys or before != aligned:
        return False
    # The populations of a closed flow take their scale from its known mass. Anything else needs the recorded scale.
    needs_scale = old.signal or before.is_open
    return not needs_scale or math.isclose(before.log_scale, after.log_scale, abs_tol=1e-9)
