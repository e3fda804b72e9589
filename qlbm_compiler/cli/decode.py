"""Turn the counts from any executor into fields, using only the manifest.

examples:
  qlbmc decode vortex.json counts.json -o vortex.npz
  qlbmc decode shear.json counts_1.json counts_2.json counts_3.json counts_4.json -o shear.npz
"""

import argparse
from pathlib import Path

from qlbm_compiler.cli._console import print_facts
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs
from qlbm_compiler.io.json_files import load_counts, load_manifest
from qlbm_compiler.readout.bit_order import ORDERS
from qlbm_compiler.readout.decoding import decode, require_counts_for_each


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="OUT.json", type=Path, help="the manifest that `compile` wrote")
    parser.add_argument("counts", metavar="COUNTS.json", type=Path, nargs="+", help="for each program, in order")
    parser.add_argument(
        "--bit-order",
        type=str.lower,
        metavar="ORDER",
        help=f"that of the keys, if it is not the manifest's, or to skip the check of it: {', '.join(ORDERS)}",
    )
    add_output_options(parser)


def run(options: argparse.Namespace) -> None:
    manifest = load_manifest(options.manifest)
    require_counts_for_each(manifest, len(options.counts))
    check_outputs(options, manifest.readout, manifest.encoding.size, options.manifest, *options.counts)
    result = decode(manifest, list(map(load_counts, options.counts)), bit_order=options.bit_order)
    print_facts(write_outputs(options, result))
