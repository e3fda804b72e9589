"""List the recorded jobs, and ask the services about those that have not ended.

Records are in ~/.qlbmc/jobs, or in $QLBMC_HOME/jobs.
"""

import argparse

from qlbm_compiler.backends.jobs import Job, list_jobs
from qlbm_compiler.backends.records import load_record
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.cli._console import print_table, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--offline", action="store_true", help="show the records as they are, without asking")


def run(arguments: argparse.Namespace) -> None:
    rows: list[tuple[object, ...]] = [("job", "case", "target", "state", "details")]
    problems = {}
    for name in list_jobs():
        job = None
        try:
            job = Job(load_record(name))
            if not arguments.offline:
                job.refresh()
        except QlbmError as error:
            problems[str(error)] = f"job {name} {'is shown as last recorded' if job else 'is left out'}: {error}"
        if job:
            rows.append((job.id, job.manifest.name, job.manifest.target, job.state, job.describe()))
    if rows[1:]:
        print_table(rows)
    elif not problems:
        print("No jobs are recorded.")
    warn(problems.values())
