"""The common charts. Shape and line style carry each distinction, so colour never has to."""

import textwrap
from itertools import cycle
from math import inf, isnan

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from trialrisk.files import Json
from trialrisk.report.model.document import Line

# By the ratio of its ends, an axis has evenly spaced ticks, then 1, 2 and 5 in each decade, then decades.
_WIDEST_EVEN_TICKS, _WIDEST_125_TICKS = 6, 100
_MOST_LEVEL_LETTERS = 60  # tick labels with more letters in all are slanted
WIDTH = 6.5  # inches
INK, GREY = "#0072B2", "#666666"
SERIES = tuple(
    zip(
        ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00"),
        "osD^vP",
        ("-", "--", "-.", ":", "-", "--"),
    )
)


def wrap(text: str, width: int, lines: int = 2) -> str:
    """Wrap a label to `width` characters and at most `lines` lines, ending in "…" if it is cut short."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, width, max_lines=lines, placeholder="…")


def canvas(height: float) -> tuple[Figure, Axes]:
    """Make an empty figure of the standard width and this height in inches, with one set of axes."""
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, figure.subplots()


def ratio_scale(axis: Axis) -> None:
    """Put ticks on a logarithmic axis of ratios, written as plain numbers and spaced to suit its range."""
    low, high = axis.get_view_interval()
    spacing = (1.0,) if high / low > _WIDEST_125_TICKS else (1.0, 2.0, 5.0)
    axis.set_major_locator(
        LogLocator(subs=spacing, numticks=6)
        if high / low > _WIDEST_EVEN_TICKS
        else MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def forest(lines: list[Line], x_label: str, margin: float | None = None, ratio: bool = True) -> Figure:
    """Draw a forest plot with the null and any margin, on a log scale if the estimates are ratios."""
    figure, axes = canvas(0.8 + 0.33 * len(lines))
    axes.set(xscale="log" if ratio else "linear", xlabel=x_label, ylim=(len(lines) - 0.5, -0.5))
    null, least = (1, 0) if ratio else (0, -inf)
    finite = [null, *(x for line in lines for x in (line.estimate, line.low, line.high) if least < x < inf)]
    for place, line in enumerate(lines):
        if not isnan(line.low):  # a limit of 0 or ∞ runs past all the others
            ends = (
                line.low or (min(finite) / 2 if ratio else 0),
                line.high if line.high < inf else 2 * max(finite),
            )
            axes.plot(ends, [place, place], color=INK)
        if least < line.estimate < inf:
            axes.plot(line.estimate, place, "s", color=INK, markerfacecolor="white" if line.odds else INK)
    axes.axvline(null, color=GREY, linestyle=":", linewidth=1)
    if margin is not None:
        axes.axvline(margin, color=SERIES[1][0], linestyle="--", linewidth=1)
    axes.set_xmargin(0.06)
    if ratio:
        ratio_scale(axes.xaxis)
    axes.set_yticks(range(len(lines)), [wrap(line.label, 38) for line in lines])
    for label, line in zip(axes.get_yticklabels(), lines):
        label.set_fontweight("normal" if line.text else "bold")
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(lines)), [line.text for line in lines])
    for side, owner in (("left", axes), ("right", right)):
        owner.spines[side].set_visible(False)
        owner.tick_params(axis="y", length=0)
    return figure


def curves(
    series: list[Json],
    x_label: str,
    y_label: str,
    ticks: list[str] | None = None,
    rules: tuple[float, ...] = (),
    bottom: float | None = 0,
) -> Figure:
    """Plot series of proportions as percentages with their limits, and a dotted line at each of `rules`.

    A series has a `label`, and lists `x`, `risk`, `low` and `high` of one length.
    """
    figure, axes = canvas(3 + 0.1 * len(series))
    handles = []
    for place, (one, (colour, marker, dashes)) in enumerate(zip(series, cycle(SERIES))):
        y, low, high = ([100 * value for value in one[key]] for key in ("risk", "low", "high"))
        # At named ticks the series are set slightly apart, so that their limits do not overlap.
        offset = (place - (len(series) - 1) / 2) * 0.06 if ticks else 0.0
        x = [value + offset for value in one["x"]]
        handles += axes.plot(x, y, color=colour, marker=marker, linestyle=dashes, markersize=4)
        axes.vlines(x, low, high, color=colour, linewidth=0.8)
    for rule in rules:
        axes.axhline(rule, color=GREY, linestyle=":", linewidth=1)
    if ticks:
        slanted = sum(map(len, ticks)) > _MOST_LEVEL_LETTERS
        axes.set_xticks(
            range(len(ticks)),
            [wrap(tick, 16) for tick in ticks],
            rotation=45 if slanted else 0,
            ha="right" if slanted else "center",
        )
    axes.set(xlabel=wrap(x_label, 70), ylabel=y_label)
    axes.set_ylim(bottom=bottom)
    figure.legend(handles, [wrap(one["label"], 40) for one in series], loc="outside upper center", ncols=2)
    return figure


def leave_one_out(values: list[float], whole: list[float], x_label: str, y_label: str) -> Figure:
    """Plot the estimates with one cluster left out, against `whole`: the full estimate and its limits."""
    figure, axes = canvas(2.4)
    axes.plot(range(1, len(values) + 1), values, "o", color=INK, markersize=4)
    for value, dashes in zip(whole, ("-", "--", "--")):
        if not isnan(value):
            axes.axhline(value, color=GREY, linestyle=dashes, linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure


def flow(top: list[str], arms: list[str], stages: dict[str, list[list[str]]]) -> Figure:
    """Draw a CONSORT-style diagram: one box of `top` lines, then a box for each arm at each stage."""
    letters = 76 // len(arms)
    tiers = [["\n".join(top)]]
    for stage, boxes in stages.items():
        titles = arms if len(tiers) == 1 else [stage] * len(arms)
        tiers.append(
            [
                "\n".join(wrap(line, letters, 3) for line in (title, *(box or ["none"])))
                for title, box in zip(titles, boxes)
            ]
        )
    heights = [0.16 * (1 + max(text.count("\n") for text in tier)) + 0.16 for tier in tiers]
    gap = 0.28
    figure = Figure((WIDTH, sum(heights) + gap * (len(tiers) - 1) + 0.1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(figure.get_figheight() - 0.05, -0.05))
    axes.axis("off")
    y = 0.0
    for level, (tier, height) in enumerate(zip(tiers, heights)):
        width = min(0.94 / len(tier), 0.6)
        for place, text in enumerate(tier):
            x = (place + 0.5) / len(tier)
            axes.fill_between(
                [x - width / 2, x + width / 2],
                y,
                y + height,
                facecolor="#F2F6FA",
                edgecolor=GREY,
                linewidth=0.8,
            )
            axes.text(x, y + height / 2, text, ha="center", va="center")
            if level:
                start = y - gap / (2 if level == 1 else 1)
                axes.annotate(
                    "",
                    (x, y),
                    (x, start),
                    arrowprops={"arrowstyle": "->", "color": GREY, "shrinkA": 0, "shrinkB": 0},
                )
            if level == 1:
                axes.plot([0.5, 0.5, x], [y - gap, start, start], color=GREY, linewidth=1)
        y += height + gap
    return figure
