"""Exosystems and problems, from Python, TOML and other libraries.

Other parts use the classes below, `toml_file` and `display`.
"""

from .exosystem import Exosystem
from .problem import CenterManifoldProblem, Problem, RegulatorProblem

__all__ = ["CenterManifoldProblem", "Exosystem", "Problem", "RegulatorProblem"]
