"""M x' = f, in every form of M."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from plants import CIRCLE
from scipy import sparse

import fbifast as fb
from fbifast.problem import Problem
from fbifast.problem.toml_file import problem_to_toml

MASS = np.array([[2, 0, 0], [0.5, 3, -1], [0, 0, 0]])
STIFFNESS = np.array([[-1, 1, 0], [0, -2, 1], [1, 1, -4]])
DRIVE = np.array([1, 0, 2])
NAMES = ["a", "b", "c"]
RATES = ["-a + b + w1", "-2*b + c", "a + b - 4*c + 2*w1"]
POINTS = np.array([[0.5, 0.25], [-0.1, 0.7]])


def driven(mass_matrix, **options):
    return fb.CenterManifoldProblem(NAMES, RATES, CIRCLE, mass_matrix=mass_matrix, **options)


def assert_solves(problem, mass):
    """With w1' = w2 and w2' = -w1, w1 - i·w2 turns as exp(it)."""
    response = np.linalg.solve(1j * np.array(mass) - STIFFNESS, DRIVE)
    exact = np.real((POINTS @ [1, -1j])[:, None] * response)
    np.testing.assert_allclose(fb.solve(problem, radius=1.0, tol=1e-9).state(POINTS), exact, atol=1e-9)


@pytest.mark.parametrize(
    "form",
    [
        MASS,
        MASS.astype(object),
        MASS.astype(str),
        [tuple(MASS[0]), MASS[1], [0, "0", "1 - 1"]],
        sympy.Matrix(MASS),
        sympy.ImmutableSparseMatrix(MASS),
        sympy.Array(MASS),
        [sympy.Matrix([row]) for row in MASS],
        sparse.csr_array(MASS),
        sparse.lil_matrix(MASS),
        sparse.coo_array(([1, 1, 0.5, 3, -1, 0], ([0, 0, 1, 1, 1, 2], [0, 0, 0, 1, 2, 2])), shape=(3, 3)),
        {"a": 2, "b": {"c": -1, "a": 0.5, "b": 3}, "c": 0},
        {"a": {"a": 2}, "b": [0.5, 3, -1], "c": {}},
    ],
)
def test_every_form_gives_the_same_matrix(form):
    assert driven(form) == driven(MASS.tolist())
    np.testing.assert_array_equal(np.array(driven(form).mass_matrix, dtype=float), MASS)


@pytest.mark.parametrize("pack", [list, tuple, np.array, sympy.Matrix, np.diag, sparse.diags_array, iter])
def test_a_flat_list_is_the_diagonal(pack):
    assert driven(pack([1.0, 4.0, 0.0])).to_dict()["mass_matrix"] in (["1", "4", "0"], ["1", "4.0", "0"])


@pytest.mark.parametrize("mass", [MASS, np.diag([1, 4, 0]), np.diag([2, 3, 5]), [[0, 1, 0], [1, 0, 0], [1, 1, 1]]])
def test_the_solution_is_the_frequency_response(mass):
    assert_solves(driven(mass), mass)


def test_a_constant_diagonal_needs_no_more_unknowns_until_it_vanishes():
    problem = driven([1, "2*C", "eps"], parameters={"C": 2, "eps": 0.1})
    assert problem.model.program.unknowns == 3
    assert problem.with_parameters(C=3).model.program is problem.model.program
    assert_solves(problem, np.diag([1, 4, 0.1]))
    assert_solves(problem.with_parameters(eps=0), np.diag([1, 4, 0]))


def test_an_arm_meets_its_reference_values(tmp_path):
    case = json.loads((Path(__file__).parents[1] / "data" / "plants.json").read_text())["arm_with_mass_matrix"]
    fb.solve(Problem.from_dict(case), radius=case["radius"], tol=case["tol"]).save(tmp_path / "arm.npz")
    solution = fb.load(tmp_path / "arm.npz")
    assert solution.problem == Problem.from_dict(case)
    values = np.hstack([solution.state(case["w"]), solution.input(case["w"])])
    assert (np.abs(values - case["values"]) <= case["tol"] * np.abs(case["values"]).max(axis=0)).all()


@pytest.mark.parametrize("size", [3, 400])
def test_a_sparse_matrix_is_stored_in_proportion_to_its_entries(size, tmp_path):
    names = [f"z{i}" for i in range(size)]
    mass = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    mass[1, :] = 0
    problem = fb.CenterManifoldProblem(names, [f"w1 - {name}" for name in names], CIRCLE, mass_matrix=mass)
    (path := tmp_path / "rod.toml").write_text(problem_to_toml(problem))
    assert path.stat().st_size < 100 * size
    assert fb.read_problem(path).to_dict() == problem.to_dict()


def test_the_equations_print_with_their_left_sides():
    lines = repr(driven([[1, 0, 0], ["m", "1 + a", 0], [0, 0, 0]], parameters={"m": "2*k", "k": 1}))
    for line in ("a' = -a + b + w1", "m*a' + (1 + a)*b' = -2*b + c", "0 = a + b - 4*c + 2*w1", "m = 2*k = 2"):
        assert f" {line}\n" in lines


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (np.eye(2), r"shape \(2, 2\), but there are 3 states"),
        (np.ones((3, 1)), r"shape \(3, 1\)"),
        ([1, 2], "has 2 values"),
        (2, "has 1 value"),
        ([[1, 0, 0], [0, 1], [0, 0, 1]], "2 values in row 2"),
        ([[1, 0, 0], 1, [0, 0, 1]], "1 value in row 2"),
        ([1, "q", 1], "mass_matrix, row of b, column of b: undeclared symbol 'q'"),
        (np.diag([1, np.nan, 1]), "not a finite"),
        (np.diag([1, 1j, 1]), "real number"),
        ([1, None, 1], "not None"),
        ({"B": 1}, "'B' is not a state. Did you mean 'b'"),
    ],
)
def test_a_bad_matrix_is_explained(mass, message):
    with pytest.raises(fb.ProblemError, match=message):
        driven(mass)
