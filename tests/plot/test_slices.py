import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import fbifast as fb
from fbifast import plot

WINDY = fb.Exosystem(["wind", "w1", "w2", "w3", "w4"], ["0", "w2", "-w1", "sqrt(5)*w4", "-sqrt(5)*w3"])
LAG = fb.CenterManifoldProblem(["z"], ["-z + w1 + 6*w3 + wind^2"], WINDY)


def exact(w):
    wind, w1, w2, w3, w4 = np.moveaxis(w, -1, 0)
    return (w1 - w2) / 2 + w3 - np.sqrt(5) * w4 + wind**2


@pytest.fixture(autouse=True)
def ax():
    matplotlib.use("Agg")
    yield pyplot.figure().add_subplot()
    pyplot.close("all")


@pytest.fixture(scope="module")
def lag():
    return fb.solve(LAG, radius={"w1": 2, "w3": 0.5}, ranges={"wind": (-1, 3)})


def drawn(ax):
    mesh = ax.collections[0]
    return *np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0), mesh.get_array()


def test_the_default_slice_is_the_first_oscillator(lag, ax):
    w1, w2, values = drawn(plot.surface(lag, through={"wind": 2}, ax=ax))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("w1", "w2", "wind = 2, w3 = 0, w4 = 0")
    assert np.hypot(w1, w2).max() == pytest.approx(2) and not np.ma.is_masked(values)
    np.testing.assert_allclose(values, (w1 - w2) / 2 + 4, atol=1e-7)


def test_a_slice_across_oscillators_is_blank_outside_the_domain(lag, ax):
    w3, wind, values = drawn(plot.surface(lag, plane=("w3", "wind"), through={"w4": 0.3}, ax=ax))
    np.testing.assert_allclose(values.compressed(), (w3 - np.sqrt(5) * 0.3 + wind**2)[~values.mask], atol=1e-7)
    assert np.abs(w3[~values.mask]).max() == pytest.approx(0.4, abs=0.02)


def test_one_state_gives_a_curve(lag):
    wind, z = plot.surface(lag, plane="wind").lines[0].get_data()
    assert (wind[0], wind[-1]) == pytest.approx((-1, 3))
    np.testing.assert_allclose(z, wind**2, atol=1e-7)


def test_the_error_in_a_slice_is_relative_to_the_whole_domain(lag, ax):
    values = drawn(plot.error(lag, lambda w: exact(w) + 1e-3, through={"wind": 0}, ax=ax))[2]
    assert 1e-3 / 12 < values.max() < 1e-3 / 7


@pytest.mark.parametrize(("plane", "extent"), [(("w4", "w3"), (0.5, 0.5)), (("w1", "wind"), (2, 3))])
def test_the_edge_of_a_slice_is_drawn(lag, plane, extent):
    edge = np.transpose(plot.patches(lag, plane=plane).lines[-1].get_data())
    np.testing.assert_allclose(edge.max(axis=0), extent, rtol=0.01)


def test_a_polynomial_is_drawn_in_a_square(ax):
    polynomial = fb.taylor(LAG, degree=2)
    wind, w1, values = drawn(plot.surface(polynomial, radius=3, ax=ax))
    assert wind.max() == w1.max() == 3
    np.testing.assert_allclose(values, w1 / 2 + wind**2, atol=1e-12)
    assert drawn(plot.residual(polynomial, radius=3))[2].max() < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plane": ("w1", "wnd")}, "Did you mean 'wind'"),
        ({"plane": ("w1", "w1")}, "one or two of"),
        ({"through": {"w3": 9}}, "misses the solution's domain"),
        ({"radius": 1}, "takes no radius"),
    ],
)
def test_a_bad_slice_is_explained(lag, options, message):
    with pytest.raises(fb.ProblemError, match=message):
        plot.surface(lag, **options)
