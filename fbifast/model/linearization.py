"""A model linearised at its operating point, and what that says about the method's assumptions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..checks.arrays import Array, Complex
from ..codegen.interpreter import in_use
from ..codegen.program import Switch
from ..errors import ProblemError
from .equilibrium import describe_point, find_centre, find_origin, guess_of, slide_to_guess
from .free_directions import FreeDirections, find_free_directions
from .model import ALL_STAGES, DENSE_LIMIT, Model, once_per_model
from .zeros import balance, dense_zeros, dust, sparse_zeros

# Zeros closer than this to the imaginary axis, in units of the frequency, resonate sharply.
LIGHT_DAMPING = 0.02
# Rounding may move a multiple zero at s = 0 this far, in the same units.
_NEAR_ORIGIN = 1e-3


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
        origin: The N unknowns there.
        centre: The exosystem's q states there.
        entries: The non-zeros of ∂F/∂unknowns, in the program's pattern.
        forcing: ∂F/∂w, (N, q).
        rotation: ∂s/∂w, (q, q).
        kinks: The terms that switch at the operating point itself, so that it has no Taylor series.
        notes: Sentences on how the point was found, if that may surprise the user.
    """

    model: Model
    origin: Array
    centre: Array
    entries: Array
    forcing: Array
    rotation: Array
    kinks: tuple[Switch, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def exponents(self) -> Complex:
        """The eigenvalues of the exosystem's linear part."""
        return np.linalg.eigvals(self.rotation).astype(complex)

    @cached_property
    def _planar_frequency(self) -> float | None:
        if len(self.centre) != 2:
            return None
        (a, b), (c, d) = self.rotation
        square = -b * c - (a - d) ** 2 / 4
        is_centre = square > 1e-14 * abs(b * c) and abs(a + d) <= 1e-12 * np.sqrt(abs(b * c))
        return float(np.sqrt(square)) if is_centre else None

    @property
    def is_planar_centre(self) -> bool:
        """Whether the exosystem has two states, and the eigenvalues ±iω."""
        return self._planar_frequency is not None

    def require_planar_centre(self) -> None:
        if not self.is_planar_centre:
            raise ProblemError(
                f"the exosystem is not a centre at {describe_point(self.model.exogenous, self.centre)}: the "
                f"eigenvalues of its linear part are {' and '.join(map(format_complex, self.exponents))}, and must be "
                "±iω with ω > 0. Remove any damping, or give the centre with equilibrium=. taylor takes any exosystem"
            )

    @cached_property
    def frequency(self) -> float:
        """The unit of rate: a planar centre's ω, and otherwise the least |exponent| that is not zero, or 1."""
        if self._planar_frequency:
            return self._planar_frequency
        # Rounding moves the zero eigenvalues of a chain of integrators far, so they are counted by rank.
        moving, rank = np.eye(len(self.centre)), len(self.centre)
        for _ in range(rank):
            basis, strengths, _ = np.linalg.svd(self.rotation @ moving, full_matrices=False)
            moving = basis[:, strengths > 1e-14 * rank * np.abs(self.rotation).max()]
        rates = np.abs(np.linalg.eigvals(moving.T @ self.rotation @ moving))
        return float(rates[rates > 0].min()) if rates.any() else 1.0

    @property
    def frame(self) -> Array:
        """The T with T⁻¹·S·T a rotation, whose first column is (1, 0): θ grows with time and r(0) is the radius."""
        self.require_planar_centre()
        return np.array([[1.0, self.rotation[0, 0] / self.frequency], [0.0, self.rotation[1, 0] / self.frequency]])

    @cached_property
    def scaling(self) -> tuple[Array, Array]:
        """Row and column factors that balance the system matrix divided by the frequency."""
        columns, states = self.model.program.columns, len(self.model.states)
        return balance(self.model.program.rows, columns, self.entries / self.frequency, states, len(self.origin))

    @cached_property
    def balanced_entries(self) -> Array:
        """`entries` in units that do not depend on the user's, with the frequency as the unit of rate."""
        (row_factors, factors), rows, columns = self.scaling, self.model.program.rows, self.model.program.columns
        balanced = self.entries / self.frequency * row_factors[rows] * factors[columns]
        negligible = np.abs(balanced) < 1e-13
        return np.where(negligible & dust(rows, columns, self.entries, len(factors)), 0.0, balanced)

    def entries_nearby(self) -> Array:
        """The Jacobian's non-zeros, (points, entries), at a few seeded points near the operating point."""
        point, units = np.append(self.origin, self.centre), np.append(self.scaling[1], np.ones(len(self.centre)))
        moves = np.random.default_rng(0).uniform(-1, 1, (4, len(point))) * [[0.3], [0.1], [1e-2], [1e-3]]
        unknowns, w = np.hsplit(point + np.where(point != 0, point, units) * moves, [len(self.origin)])
        entries = self.model.jacobian_entries(unknowns, w)
        return entries[np.isfinite(entries).all(axis=1)]

    def _in_user_units(self, zeros: Complex | None) -> Complex:
        if zeros is None and not self.model.inputs:
            raise ProblemError(
                "the linearised equations with their mass matrix are singular for every s at the operating point "
                f"({describe_point(self.model.states, self.origin)}), so they do not determine every state. Check that "
                "no algebraic equation repeats another, and that every state appears in some equation"
            )
        if zeros is None:
            raise ProblemError(
                "the system matrix [[A - sI, B], [C, D]] is singular for every s at the operating point "
                f"({describe_point(self.model.states + self.model.inputs, self.origin)}): the inputs "
                f"{', '.join(self.model.inputs)} cannot steer the errors independently. Check that every input acts "
                "on an error, and that no error repeats another"
            )
        return zeros * self.frequency

    @cached_property
    def zeros(self) -> Complex:
        """All transmission zeros; for a centre-manifold problem, the eigenvalues of ∂f/∂z."""
        return self._in_user_units(dense_zeros(self.model.dense(self.balanced_entries), len(self.model.states)))

    @property
    def _is_dense(self) -> bool:
        return len(self.origin) <= DENSE_LIMIT or len(self.entries) > len(self.origin) ** 2 / 10

    @cached_property
    def _is_dominant(self) -> bool:
        """Whether the zeros are eigenvalues, and no Gershgorin disc comes near the imaginary axis."""
        count, program = len(self.origin), self.model.program
        if count > len(self.model.states):
            return False
        signs = np.where(program.rows == program.columns, 1, -1)
        return bool(
            np.bincount(program.rows, np.abs(self.entries) * signs, count).min() > LIGHT_DAMPING * self.frequency
        )

    @cached_property
    def nearby_zeros(self) -> Complex:
        """The zeros within LIGHT_DAMPING of the imaginary axis, found without cubic cost in a large system."""
        if self._is_dominant:
            return np.empty(0, dtype=complex)
        if self._is_dense:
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

    def is_zero(self, value: complex) -> bool:
        """Whether a zero lies at `value`."""
        zeros = self.zeros if self._is_dense and value.real else self.nearby_zeros
        if not self._is_dense:
            matrix = self.model.sparse(self.balanced_entries)
            near = sparse_zeros(matrix, len(self.model.states), [value / self.frequency])
            zeros = zeros if near is None else np.append(zeros, near * self.frequency)
        return self._on_target(zeros - value, abs(value))

    @cached_property
    def free(self) -> FreeDirections | None:
        """The directions that a zero at s = 0 leaves free; None if there is no such zero."""
        seen = bool((np.abs(self.nearby_zeros) < _NEAR_ORIGIN * self.frequency).any())
        # In a large system the search for zeros misses a multiple one, such as that of a free body.
        if not seen and (self._is_dense or self._is_dominant):
            return None
        return find_free_directions(self.model, self.origin, self.centre, self.balanced_entries, self.scaling, seen)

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
    def ambiguities(self) -> tuple[str, ...]:
        """A `UniquenessWarning`'s sentences on the zeros at s = 0, and on any others on the imaginary axis."""
        zeros, sentences = self.imaginary_zeros, []
        if self.free:
            zeros, sentences = zeros[np.abs(zeros) >= _NEAR_ORIGIN * self.frequency], [self.free.warning()]
        if len(zeros):
            sentences.append(
                f"the zero dynamics are not hyperbolic ({', '.join(map(format_complex, zeros[:6]))} on the imaginary "
                "axis), so the uniqueness theorem does not apply; this is the solution that moves with the exosystem "
                "alone, and so is periodic on every periodic orbit"
            )
        return tuple(sentences)

    @cached_property
    def resonant_harmonic(self) -> int | None:
        """The lowest k > 0 for which i·k·frequency is a zero."""
        zeros = self.nearby_zeros
        for harmonic in np.unique(np.round(np.abs(zeros.imag) / self.frequency)):
            target = harmonic * self.frequency
            if harmonic and self._on_target(zeros - 1j * target, target):
                return int(harmonic)
        return None

    def require_no_resonance(self) -> None:
        """Refuse an exosystem that is not a planar centre, or whose harmonics meet a zero."""
        self.require_planar_centre()
        harmonic = self.resonant_harmonic
        if harmonic is not None:
            kind = "transmission zero" if self.model.inputs else "eigenvalue"
            raise ProblemError(
                f"resonance: the {kind} {format_complex(1j * harmonic * self.frequency)} lies on harmonic {harmonic} "
                f"of the exosystem, whose frequency is {self.frequency:.6g} rad/s, so there is no unique periodic "
                f"steady state. Change the frequency or the plant to move the {kind} off it"
            )


def _require_analytic(model: Model, slots: Array, origin: Array, centre: Array) -> None:
    program, layout, q = model.program, model.program.layout, len(centre)
    if np.isfinite(slots).all():
        return
    sizes = slots[layout.row_sizes : layout.row_sizes + len(origin) + q]
    totals = program.sensitivity(slots).sum(axis=1) + sizes
    totals[:-q] += np.bincount(program.rows, slots[: layout.row_sizes], len(origin))
    if program.has_branches and np.isfinite(totals).all():
        return
    row = int(np.argmin(np.isfinite(totals)))
    names, values = model.states + model.inputs + model.exogenous, np.append(origin[: model.shown], centre)
    raise ProblemError(
        f"{model.row_name(row if row < program.unknowns else row - program.unknowns - q)} is not analytic at the "
        f"operating point ({describe_point(names, values)}): a derivative is not finite there. Look for a root, a "
        "fractional power or a division whose argument is zero"
    )


def _kinks(model: Model, slots: Array, origin: Array, centre: Array) -> tuple[Switch, ...]:
    """The switches in use whose functions are within a few thousand roundings of switching."""
    if not model.program.switches:
        return ()
    nudges = 1 + 1e-12 * np.random.default_rng(0).uniform(-1, 1, (len(origin) + len(centre), 4))
    nudged = model.slots(origin[:, None] * nudges[: len(origin)], centre[:, None] * nudges[len(origin) :])
    used = in_use(model.program, slots)

    def is_switching(switch: Switch) -> bool:
        value = slots[switch.slot]
        distance = abs(value - np.round(value) if switch.kind == "floor" else value)
        return bool(distance <= np.abs(nudged[switch.slot] - value).max())

    return tuple(switch for switch in model.program.switches if used[switch.node] and is_switching(switch))


def _slots_near(model: Model, origin: Array, centre: Array) -> Array:
    """Every slot at a point and a few roundings away, (2, slots). A derivative that differs, like sin(π), is zero."""
    nudge = np.array([1.0, 1.0 + 1e-14])
    return model.slots(origin[:, None] * nudge, centre[:, None] * nudge, ALL_STAGES).T


def _at(model: Model, origin: Array, centre: Array, both: Array | None = None) -> Linearization:
    layout, count = model.program.layout, len(origin)
    slots, nudged = _slots_near(model, origin, centre) if both is None else both
    _require_analytic(model, slots, origin, centre)
    kinks = _kinks(model, slots, origin, centre)
    if not any(slots[kink.slot] != nudged[kink.slot] for kink in kinks):
        with np.errstate(invalid="ignore"):
            slots = np.where(np.abs(nudged - slots) > 0.5 * np.abs(slots), 0.0, slots)
    sensitivity = model.program.sensitivity(slots)
    return Linearization(
        model, origin, centre, slots[: layout.row_sizes], sensitivity[:count], sensitivity[count:], kinks
    )


def _linearize(model: Model, constants: Mapping[str, float]) -> Linearization:
    # Most guesses are exact, and a sweep comes here for every value of its parameter.
    x, w = guess_of(model.guess, model.unknowns), guess_of({**model.guess, **constants}, model.exogenous)
    both = _slots_near(model, x, w)
    if not both[0, model.program.layout.field :][: len(w) + len(x)].any():
        return _at(model, x, w, both)
    centre = find_centre(model, constants)
    found = find_origin(model, centre.point)
    linear = replace(_at(model, found.point, centre.point), notes=centre.notes + found.notes)
    if np.array_equal(found.point, found.guess):
        return linear
    try:
        free = linear.free
    except ProblemError:  # Whoever needs the zeros reports this.
        return linear
    if free is None:
        return linear
    origin = slide_to_guess(model, found, centre.point, free.rows, free.conditions)
    return replace(_at(model, origin, centre.point), notes=linear.notes)


@once_per_model
def _at_the_guess(model: Model) -> Linearization:
    return _linearize(model, {})


def linearize(model: Model, constants: Mapping[str, float] | None = None) -> Linearization:
    """The model's linearisation, with these values of constant states of the exosystem. Needs no compiler."""
    return _linearize(model, constants) if constants else _at_the_guess(model)
