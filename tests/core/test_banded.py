import numpy as np
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from fbifast import core


def random_band(rng, size, half):
    rows, columns = np.indices((size, size))
    matrix = np.where(abs(rows - columns) <= half, rng.normal(size=(size, size)), 0)
    # A tiny diagonal forces a row swap in every column.
    return matrix * np.where(rows == columns, 1e-12 if size > 1 else 1, 1)


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32), size=st.integers(1, 150), half=st.integers(1, 45))
def test_band_solve_agrees_with_lapack_where_pivoting_is_needed(seed, size, half):
    rng = np.random.default_rng(seed)
    matrix, rhs = random_band(rng, size, half), rng.normal(size=size)
    packed = np.array(
        [np.roll(np.pad(np.diag(matrix, k), (0, size))[:size], max(k, 0)) for k in range(half, -half - 1, -1)]
    )
    expected = scipy.linalg.solve_banded((half, half), packed, rhs) if size > 1 else rhs / matrix[0]
    computed = np.array(core.solve_banded(matrix, half, rhs))
    size_of = np.abs(expected).max()
    assert np.abs(matrix @ computed - rhs).max() <= 1e-13 * size * size_of
    assert np.abs(computed - expected).max() <= 1e-14 * np.linalg.cond(matrix) * size_of


def test_singular_band_is_reported():
    matrix = random_band(np.random.default_rng(0), 20, 3)
    matrix[:, 7] = 0
    assert core.solve_banded(matrix, 3, np.ones(20)) is None
