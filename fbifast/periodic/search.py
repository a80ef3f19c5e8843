"""Chooses between the uniform mesh, which is quickest for smooth and large systems, and pieces."""

from __future__ import annotations

from ..checks import limits
from ..errors import ProblemError
from ..kernel import meshes
from .failures import explain
from .forced_system import MOST_STATES_IN_PIECES, ForcedSystem
from .guesses import Guess
from .piecewise import PiecewiseSolver
from .uniform import UniformSolver
from .waveforms import GAUSS_POINTS, Found

# Up to this many unknowns, pieces cost less than a uniform mesh of more than this many nodes.
_SMALL, _FEW_NODES = 8, 512
# The uniform meshes on which Newton's method may fail before it is given up.
_ATTEMPTS = 4


def _in_pieces(system: ForcedSystem, guess: Guess) -> tuple[Found, int]:
    if len(guess.first) > MOST_STATES_IN_PIECES:
        raise ProblemError(
            f"a system with a switch, here {system.terms[0]}, may have at most {MOST_STATES_IN_PIECES} states, not "
            f"{len(guess.first)}. Smooth the switch, as with tanh, or reduce the model"
        )
    solver = PiecewiseSolver(system, guess)
    if found := solver.solve(on_branch=not guess.is_constant):
        return found, solver.steps
    raise ProblemError(explain(system, solver.failure))


def find_response(system: ForcedSystem, guess: Guess) -> tuple[Found, int]:
    """The solution, and the steps of Newton's method that it took."""
    system.look_near(guess.first)
    if system.terms:
        return _in_pieces(system, guess)
    survey, model = system.survey, system.model
    # The mesh that would see the narrowest feature, and the one that would see a typical one.
    finest, typical = (len(GAUSS_POINTS) * count for count in (system.period / survey.finest, survey.stretches))
    nodes = meshes.next_mesh(min(max(meshes.FIRST_NODES, 0.8 * guess.nodes, 0.999 * finest), limits.MAX_NODES))
    # Without forcing, a guess that varies can only be after a limit cycle, which pieces would not find either.
    may_cut = len(guess.first) <= MOST_STATES_IN_PIECES and (survey.is_forced or guess.is_constant)
    small = may_cut and model.program.unknowns <= _SMALL
    uniform, found = None, None
    if not (may_cut and finest > meshes.MOST_NODES) and not (
        small and (model.hidden or survey.is_steep or finest > max(2 * _FEW_NODES, 3 * typical))
    ):
        uniform = UniformSolver(system)
        most_nodes = max(_FEW_NODES, 6 * nodes) if small else meshes.MOST_NODES if may_cut else limits.MAX_NODES
        attempts = 1 if small and guess.is_constant else _ATTEMPTS
        if found := uniform.refine(guess, nodes, attempts=attempts, most_nodes=min(most_nodes, limits.MAX_NODES)):
            return found, uniform.steps
        if not may_cut:
            note = ". The system is autonomous, so only its equilibria can be isolated" * (not survey.is_forced)
            raise ProblemError(uniform.failure + note)
    solver = PiecewiseSolver(system, uniform.nearest if uniform and uniform.nearest else guess)
    if (
        not (found := solver.solve(on_branch=not guess.is_constant))
        and solver.failure
        and not solver.failure.is_singular
    ):
        # A uniform mesh needs no march, so it copes with modes that grow too fast for one.
        uniform = uniform or UniformSolver(system)
        found = uniform.refine(guess, nodes, attempts=_ATTEMPTS, most_nodes=limits.MAX_NODES)
    if not found:
        raise ProblemError(explain(system, solver.failure))
    return found, solver.steps + (uniform.steps if uniform else 0)
