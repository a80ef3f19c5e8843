"""Turns the surpluses on a sparse grid into an expansion with only the terms that matter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ... import core
from ...checks.arrays import Array
from .crew import Crew
from .interpolation import Index
from .nodes import projection

# Terms below this part of the allowance are never looked at.
_LEAST = 1e-3
# Many small terms mostly cancel, and a few large ones do not: their root sum of squares may have only this part of it.
_SHARE = 0.04
# The harmonics are split into this many jobs, however many threads there are, so that the terms keep their order.
_JOBS = 4


def _jobs(members: dict[Index, core.Torus], least: Array, parts: int) -> list[Callable[[core.TorusSolver], Array]]:
    indices, tori = np.array(list(members)), list(members.values())
    box = (indices.max(axis=0) + 1).tolist()
    table = projection(max(box), max(max(torus.harmonics) for torus in tori))
    places = np.ravel_multi_index(tuple(indices.T), box).tolist()

    def terms(which: int, _: core.TorusSolver) -> Array:
        return core.ZernikeTerms(tori, places, box, table, least).part(which, parts)

    return [partial(terms, which) for which in range(parts)]


def compress(
    crew: Crew, tori: Mapping[Index, core.Torus], oscillators: int, allowance: Array, floor: Array
) -> tuple[np.ndarray, Array]:
    """The terms and coefficients of an `Expansion`.

    Those left out add up to about `allowance` in each unknown, or are each below `floor`.
    """
    groups: dict[Index, dict[Index, core.Torus]] = defaultdict(dict)
    for index in sorted(tori):
        groups[index[oscillators:]][index[:oscillators] or (0,)] = tori[index]
    least, parts = np.maximum(_LEAST * allowance, floor), _JOBS if len(groups) < _JOBS and oscillators > 1 else 1
    found: dict[tuple[Index, int], Array] = {}
    for group, members in groups.items():
        for which, job in enumerate(_jobs(members, least, parts)):
            crew.submit(job, partial(found.__setitem__, (group, which)))
    crew.finish()

    keys, phases = sorted(found), 2 * max(oscillators, 1)
    rows = np.concatenate([found[key] for key in keys])
    degrees = np.repeat(np.array([key[0] for key in keys], dtype=np.int64), [len(found[key]) for key in keys], axis=0)
    sizes = np.sort(rows[:, phases])
    dropped = min(
        np.searchsorted(np.cumsum(sizes), 1 / _LEAST), np.searchsorted(np.cumsum(sizes**2), (_SHARE / _LEAST) ** 2)
    )
    kept = rows[:, phases] >= (sizes[dropped] if dropped < len(sizes) else np.inf)
    rows = rows[kept]
    return np.hstack([rows[:, : 2 * oscillators].astype(np.int64), degrees[kept]]), rows[:, phases + 1 :]
