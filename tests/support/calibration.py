"""Read an experiment from many seeds, and hold its standard errors to the tests' own solution."""

from dataclasses import replace

import numpy as np

from qlbm_compiler import compile_case
from qlbm_compiler.backends.simulation.exact import exact_outcomes
from qlbm_compiler.base.progress import silent
from qlbm_compiler.readout.outcomes import NoSamplesError
from qlbm_compiler.readout.signed import read_signals
from tests.support.flow_files import case_of
from tests.support.quantities import entries_of

SEEDS = 200


class Sampler:
    def __init__(self, flow, readout):
        self.experiment, self.exact = compile_case(case_of(flow), readout=readout), entries_of(readout, flow)
        self.runs = [
            (
                replace(p.algorithm.encoding, log_scale=p.algorithm.log_scale()),
                p.signal,
                exact_outcomes(p.algorithm, silent),
            )
            for p in self.experiment.programs
        ]

    def scores(self, shots, shares=None, seeds=SEEDS):
        """For each entry, its errors in units of its stderr, indexed [seed, value]. Flagged readings are left out."""
        experiment, scores = self.experiment, {name: [] for name in self.exact}
        shares = np.array(shares[: len(self.runs)] if shares else experiment.shares)
        for seed in range(seeds):
            draws = enumerate(zip(self.runs, np.ceil(shots * shares / shares.sum()), strict=True))
            runs = [(*run[:2], run[2].sampled(int(count), 4 * seed + n)) for n, (run, count) in draws]
            try:
                reading = read_signals(experiment.quantity, experiment.case.steps, runs, "ir")
            except NoSamplesError:
                continue
            for name, exact in () if reading.too_few_shots else self.exact.items():
                fluid = ~np.isnan(exact)
                scores[name].append((reading.entries[name] - exact)[fluid] / reading.entries[f"{name}_stderr"][fluid])
        return {name: np.array(rows) for name, rows in scores.items()}


def assert_calibrated(scores, seeds=SEEDS):
    """Each value within 4.5 of its own spread over the seeds, and their average, which may be no surer, within 3.5."""
    assert len(scores) > 0.9 * seeds
    variances, spread = np.mean(np.abs(scores) ** 2, axis=0), np.sqrt(2 / len(scores))
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / np.sqrt(len(scores))
    assert np.abs(np.log(variances)).max() < 4.5 * spread
    assert abs(variances.mean() - 1) < 3.5 * spread
