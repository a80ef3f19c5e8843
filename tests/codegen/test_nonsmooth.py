import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbifast import core
from fbifast.codegen import nonsmooth as ns
from fbifast.codegen.graph import Graph, constant
from fbifast.codegen.scalars import Register
from fbifast.codegen.schedule import W, schedule
from fbifast.kernel.binding import bind
from fbifast.model.linearization import linearize
from fbifast.model.model import ALL_STAGES, Model
from fbifast.model.pointwise import rate_function

W1, W2, X, Y = ({W + i: 1.0} for i in range(4))
P = constant(Register(0))
EXPONENT = 1.5

# Each term as a graph, and as a function of complex numbers whose real parts choose the branch.
TERMS = {
    "abs": (lambda g: g.mul(X, ns.absolute(g, X)), lambda x, y: x * x * np.sign(x.real)),
    "sign": (lambda g: g.mul(Y, ns.sign(g, X)), lambda x, y: y * np.sign(x.real)),
    "max": (lambda g: ns.maximum(g, X, g.mul(Y, Y)), lambda x, y: x if x.real > (y * y).real else y * y),
    "min": (lambda g: ns.minimum(g, X, P), lambda x, y: x if x.real < EXPONENT else EXPONENT),
    "step": (lambda g: g.mul(Y, ns.heaviside(g, X)), lambda x, y: y * (x.real > 0)),
    "guard": (lambda g: ns.where(g, X, g.function("log", X), Y), lambda x, y: np.log(x) if x.real > 0 else y),
    "contact": (lambda g: g.power(ns.maximum(g, X, {}), constant(1.5)), lambda x, y: x**1.5 * (x.real > 0)),
    "named contact": (lambda g: g.power(ns.maximum(g, X, {}), P), lambda x, y: x**EXPONENT * (x.real > 0)),
    "valve": (
        lambda g: g.power(g.mul(g.function("exp", Y), ns.minimum(g, ns.maximum(g, X, {}), P)), constant(0.5)),
        lambda x, y: np.sqrt(np.exp(y) * (x if x.real < EXPONENT else EXPONENT)) * (x.real > 0),
    ),
    "mod": (lambda g: ns.mod(g, X, P), lambda x, y: x - EXPONENT * np.floor(x.real / EXPONENT)),
    "by parameter": (lambda g: ns.where(g, P, X, g.div(X, ns.minimum(g, P, {}))), lambda x, y: x),
    "folded": (lambda g: g.mul(ns.floor(g, P), g.mul(ns.sign(g, P), ns.absolute(g, constant(-2.0)))), lambda x, y: 2),
}


def model_of(*builders):
    graph = Graph(2 + len(builders), 1)
    program = schedule(graph, [build(graph) for build in builders], [W2, graph.scale(W1, -1.0)])
    return Model(program, tuple(f"x{i}" for i in range(len(builders))), (), ("w1", "w2"), {"p": EXPONENT}, {})


MODEL = model_of(*(build for build, _ in TERMS.values()))
POINTS = st.tuples(st.sampled_from([-2.3, -0.7, 0.6, 1.1, 2.2]), st.floats(1.2, 1.4) | st.floats(-0.5, 0.5))


def exact(x, y):
    return np.array([term(complex(x), complex(y)) for _, term in TERMS.values()], dtype=complex)


def unknowns(x, y):
    return np.pad([x, y], (0, len(TERMS) - 2))


@given(POINTS)
def test_values_and_slopes_are_those_of_the_branch_that_is_taken(point):
    x, y = point
    slots = MODEL.slots(unknowns(x, y)[:, None], np.zeros((2, 1)), ALL_STAGES)[:, 0]
    layout = MODEL.program.layout
    np.testing.assert_allclose(slots[layout.rows :][: len(TERMS)], exact(x, y).real, atol=1e-14)
    np.testing.assert_allclose(rate_function(MODEL)(unknowns(x, y), np.zeros(2))[:-2], exact(x, y).real, atol=1e-14)
    slopes = np.array([exact(x + 1e-6, y) - exact(x - 1e-6, y), exact(x, y + 1e-6) - exact(x, y - 1e-6)]).real / 2e-6
    np.testing.assert_allclose(MODEL.dense(slots[: layout.row_sizes])[:, :2], slopes.T, atol=1e-8)
    sizes = slots[layout.row_sizes :][: len(TERMS)]
    assert (sizes >= np.abs(exact(x, y)) - 1e-14).all()
    assert np.isfinite(sizes).all()


