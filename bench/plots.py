"""The pictures of the performance page."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .results import Results

_STYLES: dict[str, dict[str, Any]] = {
    "tol": {"label": "fbifast, tol", "color": "C0", "marker": "o"},
    "fixed": {"label": "fbifast, best fixed setting", "color": "C9", "marker": "s"},
    "fourier": {"label": "Fourier with LU", "color": "C1", "marker": "^"},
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
    for row, colour in zip(results.tables["growth"], ("C0", "C2"), strict=True):
        states.loglog(row["states"], row["seconds"], "o-", color=colour, label=f"{row['title']}, tol={row['tol']:g}")
        _linear_guide(states, row["states"], row["seconds"][0])
    states.set(title="Time against the states", xlabel="states", ylabel="warm solve (s)")
    for axes, option in zip(others, ("order", "nodes"), strict=True):
        for row, colour in zip(results.tables[option], ("C4", "C0"), strict=True):
            axes.loglog(row["values"], row["seconds"], "o-", color=colour, label=row["title"])
            _linear_guide(axes, row["values"], row["seconds"][0])
        axes.set(title=f"Time against the {option}", xlabel=option)
    orders = results.tables["order"][0]["values"]
    others[0].set_xticks(orders, map(str, orders))
    others[0].set_xticks([], minor=True)
    for axes in panels:
        labelled = {line.get_label(): line for line in axes.lines}
        axes.legend(labelled.values(), labelled, fontsize="small")
        axes.grid(alpha=0.3)
    return figure
