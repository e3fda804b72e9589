"""Check a program piece by piece. docs/verify.md says why that is enough."""

import itertools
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
from qlbm_compiler.verify.readout import ReadoutCheck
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
    """The bits of the site that are not fixed when the readout of a Fourier state is compared."""
    seconds: float
    """For a program that can only be simulated whole, as `gate_seconds` counts them."""
    lines: float = math.inf
    """A longer text is not read; its blocks of gates stand in for it."""
    work: float = math.inf
    """A piece is left out if its operations, times the values of the channel registers, come to more."""
    sites: float = math.inf
    """The preparation of more sites or modes is left out, unless its whole state is small."""
    is_shared: bool = False
    """Whether the programs of an experiment divide this effort among them."""
    for_geometry: int = 0
    """Where not every site can be tried, the amplitudes that may go to the sites that stand for all the others."""
    needs_every_piece: bool = False
    """Whether to stop at the first piece that has to be left out."""

    def for_one_of(self, programs: int) -> "Effort":
        """`work` and `sites` are not divided, so a piece that is checked for the populations is checked here too."""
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
    """Runs the piece, records its errors in the score, and returns what it covered."""
    identity: object = None
    """All that the check reads of the program. Pieces of equal identity share one check; None is never shared."""


Checked = list[tuple[object, Score, Coverage]]
"""Pieces of one case that have been run: the identity of each, its score and what it covered."""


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
    if reason := checker.mismatch():
        return Verdict(False, reason)
    covered: list[Coverage] = []
    left_out: list[str] = []
    error = tile.outside
    log_scale = tile.log_gain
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
    if not left_out and (reason := checker.scale_mismatch(log_scale, max_error)):
        return Verdict(False, reason)
    texts = tuple(one.text for one in covered)
    is_sampled = any(one.is_sample for one in covered)
    return Verdict(not left_out, matching("its pieces", error, is_sampled), error, texts, tuple(left_out), is_sampled)


def _tried(piece: _Piece, layout: Layout, max_error: float, effort: Effort, checked: Checked) -> tuple[Score, Coverage]:
    """Check a piece, or look up its earlier check. It raises `TooLargeError` for one that the effort does not reach."""
    if piece.operations * max(layout.codes, 256) > effort.work:
        raise TooLargeError(f"it has {piece.operations:,} operations")
    if known := next((entry for entry in checked if entry[0] == piece.identity), None):
        _, score, coverage = known
    else:
        score = Score(allowed=max(max_error / piece.rounds, _ROUNDING))
        coverage = piece.check(score)
        if piece.identity:
            checked.append((piece.identity, score, coverage))
    if score.factor is None and not score.has_failed:
        raise TooLargeError("the states that were tried should give no sample")
    return score, coverage


def _length(block: Block) -> int:
    return sum(gates(op) or 1 for op in block.operations)


