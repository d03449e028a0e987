"""Figures that are laid out as a grid."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from trialrisk.records.description import Course
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Line
from trialrisk.report.renderers.charts import GREY, INK, SERIES, WIDTH, canvas, ratio_scale, wrap

_SHADES = ("#E3E3E3", "#7DBBE0", "#F0B27A", "#8FD1B5", "#E2B4D0", "#F2DC8C")
_LETTERS_PER_TICK = 3  # labels that need more room than this are slanted
_MOST_TALL_ROWS = 12  # a design with more rows has thinner ones
_MOST_PERIODS_WITH_COUNTS = 16  # a design with more periods has no numbers in its cells


def _period_ticks(axes: Axes, periods: list[str], most: int, offset: float = 0) -> None:
    """Label at most `most` evenly spaced periods on the x axis, slanted if they would crowd."""
    places = range(0, len(periods), ceil(len(periods) / most))
    slanted = sum(len(periods[place]) + 2 for place in places) > _LETTERS_PER_TICK * most
    labels = [wrap(periods[place], 14) for place in places]
    axes.set_xticks(
        [place + offset for place in places],
        labels,
        rotation=45 if slanted else 0,
        ha="right" if slanted else "center",
    )


def design_grid(
    courses: list[Course], groups: list[tuple[str, int]], periods: list[str], arms: list[str], x_label: str
) -> Figure:
    """Draw the allocation: a row for each cluster or sequence and a column for each period, shaded by arm.

    `groups` gives the title and the number of rows of each sequence.
    """
    figure, axes = canvas(1.5 + (0.16 if len(courses) > _MOST_TALL_ROWS else 0.26) * len(courses))
    shades = [_SHADES[arm % len(_SHADES)] for arm in range(len(arms))]
    cells = np.ma.masked_less([course.arms for course in courses], 0)
    axes.pcolormesh(cells, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(arms) - 0.5, edgecolors="white")
    for row, course in enumerate(courses if len(periods) <= _MOST_PERIODS_WITH_COUNTS else ()):
        for column, (arm, n) in enumerate(zip(course.arms, course.n)):
            weight = "bold" if arm else "normal"
            axes.text(
                column + 0.5,
                row + 0.55,
                f"{n:,}" if arm >= 0 else "",
                ha="center",
                va="center",
                size=6.5,
                weight=weight,
            )
    edges = np.cumsum([0, *(size for _, size in groups)])
    axes.hlines(edges[1:-1], 0, len(periods), color=GREY, linewidth=0.8)
    axes.set_yticks((edges[1:] + edges[:-1]) / 2, [title for title, _ in groups])
    _period_ticks(axes, periods, 20, 0.5)
    axes.set(xlabel=wrap(x_label, 60), ylim=(len(courses), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    patches = [Patch(facecolor=shade) for shade in shades]
    figure.legend(patches, [wrap(arm, 30) for arm in arms], loc="outside upper center", ncols=3)
    return figure


def sequences(
    courses: list[Course], titles: list[str], periods: list[str], arms: list[str], x_label: str
) -> Figure:
    """Plot the observed risk by period, with a panel for each sequence and a marker for each arm."""
    across = 2 if len(courses) in (2, 4) else min(len(courses), 3)
    down = ceil(len(courses) / across)
    figure = Figure((WIDTH, 1.4 + 1.1 * down), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    styles = [SERIES[arm % len(SERIES)][:2] for arm in range(len(arms))]
    for place, (axes, title, course) in enumerate(zip(panels, titles, courses)):
        risks = np.array([100 * events / n if n else np.nan for events, n in zip(course.events, course.n)])
        axes.plot(risks, color=GREY, linewidth=0.8)
        for arm, (colour, marker) in enumerate(styles):
            axes.plot(np.where(np.equal(course.arms, arm), risks, np.nan), marker, color=colour, markersize=4)
        axes.set_title(title, size=8)
        axes.tick_params(labelbottom=place >= len(courses) - across)
        _period_ticks(axes, periods, 6)
    for axes in panels[len(courses) :]:
        axes.set_visible(False)
    figure.supxlabel(wrap(x_label, 60), size=9)
    figure.supylabel("Risk, %", size=9)
    keys = [Line2D([], [], color=colour, marker=marker, linestyle="") for colour, marker in styles]
    figure.legend(keys, [wrap(arm, 30) for arm in arms], loc="outside upper center", ncols=3)
    return figure


def tipping_grid(shifts: list[float], p_values: list[list[float]], level: float, reference: str) -> Figure:
    """Draw the P value at each pair of shifts, shaded and bold where it is below `level`.

    `p_values` has a row for each shift in the reference arm, and a column for each shift outside it.
    """
    figure, axes = canvas(3)
    below = np.less(p_values, level)
    axes.pcolormesh(below, cmap=ListedColormap(_SHADES[:2]), vmin=0, vmax=1, edgecolors="white")
    for (row, column), value in np.ndenumerate(p_values):
        weight = "bold" if below[row, column] else "normal"
        axes.text(column + 0.5, row + 0.5, rounding.p_value(value), ha="center", va="center", weight=weight)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.arange(len(shifts)) + 0.5, [f"{shift:g}" for shift in shifts])
    axes.set(xlabel="Shift outside the reference arm", ylabel=wrap(f"Shift in {reference}", 36))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def specification_curve(
    lines: list[Line],
    valid: list[bool],
    choices: dict[str, list[bool]],
    printed: list[float],
    y_label: str,
    ratio: bool,
) -> Figure:
    """Plot each specification's estimate and limits above a grid of the choices that it made.

    `lines` rise with their estimates. One that reproduces the printed figures has a text.
    """
    figure = Figure((WIDTH, 3.2 + 0.14 * len(choices)), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2.6, 0.14 * len(choices) + 0.1])
    x, (estimates, lows, highs) = np.arange(len(lines)), np.array([line[2:5] for line in lines]).T
    # 0 is not valid for the design, 1 is valid, and 2 reproduces the printed figures.
    kinds = np.where([bool(line.text) for line in lines], 2, valid)
    keys = []
    for kind, (colour, marker) in enumerate((("#999999", "."), (INK, "o"), (SERIES[1][0], "D"))):
        own = kinds == kind
        above.vlines(x[own], lows[own], highs[own], color=colour, linewidth=0.6)
        keys += above.plot(x[own], estimates[own], marker, color=colour, markersize=3)
        rows, columns = np.nonzero(np.array(list(choices.values()), bool).reshape(-1, len(x)) & own)
        below.plot(columns, rows, "|", color=colour, markersize=5)
    rules = [
        above.axhline(value, color="black", linestyle=dashes, linewidth=0.8)
        for value, dashes in zip(printed, ("-", "--", "--"))
    ]
    above.axhline(1 if ratio else 0, color=GREY, linestyle=":", linewidth=1)
    above.set(yscale="log" if ratio else "linear", ylabel=wrap(y_label, 30))
    if ratio:
        ratio_scale(above.yaxis)
    below.set_yticks(range(len(choices)), [wrap(name, 44, 1) for name in choices], size=7)
    below.set(
        ylim=(len(choices) - 0.4, -0.6), xticks=[], xlabel="Specifications, in order of their estimates"
    )
    labels = ["Not valid for the design", "Valid", "Reproduces"]
    if rules:
        keys.append(rules[0])
        labels.append("Printed")
    figure.legend(keys, labels, loc="outside upper center", ncols=4)
    return figure
