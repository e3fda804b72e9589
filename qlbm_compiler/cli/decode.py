"""Turn the counts from any executor into fields, using only the manifest.

example:
  qlbmc decode vortex.json counts.json -o vortex.npz
"""

import argparse
from pathlib import Path

from qlbm_compiler.cli._console import print_facts
from qlbm_compiler.cli._outputs import add_output_options, check_outputs, write_outputs
from qlbm_compiler.io.json_files import load_counts, load_manifest
from qlbm_compiler.readout.decoding import decode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="OUT.json", type=Path, help="the manifest that `compile` wrote")
    parser.add_argument("counts", metavar="COUNTS.json", type=Path, help="each outcome and its count")
    add_output_options(parser)


def run(options: argparse.Namespace) -> None:
    manifest = load_manifest(options.manifest)
    check_outputs(options, manifest.encoding.size, options.manifest, options.counts)
    print_facts(write_outputs(options, decode(manifest, load_counts(options.counts))))
