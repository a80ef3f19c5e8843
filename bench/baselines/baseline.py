"""The two baselines: constructing one is the set-up, and `solve` is the warm solve."""

from collections.abc import Callable

import numpy as np

from ..workloads import Array, Workload
from .bvp import BvpSolver
from .curves import PolarExosystem
from .fourier import FourierSolver
from .harmonic import HarmonicSolver
from .matrix_model import MatrixModel
from .model import Model
from .patchy import Patches, PeriodicSolver, continue_outwards
from .recurrence_model import RecurrenceModel
from .symbolic_model import SymbolicModel


def make_model(workload: Workload, symbolic_order: int | None = None) -> Model:
    """Matrix recurrences for a large workload; otherwise graph recurrences, or F_i expanded symbolically."""
    if workload.matrices is not None:
        if symbolic_order is not None:
            raise ValueError(f"{workload.name} has hand-written recurrences; leave out symbolic_order")
        return MatrixModel(workload.matrices)
    if symbolic_order is None:
        return RecurrenceModel(workload.problem())
    return SymbolicModel(workload.problem(), symbolic_order)


class Baseline:
    """With `symbolic_order`, F_i are expanded symbolically up to that order; without, any order works.

    Both `solve` methods take `annuli` and `order` as `fbifast.solve` does. `patches=range(a, b)` computes
    those alone, 0 being the disc. If a > 0, `guess` maps points (m, 2) to the unknowns (m, n) near there.
    """

    def __init__(self, workload: Workload, *, symbolic_order: int | None = None) -> None:
        self.workload = workload
        self._symbolic_order = symbolic_order
        self._model = make_model(workload, symbolic_order)
        self._exosystem = PolarExosystem(self._model.exosystem)

    def _solve(
        self,
        solver: PeriodicSolver,
        annuli: int,
        order: int,
        nodes: int,
        patches: range | None,
        guess: Callable[[Array], Array] | None,
    ) -> Patches:
        patches = range(annuli) if patches is None else patches
        if order < 1 or order > (self._symbolic_order or order):
            raise ValueError(f"order {order} is below 1, or above the symbolic_order of the set-up")
        if patches.step != 1 or not 0 <= patches.start < patches.stop <= annuli:
            raise ValueError(f"patches must be consecutive and within range({annuli}), not {patches}")
        if patches.start > 0 and guess is None:
            raise ValueError("patches that do not start at the disc need a guess")
        step = self.workload.radius / annuli
        curves = self._exosystem.curves(step * np.array(patches), step, order, nodes)
        return continue_outwards(self._model, solver, curves, order, guess if patches.start else None)


class BvpBaseline(Baseline):
    """The patchy method on `scipy.integrate.solve_bvp`."""

    def solve(
        self,
        *,
        annuli: int,
        order: int,
        nodes: int,
        tol: float,
        mesh: int = 32,
        patches: range | None = None,
        guess: Callable[[Array], Array] | None = None,
    ) -> Patches:
        """`solve_bvp` refines from `mesh` intervals to meet `tol`; F_i are sampled at `nodes` angles."""
        return self._solve(BvpSolver(self._model, nodes, tol, mesh), annuli, order, nodes, patches, guess)


class FourierBaseline(Baseline):
    """The patchy method on Fourier collocation."""

    def solve(
        self,
        *,
        annuli: int,
        order: int,
        nodes: int,
        newton_tol: float = 1e-10,
        gmres_tol: float | None = None,
        refactor: int = 1,
        patches: range | None = None,
        guess: Callable[[Array], Array] | None = None,
    ) -> Patches:
        """Collocate at an odd number of `nodes`.

        The whole matrix is factored until a Newton step is below `newton_tol`. With `gmres_tol`, only the mean
        Jacobian is factored, harmonic by harmonic, on every `refactor`-th orbit.
        """
        solver = (
            FourierSolver(self._model, nodes, newton_tol)
            if gmres_tol is None
            else HarmonicSolver(self._model, nodes, gmres_tol, refactor)
        )
        return self._solve(solver, annuli, order, nodes, patches, guess)
