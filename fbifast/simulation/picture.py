"""Draws a run against time. `fbifast.plot` offers it as `tracking`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks.arrays import Array
from ..display.figures import Component, axes_or_new, component_index, flat_axes, load_pyplot
from ..errors import ProblemError
from ..solution.solution import unknowns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_LINES = 4


def tracking(
    run: Any,
    components: Component | Sequence[Component] | None = None,
    *,
    ax: Sequence[Axes | None] | None = None,
) -> tuple[Axes | None, ...]:
    """Draw a run against time in three panels: states with their steady state π(w), errors, and inputs.

    Args:
        run: What `simulate` returned, or the `.partial` of its error.
        components: What the first panel shows; by default the states that the tracking errors depend on.
        ax: The three axes, with `None` for a panel to leave out.
    """
    # Not isinstance: `Simulation.plot` imports this module.
    if not hasattr(run, "controller"):
        raise ProblemError(f"tracking draws what simulate returns, not a {type(run).__name__}")
    solution = run.controller.solution
    names = run.problem.states + run.problem.inputs
    if components is None:
        used = run.problem._names_in_errors
        components = [name for name in run.problem.states if name in used][:_MOST_LINES] or [0]
    chosen = [component_index(one, names) for one in np.atleast_1d(np.array(components, dtype=object))]
    panels = states, errors, inputs = _panels(ax)
    if states is not None:
        actual, steady = np.hstack([run.x, run.u]), unknowns(solution, run.w, outside="nan")
        _draw_lines(states, run.t, actual[:, chosen], [names[index] for index in chosen], "{}", "state")
        dashed = states.plot(run.t, steady[:, chosen], "--", color="0.15", linewidth=1)
        _legend(states, [*states.lines[-2 * len(chosen) : -len(chosen)], *dashed[:1]], "steady state")
    if errors is not None:
        _draw_lines(errors, run.t, np.abs(run.error), run.names["error"], "tracking error |{}|", "tracking error")
        if run.error.any():
            errors.set_yscale("log", nonpositive="mask")
    if inputs is not None:
        _draw_lines(inputs, run.t, run.u, run.names["u"], "input {}", "input")
        for line in inputs.lines[-run.u.shape[1] :] if run.status is not None else ():
            line.set_drawstyle("steps-post")
    for panel in [one for one in panels if one is not None][-1:]:
        panel.set_xlabel("t")
    return panels


def _panels(ax: Any) -> tuple[Axes | None, ...]:
    if ax is None:
        return tuple(load_pyplot().subplots(3, sharex=True, figsize=(7, 6.5), layout="constrained")[1])
    if np.size(ax) != 3:
        raise ProblemError("ax must hold three axes, for the states, the errors and the inputs; None leaves one out")
    return tuple(None if one is None else flat_axes(axes_or_new(one)) for one in np.ravel(ax))


def _draw_lines(ax: Axes, t: Array, values: Array, names: Sequence[str], single: str, several: str) -> None:
    lines = ax.plot(t, values, label=names[0] if len(names) == 1 else list(names))
    ax.set_ylabel(single.format(names[0]) if len(names) == 1 else several)
    ax.grid(alpha=0.3)
    if len(names) > 1:
        _legend(ax, lines)


def _legend(ax: Axes, lines: Sequence[Any], last: str | None = None) -> None:
    if last:
        lines[-1].set_label(last)
    if len(lines) <= 2 * _MOST_LINES:
        # Above the panel, where it hides no data.
        ax.legend(handles=lines, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0)
