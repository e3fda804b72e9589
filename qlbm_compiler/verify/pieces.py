"""Check a program piece by piece. docs/verify.md says why that is enough."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.cost import gates
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.layout import Layout
from qlbm_compiler.ir.operation import Bit, Measure, Operation
from qlbm_compiler.ir.program import Block
from qlbm_compiler.ir.signal import SIGN
from qlbm_compiler.ir.sources import by_moment
from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.moments import moment_basis
from qlbm_compiler.readout.forecast import from_log
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.verify.geometry import representatives
from qlbm_compiler.verify.preparation import check_all, check_sampled
from qlbm_compiler.verify.probes import Probes
from qlbm_compiler.verify.qasm.marked_text import Pieces
from qlbm_compiler.verify.readout import Readout
from qlbm_compiler.verify.scheme import Scheme
from qlbm_compiler.verify.start import Load, Start
from qlbm_compiler.verify.steps import check_step
from qlbm_compiler.verify.tiles import tile_of
from qlbm_compiler.verify.trial import Score
from qlbm_compiler.verify.verdict import Coverage, Verdict, matching
from qlbm_compiler.verify.wiring import Wiring

_PREPARATION, _RUN = "the preparation", "the whole run"
_ROUNDING = 5e-13
"""The error that a right piece may show, however often it repeats."""


@dataclass(frozen=True)
class Effort:
    """Counts of work, so that a verdict is the same on every machine."""

    probed: int
    """Amplitudes that one piece is tried on, in all."""
    held: int
    """Amplitudes in one state."""
    free_bits: int
    """The bits of the site that vary in one look at a Fourier state."""
    seconds: float
    """For a program that can only be simulated whole, as `gate_seconds` counts them."""
    lines: float = math.inf
    """A longer text is not read; its blocks of gates stand in for it."""
    work: float = math.inf
    """A piece is left out if its operations, times the values of the channel registers, come to more."""
    sites: float = math.inf
    """The preparation of more sites or modes is left out, unless its whole state is small."""
    is_shared: bool = False
    """Whether the programs of an experiment divide it among them."""
    for_geometry: int = 0
    """Where not every site can be tried, the amplitudes that may go to the sites that stand for all the others."""
    needs_every_piece: bool = False
    """Whether to stop at the first piece that has to be left out."""

    def for_one_of(self, programs: int) -> "Effort":
        """The reach of a piece stays, so that whatever is checked for the populations is checked here too."""
        if not self.is_shared:
            return self
        return replace(self, probed=self.probed // programs, lines=self.lines / programs)


THOROUGH = Effort(probed=2**21, held=2**23, free_bits=6, seconds=60, for_geometry=2**24)
QUICK = Effort(probed=2**10, held=2**16, free_bits=0, seconds=0.3, lines=3000, work=256_000, sites=1024, is_shared=True)


class _Piece(NamedTuple):
    name: str
    rounds: int
    operations: int
    check: Callable[[Score], Coverage]
    """It returns what it covered."""
    text: object = None
    """All that its check reads of the program, if another program may share it."""


Checked = list[tuple[object, Score, Coverage]]
"""Pieces of one case that have been run: the text of each, its score and what it covered."""


def check_pieces(
    pieces: Pieces,
    manifest: Manifest,
    case: Case,
    load: Load,
    max_error: float,
    effort: Effort,
    progress: Progress,
    checked: Checked | None = None,
) -> Verdict:
    """Check one program. A piece that is in `checked` is not run again, and any other joins it."""
    tile = tile_of(case, load, pieces.layout)
    if tile.outside > max_error:
        return Verdict(False, "it holds one period of the flow, and the case's start does not repeat with it", 1.0)
    checker = _Checker(replace(pieces, layout=tile.layout), manifest, tile.case, tile.load, effort, progress)
    checked = [] if checked is None else checked
    if fault := checker.misfit():
        return Verdict(False, fault)
    covered, left_out, error, log_scale = list[Coverage](), list[str](), tile.outside, tile.log_gain
    for piece in checker.pieces():
        try:
            score, coverage = _tried(piece, pieces.layout, max_error, effort, checked)
        except TooLargeError as refusal:
            left_out.append(f"{piece.name} ({refusal})")
            if effort.needs_every_piece:
                break
            continue
        if score.has_failed or not score.factor:
            return Verdict(False, checker.failure(piece, score), min(score.error * piece.rounds, 1))
        covered.append(coverage._replace(text=f"{piece.name} {coverage.text}"))
        error += score.error * piece.rounds
        log_scale -= math.log(abs(score.factor)) * piece.rounds
    if not left_out and (fault := checker.misscaled(log_scale, max_error)):
        return Verdict(False, fault)
    texts, is_sampled = tuple(one.text for one in covered), any(one.is_sample for one in covered)
    return Verdict(not left_out, matching("its pieces", error, is_sampled), error, texts, tuple(left_out), is_sampled)


def _tried(piece: _Piece, layout: Layout, max_error: float, effort: Effort, checked: Checked) -> tuple[Score, Coverage]:
    """It raises `TooLargeError` for a piece that the effort does not reach."""
    if piece.operations * max(layout.codes, 256) > effort.work:
        raise TooLargeError(f"it has {piece.operations:,} operations")
    if known := next((entry for entry in checked if entry[0] == piece.text), None):
        _, score, coverage = known
    else:
        score = Score(allowed=max(max_error / piece.rounds, _ROUNDING))
        coverage = piece.check(score)
        if piece.text:
            checked.append((piece.text, score, coverage))
    if score.factor is None and not score.has_failed:
        raise TooLargeError("the states that were tried should give no sample")
    return score, coverage


def _length(block: Block) -> int:
    return sum(gates(op) or 1 for op in block.operations)


class _Checker:
    def __init__(
        self, pieces: Pieces, manifest: Manifest, case: Case, load: Load, effort: Effort, progress: Progress
    ) -> None:
        self._blocks, self._layout, self._manifest, self._case = pieces.blocks, pieces.layout, manifest, case
        self._load, self._effort, self._progress = load, effort, progress
        self._rounding = 0.0
        """That of the start, once the preparation has been checked."""
        self._scheme = Scheme(case, pieces.layout)

    def misfit(self) -> str | None:
        """What shows without running a gate."""
        case, layout, encoding = self._case, self._layout, self._manifest.encoding
        if (steps := sum(block.repeat for block in self._blocks if block.is_step)) != case.steps:
            return f"its text has {steps:,} steps, not {case.steps:,}"
        bits = [(sites - 1).bit_length() for sites in case.size]
        for factor in layout.factors:
            widths = list(map(len, factor.axes))
            if len(widths) != len(bits) or (layout.frame != "fourier" and widths != bits):
                return "its layout is not that of this lattice"
        if (layout.frame == "fourier" and case.walls) or not encoding.weighted:
            return "its layout is not that of this case"
        moments = self._load.deviation.components
        if (moments > len(case.lattice.channels)) != bool(layout.gains) or (layout.gains and layout.tailored):
            return (
                "it has a source, and the case has none"
                if layout.gains
                else "it lacks the case's force or moving walls"
            )
        if bool(layout.factors[0].mark) != bool(case.walls and case.walls.outlets is not None and case.steps):
            return "its outlets are not those of the case"
        if len(layout.gains) == 1:
            relaxing = np.append(np.zeros(moments // 2), by_moment((0, 1), case.lattice.dimension))
            whole, lost = (self._load.deviation.transformed(np.diag(part)).norm() for part in (relaxing**0, relaxing))
            if lost > 1e-13 * whole:
                return "its source lacks the moments that the case's moving walls give it"
        if signal := self._manifest.signal:
            is_on_sites = layout.frame == "fourier" or signal.grid in (case.size, encoding.size)
            return None if is_on_sites else "it holds sites, and its manifest does not read them all"
        is_linear = case.quadratic == "none" or not case.steps or self._load.deviation.norm() <= 1e-9 * self._load.rest
        return None if is_linear or layout.factors[1:] else "it has no quadratic term"

    def failure(self, piece: _Piece, score: Score) -> str:
        size = f"off by {score.error:.2g}, and {score.allowed:.2g} is allowed" if score.error < 1 else "wrong"
        reason = f"the gates of {piece.name} are {size}"
        if self._manifest.signal and piece.name in (_PREPARATION, _RUN):
            duty = "they must load the case's start, with the layout's claims and the manifest's reference"
            return self._swapped(score) or f"{reason}; {duty}"
        return reason

    def misscaled(self, log_scale: float, max_error: float) -> str | None:
        """Compare the manifest's scale with the one that the pieces have shown."""
        manifest = self._manifest
        excess = 2 * (manifest.encoding.log_scale - log_scale)
        # Signals are decoded by it. Populations take theirs from any known mass, so a wrong one loses only shots.
        if manifest.signal or manifest.encoding.is_open:
            allowed = max_error + min(self._rounding, 1)
        else:
            allowed = max(1e-6, 10 * max_error)
        if abs(excess) <= max(allowed, _ROUNDING * self._case.steps):
            return None
        ratio = f"{from_log(min(excess, 700)):.{6 if abs(excess) > 1e-4 else 12}g}"
        source = "the manifest's" if manifest.signal else "its"
        return f"it accepts {ratio} times the shots that {source} scale implies"

    def _swapped(self, failed: Score) -> str | None:
        """Whether a preparation that failed is right for the other sign."""
        pieces, load = Pieces(self._layout, self._blocks), self._load._replace(rest=-self._load.rest)
        assert self._manifest.signal
        manifest = replace(self._manifest, signal=replace(self._manifest.signal, reference=load.rest))
        other = _Checker(pieces, manifest, self._case, load, self._effort, self._progress)
        (other._run if self._layout.tailored else other._preparation)(score := Score(failed.allowed - self._rounding))
        if score.has_failed or not score.factor:
            return None
        return "the reference has the other sign than the manifest gives it, so the files may be swapped"

    def pieces(self) -> Iterator[_Piece]:
        prepare, *_, readout = self._blocks
        steps = [block for block in self._blocks if block.is_step]
        if self._layout.tailored:
            yield _Piece(_RUN, 1, sum(block.repeat * _length(block) for block in self._blocks), self._run)
            return
        yield _Piece(_PREPARATION, 1, _length(prepare), self._preparation)
        # A last step that differs from the one before may count on the readout.
        last = [steps.pop()] if steps and steps[-1].repeat == 1 else []
        done = 0
        for step, following in zip(steps, [*steps, *last, readout][1:], strict=False):
            # Each round must end where the next begins.
            runs = [(step.repeat - 1, step), (1, following)] if step.seam != following.seam else [(step.repeat, step)]
            for rounds, after in runs:
                if rounds:
                    name = f"step {done + 1:,}" if rounds == 1 else f"steps {done + 1:,} to {done + rounds:,}"
                    text = self._layout, rounds, step.seam, after.seam, step.operations
                    yield _Piece(name, rounds, _length(step), partial(self._step, step, after), text)
                    done += rounds
        ending = replace((*last, readout)[0], operations=tuple(op for b in (*last, readout) for op in b.operations))
        name = f"step {done + 1:,} with the readout" if last else "the readout"
        yield _Piece(name, 1, _length(ending), partial(self._readout, ending, bool(last)), self._unsigned(ending))

    def _unsigned(self, ending: Block) -> object:
        """The endings of the two signs are one piece, if they differ only in an X just before the sign is measured."""
        manifest, operations = self._manifest, ending.operations
        if not (signal := manifest.signal):
            return None
        if signal.reference < 0:
            match operations[-2:]:
                case (Gate() as flip, Measure(qubit=qubit, bit=bit) as last) if bit == Bit(SIGN, 0):
                    if flip != gate("x", qubit):
                        return None
                    operations = (*operations[:-2], last)
                case _:
                    return None
        stated = replace(signal, reference=abs(signal.reference)), manifest.keys, manifest.encoding.channel_codes
        return self._layout, stated, ending.name, ending.seam, operations

    def _wiring(self, block: Block) -> Wiring:
        return Wiring(self._case, self._layout, block.seam)

    @cached_property
    def _start(self) -> Start:
        return Start(self._case, self._load, self._layout)

    def _probes(self, operations: Sequence[Operation], ends: tuple[Wiring, Wiring], streams: int) -> Probes:
        """For a piece that streams this many factors."""
        scheme, layout, effort = self._scheme, self._layout, self._effort
        # Past a machine word, a basis state is a Python integer, and each amplitude takes far longer.
        is_wide = len({*ends[0].wires, *(q for op in operations for q in op.qubits)}) > 63
        amplitudes = effort.probed // 32 if is_wide else effort.probed
        if scheme.fourier:
            return Probes(scheme, layout, self._start.sites, amplitudes)
        chosen = None
        if effort.for_geometry and math.prod(scheme.size) * layout.codes > amplitudes:
            chosen = representatives(operations, ends, scheme, layout, streams, self._progress)
        most = effort.for_geometry // layout.codes
        return Probes(scheme, layout, np.zeros(0), amplitudes, chosen and chosen.at_most(most))

    def _preparation(self, score: Score) -> Coverage:
        effort, prepare, after = self._effort, self._blocks[0], self._wiring(self._blocks[1])
        if not self._scheme.fourier and (sites := math.prod(self._scheme.size)) > effort.sites:
            raise TooLargeError(f"it has {sites:,} sites")
        start = self._start
        score.error, self._rounding = start.outside, start.rounding
        score.allowed += start.rounding if self._manifest.signal else 0
        # Routing mingles the two factors, so only the whole state can be had.
        if start.size() <= effort.held // (1 if after.is_routed else 8) or not start.is_paired:
            check_all(prepare, after, start, score, effort.held)
            return Coverage("at every amplitude")
        if len(start.sites) > effort.sites:
            raise TooLargeError(f"it has {len(start.sites):,} modes")
        compared = check_sampled(prepare, after, start, score, effort.held, every_site=bool(effort.for_geometry))
        return Coverage(f"at {compared:,} amplitudes", is_sample=True)

    def _run(self, score: Score) -> Coverage:
        """Steps that count on the start cannot be tried on other states, so the program is one piece."""
        start, case = self._start, self._case
        if start.d.size ** len(self._layout.factors) > self._effort.held:
            raise TooLargeError(f"it has {len(start.sites):,} modes")
        score.error, self._rounding = start.outside, start.rounding
        score.allowed += start.rounding
        state = start.pairs(moment_basis(case.lattice))
        for _ in range(case.steps - 1):
            state = self._scheme.advanced(state)
        operations = [op for block in self._blocks for op in block.operations * block.repeat]
        readout = Readout(operations, bool(case.steps), self._wiring(self._blocks[0]), self._scheme, self._manifest)
        readout.check_run(state, score, self._effort.held)
        return Coverage("at every outcome")

    def _step(self, step: Block, following: Block, score: Score) -> Coverage:
        ends = self._wiring(step), self._wiring(following)
        probes = self._probes(
            [*ends[0].entering(), *step.operations, *ends[1].leaving()], ends, streams=len(self._layout.factors)
        )
        check_step(step, ends, probes, score, self._effort.held, self._progress)
        return probes.coverage

    def _readout(self, ending: Block, has_step: bool, score: Score) -> Coverage:
        wiring, effort = self._wiring(ending), self._effort
        readout = Readout(ending.operations, has_step, wiring, self._scheme, self._manifest)
        probes = self._probes([*wiring.entering(), *ending.operations], (wiring, wiring), streams=int(has_step))
        readout.check(probes, score, effort.held, effort.free_bits, self._progress)
        if readout.reads_every_outcome(effort.free_bits):
            return probes.coverage
        return Coverage(f"{probes.coverage.text}, at some of the outcomes", is_sample=True)
