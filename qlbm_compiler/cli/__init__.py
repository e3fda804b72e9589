"""The `qlbmc` command. Each subcommand is a module with `add_arguments` and `run`, and its docstring is its help."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from qlbm_compiler.base.errors import AccuracyWarning, InputError, QlbmError
from qlbm_compiler.base.version import __version__
from qlbm_compiler.cli import cancel, compile, decode, jobs, result, run, show, stats, submit, targets, verify

_COMMANDS = (show, compile, stats, run, decode, verify, targets, submit, jobs, result, cancel)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qlbmc", description="Compile lattice Boltzmann flows to quantum circuits.")
    parser.add_argument("--version", action="version", version=f"qlbm-compiler {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        summary, _, examples = (module.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=summary,
            description=summary,
            epilog=examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation that works today would break when a flag is added.
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A name may be in any script, and the terminal in any encoding.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = build_parser().parse_args(arguments)
        # The subcommands print each of these as a line of its own.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            options.run(options)
        sys.stdout.flush()
    except QlbmError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _fail("this machine ran out of memory; use a smaller case", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
    except BrokenPipeError:
        # Whoever read the output has gone, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(str(error), 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"qlbmc: error: {message}", file=sys.stderr)
    return status
