"""Compile for a live device, check the gates, show the cost, and send the job.

examples:
  qlbmc submit examples/sound_wave.toml --target ibm:kingston --shots 20000 --dry-run
  qlbmc submit examples/sound_wave.toml --target braket:garnet --shots 20000
  qlbmc submit examples/sound_wave.toml --target ibm:kingston --shots 20000 --readout flow

If it is interrupted, run the same command again: it finishes the recorded job, and sends nothing twice.
"""

import argparse
import sys

from qlbm_compiler.backends.provider import NoAccountError
from qlbm_compiler.backends.targets import split_name, target_names
from qlbm_compiler.base.errors import InputError, QlbmError
from qlbm_compiler.cli._console import CAVEATS, Facts, print_facts, warn
from qlbm_compiler.cli._options import (
    add_compile_options,
    compile_settings,
    report_compilation,
    size_facts,
    whole_number,
)
from qlbm_compiler.driver.quote import Quote
from qlbm_compiler.driver.submission import plan_job, plan_offline
from qlbm_compiler.emit.experiment import Compiled, Experiment
from qlbm_compiler.io.cases.case_file import load_case
from qlbm_compiler.ir.cost import cost


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--shots", type=whole_number, required=True, metavar="N", help="in all; split over programs and tasks")
    add("--dry-run", action="store_true", help="do everything but record and send")
    add("--yes", action="store_true", help="send without asking")
    add("--unchecked", action="store_true", help="send gates even if they are too large to check at all")
    add("--no-suppression", action="store_true", help="no twirling; IBM: no decoupling, a job for each program")
    add(
        "--s3-folder",
        metavar="s3://BUCKET/PREFIX",
        help="Braket: where results go, in a bucket named amazon-braket-... (default: the SDK's own)",
    )
    add_compile_options(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, case = compile_settings(arguments), load_case(arguments.case)
    settings |= {
        "shots": arguments.shots,
        "suppress_errors": not arguments.no_suppression,
        "s3_folder": arguments.s3_folder,
    }
    settings["unchecked"] = arguments.unchecked
    why_offline = []
    try:
        plan = plan_job(case, **settings)
    except NoAccountError as error:
        if not arguments.dry_run or ":".join(split_name(arguments.target)) not in target_names():
            raise
        plan, why_offline = plan_offline(case, **settings), [str(error)]
    _show(plan.compiled, plan.quote, plan.notes, arguments)
    warn(why_offline)
    if arguments.dry_run:
        print("Dry run: nothing was sent.")
        return
    if not arguments.yes:
        _confirm()
    job = plan.submit()
    print(f"Sent job {job.id}. Fetch it with: qlbmc result {job.id} -o result.npz --wait")


def _show(compiled: Compiled, quote: Quote, notes: tuple[str, ...], arguments: argparse.Namespace) -> None:
    tasks, accepted = len(quote.task_shots), quote.accepted_shots
    is_mitigated = isinstance(compiled, Experiment) and compiled.is_calibrated
    bias = "mitigation leaves some bias" if is_mitigated else "device noise adds a bias"
    error = f"{quote.error:.2g} (relative) from shot noise{CAVEATS[quote.error_is]}; {bias}"
    print_facts(
        [
            ("target", compiled.target.name),
            *_circuits(compiled),
            ("shots", f"{sum(quote.task_shots):,} in {tasks} task{'s' if tasks > 1 else ''}"),
            ("cost", None if quote.usd is None else f"about {quote.usd:,.2f} USD"),
            ("cost", None if quote.qpu_seconds is None else f"about {quote.qpu_seconds:,.1f} QPU seconds"),
            ("estimated fidelity", quote.fidelity),
            ("accepted shots", f"about {accepted:{',.0f' if accepted >= 1 else '.2g'}} free of errors"),
            ("velocity error", error) if quote.error_in == "u" else ("error", f"in {quote.error_in}: {error}"),
            *(note.partition(": ")[::2] for note in notes),
        ]
    )
    sys.stdout.flush()
    report_compilation(compiled, arguments)
    warn(quote.warnings)


def _circuits(compiled: Compiled) -> Facts:
    if isinstance(compiled, Experiment):
        return size_facts(compiled)
    size = cost(compiled.program.blocks)
    return [
        ("circuit", f"{size.qubits} qubits, {size.two_qubit_gates:,} two-qubit gates, depth {size.two_qubit_depth:,}")
    ]


def _confirm() -> None:
    try:
        answer = input("Send it? [y/N] ")
    except EOFError:
        print()
        raise InputError("there was no answer, so nothing was sent; add --yes to send without asking") from None
    if answer.strip().lower() not in ("y", "yes"):
        raise QlbmError("nothing was sent")
