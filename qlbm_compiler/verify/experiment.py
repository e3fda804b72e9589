"""Check the programs of an experiment piece by piece, and that together they give its quantity."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qlbm_compiler.base.progress import Progress
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.quantities import Nonlinear
from qlbm_compiler.verify.parts import Parts
from qlbm_compiler.verify.pieces import Checked, Effort, check_pieces
from qlbm_compiler.verify.qasm.marked_text import Pieces, bit_widths
from qlbm_compiler.verify.verdict import Verdict, matching, naming

_PARTS = {"linear": "the linear part", "quadratic": "the quadratic part", "both": "both orders together"}


def misstated(manifest: ExperimentManifest, case: Case) -> str | None:
    """Decoding adds a rest state to the signal, which no count shows."""
    mass, density = case.mean_density * case.fluid_sites, float(case.populations.mean().sum())
    for program, name in zip(manifest.programs, manifest.files, strict=True):
        assert program.signal
        for what, stated, true in (("density", program.signal.density, density), ("mass", program.encoding.mass, mass)):
            if not math.isclose(stated, true, rel_tol=1e-12):
                return f"the manifest gives {name} the {what} {stated:.14g} at rest, and the case has {true:.14g}"
    return None


def misplaced(texts: Sequence[str], manifest: ExperimentManifest) -> str | None:
    """Files in the wrong place. Their gates would fail too, but would not show why."""
    names, widths = manifest.files, [sorted(program.keys.widths) for program in manifest.programs]
    for index, (text, name) in enumerate(zip(texts, names, strict=True)):
        if name in names[:index]:
            return f"the manifest lists {name} twice"
        if (original := texts.index(text)) < index:
            return f"{names[original]} and {name} hold the same program"
    for text, name, own in zip(texts, names, widths, strict=True):
        if (declared := bit_widths(text, manifest.programs[0].dialect)) != own and declared in widths:
            others = " and ".join(other for other, stated in zip(names, widths, strict=True) if stated == declared)
            return f"{name} has the bit registers that the manifest gives {others}, so the files may be swapped"
    return None


def check_experiment(
    texts: Sequence[Pieces],
    manifest: ExperimentManifest,
    case: Case,
    populations: Field,
    max_error: float,
    effort: Effort,
    progress: Progress,
) -> Verdict:
    """`populations` are those that the flow should start from."""
    parts, effort = Parts(case, populations, manifest.quantity), effort.for_one_of(len(texts))
    signals = [program.signal for program in manifest.programs if program.signal]
    lost = {"linear": parts.lost_of_linear, "quadratic": parts.lost_of_quadratic}
    # With nothing added, the nonlinear velocity is zero whatever the linear flow is.
    if not isinstance(manifest.quantity, Nonlinear) or parts.lost_of_quadratic(None):
        for order in lost:
            if not any(signal.orders in (order, "both") for signal in signals) and lost[order](None):
                lacking = f"the manifest lists no program for {_PARTS[order]}, and {manifest.readout} needs it"
                return Verdict(False, lacking, 1.0)

    checked: dict[str, Checked] = {signal.orders: [] for signal in signals}
    verdicts: dict[str, list[Verdict]] = {_PARTS[signal.orders]: [] for signal in signals}
    error = 0.0
    for pieces, program, signal, name in zip(texts, manifest.programs, signals, manifest.files, strict=True):
        own = replace(case, quadratic="none") if signal.orders == "linear" else case
        kept, is_paired = parts.kept(pieces.layout), len(pieces.layout.factors) == 2
        for order in lost if signal.orders == "both" else [signal.orders]:
            if (share := lost[order](kept if is_paired or order == "linear" else None)) > max_error:
                size = f"{share:.2g} of what" if share < 1 else "what"
                lacking = f"its layout leaves out {size} {_PARTS[order]} of {manifest.readout} needs"
                return Verdict(False, f"in {name}, {lacking}", share)
            error = max(error, share)
        if fault := parts.misread(signal, kept, is_paired):
            return Verdict(False, f"in {name}, {fault}", 1.0)
        with naming(name):
            load = parts.load(signal, kept)
            verdict = check_pieces(pieces, program, own, load, max_error, effort, progress, checked[signal.orders])
        if verdict.is_wrong:
            return replace(verdict, reason=f"in {name}, {verdict.reason}")
        if verdict.left_out and effort.needs_every_piece:
            return replace(verdict, covered=(), left_out=tuple(f"{name}: {piece}" for piece in verdict.left_out))
        verdicts[_PARTS[signal.orders]].append(verdict)
        error = max(error, verdict.error or 0)

    covered = [line for part, pair in verdicts.items() for line in _told(part, *(one.covered for one in pair))]
    left_out = [line for part, pair in verdicts.items() for line in _told(part, *(one.left_out for one in pair))]
    if covered:
        covered.append(f"that the {len(texts)} programs load and read all that {manifest.readout} needs")
    is_sampled = any(one.is_sampled for pair in verdicts.values() for one in pair)
    reason = matching(f"the pieces of its {len(texts)} programs", error, is_sampled)
    return Verdict(not left_out, reason, error, tuple(covered), tuple(left_out), is_sampled)


def _told(part: str, plus: tuple[str, ...], minus: tuple[str, ...]) -> list[str]:
    """A line for what the two signs have in common, and for anything that they do not."""
    groups = {
        "either sign": [piece for piece in plus if piece in minus],
        "sign +": [piece for piece in plus if piece not in minus],
        "sign -": [piece for piece in minus if piece not in plus],
    }
    return [f"{part}, {signs}: {', '.join(pieces)}" for signs, pieces in groups.items() if pieces]
