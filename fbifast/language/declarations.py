"""Checks the names that a system declares: its states, one expression for each, and no name with two roles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..checks import limits
from ..checks.names import counted, list_names, quote
from .expressions import read_list, read_names
from .places import error_in

_ROLES = {
    "time": "the time",
    "states": "a state",
    "inputs": "an input",
    "exosystem": "an exosystem state",
    "signals": "a signal",
    "parameters": "a parameter",
    "definitions": "a definition",
}


def read_states(items: Any, time: str = "t") -> tuple[str, ...]:
    """Return the names of the plant's states."""
    entries = read_list(items, "states")
    if not 1 <= len(entries) <= limits.MAX_STATES:
        fault = f"{len(entries)} states are past the limit" if entries else "the plant needs at least one state"
        raise error_in("states", None, f"{fault}: there must be from 1 to {limits.MAX_STATES} states")
    return read_names(entries, "states", time)


def read_rates(items: Any, states: Sequence[str], section: str) -> list[Any]:
    """Return one unchecked expression for each state. `section` is "dynamics" or "exosystem"."""
    owner = "the exosystem's dynamics" if section == "exosystem" else "dynamics"
    rates = read_list(items, owner)
    if len(rates) != len(states):
        raise error_in(
            section,
            None,
            f"{owner} and states differ in length: {counted(len(rates), 'expression')} for "
            f"{counted(len(states), 'state')} ({list_names(states)}). Give one expression for each state.",
        )
    return rates


def check_distinct(groups: Mapping[str, Iterable[str]]) -> None:
    """Refuse a name that two sections declare."""
    seen: dict[str, str] = {}
    for section, names in groups.items():
        for name in names:
            if seen.setdefault(name, section) != section:
                advice = "Rename one; time= gives the time another name." if seen[name] == "time" else "Rename one."
                message = f"the name {quote(name)} is both {_ROLES[seen[name]]} and {_ROLES[section]}"
                raise error_in(section, name, f"{message}, so it has more than one role. {advice}")
