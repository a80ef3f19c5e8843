"""Reads and writes problems as TOML files."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..checks.names import quote, suggest
from ..errors import ProblemError
from ..files.text import read_file
from ..language.places import warn_of_euler
from .descriptions import OUTPUTS, OUTPUTS_HINT
from .exosystem import Exosystem
from .problem import Problem, described_problem
from .toml_signals import read_signals
from .toml_text import error_at, load, write_key, write_value

_TABLES = ("parameters", "definitions", "exosystem", "signals", "plant", "equilibrium")
_PLANT_KEYS = ("inputs", "errors", "mass_matrix", "dynamics")
#: Where each part of a problem stands in a file.
_PLACES = {"states": ("plant", "dynamics"), **{key: ("plant", key) for key in _PLANT_KEYS}}


def read_problem(path: str | os.PathLike[str], *, encoding: str | None = None) -> Problem:
    """Read a TOML problem file.

    Args:
        path: The file. Any file of samples that it names is found from its folder.
        encoding: Its encoding. By default UTF-8, UTF-16 and Windows code pages are recognised.

    Returns:
        A `RegulatorProblem`, or a `CenterManifoldProblem` if the file has no inputs and errors.

    Raises:
        ProblemError: The file cannot be read or is malformed. The message gives the line.
    """
    problem = read_file(path, partial(_problem_from_toml, path=path), encoding=encoding)
    warn_of_euler(problem._eulers, f"{path}, ")
    return problem


def problem_to_toml(problem: Problem) -> str:
    """Return the text of a file from which `read_problem` reads an equal problem. Save it as UTF-8."""
    data, exosystem = problem.to_dict(), problem.exosystem
    driver, mass = data["exosystem"], data.get("mass_matrix")
    signals = exosystem.signals
    tables = {
        "parameters": data["parameters"],
        "definitions": data.get("definitions"),
        "exosystem": not signals and dict(zip(driver["states"], driver["dynamics"], strict=True)),
        "signals": signals and ({"time": exosystem.time} if exosystem.time != "t" else {}) | dict(signals),
        "plant": {key: data[key] for key in _PLANT_KEYS[:-1] if data.get(key) and isinstance(data[key], list)},
        "plant.mass_matrix": isinstance(mass, dict) and mass,
        "plant.dynamics": dict(zip(data["states"], data["dynamics"], strict=True)),
        "equilibrium": data["equilibrium"],
    }
    return "\n".join(
        f"[{name}]\n" + "".join(f"{write_key(key)} = {write_value(value)}\n" for key, value in table.items())
        for name, table in tables.items()
        if table
    )


def _problem_from_toml(text: str, path: str | os.PathLike[str]) -> Problem:
    text, document = load(text)
    _check_keys(document, (), _TABLES, text)
    plant = _table(document, ("plant",), text)
    _check_keys(plant, ("plant",), _PLANT_KEYS, text)
    driver, signals = (_table(document, (name,), text) for name in ("exosystem", "signals"))
    dynamics = _table(plant, ("plant", "dynamics"), text)
    _check_equations(driver, signals, dynamics, text)
    parameters = document.get("parameters")
    data = {
        **plant,
        "states": list(dynamics),
        "dynamics": list(dynamics.values()),
        **{name: document.get(name) for name in ("parameters", "definitions", "equilibrium")},
    }
    try:
        if signals:
            exosystem = Exosystem.from_signals(**read_signals(signals, parameters, Path(path).parent))
        else:
            exosystem = Exosystem(list(driver), list(driver.values()), parameters=parameters)
        return described_problem(data, exosystem)
    except ProblemError as error:
        if "location" not in vars(error):
            raise
        section, key = vars(error)["location"]
        raise error_at(text, (*_PLACES.get(section, (section,)), *([key] if key else [])), str(error)) from None


def _check_equations(
    driver: Mapping[str, Any], signals: Mapping[str, Any], dynamics: Mapping[str, Any], text: str
) -> None:
    if not (driver or signals):
        raise ProblemError(
            '[exosystem] is missing or empty. It needs lines of state = "derivative". Or give [signals] in its '
            'place, with lines such as r = "sin(t)".'
        )
    if driver and signals:
        cause = (
            "[signals] make their own exosystem, so a file has either them or [exosystem]. Names for expressions "
            "in the exosystem's states belong under [definitions]."
        )
        raise error_at(text, ("signals",), cause)
    if not dynamics:
        raise ProblemError('[plant.dynamics] is missing or empty. It needs lines of state = "derivative".')
    if isinstance(driver.get("states"), list):
        cause = 'write one line for each state, such as w1 = "w2", and no list of states'
        raise error_at(text, ("exosystem", "states"), cause)
    for key in (*_PLANT_KEYS, *OUTPUTS):
        if isinstance(dynamics.get(key), list):
            hint = f" {OUTPUTS_HINT}" * (key in OUTPUTS)
            raise error_at(text, ("plant", "dynamics", key), f"{key} belongs under [plant], above this table.{hint}")


def _table(parent: Mapping[str, Any], place: tuple[str, ...], text: str) -> dict[str, Any]:
    table = parent.get(place[-1], {})
    if not isinstance(table, dict):
        name = ".".join(place)
        raise error_at(text, place, f'{name} must be a table: [{name}], then lines of name = "value"')
    return table


def _check_keys(table: Mapping[str, Any], place: tuple[str, ...], known: Sequence[str], text: str) -> None:
    for key in table:
        if key in known:
            continue
        if key.lower() in OUTPUTS:
            hint = f" {OUTPUTS_HINT}" + " They belong under [plant]." * (not place)
        elif not place and key in _PLANT_KEYS:
            hint = " Did you mean [plant.dynamics]?" if key == "dynamics" else " It belongs under [plant]."
        elif place and key in _TABLES:
            hint = f" It is a table of its own, [{key}]."
        elif place and key == "states":
            hint = " The lines of [plant.dynamics] name the states."
        elif place and key.lower() in ("m", "mass"):
            hint = " Did you mean 'mass_matrix'? A parameter belongs under [parameters]."
        else:
            hint = suggest(key, known) or (" The states' equations belong under [plant.dynamics]." if place else "")
        where = f"in [{place[0]}]" if place else "at the top level"
        raise error_at(text, (*place, key), f"unknown key {quote(key)} {where}.{hint} Known: {', '.join(known)}.")
