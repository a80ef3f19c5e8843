"""The pictures of the performance page."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .results import Results

_STYLES: dict[str, dict[str, Any]] = {
    "tol": {"label": "fbifast, tol", "color": "C0", "marker": "o"},
    "fixed": {"label": "fbifast, best fixed setting", "color": "C9", "marker": "s"},
    "fbifast": {"label": "fbifast", "color": "C0", "marker": "o"},
    "shuffled": {"label": "fbifast, shuffled", "color": "C9", "marker": "x"},
    "fourier": {"label": "Fourier collocation", "color": "C1", "marker": "^"},
    "bvp": {"label": "solve_bvp", "color": "C3", "marker": "v"},
    "taylor": {"label": "polynomial (fb.taylor), by degree", "color": "C2", "marker": "D"},
}


def work_precision(results: Results) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    for method in ("tol", "fixed", "taylor", "fourier", "bvp"):
        rows = [row for row in results.tables["precision"] if row["method"] == method]
        axes.loglog([row["seconds"] for row in rows], [row["error"] for row in rows], **_STYLES[method])
        for row in rows if method == "taylor" else ():
            where = row["seconds"], row["error"]
            axes.annotate(row["settings"]["degree"], where, (5, 4), textcoords="offset points", color="C2")
    axes.set(title="Pendulum zero dynamics to radius 2", xlabel="warm solve (s)", ylabel="measured error")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _linear_guide(axes: Axes, x: list[float], start: float) -> None:
    axes.loglog(x, start * np.array(x) / x[0], ":", color="gray", label="linear growth")


def scaling(results: Results) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    states, *others = panels = figure.subplots(1, 3)
    rows = results.tables["states"]
    sizes = [row["n"] for row in rows]
    for method in rows[0]["seconds"]:
        states.loglog(sizes, [row["seconds"][method] for row in rows], **_STYLES[method])
    _linear_guide(states, sizes, rows[0]["seconds"]["fbifast"])
    states.set(title="Rod, 20 annuli, order 10", xlabel="states", ylabel="warm solve (s)")
    for axes, option in zip(others, ("order", "nodes"), strict=True):
        for row, colour in zip(results.tables[option], ("C4", "C0"), strict=True):
            axes.loglog(row["values"], row["seconds"], "o-", color=colour, label=row["title"])
            _linear_guide(axes, row["values"], row["seconds"][0])
        axes.set(title=f"fbifast against the {option}", xlabel=option)
    orders = results.tables["order"][0]["values"]
    others[0].set_xticks(orders, map(str, orders))
    others[0].set_xticks([], minor=True)
    for axes in panels:
        labelled = {line.get_label(): line for line in axes.lines}
        axes.legend(labelled.values(), labelled, fontsize="small")
        axes.grid(alpha=0.3)
    return figure


def profile(results: Results) -> Figure:
    rows = results.tables["profile"]
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    colours = colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])
    left = np.zeros(len(rows))
    for stage, colour in zip(rows[0]["shares"], colours, strict=False):
        share = 100 * np.array([row["shares"][stage] for row in rows])
        axes.barh([row["title"].replace("`", "") for row in rows], share, left=left, color=colour, label=stage)
        left += share
    axes.set(xlabel="share of a warm solve (%)", xlim=(0, 100))
    axes.invert_yaxis()
    figure.legend(loc="outside right center", frameon=False)
    return figure
