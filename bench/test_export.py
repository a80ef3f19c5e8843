"""The time of one call of an exported controller, from a loop in C."""

import ctypes
import subprocess

import numpy as np
import pytest

import fbifast as fb
from fbifast.kernel.compiler import find_compiler

CALLS = 10_000
LOOP = """
#include "cart.h"

int run(long calls, const double *x, const double *w, double *u) {
    int status = 0;
    for (long i = 0; i < calls; i++) status |= cart_control(x + CART_STATES * i, w + 2 * i, u + i);
    return status;
}
"""
SOLUTIONS = {
    "`tol=1e-9`": lambda problem: fb.solve(problem, radius=2.0, tol=1e-9),
    "`tol=1e-4`": lambda problem: fb.solve(problem, radius=2.0, tol=1e-4),
    "`annuli=40, order=2`": lambda problem: fb.solve(problem, radius=2.0, annuli=40, order=2),
    "polynomial of degree 7": lambda problem: fb.taylor(problem, degree=7),
}


@pytest.mark.benchmark(group="exported controller, 10000 calls", max_time=0.5)
@pytest.mark.parametrize("settings", SOLUTIONS)
def test_exported_call(benchmark, results, tmp_path, settings):
    controller = fb.Controller.lqr(SOLUTIONS[settings](fb.examples.cart_pendulum()))
    source, header = fb.export_c(controller, tmp_path / "cart")
    (tmp_path / "loop.c").write_text(LOOP)
    library = tmp_path / "cart.so"
    flags = ["-std=c99", "-O2", "-shared", "-fPIC"]
    subprocess.run([*find_compiler().command, *flags, source, tmp_path / "loop.c", "-o", library, "-lm"], check=True)
    random = np.random.default_rng(0)
    x, w, u = random.normal(size=(CALLS, 4)), random.uniform(-1.4, 1.4, size=(CALLS, 2)), np.zeros((CALLS, 1))

    status = benchmark(ctypes.CDLL(str(library)).run, ctypes.c_long(CALLS), x.ctypes, w.ctypes, u.ctypes)

    assert status == 0
    np.testing.assert_allclose(u, controller(x, w), rtol=1e-12, atol=1e-12)
    size = int(header.read_text().split("_TABLE_BYTES")[1].split()[0])
    if benchmark.stats:
        results.row("export", title=settings, bytes=size, seconds=benchmark.stats.stats.min / CALLS)
