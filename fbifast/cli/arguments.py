"""Reads the command line, with negative numbers and lists as people type them."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from .._version import __version__
from ..checks.names import DASHES, suggest
from .options import Parser, add_commands

_OVERVIEW = """\
from a model to a controller:
  fbifast example cart_pendulum --write cart.toml
  fbifast check cart.toml
  fbifast solve cart.toml --radius 2 -o cart.npz
  fbifast simulate cart.npz --plot run.png
  fbifast export cart.npz -o cart.c

exit codes:
  0 success      3 partial solution saved   6 simulation stopped      130 interrupted
  1 bad input    4 no solution              7 compiler or extra missing
  2 bad usage    5 outside the domain       8 cannot write"""

# Their values may start with a minus sign, and may go on in the next word.
_VECTOR_OPTIONS = {
    *("--x0", "--w0", "--x-guess", "--w-guess", "--atol", "--through"),
    *("--Q", "--R", "--gain", "--measured", "--noise", "--limits"),
    *("--radius", "--ranges", "--range"),
}
_NEGATIVE = re.compile(r"-(?:[0-9.(]|\w+\(|pi\b)")
_NUMBERS = re.compile(r"[-+.,0-9eE]*[0-9][.,]?")
_NAMED = re.compile(r"\w+=.*")


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="fbifast",
        description="Solve the Francis-Byrnes-Isidori equations of nonlinear output regulation.",
        epilog=_OVERVIEW,
    )
    parser.option("--version", action="version", version=f"fbifast {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", prog="fbifast")
    add_commands(commands)
    if words and not words[0].startswith("-") and words[0] not in commands.choices:
        hint = suggest(words[0], commands.choices)
        parser.error(f"unknown command {words[0]!r}.{hint} Commands: {', '.join(commands.choices)}.")
    args, unknown = parser.parse_known_args(_attach_values(words))
    chosen = commands.choices.get(args.command, parser)
    # argparse takes an optional argument to be absent as soon as it meets an option.
    if args.command == "eval" and args.points is None:
        if unknown[:1] == ["--"] and len(unknown) > 1:
            args.points, unknown = unknown[1], unknown[2:]
        elif unknown and not re.match("-.", unknown[0]):
            args.points = unknown.pop(0)
    if unknown:
        hint = suggest(unknown[0].partition("=")[0], chosen.flags) if unknown[0].startswith("-") else ""
        chosen.error(f"unexpected argument {unknown[0]!r}.{hint}")
    if not args.command:
        parser.error(f"give a command: {', '.join(commands.choices)}.")
    return args


def _attach_values(words: Sequence[str]) -> list[str]:
    """Join to its option a value that argparse would take for another option, or for several arguments."""
    joined = [""]
    for index, word in enumerate(words):
        if word == "--":
            return [*joined[1:], *words[index:]]
        flag, attached, value = joined[-1].partition("=")
        if not attached and flag in _VECTOR_OPTIONS and not word.startswith("--"):
            joined[-1] += f"={word}"
        elif flag in _VECTOR_OPTIONS and _continues(value, word):
            joined[-1] = f"{joined[-1].removesuffix(',')},{word}"
        elif not attached and flag.startswith("--") and _NEGATIVE.match(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined[1:]


def _continues(value: str, word: str) -> bool:
    """Whether `word` is one more entry of a list that is in order, or of one that is by name."""
    return bool(_NUMBERS.fullmatch(word.translate(DASHES)) or ("=" in value and _NAMED.fullmatch(word)))
