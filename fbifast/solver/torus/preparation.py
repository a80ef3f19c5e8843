"""Matches `radius` and `ranges` with the exosystem's parts, and binds the model to the core."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...checks.names import counted, list_names
from ...errors import FBIWarning, ProblemError, UniquenessWarning
from ...kernel.binding import bind
from ...model.linearization import Linearization, linearize
from ...model.model import Model, once_per_model
from ...model.oscillators import Structure, find_resonance, independent_rows, structure_of
from ...solution.domain import describe_domain
from ...solution.tori import Coordinates, TorusDomain
from ..options import Ranges, Request


@dataclass(frozen=True)
class Extent:
    """A domain, for d oscillators and c constants.

    Attributes:
        states: The state that names each oscillator and each constant.
        radii, ranges, rest: (d,), (c, 2), and the constants at the operating point, (c,).
        planes: (d, q), complex. Each takes w − centre to the unit disc, if its oscillator is linear.
    """

    states: tuple[int, ...]
    radii: Array
    ranges: Array
    rest: Array
    planes: np.ndarray

    def shrunk(self, factor: float) -> Extent:
        """The part of the domain that lies within `factor` of the way from the operating point to its edge."""
        ranges = self.rest[:, None] + factor * (self.ranges - self.rest[:, None])
        return (
            self
            if factor == 1
            else replace(self, radii=factor * self.radii, ranges=ranges, planes=self.planes / factor)
        )

    @property
    def rest_levels(self) -> Array:
        low, high = self.ranges.T
        return np.concatenate([np.zeros(len(self.radii)), (2 * self.rest - low - high) / (high - low)])

    def describe(self, names: tuple[str, ...]) -> str:
        named, d = [names[i] for i in self.states], len(self.radii)
        spans = {name: (low, high) for name, (low, high) in zip(named[d:], self.ranges.tolist(), strict=True)}
        return describe_domain(dict(zip(named[:d], self.radii.tolist(), strict=True)), spans)


@dataclass(frozen=True)
class Setup:
    """A model at an operating point inside the domain."""

    structure: Structure
    linear: Linearization
    system: core.System

    @property
    def model(self) -> Model:
        return self.linear.model

    def describe_torus(self, coordinates: Coordinates, levels: Array) -> str:
        domain = TorusDomain(self.model.exogenous, self.linear.centre, coordinates)
        return domain.describe_orbit(domain.at(levels, np.zeros(len(coordinates.radii))))


@dataclass
class _Prepared:
    """What the last solve of a model found, with the values of the constants that it was for."""

    structure: tuple[Mapping[str, float], Structure] | None = None
    setup: tuple[Mapping[str, float], Setup] | None = None


@once_per_model
def _prepared(model: Model) -> _Prepared:
    return _Prepared()


def _resting_value(model: Model, name: str, span: tuple[float, float]) -> float:
    """The user's guess, or as near as its range allows; or else zero if that is in range, or else the middle."""
    low, high = span
    if name in model.guess:
        return min(max(model.guess[name], low), high)
    return 0.0 if low < 0 < high else (low + high) / 2


def _constant_states(model: Model, structure: Structure, ranges: Ranges) -> list[int]:
    names, count = model.exogenous, len(structure.constants)
    given = sorted(names.index(name) for name in ranges)
    steady = model.constant_states
    usable = list(given) if set(given) <= set(steady) else independent_rows(structure.means, [*steady, *given])
    for i in set(given) - set(usable):
        known = f"The constants are {list_names(names[j] for j in structure.constants)}" if count else "There is none"
        raise ProblemError(f"ranges is for constant states, and {names[i]} is not one. {known}")
    if len(given) < count:
        missing = [
            names[i] for i in independent_rows(structure.means, [*given, *structure.constants]) if i not in given
        ]
        raise _needs_ranges(missing)
    return given


def _needs_ranges(missing: list[str]) -> ProblemError:
    example = ", ".join(f'"{name}": (low, high)' for name in missing[:3])
    return ProblemError(
        f"each constant needs an interval, and {list_names(missing)} has none: give ranges={{{example}}}"
    )


def _radii(
    model: Model, structure: Structure, radius: float | Mapping[str, float]
) -> tuple[list[int], Array, np.ndarray]:
    """Each oscillator's state, radius and plane."""
    names, oscillators = model.exogenous, structure.oscillators
    described = "; ".join(
        f"{list_names(names[i] for i in one.states)} at {one.frequency:.6g} rad/s" for one in oscillators
    )
    advice = f"the exosystem has {counted(len(oscillators), 'oscillator')}{f' ({described})' * bool(described)}"
    if not isinstance(radius, Mapping):
        if len(oscillators) != 1:
            how = "so radius must map one state of each to its size" if oscillators else "so give ranges= and no radius"
            raise ProblemError(f"{advice}, {how}")
        plane = oscillators[0].plane
        radius = {names[next(i for i in oscillators[0].states if abs(plane[i]) > 1e-9 * np.abs(plane).max())]: radius}
    sizes = {names.index(name): size for name, size in radius.items()}
    for i in set(sizes) & set(model.constant_states):
        raise ProblemError(f"radius is for oscillators, and {names[i]} is constant: give it an interval in ranges=")
    states, planes = [], []
    for group in dict.fromkeys(one.states for one in oscillators):
        modes, named = [one.plane for one in oscillators if one.states == group], [i for i in sizes if i in group]
        if len(named) != len(modes):
            raise ProblemError(
                f"{advice}, and radius must name one state of each; it names {len(named) or 'none'} of "
                f"{list_names(names[i] for i in group)}"
            )
        planes += [_unit_plane(plane, modes, group, {i: sizes[i] for i in named}, structure) for plane in modes]
        states += _pair_off(np.abs(np.array(planes[-len(modes) :])[:, named]) * [sizes[i] for i in named], named)
    if len(states) < len(sizes):
        raise ProblemError(f"{advice}, and radius names {counted(len(sizes), 'state')}")
    return states, np.array([sizes[i] for i in states]), np.reshape(planes, (len(states), len(names)))


