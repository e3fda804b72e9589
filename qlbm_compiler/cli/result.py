"""Fetch a recorded job's counts, keep them, and decode them.

example:
  qlbmc result 20261221-101500-a1b2c3 -o wave.npz --wait
"""

import argparse
import math
import sys

from qlbm_compiler.backends.jobs import open_job
from qlbm_compiler.backends.patience import within
from qlbm_compiler.base.errors import InputError
from qlbm_compiler.cli._console import print_facts, warn
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="its id, or a start or end of it")
    parser.add_argument("--wait", action="store_true", help="wait for the job to end")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="wait, but no longer than this")
    parser.add_argument("--partial", action="store_true", help="decode the tasks that have finished so far")
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    job = open_job(arguments.job)
    check_outputs(arguments, job.manifest.readout, job.manifest.encoding.size, *job.folder.iterdir())
    if arguments.timeout is not None and not arguments.timeout >= 0:
        raise InputError(f"--timeout is {arguments.timeout}; give a number of seconds")
    if arguments.wait or arguments.timeout is not None:
        job.wait(arguments.timeout, lambda state: print(f"job {job.id} is {state}", file=sys.stderr))
    with within(math.inf if arguments.timeout is None else 0):
        result = job.result(arguments.partial)
    facts = write_outputs(arguments, result)
    if job.state != "done":
        warn([f"the job is only partly finished: {job.describe()}", *job.warnings])
    print_facts([*facts, ("job", job.describe()), ("raw counts", ", ".join(map(str, job.counts_paths)))])
