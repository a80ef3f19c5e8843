import shlex
from pathlib import Path

import pytest
from command_line import Result, scalar_file

import fbifast as fb
from fbifast.cli import main
from fbifast.problem.toml_file import problem_to_toml


@pytest.fixture(scope="session")
def cart():
    return fb.solve(fb.examples.cart_pendulum(), radius=2.0, tol=1e-9)


@pytest.fixture
def run(cart, tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds two problems, a solution and some points."""
    monkeypatch.chdir(tmp_path)
    Path("cart.toml").write_text(problem_to_toml(cart.problem))
    scalar_file("lag.toml", "k*w1 - θ")
    cart.save("cart.npz")
    Path("points.csv").write_text("w2,w1\n0.1,0.7\n-1,0.3\n")

    def run(line):
        return Result(main(shlex.split(line)), *capsys.readouterr())

    return run
