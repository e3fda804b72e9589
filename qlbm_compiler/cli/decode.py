"""Turn the counts from any executor into fields, using only the manifest.

examples:
  qlbmc decode vortex.json counts.json -o vortex.npz
  qlbmc decode shear.json counts_1.json counts_2.json counts_3.json counts_4.json -o shear.npz
"""

import argparse
from pathlib import Path

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.cli._console import print_facts
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs
from qlbm_compiler.io.json_files import load_counts, load_manifest
from qlbm_compiler.readout.bit_order import ORDERS
from qlbm_compiler.readout.count_sets import wanted_order
from qlbm_compiler.readout.decoding import decode
from qlbm_compiler.readout.experiment_manifest import ExperimentManifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="OUT.json", type=Path, help="the manifest that `compile` wrote")
    parser.add_argument(
        "counts",
        metavar="COUNTS.json",
        type=Path,
        nargs="+",
        help="for each program or for each twirl, in the manifest's order",
    )
    parser.add_argument(
        "--bit-order",
        type=str.lower,
        metavar="ORDER",
        help=f"that of the keys, if it is not the manifest's, or to skip the check of it: {', '.join(ORDERS)}",
    )
    add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    manifest = load_manifest(arguments.manifest)
    missing = [path for path in arguments.counts if not path.exists()]
    if missing and isinstance(manifest, ExperimentManifest):
        raise InputError(f"the counts file {missing[0]} does not exist; {wanted_order(manifest)}")
    check_outputs(arguments, manifest.readout, manifest.encoding.size, arguments.manifest, *arguments.counts)
    result = decode(manifest, list(map(load_counts, arguments.counts)), bit_order=arguments.bit_order)
    print_facts(write_outputs(arguments, result))
