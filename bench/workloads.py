"""The problems that the benchmarks solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fbifast import examples
from fbifast.problem.exosystem import Exosystem
from fbifast.problem.problem import CenterManifoldProblem, Problem, RegulatorProblem

Array = NDArray[np.float64]

EXOSYSTEM_STATES = ("w1", "w2")
HARMONIC = ("-w2", "w1")


@dataclass(frozen=True, eq=False)
class MatrixSystem:
    """The system B z + C φ(E z) + D w, driven by the harmonic oscillator w' = (−w2, w1).

    z holds the states, then the inputs; the rows are the dynamics, then the errors. φ acts on each entry.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    B: sparse.csr_array
    C: sparse.csr_array
    E: sparse.csr_array
    D: sparse.csr_array
    nonlinearity: Literal["cube", "tanh"]

    def problem(self) -> Problem:
        """Write the system out as text and hand it to fbifast, as a user would."""
        unknowns = self.states + self.inputs
        pattern = {"cube": "({})**3", "tanh": "tanh({})"}[self.nonlinearity]
        nonlinear = tuple(pattern.format(argument) for argument in _row_texts(self.E, unknowns))
        matrix = sparse.hstack([self.B, self.C, self.D], format="csr")
        rows = _row_texts(matrix, unknowns + nonlinear + EXOSYSTEM_STATES)
        n = len(self.states)
        exosystem = Exosystem(states=EXOSYSTEM_STATES, dynamics=HARMONIC)
        if not self.inputs:
            return CenterManifoldProblem(states=self.states, dynamics=rows, exosystem=exosystem)
        return RegulatorProblem(
            states=self.states, inputs=self.inputs, dynamics=rows[:n], errors=rows[n:], exosystem=exosystem
        )


@dataclass(frozen=True, eq=False)
class Workload:
    """A problem and the radius to solve it to.

    `problem()` builds the fbifast problem afresh. The large workloads also come as `matrices`, from which
    their text is generated. `exact` is the closed form (..., 2) -> (..., n), where there is one.
    """

    name: str
    radius: float
    problem: Callable[[], Problem]
    matrices: MatrixSystem | None = None
    exact: Callable[[Array], Array] | None = None


@cache
def egg_carton() -> Workload:
    """The centre manifold (w1, w2, sin w1 sin w2), to radius 5."""
    return Workload("egg_carton", 5.0, examples.egg_carton, exact=examples.egg_carton_exact)


@cache
def volcano() -> Workload:
    """The centre manifold (w1, w2, sin(r²) exp(1 − r²)), to radius 3."""
    return Workload("volcano", 3.0, examples.volcano, exact=examples.volcano_exact)


@cache
def pendulum() -> Workload:
    """The zero dynamics of the cart and pendulum under a Duffing exosystem, to radius 2."""
    return Workload("pendulum", 2.0, examples.pendulum_zero_dynamics)


@cache
def rod(n: int, *, shuffled: bool = False) -> Workload:
    """z_i' = (n+1)² (z_{i−1} − 2 z_i + z_{i+1}) / 10 − z_i − z_i³, with z_0 = w1 and z_{n+1} = 0.

    `shuffled` lists the same states in a seeded random order, which hides the band.
    """
    order = np.random.default_rng(0).permutation(n) if shuffled else np.arange(n)
    diffusion = (n + 1) ** 2 / 10
    B = sparse.diags_array([diffusion, -2 * diffusion - 1, diffusion], offsets=[-1, 0, 1], shape=(n, n))
    D = sparse.csr_array(([diffusion], ([0], [0])), shape=(n, 2))
    identity = sparse.eye_array(n, format="csr")
    states = tuple(f"z{i + 1}" for i in order)
    system = MatrixSystem(states, (), B.tocsr()[order][:, order], -identity, identity, D[order], "cube")
    return Workload(f"rod_{n}" + ("_shuffled" if shuffled else ""), 1.0, system.problem, system)


@cache
def plate(side: int) -> Workload:
    """The rod's equation on a square grid of `side`² states. One edge is held at w1, and the others at zero."""
    diffusion, n = (side + 1) ** 2 / 10, side**2
    line = sparse.diags_array([diffusion, -2 * diffusion, diffusion], offsets=[-1, 0, 1], shape=(side, side))
    identity = sparse.eye_array(n, format="csr")
    B = sparse.csr_array(sparse.kronsum(line, line) - identity)
    B.eliminate_zeros()
    D = sparse.csr_array((np.full(side, diffusion), (np.arange(side), np.zeros(side, int))), shape=(n, 2))
    system = MatrixSystem(tuple(f"z{i + 1}" for i in range(n)), (), B, -identity, identity, D, "cube")
    return Workload(f"plate_{side}", 1.0, system.problem, system)


@cache
def chain(masses: int) -> Workload:
    """Unit masses in a row from a wall: a force u acts on the first, and the second is to track w1.

    A link stretched by d pulls with 4 d + d³/2 + d', and each mass has a drag of half its velocity.
    """
    if masses < 2:
        raise ValueError(f"the second mass tracks w1, so a chain needs two masses or more, not {masses}")
    identity = sparse.eye_array(masses)
    stretch = identity - sparse.eye_array(masses, k=-1)
    coupling = stretch.T @ stretch
    first, second = sparse.eye_array(masses, 1), sparse.eye_array(1, masses, k=1)
    size = 2 * masses + 1
    B = sparse.block_array(
        [[None, identity, None], [-4 * coupling, -coupling - identity / 2, first], [second, None, None]],
        format="csr",
    )
    E = stretch @ sparse.eye_array(masses, size)
    C = sparse.eye_array(size, masses, k=-masses) @ (-stretch.T / 2)
    D = sparse.csr_array(([-1.0], ([size - 1], [0])), shape=(size, 2))
    states = tuple(f"{letter}{i + 1}" for letter in "xv" for i in range(masses))
    system = MatrixSystem(states, ("u",), B, C.tocsr(), E.tocsr(), D, "cube")
    return Workload(f"chain_{masses}", 1.0, system.problem, system)


@cache
def dense(n: int, seed: int = 0) -> Workload:
    """z' = B z + C tanh(z) + D w with full random matrices, stable and unstable modes mixed.

    B is normal with |Re λ| in [1, 3], and ‖C‖ = 1/2. So (d/dt − B)⁻¹ C tanh is a contraction, and every
    seed has exactly one periodic response on every orbit.
    """
    rng = np.random.default_rng(seed)
    pair = np.arange(n) // 2
    modes = np.diag(rng.uniform(1, 3, n)[pair] * (-1.0) ** pair)
    for i in range(0, n - 1, 2):
        modes[i, i + 1] = rng.uniform(0, 2)
        modes[i + 1, i] = -modes[i, i + 1]
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    C = rng.standard_normal((n, n))
    C /= 2 * np.linalg.norm(C, 2)
    matrices = (basis @ modes @ basis.T, C, np.eye(n), rng.standard_normal((n, 2)))
    system = MatrixSystem(tuple(f"z{i + 1}" for i in range(n)), (), *map(sparse.csr_array, matrices), "tanh")
    return Workload(f"dense_{n}" + (f"_seed_{seed}" if seed else ""), 1.0, system.problem, system)


def _row_texts(matrix: sparse.csr_array, names: tuple[str, ...]) -> list[str]:
    """The entries of matrix @ names, as text."""
    return [
        " + ".join(
            names[column] if value == 1 else f"{value!r}*{names[column]}"
            for column, value in zip(matrix.indices[a:b], matrix.data[a:b].tolist(), strict=True)
        ).replace("+ -", "- ")
        for a, b in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]
