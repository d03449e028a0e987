"""How the trial was randomised: in words, as a picture, and period by period."""

from typing import cast

from trialrisk.errors import counted
from trialrisk.plan.design import CROSSOVER, PARALLEL, SPLIT
from trialrisk.plan.methods import CORRELATIONS, METHODS
from trialrisk.records.description import Course
from trialrisk.report.content.view import MEASURES, View, forest
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Line, ReportTable
from trialrisk.report.model.rounding import count, percent

_MOST_PANELS = 24  # with more sequences, their risks are neither plotted nor tabulated
_MOST_SEQUENCES_DRAWN = 60  # rows of the design's picture, where each is a sequence
_MOST_ARMS_LISTED = 24  # in a note on the sequences of a crossover
_MOST_TABLE_ROWS = 100  # a longer table of risks by period is left out
_DESCRIBED = "From the cleaned data, with no model."


def in_words(view: View) -> str:
    """Describe the design in one sentence: its layout, clusters, strata, periods, visits and cohort."""
    design, allocation = view.design, view.design.allocation
    if design.exposure_is_visit:
        layout = "visits compared"
    elif design.continuous:
        layout = "a continuous exposure"
    elif allocation.layout == SPLIT:
        layout = f"arms compared within {design.cluster_unit}s"
    elif (
        allocation.layout not in ("", PARALLEL) and allocation.periods > 2 and not view.roles.periods_ordered
    ):
        layout = "arms that change between periods whose order is not known"
    else:
        layout = "parallel groups" if allocation.layout in ("", PARALLEL) else allocation.layout
    clusters, stage = view.description.flow.clusters, view.description.flow.analysed
    parts = [layout, counted(clusters, design.cluster_unit) if clusters else "independent participants"]
    if design.stratified:
        parts[-1] += f" in {allocation.strata:,} {'matched pairs' if allocation.pairs else 'strata'}"
    if design.periods:
        parts.append(counted(allocation.periods, "period"))
    if design.visits and view.description.over_time:
        parts.append(counted(len(view.description.over_time), "visit"))
    if allocation.cohort:
        parts.append(
            f"{'an' if allocation.cohort == 'open' else 'a'} {allocation.cohort} cohort in each cluster"
        )
    elif design.periods and design.has_cells and stage.cells == stage.people:
        parts.append(
            "one outcome in each cluster and period (if these are people, use the key 'participant')"
        )
    elif design.periods and design.has_cells:
        parts.append("taken as a fresh sample in each period")
    if before := before_treatment(view):
        parts.append(f"no outcome counted {before}")
    return f"Design: {'; '.join(parts)}."


def sequences_in_words(view: View) -> list[str]:
    """A note that gives the arms of each sequence of a crossover, or none if that would be long."""
    found = view.description.periods
    if not found or view.design.allocation.layout != CROSSOVER:
        return []
    if len(found.sequences) * len(found.names) > _MOST_ARMS_LISTED:
        return []
    sentences = []
    for number, course in enumerate(found.sequences, 1):
        arms = (view.arms[arm] if arm >= 0 else "no row" for arm in course.arms)
        sentences.append(f"Sequence {number}: {', then '.join(arms)}.")
    return [" ".join(sentences)]


def before_treatment(view: View) -> str:
    """Word the visits or periods that `pre_treatment` took out, or give "" if there are none."""
    for message in view.description.log:
        if message.kind == "before-treatment":
            column, visits = view.column(message.values["column"]), message.public().values["visits"]
            return f"before treatment ({column} {visits})"
    return ""


def by_period(view: View) -> list[Block]:
    """Draw the allocation over periods, and then the observed risks of each sequence if they are few."""
    found, unit = view.description.periods, view.design.cluster_unit
    if not found:
        return []
    period = view.column(view.roles.period)
    names = [view.level(view.roles.period, name) for name in found.names]
    titles = [
        f"Sequence {place} ({counted(one.clusters, unit)})" for place, one in enumerate(found.sequences, 1)
    ]
    shared = {"periods": names, "arms": view.arms, "x_label": period}
    rows = "cluster" if found.clusters else "sequence"
    groups = [(title, one.clusters if found.clusters else 1) for title, one in zip(titles, found.sequences)]
    grid = {
        "courses": found.clusters or found.sequences[:_MOST_SEQUENCES_DRAWN],
        "groups": groups[:_MOST_SEQUENCES_DRAWN],
    }
    caption = (
        f"The design: a row for each {rows}, shaded by arm, with the number of {view.design.unit}s analysed."
    )
    blocks: list[Block] = [Figure("design", caption, "design_grid", shared | grid)]
    if len(found.sequences) > _MOST_PANELS:
        return blocks
    panels = {"courses": found.sequences, "titles": titles}
    blocks.append(Figure("by-period", "Observed risk by period and sequence.", "sequences", shared | panels))
    table = ReportTable(
        "by-period",
        "Observed risk by period and sequence.",
        [period, "Arm", "Events / n", "Risk, %"],
        _DESCRIBED,
        text_columns=2,
    )
    for title, course in zip(titles, found.sequences):
        table.rows += [[title], *_lines(view, names, course)]
    return [*blocks, table] if len(table.rows) <= _MOST_TABLE_ROWS else blocks


