"""A model linearised at its operating point, and what that says about the method's assumptions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks.arrays import Array, Complex
from ..errors import ProblemError
from .equilibrium import ALL_STAGES, DENSE_LIMIT, describe_point, find_equilibrium
from .model import Model, once_per_model
from .zeros import balance, dense_zeros, sparse_zeros

# Zeros closer than this to the imaginary axis, in units of the frequency, resonate sharply.
LIGHT_DAMPING = 0.02


def format_complex(value: complex) -> str:
    """A number such as −1, 2i or 0.5 + 0.866i."""
    real, imaginary = (0.0 if abs(part) < 1e-9 * abs(value) else part + 0.0 for part in (value.real, value.imag))
    if imaginary == 0:
        return f"{real:.6g}"
    return f"{imaginary:.6g}i" if real == 0 else f"{real:.6g} {'-' if imaginary < 0 else '+'} {abs(imaginary):.6g}i"


@dataclass(frozen=True, eq=False)
class Linearization:
    """Derivatives at the operating point, where s, f and h vanish.

    Attributes:
        origin: The states and then the inputs there.
        centre: The exosystem's states there.
        entries: The non-zeros of ∂(f, h)/∂(x, u), in the program's pattern.
        forcing: ∂(f, h)/∂w, (n + m, 2).
        rotation: ∂s/∂w, (2, 2).
    """

    model: Model
    origin: Array
    centre: Array
    entries: Array
    forcing: Array
    rotation: Array
    frequency: float

    @property
    def frame(self) -> Array:
        """The T with T⁻¹·S·T a rotation, whose first column is (1, 0): θ grows with time and r(0) is the radius."""
        return np.array([[1.0, self.rotation[0, 0] / self.frequency], [0.0, self.rotation[1, 0] / self.frequency]])

    @cached_property
    def scaling(self) -> tuple[Array, Array]:
        """Row and column factors that balance the system matrix divided by the frequency."""
        columns, states = self.model.program.columns, len(self.model.states)
        return balance(self.model.program.rows, columns, self.entries / self.frequency, states, len(self.origin))

    @cached_property
    def balanced_entries(self) -> Array:
        """`entries` in units that do not depend on the user's, with the frequency as the unit of rate."""
        rows, columns = self.scaling
        return self.entries / self.frequency * rows[self.model.program.rows] * columns[self.model.program.columns]

    def _in_user_units(self, zeros: Complex | None) -> Complex:
        if zeros is None:
            raise ProblemError(
                "the system matrix [[A - sI, B], [C, D]] is singular for every s at the operating point "
                f"({describe_point(self.model.unknowns, self.origin)}): the inputs {', '.join(self.model.inputs)} "
                "cannot steer the errors independently. Check that every input acts on an error, and that no "
                "error repeats another"
            )
        return zeros * self.frequency

    @cached_property
    def zeros(self) -> Complex:
        """All transmission zeros; for a centre-manifold problem, the eigenvalues of ∂f/∂z."""
        return self._in_user_units(dense_zeros(self.model.dense(self.balanced_entries), len(self.model.states)))

    @cached_property
    def nearby_zeros(self) -> Complex:
        """The zeros within LIGHT_DAMPING of the imaginary axis, found without cubic cost in a large system."""
        count, program = len(self.origin), self.model.program
        diagonal = self.model.program.rows == program.columns
        excess = np.bincount(self.model.program.rows, np.abs(self.entries) * np.where(diagonal, 1, -1), count)
        if not self.model.inputs and excess.min() > LIGHT_DAMPING * self.frequency:
            # No Gershgorin disc comes near the axis.
            return np.empty(0, dtype=complex)
        if count <= DENSE_LIMIT or len(self.entries) > count**2 / 10:
            zeros = self.zeros
        else:
            matrix = self.model.sparse(self.balanced_entries)
            zeros = self._in_user_units(sparse_zeros(matrix, len(self.model.states)))
        return zeros[np.abs(zeros.real) <= LIGHT_DAMPING * self.frequency]

    def _on_target(self, distances: Complex, size: float) -> bool:
        """Whether a zero is at a target. Rounding splits a multiple zero widely, but hardly moves its mean."""
        tolerance = 1e-10 * size + 1e-14 * self.frequency * np.abs(self.balanced_entries).max(initial=0)
        cluster = distances[np.abs(distances) < 1e-5 * max(size, self.frequency)]
        return len(cluster) > 0 and min(np.abs(cluster).min(), abs(cluster.mean())) <= tolerance

    @cached_property
    def imaginary_zeros(self) -> Complex:
        """The zeros on the imaginary axis; none if the zero dynamics are hyperbolic."""
        zeros = self.nearby_zeros
        on_axis = [
            self._on_target(zeros[np.abs(zeros.imag - zero.imag) <= 1e-5 * abs(zero)].real + 0j, abs(zero))
            for zero in zeros
        ]
        return zeros[np.array(on_axis, dtype=bool)]

    @cached_property
    def resonant_harmonic(self) -> int | None:
        """The lowest k for which i·k·frequency is a zero."""
        zeros = self.nearby_zeros
        for harmonic in np.unique(np.round(np.abs(zeros.imag) / self.frequency)):
            target = harmonic * self.frequency
            if self._on_target(zeros - 1j * target, target):
                return int(harmonic)
        return None

    def require_no_resonance(self) -> None:
        harmonic = self.resonant_harmonic
        if harmonic is not None:
            kind = "transmission zero" if self.model.inputs else "eigenvalue"
            raise ProblemError(
                f"resonance: the {kind} {format_complex(1j * harmonic * self.frequency)} lies on harmonic {harmonic} "
                f"of the exosystem, whose frequency is {self.frequency:.6g} rad/s, so there is no unique periodic "
                f"steady state. Change the frequency or the plant to move the {kind} off it"
            )


