import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fbifast.errors import FBIWarning, ProblemError
from fbifast.files.points import read_column, read_points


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


@pytest.mark.parametrize(
    "text",
    [
        "t [s] w1 w2 x\n0.1 0.5 0.25 0.9\n",
        "time (ms)  w1 (m)  w2 (m/s)  load\n0.1 0.5 0.25 0.9\n",
        "time (ms) w1 (m) w2 (m / (s V)) load\n0.1 0.5 0.25 0.9\n",
        "sample no  w1  w2  x\n0.1 0.5 0.25 0.9\n",
        '"sample no" w1 w2 x\n0.1 0.5 0.25 0.9\n',
        "w1 and w2 from the rig\n# t w2 w1\n0.1 0.25 0.5\n",
        "t w1 w2\n# w2 w1 are in volts\n0.1 0.5 0.25\n",
        "w1 w2 note\n0.5 0.25\n",
        "% t w1 w2 x\n0.1 0.5 0.25 0.9\n",
        "// w1 w2 x\n0.5 0.25 0.9\n",
        "Values of w1 and w2\nt w1 w2\n0.1 0.5 0.25\n",
        "t w1 w2 note\n# 0.1 0.7 0.8\n0.1 0.5 0.25\n0.1 0.5 0.25 good\n",
        "w1 w2\n# a comment\n0.5 0.25\n",
        "t\t\tw1\tw2\tx\n0.1\t0.5\t0.25\t0.9\n",
        "time (h,m),w1,w2,x\n0.1,0.5,0.25,0.9\n",
        "t,w1,w2,note\n0.1,0.5,0.25,\n",
        "w1,w2\nV,V\n0.5,0.25\n",
        "w1,w2\n-,m\n0.5,0.25\n",
        "t;w1;w2\nms;1/s;kg·m²\n0,1;0,5;0,25\n",
        "t w1 w2\ns °C [m / s]\n0.1 0.5 0.25\n",
        "| w1 | w2 |\n|---|---|\n| 0.5 | 0.25 |\n",
    ],
)
def test_headings_and_units_are_matched_with_their_columns(read, text):
    assert {tuple(point) for point in read(text)} == {(0.5, 0.25)}


@pytest.mark.parametrize(
    "text",
    [
        "sample no w1 w2 x\n0.1 0.5 0.25 0.9\n",
        "t [s] sample no w1 w2\n0.1 1 0.5 0.25\n",
        "measured w1 w2 x\n0.5 0.25 0.9\n",
        "sample no w1 w2 x\n0.1 0.5 0.25 0.9\n0.2 0.5 0.25 0.9 late\n",
        "t w1 w2 x\n0.1 0.5 0.25 0.9\n0.5 0.25 0.9\n",
    ],
)
def test_spaces_that_leave_the_columns_in_doubt_are_refused(read, text):
    with pytest.raises(ProblemError, match="cannot be matched up"):
        read(text)


@pytest.mark.parametrize("row", ["nan,nan", "N/A,N/A", "pi,pi/2", "O.5,O.2", "(1),(2)", "1,m", "#REF!,#REF!"])
def test_a_spoilt_first_point_is_not_taken_for_units(read, row):
    with pytest.raises(ProblemError, match=r"line 2: .* is not a number"):
        read(f"w1,w2\n{row}\n0.5,0.25\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w1,w2\nsee,below\n0.5,0.25\n", "skipped as a row of units"),
        ("t,w1,w2,note\n0,0.5,0.25\n", "taken to be empty"),
        ("t w1 w2 load cell\n0.1 0.5 0.25 0.9\n", "share a column"),
    ],
)
def test_a_guess_is_announced(read, text, message):
    with pytest.warns(FBIWarning, match=message):
        assert read(text) == [[0.5, 0.25]]


@pytest.mark.parametrize("text", ["1\n-2.5\n", "Volts\n1\n-2.5\n", "t,R (V)\n0,1\n1,-2.5\n", "r\nV\n1\n-2,5\n"])
def test_a_column_of_samples_is_found_by_name_or_alone(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    assert read_column(tmp_path / "r.csv", "r").tolist() == [1, -2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [("t,v\n0,1\n", "no column r"), *((f"{top}\n1\n", "not a number") for top in ("nan", "#N/A", "r\n#DIV/0!"))],
)
def test_a_column_of_samples_is_not_guessed(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(ProblemError, match=message):
        read_column(tmp_path / "r.csv", "r")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_the_rules_hold_across_blocks_and_batches(read, monkeypatch, encoding, end):
    monkeypatch.setattr("fbifast.files.text._BLOCK_BYTES", 7)
    monkeypatch.setattr("fbifast.files.points._CELLS_PER_BATCH", 6)
    lines = ["w1;w2;note", *(f"{i};−1;é" for i in range(20)), "1.250;2", "# rest", '3;4;"two', 'lines"']
    assert read(end.join(lines), encoding) == [*([i, -1] for i in range(20)), [1.25, 2], [3, 4]]
    with pytest.raises(ProblemError, match=r"line 22: '1\.250' could be"):
        read(end.join([*lines, *["1;1"] * 9, "0,5;1"]), encoding)


def test_a_gap_among_samples_is_announced(tmp_path):
    (tmp_path / "r.csv").write_text("r\n1\n\n3\n\n")
    with pytest.warns(FBIWarning, match="line 3 is empty"):
        assert read_column(tmp_path / "r.csv", "r").tolist() == [1, 3]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    data=st.data(),
    others=st.lists(st.sampled_from(["t", "sample no", "load cell (N)", "time (ms)", "x"]), max_size=3, unique=True),
    unit=st.sampled_from(["", " (m)", " [m / s]", "[V]"]),
    separator=st.sampled_from([",", ";", "\t", " ", "  "]),
    above=st.sampled_from(["", "# ", "Run 3\n", "w1 and w2 from rig\n", "w1 and w2 from rig\n# "]),
)
def test_a_header_is_read_rightly_or_refused(read, recwarn, data, others, unit, separator, above):
    values = {"w1" + unit: "0.5", "w2" + unit: "0.25"} | dict.fromkeys(others, "9")
    headings = data.draw(st.permutations(list(values)))
    try:
        points = read(f"{above}{separator.join(headings)}\n{separator.join(map(values.get, headings))}\n")
    except ProblemError:
        assert separator == " " or above.endswith("\n# ")
    else:
        assert points == [[0.5, 0.25]]
