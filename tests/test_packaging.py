"""Builds a wheel from the sdist, and uses it away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from building import KEEPS_SUBNORMALS, building
from reference import reference

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaging")
    leave_out = shutil.ignore_patterns(".*", "build", "dist", "demo", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder / "source", ignore=leave_out)
    with building(tmp_path_factory):
        environment = os.environ | {"CFLAGS": "-Ofast", "LDFLAGS": "-ffast-math"}
    command = [sys.executable, "-m", "build", "-nx", "-o", folder, folder / "source"]
    subprocess.run(command, env=environment, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder


def run(built, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(built / "site")}
    return subprocess.check_output([sys.executable, *arguments], cwd=built, env=environment, text=True)


def test_wheel_runs_the_examples(built):
    located = run(built, "-c", "import fbifast.codegen.emit as e, fbifast.core as c; print(e.__file__, c.__file__)")
    assert located.count(str(built / "site")) == 2
    report = json.loads(run(built, "-m", "fbifast", "example", "egg_carton", "--json"))
    assert report["absolute_error"] == pytest.approx(2.9e-2, rel=0.1)


def test_wheel_solves_the_cart_and_builds_an_extension_that_does(built, tmp_path_factory):
    known = reference("cart_pendulum")
    script = f"""
import json, fbifast as fb
{KEEPS_SUBNORMALS}
fb.build_extension(fb.examples.cart_pendulum(), name="cart")
import cart
solutions = fb.solve(fb.examples.cart_pendulum(), radius=2, tol=1e-9), cart.solve(radius=2, tol=1e-9)
fb.export_c(fb.SampledController(solutions[0], dt=0.01), "firmware", precision="single")
print(json.dumps([solution.state({known.w.tolist()}).tolist() for solution in solutions]))
"""
    with building(tmp_path_factory):
        states = json.loads(run(built, "-c", script))
    assert np.abs(states - known.values[:, :4]).max() < 1e-8
    assert "firmware_step" in (built / "firmware.h").read_text(encoding="utf-8")


def test_wheel_holds_every_source_that_export_and_build_read(built):
    for source, installed in (("fbifast", "fbifast"), ("codegen", "fbifast/codegen")):
        for path in (built / "source" / source).rglob("*.*"):
            if path.suffix != ".pyc":
                assert (built / "site" / installed / path.relative_to(built / "source" / source)).exists()


def test_sdist_holds_no_generated_code(built):
    with tarfile.open(next(built.glob("*.tar.gz"))) as sdist:
        assert not [name for name in sdist.getnames() if name.endswith((".c", ".so"))]


def test_unbuilt_checkout_says_that_it_hides_the_installed_package(built):
    script = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'edit' not in repr(f)]; import fbifast"
    result = subprocess.run([sys.executable, "-c", script], cwd=built / "source", capture_output=True, text=True)
    assert "hides the installed package" in result.stderr
