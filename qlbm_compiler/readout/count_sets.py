"""Which program each set of counts belongs to."""

from typing import Any, NamedTuple

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.readout.braket_results import BraketResult, Executable
from qlbm_compiler.readout.count_forms import sets_of_counts
from qlbm_compiler.readout.experiment_manifest import AnyManifest, ExperimentManifest


class LabelledSet(NamedTuple):
    program: int
    counts: Any
    label: str
    """The beginning of any error message about these counts."""


def labelled_sets(manifest: AnyManifest, given: Any) -> list[LabelledSet]:
    """There must be a set for each program, or one for each file of their twirls."""
    if not isinstance(manifest, ExperimentManifest) and manifest.signal:
        raise InputError("this is one program of an experiment; decode them all with the experiment's manifest")
    sets = sets_of_counts(given)
    twirls = [(index, name) for index, names in enumerate(manifest.twirls) for name in names]
    if len(sets) not in (len(manifest.programs), len(twirls)):
        sets = _merged_by_source(sets)
    if twirls and len(sets) == len(twirls):
        files = twirls
    elif len(sets) != len(manifest.programs):
        raise InputError(_wrong_number(manifest, len(sets)))
    elif isinstance(manifest, ExperimentManifest):
        files = list(enumerate(manifest.files))
    else:
        return _without_failures([LabelledSet(0, sets[0], "")])
    labelled = [
        LabelledSet(index, counts, f"counts {number} of {len(sets)}, for {name}: ")
        for number, ((index, name), counts) in enumerate(zip(files, sets, strict=True), 1)
    ]
    return _without_failures(labelled)


def _merged_by_source(sets: list[Any]) -> list[Any]:
    """A program set gives every circuit the same shots, so a program with a larger share is listed more often."""
    if not all(isinstance(one, BraketResult) and one.source_in_set for one in sets):
        return sets
    executables: dict[str, list[Executable]] = {}
    for one in sets:
        executables.setdefault(one.source_in_set, []).extend(one.executables)
    return [BraketResult(tuple(own), source) for source, own in executables.items()]


def _without_failures(sets: list[LabelledSet]) -> list[LabelledSet]:
    """A circuit of a program set may fail alone. That costs only shots, if another twirl of its program has run."""
    kept = [one for one in sets if not (isinstance(one.counts, BraketResult) and one.counts.has_failed)]
    for one in sets:
        if all(other.program != one.program for other in kept):
            raise InputError(f"{one.label}Braket has no outcomes for this program: {one.counts.failures[0]}")
    return kept


def wanted_order(manifest: ExperimentManifest) -> str:
    """Advice on the order in which to give an experiment's counts."""
    advice = f"give the counts of {', '.join(manifest.files)}, in that order"
    if manifest.twirls:
        return f"{advice}, with the twirls of each either summed or one after the other"
    return advice


def _wrong_number(manifest: AnyManifest, given: int) -> str:
    sets = "1 set of counts was given" if given == 1 else f"{given} sets of counts were given"
    files = f" in {sum(map(len, manifest.twirls))} twirls" if manifest.twirls else ""
    if isinstance(manifest, ExperimentManifest):
        programs = f"{len(manifest.programs)} programs{files}"
        return f"the readout {manifest.readout} has {programs}, and {sets}; {wanted_order(manifest)}"
    if manifest.twirls:
        return f"this manifest has one program{files}, and {sets}; give a set for each twirl, or their sum"
    return f"this manifest has one program, and {sets}; add the counts of several runs together first"
