"""The `fbifast` command. Each subcommand turns parsed arguments into a `Report`, which `main` prints."""

from __future__ import annotations

import io
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile

from .arguments import parse
from .interruption import stopping_as_ctrl_c
from .notices import listening
from .report import Exit, Report, failure_of, in_shell_words, show, tell

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    notes: list[str] = []

    def note(message: Warning | str) -> None:
        if (line := " ".join(in_shell_words(str(message)).split())) not in notes:
            notes.append(line)
            tell(f"fbifast: warning: {line}")

    try:
        with stopping_as_ctrl_c(), listening(note):
            report = _run(words)
            show(report, notes, as_json="--json" in takewhile("--".__ne__, words))
    except OSError as error:
        # Python flushes stdout again as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return Exit.BROKEN_PIPE
        tell(f"fbifast: error: cannot write to standard output: {error.strerror}")
        return Exit.CANNOT_WRITE
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    return report.failure.code if report.failure else Exit.SUCCESS


def _run(words: Sequence[str]) -> Report:
    try:
        args = parse(words)
        # Importing only the command that runs keeps SymPy, SciPy and matplotlib out of `--help`.
        return import_module(f".{args.command}", __name__).run(args)
    except SystemExit:  # argparse has printed the help or the version.
        return Report(printed=True)
    except (Exception, KeyboardInterrupt) as error:
        failure = failure_of(error)
        if failure.code == Exit.INTERNAL_ERROR:
            traceback.print_exc()
        return Report(failure=failure)
