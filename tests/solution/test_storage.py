import io
import json
import os
import pickle
import re
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured_tori import SIGNALS, all_unknowns
from reference import reference

import fbifast as fb

DATA = Path(__file__).parents[1] / "data"
REGULATOR = DATA / "format1_regulator.npz"
POINTS = np.random.default_rng(0).uniform(-0.3, 0.3, (200, 2))


def partial_solution():
    circle = fb.Exosystem(["ω1", "ω2"], ["ω2", "-ω1"])
    with pytest.raises(fb.ContinuationError) as stop:
        fb.solve(fb.CenterManifoldProblem(["z"], ["-z + z^2 + ω1^2 + ω2^2"], circle), radius=1.0, tol=1e-6)
    return stop.value.partial


SOLUTIONS = {
    "two-sided": lambda: fb.solve(fb.examples.cart_pendulum().with_parameters(l=0.4), radius=1.0),
    "one-sided": lambda: fb.solve(fb.examples.pendulum_zero_dynamics(), radius=1.0, annuli=3, nodes=9),
    "polynomial": lambda: fb.taylor(fb.examples.pvtol(), degree=4),
    "partial": partial_solution,
}


def fingerprint(solution):
    methods = (solution.state, solution.input, solution.jacobian, solution.residual)
    values = [method(scale * POINTS, outside="extrapolate") for method in methods for scale in (1, 4)]
    return [value.tobytes() for value in values], solution.contains(4 * POINTS).tolist(), solution.patches


def altered(path, header=None, source=REGULATOR, **changes):
    """A file with header fields replaced, and arrays transformed or (for None) dropped."""
    with np.load(source) as archive:
        arrays = dict(archive)
    fields = json.loads(arrays["header"].tobytes()) | (header or {})
    arrays["header"] = np.frombuffer(json.dumps(fields).encode(), np.uint8)
    for key, change in changes.items():
        old = arrays.pop(key)
        if change is not None:
            arrays[key] = change(old)
    with open(path, "wb") as file:
        np.savez(file, **arrays)
    return path


@pytest.mark.parametrize("kind", SOLUTIONS)
def test_a_loaded_solution_is_bit_for_bit_the_same(kind, tmp_path):
    solution = SOLUTIONS[kind]()
    solution.save(tmp_path / "no suffix")
    assert os.listdir(tmp_path) == ["no suffix"]
    loaded = fb.load(str(tmp_path / "no suffix"))
    assert fingerprint(loaded) == fingerprint(solution)
    assert (loaded.problem, loaded.radius, str(loaded)) == (solution.problem, solution.radius, str(solution))


def test_loading_needs_no_compiler(tmp_path):
    script = (
        "import sys, fbifast as fb; s = fb.load(sys.argv[1]); s.residual([0.1, 0.2]); s.floquet();"
        "print(s.state([0.1, 0.2]).tobytes().hex())"
    )
    environment = {**os.environ, "CC": "no-such-compiler", "PATH": "", "FBIFAST_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script, REGULATOR], env=environment, capture_output=True, cwd=tmp_path)
    assert run.stdout.decode().strip() == fb.load(REGULATOR).state([0.1, 0.2]).tobytes().hex(), run.stderr
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("kind", "name", "tolerance"),
    [("regulator", "cart_pendulum", 1e-5), ("one_sided", "pendulum_zero_dynamics", 1e-3)],
)
def test_version_1_files_match_the_reference_values(kind, name, tolerance):
    solution, known = fb.load(DATA / f"format1_{kind}.npz"), reference(name)
    inside = solution.contains(known.w)
    assert inside.sum() >= 25
    assert known._replace(w=known.w[inside], values=known.values[inside]).error(solution) < tolerance


def test_a_version_1_polynomial_matches_its_closed_form():
    w1, w2 = 5 * POINTS.T
    # sin(w1)·sin(w2) up to degree 4.
    expected = np.column_stack([w1, w2, w1 * w2 * (1 - (w1**2 + w2**2) / 6)])
    assert fb.load(DATA / "format1_polynomial.npz").state(5 * POINTS) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", ["regulator", "one_sided", "polynomial"])
def test_the_documented_reader_agrees_with_the_core(kind):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "solution-files.md").read_text()
    blocks, namespace = re.findall(r"```python\n(.*?)```", page, re.S), {}
    exec(next(block for block in blocks if "def evaluate" in block), namespace)  # noqa: S102
    solution, points = fb.load(DATA / f"format1_{kind}.npz"), 2 * POINTS[:20]
    values = np.array([namespace["evaluate"](DATA / f"format1_{kind}.npz", w) for w in points])
    assert values == pytest.approx(np.hstack([solution.state(points), solution.input(points)]), abs=1e-12)


