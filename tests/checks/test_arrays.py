import numpy as np
import pytest
import sympy

from fbifast.checks.arrays import named_vector, weight_matrix
from fbifast.errors import ProblemError

NAMES = ("x1", "μ", "x3")


def test_weights_by_name_leave_the_rest_at_one():
    weights = weight_matrix("Q", {sympy.Symbol("x3"): 100, "µ": 0}, NAMES, definite=False)
    np.testing.assert_array_equal(weights, np.diag([1, 0, 100]))


def test_a_function_of_time_names_its_state():
    x3 = sympy.Function("x3")(sympy.Symbol("t"))
    assert named_vector("x0", {x3: 2}, NAMES, np.zeros(3)).tolist() == [0, 0, 2]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"x11": 1}, "Q: unknown name 'x11'. Did you mean 'x1'"),
        ({"x3": -1}, "weight on x3 is -1"),
        ({"x3": "big"}, "real numbers"),
        ({"x1": 1, sympy.Symbol("x1"): 2}, "x1 twice"),
    ],
)
def test_a_bad_named_weight_is_explained(weights, message):
    with pytest.raises(ProblemError, match=message):
        weight_matrix("Q", weights, NAMES, definite=False)
