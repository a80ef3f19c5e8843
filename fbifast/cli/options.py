"""Each command's options and help."""

from __future__ import annotations

import argparse
import textwrap
from typing import Any, NoReturn

from .report import CommandError, Exit


class Parser(argparse.ArgumentParser):
    """A parser that raises its errors, and lists its flags for suggestions."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self.flags = ["--help"]
        self.option("--json", action="store_true", help="print one JSON object, even for an error")

    def option(self, *flags: str, **options: Any) -> None:
        self.flags += flags
        self.add_argument(*flags, **options)

    def error(self, message: str) -> NoReturn:
        raise CommandError(Exit.USAGE, f"{message}\nSee `{self.prog} --help`.")


class _ByName(argparse.Action):
    """Values given by name add up when the option is repeated. Otherwise the last one stands."""

    def __call__(self, parser: Any, args: argparse.Namespace, text: Any, flag: str | None = None) -> None:
        earlier = getattr(args, self.dest) or ""
        setattr(args, self.dest, f"{earlier},{text}" if "=" in earlier and "=" in text else text)


def add_commands(commands: Any) -> None:
    for add in (_check, _solve, _info, _eval, _simulate, _plot, _export, _build, _example, _cache):
        add(commands)


def _command(commands: Any, name: str, summary: str, details: str, *examples: str) -> Parser:
    return commands.add_parser(
        name,
        help=summary,
        description=textwrap.fill(f"{summary[0].upper()}{summary[1:]}. {details}", 78),
        epilog="\n  ".join(["examples:", *(f"fbifast {name} {line}".rstrip() for line in examples)]),
    )


def _problem_arguments(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a TOML problem file")
    _set_option(parser, "give a parameter another value")
    _encoding_option(parser)


def _set_option(parser: Parser, purpose: str) -> None:
    parser.option("--set", action="append", default=[], metavar="NAME=VALUE", help=f"{purpose}; may be repeated")


def _encoding_option(parser: Parser) -> None:
    parser.option("--encoding", metavar="NAME", help="the text file's encoding, such as cp1253 (default: detect)")


def _solution_argument(parser: Parser) -> None:
    parser.add_argument("solution", metavar="SOLUTION", help="a .npz file from `fbifast solve`")


def _solver_options(parser: Parser) -> None:
    parser.option(
        "--radius",
        action=_ByName,
        metavar="R",
        help="solve inside the exosystem's orbit through its equilibrium + (R, 0); with several oscillators, "
        "name a state of each: w1=2,w3=0.5. A problem with [signals] needs none",
    )
    parser.option(
        "--ranges",
        "--range",
        action=_ByName,
        metavar="NAME=LOW:HIGH",
        help="the interval of each constant state of the exosystem: k=0.5:2,wind=-3:5",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--tol", type=float, metavar="T", help="the relative error allowed (default: 1e-8)")
    mode.add_argument("--annuli", type=int, metavar="K", help="use K patches of equal width instead of --tol")
    parser.flags += ["--tol", "--annuli"]
    parser.option("--order", type=int, metavar="N", help="the radial order; with --tol, the highest")
    parser.option("--nodes", type=int, metavar="M", help="the nodes round each orbit; with --tol, the fewest")


def _controller_options(parser: Parser, *, noise: str) -> None:
    shapes = "a number, a diagonal, rows separated by ';', or by name as x1=100 (default: 1)"
    parser.option("--Q", action=_ByName, metavar="WEIGHT", help=f"the LQR weight on the states: {shapes}")
    parser.option("--R", action=_ByName, metavar="WEIGHT", help="the LQR weight on the inputs, likewise")
    parser.option("--gain", metavar="K", help="instead of LQR, the K of u = kappa(w) + K (x - pi(w))")
    parser.option("--scheduled", action="store_true", help="let the gain follow the orbit: K(w)")
    parser.option("--dt", type=float, metavar="T", help="design a sampled controller with this period")
    parser.option(
        "--measured",
        action="append",
        metavar="LIST",
        help="with --dt, the sensors, as expressions in x and w: 'x1 - w1, x3' (default: every x, then every w)",
    )
    parser.option("--noise", action=_ByName, metavar="VECTOR", help=f"each sensor's standard deviation, {noise}")
    parser.option(
        "--harmonics",
        type=int,
        metavar="N",
        help="with --dt, an internal model of harmonics 0 to N, which removes the error of a wrong plant",
    )
    parser.option("--limits", action=_ByName, metavar="NAME=LOW:HIGH", help="with --dt, clip inputs: u=-20:20")


def _check(commands: Any) -> None:
    parser = _command(
        commands,
        "check",
        "test a problem against the method's assumptions",
        "Reports its operating point, zeros and relative degree, and fails if solve would refuse it.",
        "cart.toml",
        "cart.toml --set l=0.5 --json",
    )
    _problem_arguments(parser)


def _solve(commands: Any) -> None:
    parser = _command(
        commands,
        "solve",
        "solve a problem and save the solution",
        "If the solution ends early (exit code 3) or you press Ctrl-C (130), the part found is saved.",
        "cart.toml --radius 2 --tol 1e-9 -o cart.npz",
        "cart.toml --radius 2 --annuli 40 --order 2 --set l=1/2 -o long.npz",
        "windy.toml --radius w1=2,w3=0.5 --ranges wind=-3:5 -o windy.npz",
        "signals.toml -o signals.npz",
    )
    _solver_options(parser)
    parser.option("-o", "--output", required=True, metavar="OUT.npz", help="where to save the solution")
    _problem_arguments(parser)


def _info(commands: Any) -> None:
    parser = _command(
        commands,
        "info",
        "describe a solution file",
        "Prints its problem, domain and accuracy, and whether the solve reached its end.",
        "cart.npz",
        "cart.npz --json",
    )
    _solution_argument(parser)


def _eval(commands: Any) -> None:
    parser = _command(
        commands,
        "eval",
        "evaluate a solution at the points in a CSV file",
        "Writes CSV with the points, the states and the inputs, at full precision.",
        "cart.npz points.csv",
        "cart.npz points.csv --outside nan -o values.csv",
    )
    _solution_argument(parser)
    parser.add_argument(
        "points",
        nargs="?",
        metavar="POINTS.csv",
        help="a column for each state of the exosystem (default, or -: standard input)",
    )
    parser.option("-o", "--output", default="-", metavar="OUT.csv", help="(default: standard output)")
    parser.option(
        "--outside",
        choices=("raise", "nan", "extrapolate"),
        default="raise",
        help="what to do with a point outside the domain (default: raise, which fails)",
    )
    _encoding_option(parser)


def _simulate(commands: Any) -> None:
    parser = _command(
        commands,
        "simulate",
        "simulate the closed loop",
        "Give a vector in order (0,0,pi/12,0), or by name (x3=pi/12) with the rest at the operating point.",
        "cart.npz --plot run.png",
        "cart.npz --x0 -0.25,0,0.26,0 --w0 1.2,0 --t-end 30 --Q 4 -o run.csv",
        "cart.npz --gain 2,3.6,33,6.3 --set l=0.4",
        "cart.npz --dt 0.01 --measured x1,x3,w1,w2 --noise 1e-4 --harmonics 5 --limits u=-20:20 --set l=0.36",
    )
    _solution_argument(parser)
    parser.option("--x0", action=_ByName, metavar="VECTOR", help="the plant's start (default: the operating point)")
    parser.option(
        "--w0", action=_ByName, metavar="VECTOR", help="the exosystem's start (default: its signals', or half way out)"
    )
    parser.option("--t-end", type=float, metavar="T", help="the final time (default: long enough to settle)")
    _controller_options(parser, noise="which is added to it, and with --dt also designs the observer")
    parser.option("--seed", type=int, default=0, metavar="N", help="the seed of the noise (default: 0)")
    for name in "xw":
        guess = f"with --dt, the controller's first estimate of {name} (default: the true start)"
        parser.option(f"--{name}-guess", action=_ByName, metavar="VECTOR", help=guess)
    _set_option(parser, "change a parameter of the simulated plant, but not of the controller")
    parser.option("--plant", metavar="FILE", help="simulate the plant of this problem file instead")
    _encoding_option(parser)
    parser.option("--method", metavar="NAME", help="a method of SciPy's solve_ivp (default: chosen for the loop)")
    parser.option("--rtol", type=float, metavar="T", help="the integrator's relative tolerance (default: 1e-10)")
    parser.option("--atol", metavar="T", help="its absolute tolerance (default: scaled to each state)")
    parser.option("--points", type=int, metavar="N", help="report N equally spaced times")
    parser.option("-o", "--output", metavar="OUT.csv", help="write the trajectory; - is standard output")
    parser.option("--plot", metavar="PICTURE", help="draw the run in a .png, .pdf, .svg or .jpg file")


def _plot(commands: Any) -> None:
    parser = _command(
        commands,
        "plot",
        "draw a solution",
        "Needs matplotlib.",
        "cart.npz --component x3 -o angle.png",
        "cart.npz --kind patches -o patches.pdf",
        "coarse.npz --reference fine.npz -o error.png",
        "windy.npz --kind map --plane w1,wind --through w3=0.5 -o slice.png",
    )
    _solution_argument(parser)
    parser.option("-o", "--output", required=True, metavar="PICTURE", help="a .png, .pdf, .svg or .jpg file")
    parser.option(
        "--kind",
        choices=("surface", "map", "patches", "residual", "error"),
        help="what to draw (default: surface, or error with --reference)",
    )
    parser.option("--component", metavar="NAME", help="a state or input, by name or by index from 0")
    parser.option("--reference", metavar="SOLUTION", help="the solution against which to measure the error")
    parser.option("--radius", type=float, metavar="R", help="draw only out to this radius")
    parser.option("--plane", metavar="NAME,NAME", help="the two states of the exosystem to draw over")
    parser.option("--through", action=_ByName, metavar="VECTOR", help="where to hold its other states")


def _export(commands: Any) -> None:
    parser = _command(
        commands,
        "export",
        "write the controller as C99",
        "It is one source file and its header, which need nothing but math.h.",
        "cart.npz --Q x1=100 --R 1 -o cart.c",
        "cart.npz --gain 2,3.6,33,6.3 --name cart -o firmware/regulator.c",
        "cart.npz --dt 0.01 --measured 'x1 - w1, x3' --precision single --tol 1e-4 -o cart.c",
    )
    _solution_argument(parser)
    parser.option("-o", "--output", required=True, metavar="OUT.c", help="the source; the header goes beside it")
    parser.option("--name", help="the prefix of the C functions (default: from the file's name)")
    _controller_options(parser, noise="for which --dt designs the observer")
    parser.option("--precision", choices=("single", "double"), help="the C code's arithmetic (default: double)")
    parser.option("--tol", type=float, metavar="T", help="refit the tables to the fewest numbers with this error")


def _build(commands: Any) -> None:
    parser = _command(
        commands,
        "build",
        "compile a problem and the solver into a Python extension",
        "The module solves for any parameter values, with no compiler or SymPy. Building it needs Cython.",
        "cart.toml",
        "cart.toml --name cart_solver -o lib",
    )
    parser.option("--name", help="the name to import (default: from the file's name)")
    parser.option("-o", "--output", default=".", metavar="FOLDER", help="where to put it (default: here)")
    _problem_arguments(parser)


def _example(commands: Any) -> None:
    parser = _command(
        commands,
        "example",
        "list the examples, solve one, or write its problem file",
        "Solving prints the settings, the measured error and the time. The settings default to the paper's, "
        "where it has the example.",
        "",
        "egg_carton",
        "volcano --tol 1e-10",
        "cart_pendulum --write cart.toml",
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example; leave it out for a list")
    parser.option(
        "--write",
        nargs="?",
        const="",
        metavar="FILE",
        help="instead of solving, write the problem to a new file (default: NAME.toml)",
    )
    _solver_options(parser)
    parser.option("-o", "--output", metavar="OUT.npz", help="save the solution")


def _cache(commands: Any) -> None:
    parser = _command(
        commands,
        "cache",
        "show or clear the cache of compiled problems",
        "FBIFAST_CACHE_DIR chooses its folder.",
        "",
        "clear",
    )
    parser.add_argument("action", nargs="?", choices=("show", "clear"), default="show", help="(default: show)")
