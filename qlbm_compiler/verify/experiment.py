"""Check the programs of an experiment piece by piece, and that together they give its quantity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from qlbm_compiler.base.progress import Progress
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.field import Field
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.readout.quantities import Nonlinear
from qlbm_compiler.verify.parts import Parts
from qlbm_compiler.verify.pieces import Checked, Effort, check_pieces
from qlbm_compiler.verify.qasm.marked_text import Pieces, bit_widths
from qlbm_compiler.verify.start import Load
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
    if lacking := _lacking_component(parts, manifest):
        return Verdict(False, lacking, 1.0)
    covered, left_out, verdicts = [], [], []
    for component in manifest.components:
        checked: Checked = []  # The two signs share the check of any piece that they have in common.
        check = partial(check_pieces, max_error=max_error, effort=effort, progress=progress, checked=checked)
        for index in component.flow:
            name = manifest.files[index]
            with naming(name):
                verdict = _check_signed(texts[index], manifest, index, case, parts, max_error, check)
            if verdict.is_wrong:
                return replace(verdict, reason=f"in {name}, {verdict.reason}")
            if verdict.left_out and effort.needs_every_piece:
                return replace(verdict, covered=(), left_out=tuple(f"{name}: {piece}" for piece in verdict.left_out))
            verdicts.append(verdict)
        plus, minus = verdicts[-2:]
        covered += _by_sign(_PARTS[component.orders], plus.covered, minus.covered)
        left_out += _by_sign(_PARTS[component.orders], plus.left_out, minus.left_out)
    if covered:
        covered.append(f"that the {len(texts)} programs load and read all that {manifest.readout} needs")
    error = max(verdict.error or 0.0 for verdict in verdicts)
    is_sampled = any(verdict.is_sampled for verdict in verdicts)
    reason = matching(f"the pieces of its {len(texts)} programs", error, is_sampled)
    return Verdict(not left_out, reason, error, tuple(covered), tuple(left_out), is_sampled)


def _lacking_component(parts: Parts, manifest: ExperimentManifest) -> str | None:
    """Why the readout needs an order of the flow that no program reads, if it does."""
    if isinstance(manifest.quantity, Nonlinear) and not parts.lost_of_quadratic(None):
        return None  # With nothing added, the nonlinear velocity is zero whatever the linear flow is.
    read = {component.orders for component in manifest.components}
    for order, lost in (("linear", parts.lost_of_linear), ("quadratic", parts.lost_of_quadratic)):
        if not read & {order, "both"} and lost(None):
            return f"the manifest lists no program for {_PARTS[order]}, and {manifest.readout} needs it"
    return None


def _check_signed(
    pieces: Pieces,
    manifest: ExperimentManifest,
    index: int,
    case: Case,
    parts: Parts,
    max_error: float,
    check: Callable[[Pieces, Manifest, Case, Load], Verdict],
) -> Verdict:
    """That one program loads and reads all that the readout needs of it, and then that its gates are right."""
    signal = manifest.signals[index]
    kept, is_paired = parts.kept(pieces.layout), len(pieces.layout.factors) == 2
    lost = {}
    if signal.orders != "quadratic":
        lost["linear"] = parts.lost_of_linear(kept)
    if signal.orders != "linear":
        lost["quadratic"] = parts.lost_of_quadratic(kept if is_paired else None)
    for order, share in lost.items():
        if share > max_error:
            size = f"{share:.2g} of what" if share < 1 else "what"
            return Verdict(False, f"its layout leaves out {size} {_PARTS[order]} of {manifest.readout} needs", share)
    if fault := parts.misread(signal, kept, is_paired):
        return Verdict(False, fault, 1.0)
    if signal.orders == "linear":
        case = replace(case, quadratic="none")
    verdict = check(pieces, manifest.programs[index], case, parts.load(signal, kept))
    return verdict if verdict.is_wrong else replace(verdict, error=max(verdict.error or 0, *lost.values()))


def _by_sign(part: str, plus: tuple[str, ...], minus: tuple[str, ...]) -> list[str]:
    """A line for what the two signs have in common, and for anything that they do not."""
    groups = {
        "either sign": [piece for piece in plus if piece in minus],
        "sign +": [piece for piece in plus if piece not in minus],
        "sign -": [piece for piece in minus if piece not in plus],
    }
    return [f"{part}, {signs}: {', '.join(pieces)}" for signs, pieces in groups.items() if pieces]
