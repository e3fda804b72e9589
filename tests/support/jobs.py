"""Helpers that the tests of both services share."""

import os
import re
import signal
import subprocess
import sys

import numpy as np

from qlbm_compiler import load_case, load_result
from tests.support.cases import ROOT
from tests.support.literal import literal_carleman


def job_id(outcome):
    assert outcome.status == 0, outcome.err
    return re.search(r"Sent job (\S+)\.", outcome.out)[1]


def assert_matches_reference(result_path, case_path):
    """Within shot noise, and with errors small enough that a mirrored field would not be."""
    result, expected = load_result(result_path), literal_carleman(load_case(case_path))[0]
    assert np.abs((result.f - expected) / result.f_stderr).max() < 4.5
    assert np.abs((result.f - expected[::-1]) / result.f_stderr).max() > 9


def assert_reads_the_flow(reading, case):
    """Within shot noise, and with errors small enough that a flow read at half its size would not be."""
    f = literal_carleman(case)[0]
    rho = f.sum(axis=-1)
    u = f @ case.lattice.velocities / rho[..., None]
    assert np.abs((reading.rho - rho) / reading.rho_stderr).max() < 4.5
    assert np.abs((reading.u - u) / reading.u_stderr).max() < 4.5
    assert np.abs(u / 2 / reading.u_stderr).max() > 9


def submit_and_kill(server, path, arguments):
    """Run `qlbmc` as a process, and kill it when the server has accepted its request but not yet answered."""

    def kill():
        process.kill()
        process.wait()
        return 500, {}

    server.fail("POST", path, kill, after_accepting=True)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "qlbm_compiler", *map(str, arguments)]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    assert process.wait(timeout=240) == -signal.SIGKILL


def everything_stored(folder):
    return "".join(path.read_text() for path in folder.rglob("*") if path.is_file())
