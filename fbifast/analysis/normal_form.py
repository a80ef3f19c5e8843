"""The paper's route for a control-affine plant: its normal form, and the zero dynamics that remain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from ..checks.names import counted, list_names, quote, unused_names
from ..display.tables import html_table
from ..errors import ProblemError
from ..language.expressions import read_formula, read_list, read_names
from ..language.places import located
from ..language.scope import Scope
from ..model.zeros import is_regular
from ..problem.exosystem import Exosystem
from ..problem.problem import CenterManifoldProblem, Problem
from .lie import Flow, by_cases

# Larger expressions are left as they come, since simplifying them can take minutes.
_TIDY_OPERATIONS = 60


@dataclass(frozen=True, repr=False)
class NormalForm:
    """For errors e = h(x) + p(w): the errors vanish for all time exactly where ξ = φ and u = u_e.

    Attributes:
        relative_degree: r for each error.
        xi: ξ_i = L_f^(i−1) h for i = 1..r, error after error. They depend on w too if f or h does.
        phi: φ_i = −L_s^(i−1) p, in the same order.
        u_e: For each input, the feedback in x and w that makes the r-th derivative of every error zero.
        inputs: The names of the inputs.
    """

    relative_degree: tuple[int, ...]
    xi: tuple[sympy.Expr, ...]
    phi: tuple[sympy.Expr, ...]
    u_e: tuple[sympy.Expr, ...]
    inputs: tuple[str, ...]

    def _rows(self) -> list[tuple[str, str]]:
        return [
            *((f"xi{i}", str(item)) for i, item in enumerate(self.xi, 1)),
            *((f"phi{i}", str(item)) for i, item in enumerate(self.phi, 1)),
            *((f"u_e[{name}]", str(item)) for name, item in zip(self.inputs, self.u_e, strict=True)),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{name} = {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        return html_table([("name", "expression"), *self._rows()], "Normal form")


def _tidy(expression: sympy.Expr) -> sympy.Expr:
    if sympy.count_ops(expression) > _TIDY_OPERATIONS or expression.has(sympy.Piecewise):
        return expression
    # Expanding powers could be exponentially large, so only products are distributed.
    flat = sympy.expand_mul(expression)
    forms = [expression, flat]
    if sympy.count_ops(flat) <= _TIDY_OPERATIONS and all(
        power.exp.is_Rational and abs(power.exp) <= 4 for power in flat.atoms(sympy.Pow)
    ):
        forms.append(sympy.trigsimp(flat))
    return min(forms, key=sympy.count_ops)


def _require_control_affine(flow: Flow) -> None:
    problem = flow.problem
    for row, expression in enumerate(flow.rates + flow.errors):
        present = [u for u in flow.u if expression.has(u)]
        for u in present:
            switches = any(relation.has(u) for relation in expression.atoms(sympy.Rel))
            if switches or not all(flow.vanishes(expression.diff(u, other)) for other in present):
                raise ProblemError(
                    f"the normal form needs a control-affine plant, but {problem.model.row_name(row)} is not "
                    f"affine in {u}. solve needs no normal form: pass it the RegulatorProblem itself"
                )


def _reference_part(flow: Flow, error: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """h and p in e = h + p(w)."""
    own, exogenous = {*flow.x, *flow.u}, set(flow.w)
    h: list[sympy.Expr] = []
    p: list[sympy.Expr] = []
    for whole in sympy.Add.make_args(error):
        mixed = whole.free_symbols & own and whole.free_symbols & exogenous
        for term in sympy.Add.make_args(sympy.expand_mul(whole, deep=False) if mixed else whole):
            (p if term.free_symbols & exogenous and not term.free_symbols & own else h).append(term)
    return sympy.Add(*h), sympy.Add(*p)


def normal_form(flow: Flow, degrees: tuple[int, ...]) -> NormalForm:
    """The normal form of a plant whose relative degree is well defined."""
    _require_control_affine(flow)
    xi, phi, highest = [], [], []
    for error, degree in zip(flow.errors, degrees, strict=True):
        h, p = _reference_part(flow, error)
        for _ in range(degree):
            if (free := flow.without_inputs(h)) is None:
                raise ProblemError(f"the relative degree of {error} is not well defined")
            xi.append(_tidy(free))
            phi.append(-p)
            h, p = flow.rate(xi[-1]), flow.rate(p)
        highest.append(h + p)
    rows = sympy.Matrix(highest)
    at_rest = dict.fromkeys(flow.u, sympy.S.Zero)
    decoupling = rows.jacobian(flow.u).xreplace(at_rest).applyfunc(_tidy)
    # Cramer's rule divides by the determinant alone, where elimination would add poles at its pivots' zeros.
    numerators = -decoupling.adjugate(method="berkowitz") * rows.xreplace(at_rest)
    determinant = _tidy(decoupling.det(method="berkowitz"))
    u_e = tuple(_tidy(_tidy(numerator) / determinant) for numerator in numerators)
    return NormalForm(degrees, tuple(xi), tuple(phi), u_e, flow.problem.inputs)


def _read_coordinates(problem: Problem, given: Any) -> dict[str, sympy.Expr]:
    taken = [*problem.exosystem.states, *problem.exosystem.definitions, *problem.parameters]
    if isinstance(given, Mapping):
        names, items = read_names(list(given), "coordinates"), list(given.values())
    else:
        items = read_list(given, "coordinates")
        names = unused_names((f"z{i + 1}" for i in range(len(items))), taken)
    scope = Scope([*problem.states, *problem.inputs, *problem.exosystem.states, *problem.parameters])
    coordinates = {}
    for name, item in zip(names, items, strict=True):
        with located(f"the coordinate {name}", "coordinates", name):
            coordinates[name] = by_cases(read_formula(item, scope).expression)
            if inputs := [u for u in problem.inputs if coordinates[name].has(sympy.Symbol(u))]:
                raise ProblemError(f"it must be a function of the states, but holds {list_names(inputs)}")
    return coordinates


def _coordinate_rate(flow: Flow, form: NormalForm, name: str, coordinate: sympy.Expr) -> sympy.Expr:
    rate = flow.rate(coordinate)
    if 0 in form.relative_degree:
        # An input that feeds through to an error leaves no ξ to absorb it.
        return rate.xreplace(dict(zip(flow.u, form.u_e, strict=True)))
    if (free := flow.without_inputs(rate)) is None:
        u = next(u for u in flow.u if not flow.vanishes(rate.diff(u)))
        raise ProblemError(
            f"the coordinate {name} = {coordinate} needs L_g {name} = 0, but {u} enters its rate with the "
            f"coefficient {_tidy(rate.diff(u))}. Add a term that cancels it"
        )
    return free


def _roots(equation: sympy.Expr, x: sympy.Symbol, *, linear: bool) -> list[sympy.Expr]:
    slope = equation.diff(x)
    if linear:
        return [] if slope.has(x) else [-equation.xreplace({x: sympy.S.Zero}) / slope]
    # Other equations could keep SymPy busy for ever.
    if equation.count(x) > 1 and slope.diff(x).has(x):
        return []
    if any(power.exp.is_Rational and abs(power.exp.p) > 4 for power in equation.atoms(sympy.Pow)):
        return []
    try:
        return sympy.solve(equation, x, check=False, simplify=False, rational=False)
    except NotImplementedError:
        return []


def _eliminate(
    flow: Flow, equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]
) -> tuple[int, sympy.Symbol, sympy.Expr]:
    """An equation, a state, and its root through the operating point; the simplest first."""
    left = set(unknowns)
    held = [equation.free_symbols & left for equation in equations]
    for linear in (True, False):
        for index in sorted(range(len(equations)), key=lambda i: len(held[i])):
            slopes = {x: equations[index].diff(x) for x in sorted(held[index], key=str)}
            for x in sorted(slopes, key=lambda x: sympy.count_ops(slopes[x])):
                for root in _roots(equations[index], x, linear=linear) if flow.value(slopes[x]) else []:
                    if flow.value(root - x) == 0:
                        return index, x, root
    raise ProblemError(
        f"the coordinates (z, ξ) could not be solved for {list_names(map(str, unknowns))} in closed "
        "form. Choose simpler ones, or pass the RegulatorProblem itself to solve, which needs none"
    )


def _states_on_manifold(flow: Flow, equations: list[sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
    """x from z(x) = z and ξ(x) = φ(w)."""
    unknowns, solved = list(flow.x), dict[sympy.Symbol, sympy.Expr]()
    while unknowns:
        index, x, root = _eliminate(flow, equations, unknowns)
        unknowns.remove(x)
        equations = [other.xreplace({x: root}) for i, other in enumerate(equations) if i != index]
        solved = {other: value.xreplace({x: root}) for other, value in solved.items()} | {x: root}
    return solved


def zero_dynamics(flow: Flow, form: NormalForm, given: Any) -> CenterManifoldProblem:
    """z' = f₀(z, φ(w)) in the user's coordinates z."""
    problem = flow.problem
    coordinates = _read_coordinates(problem, given)
    needed = len(flow.x) - len(form.xi)
    if not needed:
        raise ProblemError(
            "the plant has no zero dynamics: its relative degree equals its number of states, so ξ = φ(w) "
            "determines every state"
        )
    if len(coordinates) != needed:
        raise ProblemError(
            f"the zero dynamics need {counted(needed, 'coordinate')} ({len(flow.x)} states less the "
            f"relative degree {len(form.xi)}), not {len(coordinates)}: {quote(given)}"
        )
    rates = [_coordinate_rate(flow, form, name, z) for name, z in coordinates.items()]
    if not is_regular(flow.slopes([*coordinates.values(), *form.xi], flow.x)):
        raise ProblemError(
            f"z = ({list_names(map(str, coordinates.values()))}) and ξ = ({list_names(map(str, form.xi))}) "
            "are not coordinates: their Jacobian is singular at the operating point. Change z"
        )
    # A coordinate may keep the name of a state, so it has a stand-in until the states are gone.
    stand_ins = {sympy.Dummy(name): name for name in coordinates}
    for symbol, name in stand_ins.items():
        flow.declare(symbol, coordinates[name])
    equations = [xi - phi for xi, phi in zip(form.xi, form.phi, strict=True)]
    states = _states_on_manifold(flow, equations + [coordinates[name] - z for z, name in stand_ins.items()])

    # What holds only at a parameter's present value must not be left open to with_parameters.
    pinned = {symbol: sympy.Float(problem.parameters[symbol.name]) for symbol in flow.pinned}
    final = pinned | {symbol: sympy.Symbol(name) for symbol, name in stand_ins.items()}
    point = {name: flow.value(z) for name, z in coordinates.items()} | {w.name: flow.value(w) for w in flow.w}
    exosystem = problem.exosystem
    if any(symbol.name in exosystem.parameters for symbol in pinned):
        exosystem = Exosystem(exosystem.states, [rate.xreplace(pinned) for rate in exosystem.dynamics])
    return CenterManifoldProblem(
        list(coordinates),
        [_tidy(rate.xreplace(states).xreplace(final)) for rate in rates],
        exosystem,
        parameters={name: value for name, value in problem.parameters.items() if sympy.Symbol(name) not in pinned},
        equilibrium={name: value for name, value in point.items() if value},
    )
