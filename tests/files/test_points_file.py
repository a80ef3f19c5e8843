import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fbifast.errors import ProblemError
from fbifast.files.points import read_points


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", names=("w1", "w2")):
        path = tmp_path / "points.csv"
        path.write_bytes(text.encode(saved_as))
        return read_points(path, names).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "w1,w2\n0.5,-1.125\n1500,2\n",
        "0.5, -1.125\r\n1.5e3, 2",
        "w1;w2\n0,5;−1,125\n1.500,0;2\n",
        "0,5;-1,125\n1 500;2\n",
        "0,5 -1,125\n1500 2\n",
        "sep=|\nw1|w2\n0.5|-1.125\n1500|2\n",
        'Test points, run 3\n\n"W2","note","W1"\n-1.125,"a, ""b""\nc",0.5\n,,\n2,,1500\n\n',
        "Test points\n0.5\t-1.125\n1500\t2\n",
        ",w_1 (m),w₂ [m/s]\n0,0.5,-1.125\n1,1500,2\n",
        "w1,w2\n[m],[m/s]\n0.5,-1.125\n# far out\n１５００,2\n",
        "# w2 w1\n-1.125   0.5\n  2  1500\n",
        'w1,w2\n"0,5","-1,125"\n1500,2\n',
        "id,w1,w2\n#1,0.5,-1.125\n#2,1500,2\n",
    ],
)
def test_any_layout_gives_the_same_points(read, text):
    assert read(text) == [[0.5, -1.125], [1500, 2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1253"])
def test_greek_headings_are_found_in_any_encoding(read, encoding):
    assert read("ω;θ\n1;2\n", encoding, names=("θ", "ω")) == [[2, 1]]


def test_names_that_differ_only_in_case_are_kept_apart(read):
    assert read("W,w\n1,2\n", names=("w", "W")) == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w1,w2\n0,5,1,5\n", "line 2: .*4 columns.*decimal commas"),
        ("0,5,1,5\n", "line 1: .*4 columns and no header"),
        ("w1\tw2\n1,234\t2\n", "line 2: '1,234' could be 1.234 or 1234"),
        ("w1;w2\n0,5;1\n1.234;2\n", "line 3: '1.234' could be"),
        ("w2,w11\n1,2\n", "line 1: .*no column w1. Did you mean 'w11'"),
        ("y,x\n1,2\n", "no column w1"),
        ("w1,w2,w1\n1,2,3\n", "several columns are called w1"),
        ("O.5,1\n1,2\n", "line 1: 'O.5' is not a number"),
        ("w1,w2\n1,nan\n", "line 2: 'nan' is not a number"),
        ("w1,w2\n#DIV/0!,1\n1,2\n", "line 2: '#DIV/0!' is not a number"),
        ("w1,w2\n1,1e999\n", "too large"),
        ("w1,w2\n1,2\n3\n", "line 3: .*no value for w2"),
        ('w1,w2,note\n1,2,"open\n3,4,x\n', "line 2: .*never closed"),
        ("w1,w2\n", "no points"),
        ("", "no points"),
    ],
)
def test_a_doubtful_file_is_placed_and_explained(read, text, message):
    with pytest.raises(ProblemError, match=rf"points\.csv.*{message}"):
        read(text)


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    points=st.lists(st.tuples(finite, finite).map(list), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", " ."]),
    header=st.booleans(),
)
def test_written_points_read_back_exactly(read, points, marks, header):
    separator, decimal = marks
    rows = [["w1", "w2"]] * header + [[repr(v).replace(".", decimal) for v in point] for point in points]
    assert read("\n".join(separator.join(row) for row in rows)) == points