def _lines(view: View, names: list[str], course: Course) -> list[list[str]]:
    cells = zip(names, course.arms, course.events, course.n)
    return [
        [name, view.arms[arm], f"{count(events)} / {count(n)}", percent(events / n)]
        for name, arm, events, n in cells
        if n
    ]


def correlations(view: View) -> ReportTable | None:
    """Tabulate the ICCs within and between periods, for each analysis or refit that estimates them."""
    found = {
        view.estimator(name): (fit.settings.working_correlation, fit.details.correlation)
        for name, fit in view.fits.items()
    }
    for varied in view.sensitivity.correlations:
        refit = (CORRELATIONS[varied.setting], varied.value)
        if varied.setting != view.primary.settings.correlation and refit not in found.values():
            found[f"The primary analysis, refitted as {refit[0].label}"] = refit
    header = ["Analysis", "Within-period ICC", "Between-period ICC", "Cluster autocorrelation"]
    if view.design.people_within:
        header.append("Within a participant")
    table = ReportTable(
        "period-correlations", "Correlations within clusters.", header, "From each fit's Pearson residuals."
    )
    table.notes = [
        "The autocorrelation is the second ICC over the first. Under decay, both are for adjacent periods."
    ]
    for name, (working, value) in found.items():
        if working.by_period and isinstance(value, list):
            within, second, *own = cast(list[float], value)
            between = within * second if working.fresh_samples else second
            numbers = [within, between, between / within if within else None, own[0] if own else None]
            table.rows.append([name, *map(rounding.coefficient, numbers[: len(header) - 1])])
    return table if table.rows else None


def permutation_tests(view: View) -> ReportTable | None:
    """Tabulate the statistic and P value of each permutation test in the plan."""
    names = view.where(lambda fit: fit.settings.estimator.is_test)
    if not names:
        return None
    header = ["Analysis", "Comparison", "Statistic", "P value"]
    table = ReportTable(
        "permutation", "Permutation tests of no effect.", header, view.source(names), text_columns=2
    )
    for name in names:
        for row in view.fits[name].effects:
            statistic = rounding.coefficient(row.estimate) if row.estimable else "Not estimable"
            label = view.estimator(name) + view.marks(table, row.messages)
            table.rows.append([label, view.comparison(row.term), statistic, rounding.p_value(row.p_value)])
    return table


def exposure_time(view: View) -> list[Block]:
    """Tabulate and plot the effect by periods since crossover, with its average and a test of constancy."""
    found = view.sensitivity.exposure_time
    if not found:
        return []
    method = METHODS[found.method]
    header = ["Periods since crossover", f"{MEASURES[method.measure]} ({view.confidence} CI)", "P value"]
    caption = (
        f"The effect by time since crossover ({method.label}). The primary analysis takes it to be constant."
    )
    table = ReportTable(
        "exposure-time", caption, header, "The primary analysis, with an effect for each time."
    )
    rows = {str(place): row for place, row in enumerate(found.effects, 1)} | {"Average": found.average}
    for label, row in rows.items():
        table.rows.append(
            [label + view.marks(table, row.messages), rounding.effect(row), rounding.p_value(row.p_value)]
        )
    table.notes = [
        f"The average is of the {'log ratios' if method.is_ratio else 'differences'} that can be estimated, "
        "each with equal weight.",
        f"Test of a constant effect: {view.test(found.test)}",
    ]
    lines = [Line.of(label, rounding.effect(row), row) for label, row in rows.items()]
    return [table, forest("exposure-time", "The effect by periods since crossover.", lines, method.measure)]