class _Checker:
    """Cuts one program into pieces, and holds the check of each kind of piece."""

    def __init__(
        self, pieces: Pieces, manifest: Manifest, case: Case, load: Load, effort: Effort, progress: Progress
    ) -> None:
        self._blocks = pieces.blocks
        self._layout = pieces.layout
        self._manifest = manifest
        self._case = case
        self._load = load
        self._effort = effort
        self._progress = progress
        self._rounding = 0.0
        """The relative rounding error of the start, once the preparation has been checked."""
        self._scheme = Scheme(case, pieces.layout)

    def mismatch(self) -> str | None:
        """The first way in which the program differs from the case that shows without running a gate."""
        steps = sum(block.repeat for block in self._blocks if block.is_step)
        if steps != self._case.steps:
            return f"its text has {steps:,} steps, not {self._case.steps:,}"
        return self._layout_mismatch() or self._driving_mismatch() or self._output_mismatch()

    def _layout_mismatch(self) -> str | None:
        is_fourier = self._layout.frame == "fourier"
        bits = [(sites - 1).bit_length() for sites in self._case.size]
        for factor in self._layout.factors:
            widths = list(map(len, factor.axes))
            if len(widths) != len(bits) or (not is_fourier and widths != bits):
                return "its layout is not that of this lattice"
        if (is_fourier and self._case.walls) or not self._manifest.encoding.weighted:
            return "its layout is not that of this case"
        return None

    def _driving_mismatch(self) -> str | None:
        """In the source, which a force or a moving wall adds in each step, or in the outlets."""
        case, layout = self._case, self._layout
        case_has_source = self._load.deviation.components > len(case.lattice.channels)
        if layout.gains and (layout.tailored or not case_has_source):
            return "it has a source, and the case has none"
        if case_has_source and not layout.gains:
            return "it lacks the case's force or moving walls"
        case_has_outlets = bool(case.walls and case.walls.outlets is not None and case.steps)
        if bool(layout.factors[0].mark) != case_has_outlets:
            return "its outlets are not those of the case"
        # With one gain, the program carries only the mass and momentum of the source.
        if len(layout.gains) == 1 and self._source_has_higher_moments():
            return "its source lacks the moments that the case's moving walls give it"
        return None

    def _source_has_higher_moments(self) -> bool:
        deviation = self._load.deviation  # The moments of d, and then as many of the source.
        is_higher = np.append(np.zeros(deviation.components // 2), by_moment((0, 1), self._case.lattice.dimension))
        whole, higher = (deviation.transformed(np.diag(kept)).norm() for kept in (np.ones(len(is_higher)), is_higher))
        return higher > 1e-13 * whole

    def _output_mismatch(self) -> str | None:
        """A signal must be read on a grid that the program holds. Populations must include any quadratic term."""
        case, layout = self._case, self._layout
        if signal := self._manifest.signal:
            grid_fits = layout.frame == "fourier" or signal.grid in (case.size, self._manifest.encoding.size)
            return None if grid_fits else "it holds sites, and its manifest does not read them all"
        is_linear = case.quadratic == "none" or not case.steps or self._load.deviation.norm() <= 1e-9 * self._load.rest
        return None if is_linear or len(layout.factors) > 1 else "it has no quadratic term"

    def failure(self, piece: _Piece, score: Score) -> str:
        size = f"off by {score.error:.2g}, and {score.allowed:.2g} is allowed" if score.error < 1 else "wrong"
        reason = f"the gates of {piece.name} are {size}"
        if self._manifest.signal and piece.name in (_PREPARATION, _RUN):
            duty = "they must load the case's start, with the layout's claims and the manifest's reference"
            return self._sign_mismatch(score) or f"{reason}; {duty}"
        return reason

    def scale_mismatch(self, log_scale: float, max_error: float) -> str | None:
        """Compare the manifest's scale with the one that the pieces have shown."""
        manifest = self._manifest
        excess = 2 * (manifest.encoding.log_scale - log_scale)
        # A signal or an open flow is decoded with this scale. Other populations are scaled to their known mass, so
        # there a wrong scale only costs shots.
        if manifest.signal or manifest.encoding.is_open:
            allowed = max_error + min(self._rounding, 1)
        else:
            allowed = max(1e-6, 10 * max_error)
        if abs(excess) <= max(allowed, _ROUNDING * self._case.steps):
            return None
        ratio = f"{from_log(min(excess, 700)):.{6 if abs(excess) > 1e-4 else 12}g}"
        source = "the manifest's" if manifest.signal else "its"
        return f"it accepts {ratio} times the shots that {source} scale implies"

    def _sign_mismatch(self, failed: Score) -> str | None:
        """The reason to give, if a preparation that failed is right for the other sign of the reference."""
        assert self._manifest.signal
        load = self._load._replace(rest=-self._load.rest)
        manifest = replace(self._manifest, signal=replace(self._manifest.signal, reference=load.rest))
        other = _Checker(Pieces(self._layout, self._blocks), manifest, self._case, load, self._effort, self._progress)
        score = Score(failed.allowed - self._rounding)
        check = other._run if self._layout.tailored else other._preparation
        check(score)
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
        # A last step that differs from the one before may rely on the readout, so the two are checked together.
        has_last_step = bool(steps) and steps[-1].repeat == 1
        final_blocks = [steps.pop(), readout] if has_last_step else [readout]
        yield from self._step_pieces(steps, final_blocks[0])
        ending = replace(final_blocks[0], operations=tuple(op for block in final_blocks for op in block.operations))
        number = sum(step.repeat for step in steps) + 1
        name = f"step {number:,} with the readout" if has_last_step else "the readout"
        check = partial(self._readout, ending, has_last_step)
        yield _Piece(name, 1, _length(ending), check, self._identity_of_ending(ending))

    def _step_pieces(self, steps: Sequence[Block], ending: Block) -> Iterator[_Piece]:
        done = 0
        for step, following in itertools.pairwise([*steps, ending]):
            # Each round must end in the entry layout of the next, so the last round may need a check of its own.
            runs = [(step.repeat - 1, step), (1, following)] if step.seam != following.seam else [(step.repeat, step)]
            for rounds, after in runs:
                if rounds:
                    name = f"step {done + 1:,}" if rounds == 1 else f"steps {done + 1:,} to {done + rounds:,}"
                    identity = self._layout, rounds, step.seam, after.seam, step.operations
                    yield _Piece(name, rounds, _length(step), partial(self._step, step, after), identity)
                    done += rounds

    def _identity_of_ending(self, ending: Block) -> object:
        """The endings of the two signs are one piece, if they differ only in an X just before the sign is measured."""
        manifest = self._manifest
        operations = ending.operations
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
        effort = self._effort
        prepare = self._blocks[0]
        after = self._wiring(self._blocks[1])
        if not self._scheme.fourier and (sites := math.prod(self._scheme.size)) > effort.sites:
            raise TooLargeError(f"it has {sites:,} sites")
        start = self._start
        score.error = start.outside
        self._rounding = start.rounding
        if self._manifest.signal:
            score.allowed += start.rounding
        # Routing mingles the two factors, so only the whole state can be had.
        if start.size() <= effort.held // (1 if after.is_routed else 8) or not start.is_paired:
            check_all(prepare, after, start, score, effort.held)
            return Coverage("at every amplitude")
        if len(start.sites) > effort.sites:
            raise TooLargeError(f"it has {len(start.sites):,} modes")
        compared = check_sampled(prepare, after, start, score, effort.held, every_site=bool(effort.for_geometry))
        return Coverage(f"at {compared:,} amplitudes", is_sample=True)

    def _run(self, score: Score) -> Coverage:
        """Steps that rely on the start cannot be tried on other states, so the program is one piece."""
        start, case = self._start, self._case
        if start.d.size ** len(self._layout.factors) > self._effort.held:
            raise TooLargeError(f"it has {len(start.sites):,} modes")
        score.error = start.outside
        self._rounding = start.rounding
        score.allowed += start.rounding
        state = start.pairs(moment_basis(case.lattice))
        for _ in range(case.steps - 1):
            state = self._scheme.advanced(state)
        operations = [op for block in self._blocks for op in block.operations * block.repeat]
        readout = ReadoutCheck(
            operations, bool(case.steps), self._wiring(self._blocks[0]), self._scheme, self._manifest
        )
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
        effort = self._effort
        wiring = self._wiring(ending)
        readout = ReadoutCheck(ending.operations, has_step, wiring, self._scheme, self._manifest)
        probes = self._probes([*wiring.entering(), *ending.operations], (wiring, wiring), streams=int(has_step))
        readout.check(probes, score, effort.held, effort.free_bits, self._progress)
        if readout.reads_every_outcome(effort.free_bits):
            return probes.coverage
        return Coverage(f"{probes.coverage.text}, at some of the outcomes", is_sample=True)