@given(POINTS)
def test_compiled_series_follows_the_branch_of_its_first_coefficient(point):
    (x, y), order = point, 4
    inputs = np.zeros((order + 1, 2 + len(TERMS), 8))
    inputs[:2, 2:4] = np.array([[x, y], [1, 0.5]])[..., None]
    tape = core.Tape(bind(MODEL, np.zeros(len(TERMS))), 8, order)
    computed = np.array([tape.coefficient(k, inputs[k])[2:, 3] for k in range(order + 1)])
    circle = 0.05 * np.exp(2j * np.pi * np.arange(16) / 16)
    cauchy = np.fft.fft([exact(x + t, y + t / 2) for t in circle], axis=0)[: order + 1].real / 16
    np.testing.assert_allclose(computed, cauchy / 0.05 ** np.arange(order + 1)[:, None], atol=1e-9)


def test_ties_have_the_usual_values_and_nan_is_kept():
    model = model_of(
        lambda g: ns.sign(g, X),
        lambda g: ns.heaviside(g, X),
        lambda g: ns.where(g, X, P, {}),
        lambda g: ns.where(g, X, P, {}, strict=False),
    )
    for evaluate in (lambda x: model.evaluate(x, np.zeros(2))[0], lambda x: rate_function(model)(x, np.zeros(2))[:4]):
        assert evaluate(np.zeros(4)).tolist() == [0, 0.5, 0, EXPONENT]
        assert np.isnan(evaluate(np.full(4, np.nan))).all()


def test_switches_are_listed_with_their_functions_terms_and_rows():
    model = model_of(
        lambda g: g.add([ns.absolute(g, X, "abs(x)"), ns.sign(g, P)]),
        lambda g: ns.floor(g, g.shift(0.25, 2.0, W1), "floor(2*w1 + 0.25)"),
    )
    program, slots = model.program, model.slots(np.array([[-3.0], [0.0]]), np.ones((2, 1)))[:, 0]
    listed = [(s.kind, s.term, s.row, slots[s.slot], slots[s.node]) for s in program.switches]
    assert listed == [("kink", "abs(x)", 0, -3, 3), ("floor", "floor(2*w1 + 0.25)", 1, 2.25, 2)]
    assert [program.depends_on_unknowns(switch.slot) for switch in program.switches] == [True, False]


@pytest.mark.parametrize(("offset", "kinks"), [(0.0, ["abs(y)"]), (1.0, [])])
def test_kink_at_the_operating_point_counts_only_on_a_branch_that_is_taken(offset, kinks):
    def drag(g):
        return ns.where(g, g.shift(0.5, -1.0, X), g.mul(Y, ns.absolute(g, Y, "abs(y)")), {})

    model = model_of(lambda g: g.shift(offset, -1.0, X), lambda g: g.add([g.scale(Y, -1.0), drag(g)]))
    assert [kink.term for kink in linearize(model).kinks] == kinks


def test_node_that_the_plant_shares_with_the_fields_rounding_bound_has_one_slot():
    graph = Graph(3, 0)
    shifted = graph.shift(2.0, 1.0, W1)
    program = schedule(graph, [graph.add([graph.reciprocal(shifted), X])], [graph.div(W2, shifted), {}])
    slots = Model(program, ("x",), (), ("w1", "w2"), {}, {}).slots(np.ones((1, 1)), np.full((2, 1), 2.0), ALL_STAGES)
    assert slots[program.layout.rows] == 1.25
    assert program.sensitivity(slots)[..., 0].tolist() == [[-1 / 16, 0], [-1 / 8, 1 / 4], [0, 0]]
