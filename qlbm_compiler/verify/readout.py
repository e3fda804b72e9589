"""Check the end of a program by the probabilities of its outcomes."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qlbm_compiler.backends.simulation.fusion import Fused, as_matrix
from qlbm_compiler.backends.simulation.scattered import Registers, Scattered
from qlbm_compiler.backends.simulation.state import State, Wire
from qlbm_compiler.base.errors import TooLargeError
from qlbm_compiler.base.progress import Progress
from qlbm_compiler.ir.gates import Gate, gate
from qlbm_compiler.ir.operation import Bit, Measure, Operation
from qlbm_compiler.ir.program import InvalidProgramError
from qlbm_compiler.ir.signal import SIGN, Channels
from qlbm_compiler.physics.field import signed_modes
from qlbm_compiler.physics.lattice import AXES, Array
from qlbm_compiler.physics.padding import padded_axes
from qlbm_compiler.readout.manifest import Manifest
from qlbm_compiler.verify.probes import Probes
from qlbm_compiler.verify.scheme import Pairs, Scheme
from qlbm_compiler.verify.trial import Plan, Score, loaded, trials
from qlbm_compiler.verify.wiring import Wiring


class Readout:
    """The readout, and the last step if `has_step`. That step may leave undone whatever the readout cannot see."""

    def __init__(
        self, operations: Sequence[Operation], has_step: bool, before: Wiring, scheme: Scheme, manifest: Manifest
    ) -> None:
        self._operations, self._has_step, self._before, self._scheme = operations, has_step, before, scheme
        signal, lattice = manifest.signal, scheme.case.lattice
        channels = Channels(lattice, momenta=bool(signal and signal.momenta))
        self._codes = (
            np.arange(len(channels.weights)) if channels.momenta else np.array(manifest.encoding.channel_codes)
        )
        self._cells = channels.from_populations * np.sqrt(lattice.weights / channels.weights[:, None])
        """From weighted populations to the amplitudes of the channels that are read."""
        self._span = np.multiply(signal.grid, signal.periods) if signal else np.array(scheme.case.size)
        """Point p of an axis is the share p / span of the way along it."""
        self._grid = signal.grid if signal and scheme.fourier else scheme.case.size
        self._is_negative = bool(signal and signal.reference < 0)
        measured = {op.bit: op.qubit for op in operations if isinstance(op, Measure) and op.bit}
        self._wire: dict[Bit, Wire] = {
            Bit(name, place): measured.get(Bit(name, place), Bit(name, place))
            for name, columns in manifest.keys.columns.items()
            for place in range(len(columns))
        }
        names = [f"site_{axis}" for axis in AXES[: len(scheme.case.size)]]
        self._registers = [tuple(w for bit, w in self._wire.items() if bit.register == n) for n in (*names, "channel")]
        self._sign = tuple(wire for bit, wire in self._wire.items() if bit.register == SIGN)
        self._site_bits = [bit for name in names for bit in self._wire if bit.register == name]
        held = dict(zip(names, scheme.size, strict=True))
        self._repeats = [bit for bit in self._site_bits if 2**bit.place >= held[bit.register] and not scheme.fourier]
        """The bits that say which period a site is in, if the scheme is that of one."""

    def check(self, probes: Probes, score: Score, limit: int, free_bits: int, progress: Progress) -> None:
        """A Fourier state reaches every site, so all but `free_bits` bits of the site are then fixed, in turn."""
        scheme, batches = self._scheme, trials(probes.for_readout(), self._before)
        share = 2 ** (-len(self._repeats) / 2)
        for fixed in self._windows(probes, free_bits):
            plan = Plan([*self._before.entering(), *self._selected(fixed)])
            blank = Scattered([*self._before.wires, *plan.wires, *self._wire.values()], limit)
            for index, (first, second, herald) in enumerate(progress(batches, "Checking the readout")):
                state, got = loaded(probes.on(first, second), self._before, blank, probes, herald)
                (plan.run if index else plan.pilot)(got)
                sites, channel, amplitudes = scheme.first_order(state, self._has_step)
                usual = share / self._root_points if scheme.is_paired or scheme.fourier else share
                if scheme.fourier:
                    sites, channel, amplitudes = self._at_sites(sites, channel, amplitudes, fixed)
                    usual *= math.sqrt(len(state.first))
                else:
                    sites, amplitudes = sites + self._offset(fixed), amplitudes * share
                wanted = blank.holding(*self._read(sites, channel, amplitudes))
                score.compare(self._samples(got), self._samples(wanted), usual)
                if score.has_failed:
                    return

    def reads_every_outcome(self, free_bits: int) -> bool:
        """Whether `check` fixes no bit of the site."""
        return not self._repeats and (not self._scheme.fourier or len(self._fixable_bits) <= free_bits)

    def check_run(self, last: Pairs, score: Score, limit: int) -> None:
        """For operations that are the whole program, in Fourier space. `last` is the state before its last step."""
        if 2 ** len(self._site_bits) * len(self._codes) > limit:
            raise TooLargeError(f"it reads {2 ** len(self._site_bits):,} points")
        plan = Plan(self._selected({}))
        blank = Scattered([*plan.wires, *self._wire.values()], limit)
        plan.run(state := State(limit))
        results = tuple(self._wire.values())
        others = tuple(wire for wire in plan.wires if wire not in results)
        registers = [results, *(others[start : start + 62] for start in range(0, len(others), 62))]
        values, amplitudes = state.amplitudes(*registers)
        got = blank.holding(dict(zip(registers, values, strict=True)), amplitudes)
        points, channel, amplitudes = self._at_sites(*self._scheme.first_order(last, self._has_step), {})
        wanted = blank.holding(*self._read(points, channel, amplitudes))
        score.compare(self._samples(got), self._samples(wanted), usual=float(np.abs(amplitudes).max()))

    @property
    def _root_points(self) -> float:
        return math.sqrt(math.prod(self._grid))

    @property
    def _fixable_bits(self) -> list[Bit]:
        """With its top bit fixed, all that is left of an axis could be padding."""
        tops = {Bit(f"site_{AXES[axis]}", self._grid[axis].bit_length() - 1) for axis in padded_axes(self._grid)}
        return [bit for bit in self._site_bits if bit not in tops]

    def _offset(self, fixed: Mapping[Bit, int]) -> Array:
        offset = np.zeros(len(self._span), dtype=np.int64)
        for bit, value in fixed.items():
            offset[AXES.index(bit.register[-1])] += value << bit.place
        return offset

    def _read(self, points: Array, channel: Array, amplitudes: Array) -> tuple[Registers, Array]:
        """The outcomes that these terms of f should give, and their amplitudes."""
        term, cell = np.nonzero(self._cells.T[channel])
        values = dict(zip(self._registers, (*points[term].T, self._codes[cell]), strict=True))
        values[self._sign] = np.full(len(term), int(self._is_negative))
        return values, amplitudes[term] * self._cells[cell, channel[term]]

    def _windows(self, probes: Probes, free_bits: int) -> Iterator[Mapping[Bit, int]]:
        """Values for some bits of the site. Each set is followed by its complement, so every bit takes both."""
        if self._repeats:
            values = probes.random.integers(0, 2, len(self._repeats)).tolist()
            yield from ({bit: n ^ flip for bit, n in zip(self._repeats, values, strict=True)} for flip in (0, 1))
            return
        bits = self._fixable_bits
        if self.reads_every_outcome(free_bits):
            yield {}
            return
        for _ in range(2 if free_bits else 1):
            chosen = probes.random.permutation(len(bits))[free_bits:]
            values = probes.random.integers(0, 2, len(chosen))
            for flip in (0, 1):
                yield {bits[index]: int(value) ^ flip for index, value in zip(chosen, values, strict=True)}

    def _selected(self, fixed: Mapping[Bit, int]) -> Iterator[Operation | Fused]:
        """The operations, with each result left on its qubit, and only the shots that read the fixed bits."""
        done: set[Wire] = set()
        for op in self._operations:
            if done.intersection(op.qubits):
                raise InvalidProgramError(f"`{op}` acts on a qubit that holds a result")
            if isinstance(op, Measure) and op.bit:
                done.add(op.qubit)
                if op.bit in fixed:
                    flip = [gate("x", op.qubit)] * fixed[op.bit]
                    yield from (*flip, Measure(op.qubit), *flip)
            elif isinstance(op, Gate) and op.condition and (part := as_matrix(op)):
                if self._wire[op.condition] not in done:
                    raise InvalidProgramError(f"{op.condition} has not been measured")
                yield Fused(part.matrix, [*op.operands, self._wire[op.condition]])
            else:
                yield op

    def _at_sites(
        self, modes: Array, channel: Array, amplitudes: Array, fixed: Mapping[Bit, int]
    ) -> tuple[Array, Array, Array]:
        size = self._span
        sites = np.zeros((1, len(size)), dtype=np.int64)
        for bit in self._site_bits:
            offset = np.eye(len(size), dtype=np.int64)[AXES.index(bit.register[-1])] << bit.place
            sites = sites + fixed[bit] * offset if bit in fixed else np.vstack([sites, sites + offset])
        modes, mode = np.unique(signed_modes(modes, self._scheme.size), axis=0, return_inverse=True)
        spectrum = np.zeros((len(modes), self._cells.shape[1]), dtype=complex)
        np.add.at(spectrum, (mode.ravel(), channel), amplitudes)
        f = np.exp(2j * np.pi * (sites[:, None] * modes % size / size).sum(axis=-1)) @ spectrum
        return np.repeat(sites, f.shape[1], axis=0), np.indices(f.shape)[1].ravel(), f.ravel() / self._root_points

    def _samples(self, state: Scattered) -> Scattered:
        """The root of the probability of each outcome that decoding takes for a sample of f."""
        roots = state.measured(list(self._wire.values()))
        *site, code = roots.read(*self._registers)
        sites = np.column_stack(site) % self._scheme.size if self._repeats else np.column_stack(site)
        is_sample = np.isin(code, self._codes) & (sites < self._grid).all(axis=1)
        if walls := self._scheme.walls:
            is_sample &= ~walls.holds(sites)
        roots.scale(is_sample[:, None])
        return roots
