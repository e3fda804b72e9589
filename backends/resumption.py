"""What the rest of an interrupted job runs, now that the device or the compiler may have changed."""

import math
from collections.abc import Callable, Sequence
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

    `planned` and `batches` are the same request, planned again. They replace a job of which nothing has left.
    Any other job goes on with its recorded programs, but for those that the device can no longer run.
    """
    if record.is_untouched:
        record.manifest, record.tasks = planned.manifest, new_tasks(batches)
        record.save_with(dict(enumerate(files_by_program(planned))))
        return files_by_program(planned)
    compiled = planned.compiled if isinstance(planned, Twirled) else planned
    manifests = list(record.manifest.programs)
    news = _as_recorded(record, compiled, twirler)
    sources: dict[int, Sequence[Source]] = {}
    objections: dict[int, str] = {}
    unchanged = set()
    for index, names in enumerate(record.program_files):
        try:
            sources[index] = texts = [(record.folder / name).read_text() for name in names]
        except (OSError, ValueError):
            objections[index] = "it cannot be read"
            continue
        is_needed = any(task.is_missing for task in record.tasks if task.program == index)
        if index in news and texts == [new.qasm() for new in news[index]]:
            sources[index] = news[index]
            unchanged.add(index)
        # The twirls of a program all have its qubits and couplers.
        elif is_needed and (objection := provider.objection(texts[0])):
            objections[index] = objection

    replaced: dict[int, Sequence[CompiledProgram]] = {}
    for index, objection in objections.items():
        stuck = f"job {record.id} cannot go on with {record.program_files[index][0]} ({objection})"
        family = _on_the_same_qubits(index, manifests)
        moving = family - unchanged
        # A request that holds the whole family measures its own damping, wherever it runs.
        left = [{task.program for task in request} for request in record.requests if request[0].state != "unsent"]
        if len(family) > 1 and any(programs & moving and not family <= programs for programs in left):
            raise QlbmError(
                f"{stuck}, and on other qubits a calibration would not measure the noise that its program met; "
                "cancel that job. `result` then gives it unmitigated, if all programs but the calibrations have run"
            )
        for one in moving:
            new = news.get(one)
            if new and not any(one in programs for programs in left):
                manifests[one] = replace(new[0].manifest, signal=manifests[one].signal)
            # An unconfirmed task may yet turn up, and a service that knows its token must be asked for the same again.
            elif not new or provider.is_idempotent or not _decode_alike(manifests[one], new[0].manifest):
                raise QlbmError(
                    f"{stuck}, and a new program would not fit the tasks already sent; cancel that job, and submit anew"
                )
            replaced[one] = new
    if isinstance(record.manifest, Manifest):
        # The request does not say how obstacles are numbered, which for the populations only labels the drags.
        walls = compiled.manifest.encoding.walls
        encoding = replace(manifests[0].encoding, walls=walls)
        record.manifest = replace(manifests[0], encoding=encoding, twirls=record.manifest.twirls)
    else:
        record.manifest = replace(record.manifest, programs=tuple(manifests))
    record.save_with(replaced)
    return [replaced.get(index) or sources[index] for index in range(len(manifests))]


def _as_recorded(record: Record, compiled: Compiled, twirler: Twirler) -> dict[int, Sequence[CompiledProgram]]:
    """Today's programs that could stand in for the recorded ones, by index, each in as many twirls as that has."""
    news: dict[int, Sequence[CompiledProgram]] = {}
    for index, (old, new) in enumerate(zip(record.manifest.programs, compiled.programs, strict=False)):
        if _without_pattern(new.signal) == _without_pattern(old.signal):
            with suppress(TooLargeError):  # Its twirls no longer fit the device.
                news[index] = twirler(new, len(record.program_files[index])) if record.manifest.twirls else [new]
    return news


def _without_pattern(signal: Signal | None) -> Signal | None:
    """The pattern of a calibration follows from the rest, and earlier versions did not record it."""
    return signal and replace(signal, pattern=None)


def _on_the_same_qubits(index: int, manifests: Sequence[Manifest]) -> set[int]:
    """The programs of a calibrated part, with their calibrations. Any other program stands alone."""
    own = manifests[index].signal
    part = {n: one.signal for n, one in enumerate(manifests) if own and one.signal and one.signal.orders == own.orders}
    return set(part) if any(signal.expected for signal in part.values()) else {index}


def _decode_alike(old: Manifest, new: Manifest) -> bool:
    """For two programs of one request, with one signal. The populations take their scale from any known mass."""
    before, after = old.encoding, new.encoding
    return (
        old.keys == new.keys
        and before
        == replace(after, walls=before.walls, force=before.force, mass=before.mass, log_scale=before.log_scale)
        and (not (old.signal or before.is_open) or math.isclose(before.log_scale, after.log_scale, abs_tol=1e-9))
    )
