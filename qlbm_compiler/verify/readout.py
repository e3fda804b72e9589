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
from qlbm_compiler.verify.trial import MAX_REGISTER_WIRES, FusedCircuit, Score, loaded, trials
from qlbm_compiler.verify.wiring import Wiring


class ReadoutCheck:
    """Checks the readout, with the last step if `has_step`. That step may leave undone what the readout cannot see."""

    def __init__(
        self, operations: Sequence[Operation], has_step: bool, before: Wiring, scheme: Scheme, manifest: Manifest
    ) -> None:
        self._operations = operations
        self._has_step = has_step
        self._before = before
        self._scheme = scheme

        signal = manifest.signal
        lattice = scheme.case.lattice
        channels = Channels(lattice, momenta=bool(signal and signal.momenta))
        self._codes = (
            np.arange(len(channels.weights)) if channels.momenta else np.array(manifest.encoding.channel_codes)
        )
        self._to_read_channels = channels.from_populations * np.sqrt(lattice.weights / channels.weights[:, None])
        """From weighted populations to the amplitudes of the channels that are read."""
        self._span = np.multiply(signal.grid, signal.periods) if signal else np.array(scheme.case.size)
        """Point p of an axis lies at p / span of the axis's length."""
        self._grid = signal.grid if signal and scheme.fourier else scheme.case.size
        self._is_negative = bool(signal and signal.reference < 0)

        self._wire = _result_wires(operations, manifest)
        site_names = [f"site_{axis}" for axis in AXES[: len(scheme.case.size)]]
        self._registers = [self._wires_of(name) for name in (*site_names, "channel")]
        self._sign = self._wires_of(SIGN)
        self._site_bits = [bit for name in site_names for bit in self._wire if bit.register == name]
        self._period_bits = _period_bits(self._site_bits, scheme)

    def _wires_of(self, register: str) -> tuple[Wire, ...]:
        return tuple(wire for bit, wire in self._wire.items() if bit.register == register)

    def check(self, probes: Probes, score: Score, limit: int, free_bits: int, progress: Progress) -> None:
        """A Fourier state reaches every site, so all but `free_bits` bits of the site are then fixed, in turn."""
        scheme = self._scheme
        batches = trials(probes.for_readout(), self._before)
        share = 2 ** (-len(self._period_bits) / 2)
        for fixed in self._fixed_bits(probes, free_bits):
            circuit = FusedCircuit([*self._before.entering(), *self._post_selected(fixed)])
            blank = Scattered([*self._before.wires, *circuit.wires, *self._wire.values()], limit)
            for index, (first, second, herald) in enumerate(progress(batches, "Checking the readout")):
                state, got = loaded(probes.on(first, second), self._before, blank, probes, herald)
                (circuit.run if index else circuit.run_choosing_bases)(got)
                sites, channel, amplitudes = scheme.first_order(state, self._has_step)
                typical = share / self._root_points if scheme.is_paired or scheme.fourier else share
                if scheme.fourier:
                    sites, channel, amplitudes = self._at_sites(sites, channel, amplitudes, fixed)
                    typical *= math.sqrt(len(state.first))
                else:
                    sites = sites + self._offset(fixed)
                    amplitudes = amplitudes * share
                wanted = blank.holding(*self._read(sites, channel, amplitudes))
                score.compare(self._samples(got), self._samples(wanted), typical)
                if score.has_failed:
                    return

    def reads_every_outcome(self, free_bits: int) -> bool:
        """Whether `check` fixes no bit of the site."""
        return not self._period_bits and (not self._scheme.fourier or len(self._fixable_bits) <= free_bits)

    def check_run(self, last: Pairs, score: Score, limit: int) -> None:
        """For operations that are the whole program, in Fourier space. `last` is the state before its last step."""
        if 2 ** len(self._site_bits) * len(self._codes) > limit:
            raise TooLargeError(f"it reads {2 ** len(self._site_bits):,} points")
        circuit = FusedCircuit(self._post_selected({}))
        blank = Scattered([*circuit.wires, *self._wire.values()], limit)
        state = State(limit)
        circuit.run(state)
        results = tuple(self._wire.values())
        others = tuple(wire for wire in circuit.wires if wire not in results)
        width = MAX_REGISTER_WIRES
        registers = [results, *(others[start : start + width] for start in range(0, len(others), width))]
        values, amplitudes = state.amplitudes(*registers)
        got = blank.holding(dict(zip(registers, values, strict=True)), amplitudes)
        points, channel, amplitudes = self._at_sites(*self._scheme.first_order(last, self._has_step), {})
        wanted = blank.holding(*self._read(points, channel, amplitudes))
        score.compare(self._samples(got), self._samples(wanted), typical=float(np.abs(amplitudes).max()))

    @property
    def _root_points(self) -> float:
        return math.sqrt(math.prod(self._grid))

    @property
    def _fixable_bits(self) -> list[Bit]:
        """All bits of the site but the top one of a padded axis: with that fixed, only padding might be left."""
        tops = {Bit(f"site_{AXES[axis]}", self._grid[axis].bit_length() - 1) for axis in padded_axes(self._grid)}
        return [bit for bit in self._site_bits if bit not in tops]

    def _offset(self, fixed: Mapping[Bit, int]) -> Array:
        offset = np.zeros(len(self._span), dtype=np.int64)
        for bit, value in fixed.items():
            offset[AXES.index(bit.register[-1])] += value << bit.place
        return offset

    def _read(self, points: Array, channel: Array, amplitudes: Array) -> tuple[Registers, Array]:
        """The outcomes that these terms of f should give, and their amplitudes."""
        term, read_channel = np.nonzero(self._to_read_channels.T[channel])
        values = dict(zip(self._registers, (*points[term].T, self._codes[read_channel]), strict=True))
        values[self._sign] = np.full(len(term), int(self._is_negative))
        return values, amplitudes[term] * self._to_read_channels[read_channel, channel[term]]

    def _fixed_bits(self, probes: Probes, free_bits: int) -> Iterator[Mapping[Bit, int]]:
        """Values for some bits of the site. Each set is followed by its complement, so every bit takes both."""
        if self._period_bits:
            values = probes.random.integers(0, 2, len(self._period_bits)).tolist()
            yield from ({bit: n ^ flip for bit, n in zip(self._period_bits, values, strict=True)} for flip in (0, 1))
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

    def _post_selected(self, fixed: Mapping[Bit, int]) -> Iterator[Operation | Fused]:
        """The operations, with each result left on its qubit, and only the shots that read the fixed bits."""
        measured: set[Wire] = set()
        for op in self._operations:
            if measured.intersection(op.qubits):
                raise InvalidProgramError(f"`{op}` acts on a qubit that holds a result")
            if isinstance(op, Measure) and op.bit:
                measured.add(op.qubit)
                if op.bit in fixed:
                    flip = [gate("x", op.qubit)] if fixed[op.bit] else []
                    yield from (*flip, Measure(op.qubit), *flip)
            elif isinstance(op, Gate) and op.condition and (as_fused := as_matrix(op)):
                if self._wire[op.condition] not in measured:
                    raise InvalidProgramError(f"{op.condition} has not been measured")
                yield Fused(as_fused.matrix, [*op.operands, self._wire[op.condition]])
            else:
                yield op

    def _at_sites(
        self, modes: Array, channel: Array, amplitudes: Array, fixed: Mapping[Bit, int]
    ) -> tuple[Array, Array, Array]:
        """Transform terms of f from modes to all the points that have the fixed bits."""
        size = self._span
        sites = np.zeros((1, len(size)), dtype=np.int64)
        for bit in self._site_bits:
            offset = np.eye(len(size), dtype=np.int64)[AXES.index(bit.register[-1])] << bit.place
            sites = sites + fixed[bit] * offset if bit in fixed else np.vstack([sites, sites + offset])
        modes, mode = np.unique(signed_modes(modes, self._scheme.size), axis=0, return_inverse=True)
        spectrum = np.zeros((len(modes), self._to_read_channels.shape[1]), dtype=complex)
        np.add.at(spectrum, (mode.ravel(), channel), amplitudes)
        f = np.exp(2j * np.pi * (sites[:, None] * modes % size / size).sum(axis=-1)) @ spectrum
        return np.repeat(sites, f.shape[1], axis=0), np.indices(f.shape)[1].ravel(), f.ravel() / self._root_points

    def _samples(self, state: Scattered) -> Scattered:
        """The root of the probability of each outcome that decoding takes for a sample of f."""
        roots = state.measured(list(self._wire.values()))
        *site, code = roots.read(*self._registers)
        sites = np.column_stack(site) % self._scheme.size if self._period_bits else np.column_stack(site)
        is_sample = np.isin(code, self._codes) & (sites < self._grid).all(axis=1)
        if walls := self._scheme.walls:
            is_sample &= ~walls.holds(sites)
        roots.scale(is_sample[:, None])
        return roots


def _result_wires(operations: Sequence[Operation], manifest: Manifest) -> dict[Bit, Wire]:
    """The qubit that each result bit is measured from. A bit that is never measured is a wire of its own, at 0."""
    measured = {op.bit: op.qubit for op in operations if isinstance(op, Measure) and op.bit}
    bits = [Bit(name, place) for name, columns in manifest.keys.columns.items() for place in range(len(columns))]
    return {bit: measured.get(bit, bit) for bit in bits}


def _period_bits(site_bits: Sequence[Bit], scheme: Scheme) -> list[Bit]:
    """The bits that say which period a site is in, if the program holds only one period."""
    if scheme.fourier:
        return []
    return [bit for bit in site_bits if 2**bit.place >= scheme.size[AXES.index(bit.register[-1])]]