def _unit_plane(
    plane: np.ndarray, modes: list[np.ndarray], group: tuple[int, ...], sizes: dict[int, float], structure: Structure
) -> np.ndarray:
    """A mode's plane, scaled to just hold each point that lies its radius from the centre along a named state."""
    reach = max((plane[i] * size for i, size in sizes.items()), key=abs)
    if len(group) == 2:
        return plane / reach
    # Among coupled modes, a named state may also swing by its radius in a mode that the step along it hardly starts.
    rows = np.vstack([np.array(modes), np.conj(modes), structure.means[list(group)]])[:, list(group)]
    shapes = np.linalg.pinv(rows)[:, next(k for k, mode in enumerate(modes) if mode is plane)]
    swing = max(2 * abs(shapes[group.index(i)]) / size for i, size in sizes.items())
    if swing < 1e-9 * np.abs(shapes).max() / max(sizes.values()):
        raise ProblemError("radius must name a state of each oscillator, but one oscillator moves none of those named")
    return plane / (reach if abs(reach) * swing > 1 else 1 / swing)


def _pair_off(strengths: Array, named: list[int]) -> list[int]:
    """A different named state for each row, the strongest pairs first."""
    chosen = [0] * len(named)
    for _ in named:
        row, column = np.unravel_index(strengths.argmax(), strengths.shape)
        chosen[row], strengths[row], strengths[:, column] = named[column], -1, -1
    return chosen


def _require_no_resonance(linear: Linearization, structure: Structure, states: list[int]) -> None:
    rates, names = [one.frequency for one in structure.oscillators], [linear.model.exogenous[i] for i in states]
    if found := find_resonance(linear, rates, names):
        raise ProblemError(
            f"resonance: {found}, so there is no unique steady state. Change a frequency or the plant to move it off"
        )


def _trial_values(model: Model, held: Mapping[str, float]) -> dict[str, float]:
    """A constant with no value would be taken as zero, which as a frequency would hide its oscillator."""
    names = (model.exogenous[i] for i in model.constant_states)
    return {name: 1.0 for name in names if name not in model.guess} | dict(held)


def warn_of_choices(linear: Linearization, *, stacklevel: int) -> None:
    for sentences, category in ((linear.notes, FBIWarning), (linear.ambiguities, UniquenessWarning)):
        for sentence in sentences:
            warnings.warn(sentence, category, stacklevel=stacklevel + 1)


def check_without_domain(model: Model) -> None:
    """Compile, and raise or warn of what does not depend on the domain. With constants, the operating point does."""
    structure = structure_of(model, _trial_values(model, {}))
    if not structure.constants:
        _require_no_resonance(linearize(model), structure, [one.states[0] for one in structure.oscillators])
        warn_of_choices(linearize(model), stacklevel=3)
    bind(model, np.zeros(len(model.unknowns)))


def prepare(model: Model, request: Request) -> tuple[Setup, Extent]:
    """Raises a ProblemError if the exosystem is of another kind, the request does not fit it, or it resonates."""
    names, prepared = model.exogenous, _prepared(model)
    ranges = {**model.default_ranges, **request.ranges}
    rest = {name: _resting_value(model, name, span) for name, span in ranges.items()}
    held = {name: value for name, value in rest.items() if names.index(name) in model.constant_states}
    trial = _trial_values(model, held)
    if (known := prepared.structure) is None or known[0] != trial:
        known = prepared.structure = trial, structure_of(model, trial)
    structure = known[1]
    if request.annuli or request.order or request.nodes:
        raise ProblemError("annuli, order and nodes are for an exosystem that is one planar centre; give only tol")
    constants = _constant_states(model, structure, ranges)
    radius = {} if request.radius is None else request.radius
    if isinstance(radius, dict):
        groups = [{names[i] for i in one.states} for one in structure.oscillators]
        given = set().union(*(group for group in groups if group & set(radius)))
        radius = {name: size for name, size in model.default_radius.items() if name not in given} | radius
    states, radii, planes = _radii(model, structure, radius)
    spans, values = (np.array([table[names[i]] for i in constants]) for table in (ranges, rest))
    extent = Extent((*states, *constants), radii, spans.reshape(-1, 2), values, planes)

    if (bound := prepared.setup) is None or bound[0] != rest:
        if len(held) < len(rest):
            means = structure.means[:, constants]
            centre = structure.centre + means @ np.linalg.solve(means[constants], values - structure.centre[constants])
            held = dict(zip(names, centre.tolist(), strict=True))
        linear = linearize(model, held)
        _require_no_resonance(linear, structure, states)
        bound = prepared.setup = rest, Setup(structure, linear, bind(model, linear.origin))
    return bound[1], extent
