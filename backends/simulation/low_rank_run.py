"""Execute the steps of a program on a state of low rank, and its readout on the one factor that is then left."""

import itertools
import math
from functools import reduce

import numpy as np

from qlbm_compiler.backends.simulation.exact import outcomes_of, planned, run_plan
from qlbm_compiler.backends.simulation.low_rank import LowRank
from qlbm_compiler.backends.simulation.low_rank_operations import Action, Actions, in_modes, require, to_moments
from qlbm_compiler.backends.simulation.state import State
from qlbm_compiler.ir.meaning import FactorMeaning, Meaning, follow
from qlbm_compiler.ir.operation import Measure, NoMeaningError, Operation
from qlbm_compiler.ir.program import InvalidProgramError, Program
from qlbm_compiler.ir.readout import Readout
from qlbm_compiler.ir.tuned import ONE_HOT, ChangeBasis, PrepareMoments, moment_codes
from qlbm_compiler.physics.lattice import Array
from qlbm_compiler.readout.outcomes import Outcomes

_FAINTEST = 1e-17
"""Thousands of faded modes can add up at one site, so none that a float resolves is dropped."""


class LowRankRun:
    """It raises `NoMeaningError` for a program that it cannot follow, before any of it has run."""

    def __init__(self, program: Program) -> None:
        try:
            followed = iter(list(follow(program)))
        except InvalidProgramError as error:
            raise NoMeaningError(str(error)) from None
        prepare, *_, readout = program.operations()
        is_whole = isinstance(prepare, PrepareMoments) and isinstance(readout, Readout)
        require(is_whole and program.encoding.pairs_axes, "it does not go from moments to a readout")
        assert isinstance(prepare, PrepareMoments)
        self._actions, self._encoding = Actions(prepare, program.encoding), program.encoding
        self._blocks: list[list[Action]] = []
        for block in program.blocks:
            rounds = list(itertools.islice(followed, len(block.operations) * min(block.repeat, 2)))
            actions = []
            for op, state in rounds[: len(block.operations)]:
                try:
                    if op is readout:
                        self._plan_readout(op, state)
                    if op is prepare or op is readout:
                        require(block.repeat == 1 and sum(op is one for one in program.operations()) == 1, "it repeats")
                    elif action := self._actions.of(op, state):
                        actions.append(action)
                except NoMeaningError as reason:
                    raise NoMeaningError(f"`{op}` in block {block.name}: {reason}") from None
            self._blocks.append(actions)

    def start(self) -> LowRank:
        return self._actions.start()

    def advance(self, state: LowRank, block: int) -> LowRank:
        return reduce(lambda flow, action: action(flow), self._blocks[block], state)

    def branch(self, state: LowRank) -> LowRank:
        return state

    def outcomes(self, state: LowRank, program: Program) -> Outcomes:
        """The normalisations of `program`, which is what has run, enter only here and as a logarithm."""
        first, grid = self._last.factors[0], self._actions.grid(self._last)
        f = state.at_rest(in_modes(self._last)).f
        codes = np.eye(4 ** len(grid))[:, moment_codes(first.code or ONE_HOT, len(grid))]
        sector = first.registers.sector
        codes = codes if first.code else codes @ to_moments(len(grid))
        rows = f.mixed(np.kron(np.eye(2 ** len(sector)), codes)).values()
        sparse = State(negligible=_FAINTEST)
        sparse.load(
            first.registers.site, self._keys(first), rows.reshape(len(rows), -1).T.copy(), first.channel + sector
        )
        # The readout's parts divide by their own normalisation.
        sparse.log_probability = -2 * (program.log_scale() - program.encoding.log_scale - self._log_of_readout)
        del rows
        run_plan(sparse, self._reading, program.encoding)
        return outcomes_of(sparse, program)

    def _keys(self, factor: FactorMeaning) -> Array:
        """The value of the position qubits at each point of the grid."""
        places = {qubit: place for place, qubit in enumerate(factor.registers.site)}
        keys = np.zeros(1, dtype=np.int64)
        for axis, points in enumerate(self._actions.grid(self._last)):
            bits = self._actions.bits(factor, axis, np.arange(points))
            keys = (keys[:, None] | sum((bit << places[q] for q, bit in bits.items()), np.zeros(points, int))).ravel()
        return keys

    def _plan_readout(self, readout: Operation, state: Meaning) -> None:
        assert isinstance(readout, Readout)
        self._last, (first, *others) = state, state.factors
        parts, self._log_of_readout = list(readout.parts(self._encoding)), math.log(readout.normalisation)
        for second in filter(None, (*others, state.spent)):
            qubits = set(second.registers.qubits)
            self._require_herald_of_rest([op for op in parts if qubits.intersection(op.qubits)], second)
            parts = [op for op in parts if qubits.isdisjoint(op.qubits)]
        opening = [] if first.code else [ChangeBasis(first.channel, ONE_HOT, to_moments=False)]
        self._reading = planned([*opening, *parts])

    def _require_herald_of_rest(self, parts: list[Operation], second: FactorMeaning) -> None:
        """Operations that leave nothing of a factor, and that the rest state always passes, project on that state."""
        qubits = second.registers.qubits
        last = {qubit: op for op in parts for qubit in op.qubits}
        is_alone = not any(getattr(op, "bit", None) or getattr(op, "condition", None) for op in parts)
        require(is_alone and last == {qubit: Measure(qubit) for qubit in qubits}, "it reads the second factor")
        spread = [
            qubit for axis, modes in zip(second.axes, in_modes(self._last), strict=True) if not modes for qubit in axis
        ]
        rest, sites = State(), 2 ** len(spread)
        rest.load(spread, np.arange(sites), np.full((sites, 1), 1 / math.sqrt(sites)), ())
        run_plan(rest, planned(parts), self._encoding)
        require(second.code and abs(rest.log_probability) < 1e-12, "it does not herald the second factor at rest")
