"""Cancel a recorded job. Counts that have already come back are kept.

example:
  qlbmc cancel 20261221-101500-a1b2c3
"""

import argparse

from qlbm_compiler.backends.jobs import open_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="its id, or a start or end of it")


def run(arguments: argparse.Namespace) -> None:
    job = open_job(arguments.job)
    job.cancel()
    too_late = " It had already ended, so there was nothing to cancel." if job.state in ("done", "failed") else ""
    print(f"Job {job.id} is {job.state}: {job.describe()}.{too_late}")