def test_other_byte_orders_and_layouts_are_read(tmp_path):
    path = altered(
        tmp_path / "f",
        tables=lambda a: a.astype(">f8"),
        nodes=lambda a: a.astype(">i8"),
        frame=np.asfortranarray,
    )
    assert fingerprint(fb.load(path)) == fingerprint(fb.load(REGULATOR))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 3}, "tables": None}, "version 3.*Upgrade"),
        ({"header": {"version": "1"}}, "no valid format version"),
        ({"header": {"format": "other"}}, "not an fbifast solution"),
        ({"header": {"two_sided": 1}}, "two_sided"),
        ({"header": {"problem": None}}, "problem is invalid"),
        ({"header": {"problem": fb.examples.volcano().to_dict()}}, "'origin' has shape"),
        (
            {"header": {"problem": fb.examples.cart_pendulum().to_dict() | {"errors": ["x1.real"]}}},
            "problem is invalid",
        ),
        ({"tables": None}, "'tables' is missing"),
        ({"tables": lambda a: a[:-1]}, "'tables' has shape"),
        ({"tables": lambda a: a.astype(np.float32)}, "float32"),
        ({"tables": lambda a: a.astype(object)}, "'tables' is unreadable"),
        ({"tables": lambda a: np.where(a == a.max(), np.nan, a)}, "not finite"),
        ({"tables": lambda a: np.append(a[:-1], 7.0)}, "not periodic"),
        ({"tables": lambda a: -a}, "radial scale"),
        ({"radii": lambda a: a[::-1]}, "do not increase"),
        ({"radii": lambda a: a[:0]}, "do not increase"),
        ({"radii": lambda a: 2 * a}, "does not start at its radius"),
        ({"orders": lambda a: a + 200}, "order is out of range"),
        ({"orders": lambda a: a[1:]}, "'orders' has shape"),
        ({"nodes": lambda a: -a}, "no nodes"),
        ({"nodes": lambda a: a + 2**62}, "'tables' has shape"),
        ({"frame": lambda a: 0 * a}, "frame"),
        ({"slack": lambda a: -a}, "negative"),
        ({"estimates": lambda a: a[1:]}, "'estimates' has shape"),
    ],
)
def test_an_inconsistent_or_newer_file_is_refused(tmp_path, changes, message):
    with pytest.raises(fb.ProblemError, match=f"bad.npz.*{message}"):
        fb.load(altered(tmp_path / "bad.npz", **changes))


def test_a_foreign_or_missing_file_is_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", header=np.arange(3))
    np.save(tmp_path / "array.npy", np.arange(3))
    (tmp_path / "model.toml").write_text("[plant]")
    with zipfile.ZipFile(tmp_path / "sheet.zip", "w") as archive:
        archive.writestr("cells", "1")
    for path in tmp_path.iterdir():
        with pytest.raises(fb.ProblemError, match="not an fbifast solution"):
            fb.load(path)
    for path, message in [(tmp_path / "absent", "cannot read"), (tmp_path, "cannot read"), (3, "file name")]:
        with pytest.raises(fb.ProblemError, match=message):
            fb.load(path)


@given(st.integers(0, REGULATOR.stat().st_size - 1))
def test_a_truncated_file_is_refused(tmp_path_factory, length):
    path = tmp_path_factory.getbasetemp() / "short.npz"
    path.write_bytes(REGULATOR.read_bytes()[:length])
    with pytest.raises(fb.ProblemError, match="is damaged"):
        fb.load(path)


