import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from plants import plant

from fbifast.codegen.scalars import FUNCTIONS
from fbifast.model.pointwise import rate_function

TERMS = [f"{name}(x1 + u/2)" for name in FUNCTIONS] + ["x2^p", "x1^2.5/x2", "atan2(x1, w2)", "p^w1", "3", "0"]
MODEL = plant([*TERMS, "x2^3 - p*w1"], ["x1"], parameters={"p": 1.5}).model
SMOOTH = plant(["x2^p*sin(u)", "atan2(x1, w2)/(2 + x2^2) + 3"], ["x1"], parameters={"p": 3}).model


@given(st.sampled_from([MODEL, SMOOTH]), st.lists(st.floats(-2, 2) | st.just(800.0), min_size=5, max_size=5))
def test_one_point_agrees_with_a_batch_inside_and_outside_each_functions_domain(model, numbers):
    unknowns, w = np.zeros(len(model.unknowns)), np.array(numbers[3:])
    unknowns[[0, 1, -1]] = numbers[:3]
    rows, field = model.evaluate(unknowns, w)
    np.testing.assert_allclose(rate_function(model)(unknowns, w), [*rows[:-1], *field], rtol=1e-13, atol=1e-14)


def test_every_function_has_its_own_value():
    for name, function in FUNCTIONS.items():
        x = 1.4 if name == "acosh" else 0.4
        rates = rate_function(plant([f"{name}(x1)"], ["u"]).model)(np.array([x, 0]), np.array([1.0, 2.0]))
        np.testing.assert_allclose(rates, [function(x), 2, -1], rtol=1e-14)
