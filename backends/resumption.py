"""What the rest of an interrupted job runs, now that the device or the compiler may have changed."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qlbm_compiler.backends.batches import Batch
from qlbm_compiler.backends.provider import Provider, Source
from qlbm_compiler.backends.records import Record, new_tasks
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.emit.compiled import CompiledProgram
from qlbm_compiler.emit.experiment import Compiled
from qlbm_compiler.readout.manifest import Manifest


def programs_to_send(
    record: Record, provider: Provider, compiled: Compiled, batches: Sequence[Batch]
) -> Sequence[Source]:
    """A source for each program of the record, which is brought up to date. The caller holds its lock.

    `compiled` and `batches` are the same request, planned again. They replace a job of which nothing has left.
    Any other job goes on with its recorded programs, but for those that the device can no longer run.
    """
    if record.is_untouched:
        record.manifest, record.tasks = compiled.manifest, new_tasks(batches)
        record.save_with(dict(enumerate(compiled.programs)))
        return compiled.programs
    manifests = list(record.manifest.programs)
    news = {n: new for n, new in enumerate(compiled.programs[: len(manifests)]) if new.signal == manifests[n].signal}
    sources: dict[int, Source] = {}
    objections: dict[int, str] = {}
    for index, name in enumerate(record.program_files):
        try:
            text = (record.folder / name).read_text()
        except (OSError, ValueError):
            objections[index] = "it cannot be read"
            continue
        sources[index] = news[index] if index in news and text == news[index].qasm() else text
        is_needed = any(task.is_missing for task in record.tasks if task.program == index)
        if isinstance(sources[index], str) and is_needed and (objection := provider.objection(text)):
            objections[index] = objection

    replaced: dict[int, CompiledProgram] = {}
    for index, objection in objections.items():
        stuck = f"job {record.id} cannot go on with {record.program_files[index]} ({objection})"
        family = _on_the_same_qubits(index, manifests)
        moving = {one for one in family if not isinstance(sources.get(one), CompiledProgram)}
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
                manifests[one] = new.manifest
            # An unconfirmed task may yet turn up, and a service that knows its token must be asked for the same again.
            elif not new or provider.is_idempotent or not _decode_alike(manifests[one], new.manifest):
                raise QlbmError(
                    f"{stuck}, and a new program would not fit the tasks already sent; cancel that job, and submit anew"
                )
            replaced[one] = new
    if isinstance(record.manifest, Manifest):
        # The request does not say how obstacles are numbered, which for the populations only labels the drags.
        walls = compiled.manifest.encoding.walls
        record.manifest = replace(manifests[0], encoding=replace(manifests[0].encoding, walls=walls))
    else:
        record.manifest = replace(record.manifest, programs=tuple(manifests))
    record.save_with(replaced)
    return [replaced.get(index) or sources[index] for index in range(len(manifests))]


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
