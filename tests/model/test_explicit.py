import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simple import regulator

import fbifast as fb
from fbifast.model.explicit import explicit

# Each plant with a mass matrix, and the same plant solved by hand for the rates of z = (x, y).
PAIRS = {
    "none": (regulator("y", "u - sin(x)", error="x - w1"),) * 2,
    "regular": (
        regulator("y", "u - sin(x) + w2", error="x + u - w1", mass_matrix=[[2, "y"], [0, "1 + x^2"]]),
        regulator("(y - y*(u - sin(x) + w2)/(1 + x^2))/2", "(u - sin(x) + w2)/(1 + x^2)", error="x + u - w1"),
    ),
    "algebraic": (
        regulator("y", "v - x", "sinh(v) - u - x*w1", error="x + v - w1", mass_matrix=[1, "2 + v", 0]),
        regulator("y", "(asinh(u + x*w1) - x)/(2 + asinh(u + x*w1))", error="x + asinh(u + x*w1) - w1"),
    ),
    "mixed": (
        regulator("y - x", "v", "u - 3*v", error="x - w1", mass_matrix=[[1, 0, -1], [0, 1, 0], [-1, 0, 1]]),
        regulator("y - x - (y - x + u)/4", "(y - x + u)/4", error="x + (y - x + u)/4 - w1"),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_rates_and_slopes_are_those_of_the_plant_solved_by_hand(name, seed):
    (implicit, by_hand), rng = (problem.model for problem in PAIRS[name]), np.random.default_rng(seed)
    plant = explicit(implicit)
    x, u, w = (rng.uniform(-1, 1, (2, 3, size)) for size in (len(implicit.states), 1, 2))
    z = x @ plant.projection.T
    assert plant.names == ("x", "y")
    np.testing.assert_allclose(plant.consistent(x, u, w) @ plant.projection.T, z, atol=1e-13)
    expected = by_hand.evaluate(np.concatenate([z, u], axis=-1), w)[0]
    np.testing.assert_allclose(plant.rates(x, u, w) @ plant.projection.T, expected[..., :2], atol=1e-12)
    rows = implicit.evaluate(plant.unknowns(x, u, w), w)[0]
    np.testing.assert_allclose(rows[..., implicit.shown :], 0, atol=1e-12)
    np.testing.assert_allclose(rows[..., implicit.shown - 1], expected[..., 2], atol=1e-12)
    for ours, theirs in zip(plant.matrices(x, u, w)[:6], explicit(by_hand).matrices(z, u, w), strict=False):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)
    for ours, theirs in zip(plant.at_rest[:6], explicit(by_hand).at_rest, strict=False):
        np.testing.assert_allclose(ours, theirs, atol=1e-14)


def test_algebraic_state_moves_as_its_equation_says_and_is_nan_where_that_has_no_root():
    plant = explicit(regulator("u - x", "exp(y) - 1 - x*w1", error="x - w1", mass_matrix=[1, 0]).model)
    rates = plant.rates(np.array([[2.0, 5.0], [-2.0, 0.0]]), np.array([3.0]), np.array([1.0, 0.25]))
    np.testing.assert_allclose(rates, [[1, (1 - 2 * 0.25) / 3], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (regulator("y + u", "x - w1", error="y", mass_matrix=[1, 0]), "do not determine y.*index is above one"),
        (regulator("u - x", "x - y", error="y - w1", mass_matrix=[1, "x"]), "rank or its null vectors change"),
    ],
)
def test_anything_beyond_index_one_is_refused(problem, message):
    with pytest.raises(fb.ProblemError, match=message):
        explicit(problem.model)
