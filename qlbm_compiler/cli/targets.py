"""List the targets that compile offline.

`submit` also takes any device that your account can reach, as ibm:NAME, ibm_NAME, braket:NAME or braket:ARN.
Quantinuum's machines are offline targets alone, and so is one from a file of your own: --target FILE.toml.
"""

import argparse

from qlbm_compiler.backends.targets import find_target, target_names
from qlbm_compiler.base.errors import QlbmError
from qlbm_compiler.cli._console import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(arguments: argparse.Namespace) -> None:
    rows: list[tuple[object, ...]] = [
        ("target", "qubits", "gates", "2q error", "heralds", "shots a task", "USD a shot")
    ]
    missing = []
    for name in target_names():
        try:
            target = find_target(name)
        except QlbmError as error:
            rows.append((name, None, "(extra not installed)", None, "", None, None))
            missing.append(str(error))
            continue
        heralds = "mid-circuit" if target.reuses_heralds else "deferred"
        gates, error_rate = " ".join(sorted(target.gates)), target.two_qubit_error or None
        rows.append((name, target.capacity, gates, error_rate, heralds, target.max_shots, target.usd_per_shot))
    print_table(rows)
    if missing:
        print(f"\n{missing[0]}")
