"""`fbifast check`: the analysis of a problem, and then the solver's own checks."""

from __future__ import annotations

from argparse import Namespace

from ..analysis.report import analyze
from ..errors import FBIError
from ..solver.dispatch import preflight
from .inputs import problem_from
from .report import CommandError, Exit, Report, failure_of, in_shell_words


def run(args: Namespace) -> Report:
    problem = problem_from(args)
    analysis = analyze(problem)
    report = Report(in_shell_words(str(analysis)), {"file": args.file, "analysis": analysis.to_dict()})
    if analysis.problems:
        report.failure = CommandError(Exit.BAD_INPUT, "\n".join(analysis.problems))
        return report
    try:
        preflight(problem)
    except FBIError as error:
        report.failure = failure_of(error)
    else:
        report.text += f"\n{args.file} compiles, and is ready to solve."
    return report
