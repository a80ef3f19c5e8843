import json
import os
import subprocess
import sys

import numpy as np

import fbifast as fb

SCRIPT = """
import json, sys, fbifast as fb
solution = fb.solve(fb.examples.pvtol(), radius=0.5, tol=1e-10)
print(json.dumps([fb.core.Atlas.__module__, solution.input([0.3, -0.2]).tolist(), sys.float_info.min / 4]))
"""


def test_build_for_older_cpus_gives_the_same_solution_and_leaves_subnormals_alone(tmp_path):
    environment = {**os.environ, "FBIFAST_CORE": "generic"}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, cwd=tmp_path)
    module, values, subnormal = json.loads(output)
    assert module.endswith("_generic")
    assert subnormal > 0
    expected = fb.solve(fb.examples.pvtol(), radius=0.5, tol=1e-10).input([0.3, -0.2])
    np.testing.assert_allclose(values, expected, atol=1e-11)
