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
    sources: list[Source] = []
    manifests, replaced = list(record.manifest.programs), dict[int, CompiledProgram]()
    for index, name in enumerate(record.program_files):
        tasks = [task for task in record.tasks if task.program == index]
        new = next((one for one in compiled.programs[index : index + 1] if one.signal == manifests[index].signal), None)
        try:
            text = (record.folder / name).read_text()
        except (OSError, ValueError):
            objection: str | None = "it cannot be read"
        else:
            if new and text == new.qasm():
                sources.append(new)
                continue
            objection = provider.objection(text) if any(task.is_missing for task in tasks) else None
        if not objection:
            sources.append(text)
            continue
        if new and all(task.state == "unsent" for task in tasks):
            manifests[index] = new.manifest
        # An unconfirmed task may yet turn up, and a service that knows its token must be asked for the same again.
        elif not new or provider.is_idempotent or not _decode_alike(manifests[index], new.manifest):
            raise QlbmError(
                f"job {record.id} cannot go on with {name} ({objection}), and a new program would not fit the tasks "
                "already sent; cancel that job, and submit anew"
            )
        sources.append(new)
        replaced[index] = new
    if isinstance(record.manifest, Manifest):
        # The request does not say how obstacles are numbered, which for the populations only labels the drags.
        walls = compiled.manifest.encoding.walls
        record.manifest = replace(manifests[0], encoding=replace(manifests[0].encoding, walls=walls))
    else:
        record.manifest = replace(record.manifest, programs=tuple(manifests))
    record.save_with(replaced)
    return sources


def _decode_alike(old: Manifest, new: Manifest) -> bool:
    """For two programs of one request, with one signal. The populations take their scale from the mass."""
    before, after = old.encoding, new.encoding
    return (
        old.keys == new.keys
        and before == replace(after, walls=before.walls, mass=before.mass, log_scale=before.log_scale)
        and (not old.signal or math.isclose(before.log_scale, after.log_scale, abs_tol=1e-9))
    )
