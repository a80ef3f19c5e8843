import pytest

from fbifast.errors import FBIWarning, ProblemError
from fbifast.examples import EXAMPLES, cart_pendulum
from fbifast.problem.exosystem import Exosystem
from fbifast.problem.problem import CenterManifoldProblem
from fbifast.problem.toml_file import problem_to_toml, read_problem

CART = """\
[parameters]
a = 0.25
g = 10
l = "1/3"

[exosystem]
w1 = "w2"
w2 = "-w1 - a*w1^3"

[plant]
inputs = ["u"]
errors = ["x1 - w1"]

[plant.dynamics]
x1 = "x2"
x2 = "u"
x3 = "x4"
x4 = "g/l*sin(x3) - cos(x3)*u/l"
"""


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        path = tmp_path / "model.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(saved_as))
        return read_problem(path, **options)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_gives_the_same_problem(read, encoding, newline):
    text = "# Länge in m\n" + CART.replace(" - ", " – ").replace("a*w1^3", "a×w1³")
    assert read(text.replace("\n", newline), encoding) == cart_pendulum()


@pytest.mark.parametrize(
    "text",
    [
        CART,
        CART.replace('"w2"', "“w2”").replace('["u"]', '[‘u’] # it\'s "the" input'),
        CART.replace('"', ""),
        f"```toml\n{CART}```\n",
        CART.replace("0.25", ".25").replace("10", "−1*−10 # gravity"),
        CART.replace(" ", "\u00a0").replace("x1", "x\u200b1"),
        CART.replace('["u"]', '"u"').replace('["x1 - w1"]', '[\n"""x1\n - w1""",\n]').replace('"1/3"', "1/3"),
    ],
)
def test_loose_typing_gives_the_same_problem(read, text):
    assert read(text) == cart_pendulum()


def test_greek_keys_and_plain_numbers_need_no_quotes(read):
    problem = read('parameters = {ω = −2.5, b = 1}\n[exosystem]\nα = "β"\nβ = "ω*α"\n[plant]\ndynamics.θ = 0')
    exosystem = Exosystem(["α", "β"], ["β", "ω*α"])
    assert problem == CenterManifoldProblem(["θ"], [0], exosystem, parameters={"ω": -2.5, "b": 1})


@pytest.mark.parametrize(("name", "page"), [("θ", "cp1253"), ("höhe", "cp1252")])
def test_a_guessed_code_page_is_reported_if_it_changes_a_name(read, name, page):
    text = CART.replace("x3", name)
    with pytest.warns(FBIWarning, match=f"read as {page}. Line 17"):
        assert read(text, page).states[2] == name
    assert read(text, page, encoding=page).states[2] == name


def test_a_stray_byte_in_a_comment_leaves_utf8_intact(read):
    assert read(b"# \xe4\n" + CART.replace("x3", "µ").encode()).states[2] == "\u03bc"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "line 1: unknown key 'paramters'.*Did you mean 'parameters'"),
        ("inputs", "input", "line 11: .*Did you mean 'inputs'"),
        ("[plant.dynamics]", "[dynamics]", r"line 14: .*\[plant.dynamics\]"),
        ("0.25", "0,25", "line 2: .*decimal comma"),
        ("0.25", "nan", "line 2: .*not a finite"),
        ("0.25", "2024-01-01", "line 2: .*real number"),
        ('"x4"', '"2x4"', r"line 17: dynamics of x3: .*'2\*x4'"),
        ("a*w1", "b*w1", "line 8: .*undeclared symbol 'b'"),
        ("x1 - w1", "x1 - w3", r"line 12: errors\[0\]"),
        ('x2 = "u"', 'x1 = "u"', "line 16: .*given twice"),
        ('x2 = "u"', 'x2 = "u', "line 16: not valid TOML"),
        ('errors = ["x1 - w1"]', "", "line 10: inputs and errors differ"),
        ('w1 = "w2"', "", "line 12: .*undeclared symbol 'w1'"),
        (CART, "", r"\[exosystem\] is missing"),
        (CART, "PK\x03\x04", "not a text file"),
        pytest.param("0.25", "[" * 5000, "not valid TOML", id="nested"),
    ],
)
def test_a_mistake_is_placed_and_explained(read, old, new, message):
    with pytest.raises(ProblemError, match=rf"model\.toml.*{message}"):
        read(CART.replace(old, new))


def test_an_unreadable_file_is_explained(read, tmp_path):
    with pytest.raises(ProblemError, match="cannot read"):
        read_problem(tmp_path / "absent.toml")
    with pytest.raises(ProblemError, match="unknown encoding"):
        read(CART, encoding="ansi-ish")
    with pytest.raises(ProblemError, match="not valid utf-16"):
        read(CART.encode("utf-16")[:-1])


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_written_example_reads_back(read, name):
    problem = EXAMPLES[name].problem()
    assert read(problem_to_toml(problem)) == problem


def test_written_names_and_numbers_survive(read):
    exosystem = Exosystem(["α", "β"], ["β", "-α"])
    problem = CenterManifoldProblem("θ", "α\n\t− θ*k", exosystem, parameters={"k": 1e-7 / 3}, equilibrium={"θ": 1e22})
    assert read(problem_to_toml(problem)) == problem
