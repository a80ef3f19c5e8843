"""The time to compile the package's core, beside the first release's."""

import shutil
import subprocess
import sys
from functools import partial

import pytest

from .baselines import first_release
from .results import ROOT
from .timing import mean_seconds


def build(folder):
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext"], cwd=folder, check=True, capture_output=True)
    assert list((folder / "build").rglob("_generic*.so"))


def test_building_the_core(results, tmp_path):
    if not first_release.unpack(tmp_path / "release"):
        pytest.skip("the first release is not in this checkout's history")
    shutil.copytree(ROOT, tmp_path / "present", ignore=shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info"))
    present, release = (mean_seconds(partial(build, tmp_path / name)) for name in ("present", "release"))
    results.at_most(0.6, "Building the core: fbifast / first release", present, release)
