"""`fbifast check`: the analysis of a problem, and then the solver's own checks."""

from __future__ import annotations

from argparse import Namespace

from ..analysis.report import analyze
from ..errors import FBIError
from ..model.linearization import linearize
from ..solver.dispatch import preflight
from ..solver.options import is_planar
from ..solver.series.taylor import taylor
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
        if is_planar(problem.model) and (linear := linearize(problem.model)).free is not None and not linear.kinks:
            taylor(problem, degree=2)  # A drift first shows in the terms of second degree.
    except FBIError as error:
        report.failure = failure_of(error)
    else:
        report.text += f"\n{args.file} compiles, and is ready to solve."
    return report