@settings(max_examples=200)
@given(st.integers(-3000, 3000), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path_factory, position, flip):
    # The structure of the archive lies near its two ends.
    data, path = bytearray(REGULATOR.read_bytes()), tmp_path_factory.getbasetemp() / "changed.npz"
    data[position] ^= flip
    path.write_bytes(data)
    try:
        loaded = fb.load(path)
    except fb.ProblemError as error:
        assert "changed.npz" in str(error)
    else:
        assert fingerprint(loaded) == fingerprint(fb.load(REGULATOR))


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"PK")
        raise OSError("no space left")

    target = tmp_path / "kept.npz"
    target.write_text("old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        fb.load(REGULATOR).save(target)
    assert target.read_text() == "old" and os.listdir(tmp_path) == ["kept.npz"]


def test_a_version_2_file_of_tori_matches_the_reference_values():
    case, solution = SIGNALS["cart_duffing_and_tone"], fb.load(DATA / "format2_tori.npz")
    assert solution.radius == case["radius"] and solution.error_estimate < 1e-5
    np.testing.assert_allclose(all_unknowns(solution, case["w"]), case["values"], atol=3e-5)


def test_version_2_files_match_their_closed_forms():
    pieces, patches = fb.load(DATA / "format2_pieces.npz"), fb.load(DATA / "format2_mass_matrix.npz")
    z = np.linspace(-2, 4, 50)
    assert pieces.ranges == {"c": (-20, 100)}
    np.testing.assert_allclose(pieces.state((z + z**3)[:, None])[:, 0], z, atol=1e-7)
    np.testing.assert_allclose(patches.state(POINTS)[:, 0], POINTS @ [1 / 5, -2 / 5], atol=1e-9)
    assert fb.load(DATA / "format2_polynomial.npz").state([2.0, 3.0]) == pytest.approx([4 - 12 + 18])


def header_of(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize("name", ["tori", "pieces", "mass_matrix", "polynomial"])
def test_version_2_survives_saving_and_pickling(name, tmp_path):
    solution = fb.load(DATA / f"format2_{name}.npz")
    w = np.random.default_rng(0).uniform(-0.3, 0.3, (20, len(solution.problem.exosystem.states)))
    solution.save(tmp_path / "again.npz")
    assert header_of(tmp_path / "again.npz")["version"] == 2
    for other in (fb.load(tmp_path / "again.npz"), unaligned_copy(solution)):
        assert other.problem == solution.problem and str(other) == str(solution)
        assert (
            other.state(w).tobytes() + other.jacobian(w).tobytes()
            == solution.state(w).tobytes() + solution.jacobian(w).tobytes()
        )


def test_version_1_is_written_where_it_will_do(tmp_path):
    partial_solution().save(tmp_path / "part.npz")
    assert header_of(tmp_path / "part.npz")["version"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"kind": "other"}}, "no known kind"),
        ({"header": {"version": 1}}, "does not fit its format version"),
        ({"terms": lambda a: a - 1}, "'terms' is out of range"),
        ({"terms": lambda a: a + 2**40}, "'terms' is out of range"),
        ({"coefficients": lambda a: a[1:]}, "'coefficients' has shape"),
        ({"chart0_terms": None}, "'chart0_terms' is missing"),
        ({"charted": lambda a: np.append(a, 0)}, "'charted' has shape"),
        ({"states": lambda a: a + 9}, "not named by distinct states"),
        ({"matrix": lambda a: 0 * a}, "cannot be inverted"),
        ({"radii": lambda a: -a}, "domain is empty"),
    ],
)
def test_inconsistent_tori_are_refused(tmp_path, changes, message):
    with pytest.raises(fb.ProblemError, match=f"damaged.*{message}"):
        fb.load(altered(tmp_path / "bad.npz", source=DATA / "format2_tori.npz", **changes))


def unaligned_copy(solution):
    buffers = []
    data = pickle.dumps(solution, protocol=5, buffer_callback=buffers.append)
    assert buffers
    return pickle.loads(data, buffers=[memoryview(b"." + bytes(buffer.raw()))[1:] for buffer in buffers])


def test_a_solution_is_unpickled_from_unaligned_buffers():
    solution = fb.load(REGULATOR)
    assert fingerprint(unaligned_copy(solution)) == fingerprint(solution)
    np.testing.assert_array_equal(unaligned_copy(solution).boundaries(), solution.boundaries())


def rezipped(path, compression, **members):
    with zipfile.ZipFile(REGULATOR) as old, zipfile.ZipFile(path, "w", compression) as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.removesuffix(".npy")) or old.read(name))
    return path


def test_an_array_of_the_wrong_shape_is_never_inflated(tmp_path):
    huge = io.BytesIO()
    np.save(huge, np.zeros(4_000_000))
    path = rezipped(tmp_path / "bomb.npz", zipfile.ZIP_DEFLATED, origin=huge.getvalue())
    fb.load(REGULATOR)
    tracemalloc.start()
    try:
        with pytest.raises(fb.ProblemError, match="'origin' has shape"):
            fb.load(path)
        assert tracemalloc.get_traced_memory()[1] < 4_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
def test_damage_is_named_whatever_the_compression(tmp_path, compression):
    path = rezipped(tmp_path / "packed.npz", compression)
    assert fingerprint(fb.load(path)) == fingerprint(fb.load(REGULATOR))
    with zipfile.ZipFile(path) as archive:
        start = archive.getinfo("tables.npy").header_offset + 60
    data = path.read_bytes()
    path.write_bytes(data[:start] + b"\xff" * 40 + data[start + 40 :])
    with pytest.raises(fb.ProblemError, match=r"damaged.*'tables' is unreadable"):
        fb.load(path)


def test_saving_keeps_what_it_would_lose(tmp_path):
    whole, part, path = fb.load(REGULATOR), pickle.loads(pickle.dumps(partial_solution())), tmp_path / "s.npz"
    part.save(path)
    fb.load(path).save(path)
    whole.save(path)
    assert [file.name for file in tmp_path.iterdir()] == ["s.npz"]
    with pytest.warns(fb.FBIWarning, match=r"s\.npz\.bak"):
        part.save(path)
    assert fingerprint(fb.load(tmp_path / "s.npz.bak")) == fingerprint(whole)
    (tmp_path / "notes").write_text("mine")
    with pytest.warns(fb.FBIWarning, match=r"notes\.bak"):
        whole.save(tmp_path / "notes")
    assert (tmp_path / "notes.bak").read_text() == "mine"
