"""Writes π and κ from the expansion that a solution on tori holds."""

from __future__ import annotations

import numpy as np

from ..solution.expansion import Expansion
from ..solution.tori import Tori
from .c_text import Source
from .edges import SLACK, write_coordinates
from .polynomials import Column, Exponents, columns_of, with_constant


def write_tori(source: Source, tori: Tori, count: int) -> None:
    """Define `evaluate`, for the first `count` unknowns."""
    coordinates, expansion, d = tori.coordinates, tori.expansion, tori.expansion.oscillators
    expansions = [expansion, *filter(None, coordinates.charts)]
    discs = np.vstack([[0, 0], *(one.terms[:, : 2 * one.oscillators].reshape(-1, 2) for one in expansions)])
    width, rows = discs[:, 0].max() // 2 * 2 + 2, discs[:, 1].max() + 1
    degrees = 1 + max(one.terms[:, 2 * one.oscillators :].max(initial=0) for one in expansions)
    pitch = max(rows * width, degrees)

    def places(one: Expansion) -> Exponents:
        """Each term's entry in each axis's part of the basis. A chart has the first oscillator's part."""
        end = 2 * one.oscillators
        others = np.zeros((len(one.terms), d - one.oscillators), dtype=np.intp)
        return np.hstack([one.terms[:, :end:2] + width * one.terms[:, 1:end:2], others, one.terms[:, end:]])

    unused = [Column(places(expansion)[:0], np.zeros(0))] * 2
    charts = [columns_of(places(one), one.coefficients[:, :2]) if one else unused for one in coordinates.charts]
    # The polynomials of the constants that a chart uses have nodes of their own.
    series = [expansion, *(one or expansion for one in coordinates.charts)]
    write_coordinates(source, coordinates.middle, coordinates.matrix, d)
    for name in ("nodes", "gains", "ends"):
        source.reals(name, [np.resize(getattr(one, name), degrees) for one in series])
    if charted := len(expansions) - 1:
        source.integers("has_chart", [int(one is not None) for one in coordinates.charts], "unsigned char")
        source.polynomials("chart", [column for pair in charts for column in pair], pitch)
    steady = with_constant(places(expansion), expansion.coefficients, tori.origin[:count])
    source.polynomials("steady", columns_of(*steady), pitch)
    # A chart may stretch the disc, so that a step past the edge in w is a longer one there.
    limit = float(1 + tori.slack + SLACK * (3 if charted else 1))
    source.include("tori.c.in", rows=rows, width=width, degrees=degrees, pitch=pitch, charts=charted, limit=limit)
    source.include("expansion.c.in")
