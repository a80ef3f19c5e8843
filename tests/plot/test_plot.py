import io
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import sympy
from matplotlib import pyplot
from plants import CIRCLE

import fbifast as fb
from fbifast import plot

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def headless():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def egg():
    return fb.solve(fb.examples.egg_carton(), radius=5.0, annuli=10, order=2)


@pytest.fixture(scope="module")
def cart():
    return fb.solve(fb.examples.cart_pendulum(), radius=1.5)


@pytest.fixture(scope="module")
def run(cart):
    return fb.simulate(fb.Controller.lqr(cart), x0={}, w0=[1.0, 0], t_end=3.0, rtol=1e-6)


def flat():
    return pyplot.figure().add_subplot()


def drawn(ax):
    """The points and the values of a colour map."""
    mesh = ax.collections[0]
    return np.asarray(mesh.get_coordinates()), mesh.get_array()


@pytest.mark.parametrize("component", ["x2", 1, -4, np.int64(1), sympy.Symbol("x2"), "x₂"])
def test_a_component_is_chosen_by_name_or_index(cart, component):
    ax = flat()
    assert plot.surface(cart, component, ax=ax) is ax
    w, values = drawn(ax)
    np.testing.assert_allclose(values, w[..., 1], atol=1e-7)


def test_an_input_is_a_component(cart):
    w, values = drawn(plot.surface(cart, "u", ax=flat()))
    np.testing.assert_allclose(values, -w[..., 0] - w[..., 0] ** 3 / 4, atol=1e-7)


def test_a_surface_is_three_dimensional_by_default(egg):
    ax = plot.surface(egg, "z3")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == ("w1", "w2", "z3")
    np.testing.assert_allclose(ax.zz_dataLim.intervalx, [-1, 1], atol=0.1)


def test_the_error_map_finds_the_truncation_error_at_the_seams(egg):
    ax = plot.error(egg, fb.examples.egg_carton_exact, "z3")
    assert drawn(ax)[1].max() == pytest.approx(2.9e-2, rel=0.05)


def test_a_polynomial_is_drawn_out_to_the_radius_or_to_its_reference(egg):
    polynomial = fb.taylor(egg.problem, degree=19)
    w, values = drawn(plot.error(polynomial, fb.examples.egg_carton_exact, "z3", radius=5.0))
    assert values.max() == pytest.approx(1.8e-2, rel=0.05)
    assert np.hypot(*w[-1].T) == pytest.approx(5, rel=1e-5)
    w, values = drawn(plot.error(polynomial, egg))
    assert np.hypot(*w[-1].T) == pytest.approx(5, rel=1e-5)


def test_an_error_of_zero_can_be_drawn(egg):
    ax = plot.error(egg, egg)
    ax.figure.savefig(io.BytesIO())
    assert not drawn(ax)[1].any()


def test_the_residual_map_shows_the_row_asked_for():
    lag = fb.CenterManifoldProblem(["y", "z"], ["w1 - y", "w1^2 - z"], CIRCLE)
    linear = fb.taylor(lag, degree=1)
    for component in ("z", None):
        w, values = drawn(plot.residual(linear, component, radius=2.0))
        np.testing.assert_allclose(values, w[..., 0] ** 2, atol=1e-12)


def test_patches_follow_an_offset_skewed_and_badly_scaled_exosystem():
    exosystem = fb.Exosystem(["a", "b"], ["(a - 3) + 2000*(b + 1)", "-(a - 3)/1000 - (b + 1)"])
    problem = fb.CenterManifoldProblem(["z"], ["1e6*sin(a - 3) - z"], exosystem)
    ax = plot.patches(fb.solve(problem, radius=1.0, annuli=4))
    curves = [*ax.collections[-1].get_segments(), ax.lines[-1].get_xydata()]
    assert len(curves) == 4
    for count, curve in enumerate(curves, 1):
        a, b = curve[:, 0] - 3, 1000 * (curve[:, 1] + 1)
        np.testing.assert_allclose(a**2 + 2 * a * b + 2 * b**2, (count / 4) ** 2, rtol=1e-8)
    assert ax.get_aspect() == "auto"
    assert np.ptp(ax.get_ylim()) < 0.01


def test_a_partial_solution_is_drawn_to_its_fold():
    fold = fb.CenterManifoldProblem(["z"], ["-z + z^2 + w1^2 + w2^2"], CIRCLE)
    with pytest.raises(fb.ContinuationError) as stopped:
        fb.solve(fold, radius=1.0)
    w, values = drawn(plot.surface(stopped.value.partial, ax=flat()))
    assert not np.ma.is_masked(values)
    np.testing.assert_allclose(values, 0.5 - np.sqrt(0.25 - (w**2).sum(axis=-1)), atol=1e-7)


def test_tracking_draws_the_output_its_reference_the_error_and_the_input(run):
    states, errors, inputs = run.plot()
    output, steady = states.lines
    np.testing.assert_array_equal(output.get_ydata(), run.x[:, 0])
    np.testing.assert_allclose(steady.get_ydata(), run.w[:, 0], atol=1e-7)
    np.testing.assert_allclose(errors.lines[0].get_ydata(), abs(run.x[:, 0] - run.w[:, 0]), atol=1e-15)
    np.testing.assert_array_equal(inputs.lines[0].get_ydata(), run.u[:, 0])
    assert errors.get_yscale() == "log"


def test_tracking_takes_components_and_leaves_panels_out(run):
    ax = flat()
    assert plot.tracking(run, ["x3", 0], ax=[ax, None, None]) == (ax, None, None)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x3", "x1", "steady state"]
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: plot.surface(s, "Z3"), "Did you mean 'z3'"),
        (lambda s: plot.surface(s, 3), "from 0 to 2"),
        (lambda s: plot.surface(s, 1.0), "no component 1.0"),
        (lambda s: plot.surface(s, radius=6), "past the solution's radius"),
        (lambda s: plot.surface(s.problem), "expected a solution"),
        (lambda s: plot.surface(s, ax="left"), "matplotlib Axes"),
        (lambda s: plot.patches(fb.taylor(s.problem, degree=2)), "give the radius"),
        (lambda s: plot.error(s, lambda w: w), "a column for each state"),
        (lambda s: plot.error(s, 0.0), "a solution or a function"),
        (lambda s: plot.error(s, fb.taylor(fb.examples.cart_pendulum(), degree=1)), "solves for x1"),
        (lambda s: plot.tracking(s), "what simulate returns"),
    ],
)
def test_a_mistake_is_explained_and_leaves_no_figure(egg, draw, message):
    with pytest.raises(fb.ProblemError, match=message):
        draw(egg)
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_says_what_to_install(egg, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.surface(egg)


def test_the_module_imports_without_loading_matplotlib():
    code = "import sys, fbifast; fbifast.plot; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "False\n"


def test_the_demo_tracks_and_writes_its_picture(tmp_path, capsys):
    runpy.run_path(EXAMPLES / "demo.py")["main"](tmp_path / "new" / "demo.png")
    line = next(line for line in capsys.readouterr().out.splitlines() if "tracking error" in line)
    assert float(line.split()[-1]) < 1e-8
    assert pyplot.imread(tmp_path / "new" / "demo.png").std() > 0.05


def test_the_paper_has_twelve_figures():
    figures = runpy.run_path(EXAMPLES / "paper_figures.py")["all_figures"]()
    assert len({name for name, _, ax in figures if ax.has_data()}) == 12