def _frequency(model: Model, centre: Array, rotation: Array) -> float:
    (a, b), (c, d) = rotation
    square = -b * c - (a - d) ** 2 / 4
    if square > 1e-14 * abs(b * c) and abs(a + d) <= 1e-12 * np.sqrt(abs(b * c)):
        return float(np.sqrt(square))
    eigenvalues = " and ".join(map(format_complex, np.linalg.eigvals(rotation)))
    raise ProblemError(
        f"the exosystem is not a centre at {describe_point(model.exogenous, centre)}: the eigenvalues of its "
        f"linear part are {eigenvalues}, and must be ±iω with ω > 0. Remove any damping, or give the centre with "
        "equilibrium="
    )


def _require_analytic(model: Model, slots: Array, origin: Array, centre: Array) -> None:
    program, layout = model.program, model.program.layout
    if np.isfinite(slots).all():
        return
    sensitivity = program.sensitivity(slots).sum(axis=1)
    sizes = slots[layout.row_sizes : layout.row_sizes + len(origin) + 2]
    row = int(np.argmin(np.isfinite(sensitivity + sizes)))
    point = describe_point(model.unknowns + model.exogenous, np.concatenate([origin, centre]))
    raise ProblemError(
        f"{model.row_name(row if row < program.unknowns else row - program.unknowns - 2)} is not analytic at the "
        f"operating point ({point}): a derivative is not finite there. Look for a root, a fractional power or a "
        "division whose argument is zero"
    )


@once_per_model
def linearize(model: Model) -> Linearization:
    """The model's linearisation. Needs no compiler."""
    origin, centre = find_equilibrium(model)
    layout, count = model.program.layout, len(origin)
    # The second point is a few roundings away; a derivative that differs there, like sin(π), is really zero.
    nudge = np.array([1.0, 1.0 + 1e-14])
    slots, nudged = model.slots(origin[:, None] * nudge, centre[:, None] * nudge, ALL_STAGES).T
    _require_analytic(model, slots, origin, centre)
    slots = np.where(np.abs(nudged - slots) > 0.5 * np.abs(slots), 0.0, slots)
    sensitivity = model.program.sensitivity(slots)
    rotation = sensitivity[count:]
    frequency = _frequency(model, centre, rotation)
    return Linearization(model, origin, centre, slots[: layout.row_sizes], sensitivity[:count], rotation, frequency)
