"""Reads solution files, as docs/reference/solution-files.md describes them."""

from __future__ import annotations

import os

from .._version import __version__
from ..errors import ProblemError
from .archive import Archive, DamageError, opened
from .corners import CorneredPatchwork
from .patches import Patchwork
from .polynomial import Polynomial
from .representation import Representation
from .solution import Solution
from .tori import Tori
from .writing import FORMAT, VERSION, file_name

_KINDS: dict[str, type[Representation]] = {kind.kind: kind for kind in (Patchwork, CorneredPatchwork, Tori, Polynomial)}


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote. It evaluates bit for bit the same, with no compiler.

    Raises:
        ProblemError: The file is missing, damaged, not a solution, or from a newer version of fbifast.
    """
    name = file_name(path)
    try:
        with open(name, "rb") as file, opened(file) as archive:
            if archive is None or archive.header.get("format") != FORMAT:
                raise ProblemError(
                    f"{name} is not an fbifast solution file, which Solution.save and `fbifast solve` write"
                )
            return _solution(archive, _version(archive, name))
    except OSError as error:
        raise ProblemError(f"cannot read {name}: {error.strerror or error}") from error
    except DamageError as damage:
        raise ProblemError(f"{name} is damaged: {damage}. Copy it again, or solve and save again") from None


def _version(archive: Archive, name: str) -> int:
    version = archive.header.get("version")
    if type(version) is not int or version < 1:
        raise DamageError("its header has no valid format version")
    if version > VERSION:
        raise ProblemError(
            f"{name} has format version {version}, which is newer than version {VERSION}, the latest that "
            f"fbifast {__version__} reads. Upgrade fbifast"
        )
    return version


def _solution(archive: Archive, version: int) -> Solution:
    from ..problem.problem import Problem

    try:
        problem = Problem.from_dict(archive.header.get("problem", {}))
        sizes = len(problem.states) + len(problem.inputs), 2
        if version > 1:
            sizes = len(problem.model.unknowns), len(problem.model.exogenous)
    except ProblemError as error:
        raise DamageError(f"its problem is invalid ({error})") from None
    archive.require(len(problem.exosystem.states) == sizes[1], "its exosystem does not fit its format version")
    kind = archive.header.get("kind") if version > 1 else Patchwork.kind
    archive.require(isinstance(kind, str) and kind in _KINDS, "its header names no known kind of solution")
    return Solution(problem, _KINDS[str(kind)].restore(archive, *sizes), "partial" in archive.header)
