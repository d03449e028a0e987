"""The table of outcomes: events in each arm, the absolute and the relative effect, and P."""

from trialrisk.plan.methods import MULTIPLICITY
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content import opening
from trialrisk.report.content.view import MEASURES, View, forest, joined
from trialrisk.report.model.document import Block, Line, ReportTable
from trialrisk.report.model.rounding import NONE, count, effect, p_value, percent

_MARGIN = "noninferiority_test"


def events_of(view: View, fit: FitRecord, row: ResultRow) -> list[str]:
    """Word the events and the total in the arm that a row compares, and then in the reference arm.

    A percentage is added where it is the risk that the analysis starts from.
    """
    cell = next(cell for cell in fit.cells if cell.group == row.group)
    is_plain = not (fit.settings.estimator.follows_up or view.design.weighted)
    cells = []
    for arm in [0] if view.design.continuous else [view.arm_terms.index(row.term), 0]:
        events, n = cell.events[arm], cell.observed()[arm]
        cells.append(
            f"{count(events)} / {count(n)}" + (f" ({percent(events / n)}%)" if is_plain and n else "")
        )
    return cells


def events_header(view: View) -> list[str]:
    """The headings of the columns that `events_of` fills."""
    if view.design.continuous:
        return ["Events / total"]
    compared = "Arm compared" if view.several_comparisons else view.arms[1]
    return [f"{arm}: events / total" for arm in (compared, view.arms[0])]


def events_notes(view: View, fit: FitRecord) -> list[str]:
    """What a reader must know about the counts that `events_of` gives."""
    notes = (
        (view.design.follows_people, "The totals count observations, of which a participant has several."),
        (
            fit.settings.pools,
            "The counts are of observed outcomes, and the effects use any imputed ones too.",
        ),
        (fit.settings.estimator.follows_up, "The totals include those censored before the horizon."),
        (view.design.weighted, "The effects are weighted, and the counts are not."),
    )
    return [text for applies, text in notes if applies]


def _measures(view: View) -> list[str]:
    """The table's measures: the absolute effect, the relative one, and any other that the plan puts first."""
    settings = view.primary.settings
    relative = next((one for one in settings.measures if one.endswith("_ratio")), "risk_ratio")
    own = [] if settings.estimator.is_test else [settings.main_measure]
    return list(dict.fromkeys(["risk_difference", relative, *own]))


def _in_measure(view: View, fit: FitRecord, like: ResultRow, measure: str) -> tuple[ResultRow | None, str]:
    """One comparison in a measure, and a note on its source if the analysis itself does not give it."""
    sources = [(fit, "")] if measure in fit.settings.measures else []
    for name in view.where(lambda other: other.settings.stands_in_for(fit.settings, measure)):
        sources.append((view.fits[name], f"Method: {view.estimator(name)}."))
    if view.description.standardized and not fit.settings.unlike(view.primary.settings):
        note = "By standardization of a logistic model with the terms and settings of the primary analysis."
        sources.append((view.description.standardized, note))
    for source, note in sources[:1]:
        rows = source.of_measure(measure) or source.effects  # a fit that failed has its own measure alone
        return next((row for row in rows if row[:2] == like[:2]), None), note
    return None, ""


def _effect_cell(view: View, table: ReportTable, fit: FitRecord, like: ResultRow, measure: str) -> str:
    row, note = _in_measure(view, fit, like, measure)
    if row is None:
        return NONE
    own = (message for message in row.messages if message not in like.messages)
    return effect(row) + table.mark(note) + view.marks(table, own)


def _test_cells(view: View, table: ReportTable, fit: FitRecord, row: ResultRow, adjusts: bool) -> list[str]:
    """The P value that decides a comparison and, under multiplicity, what is left of it."""
    tests = {test.measure: test for test in fit.rows if test.role == "test" and test[:2] == row[:2]}
    test, level, note = tests.get(_MARGIN, row), 1 - fit.settings.confidence, ""
    if _MARGIN in tests:
        level /= 2
        direction = opening.direction(view, fit.settings.margin)
        note = f"One-sided, against the margin, at half the level. {direction}"
    elif (other := tests.get("association_test")) and other.estimable:
        note = f"A Wald test. {fit.settings.estimator.test_name} gives a P value of {p_value(other.p_value)}."
    cells = [p_value(test.p_value) + table.mark(note)]
    if adjusts:
        cells += [p_value(test.p_adjusted), "Rejected" if test.p_adjusted < level else "Not rejected"]
    return cells


def outcomes(views: list[View]) -> list[Block]:
    """Tabulate the primary analysis of each outcome in the order of testing, and plot them if several."""
    first, multiplicity = views[0], views[0].collected.multiplicity
    settings, measures = first.primary.settings, _measures(views[0])
    measures = [
        one for one in measures if _in_measure(first, first.primary, first.primary.effects[0], one)[0]
    ]
    header = [
        "Outcome",
        *events_header(first),
        *(f"{MEASURES[one]} ({first.confidence} CI)" for one in measures),
    ]
    header += ["P value", "Adjusted P", "Null hypothesis"] if multiplicity else ["P value"]
    caption = f"The outcome{'s' if len(views) > 1 else ''} in each arm, and the effect."
    if len(views) > 1 and multiplicity == "sequential":
        caption = "Outcomes, in the order of testing."
    source = f"From the primary analysis: {first.estimator(first.primary_name)}."
    table, lines = ReportTable("outcomes", caption, header, source), []
    for view in views:
        name = view.deciding_name if multiplicity else view.primary_name
        fit, title = view.fits[name], view.outcome_title()
        if name != view.primary_name:
            title += f", by {view.estimator(name)}"
        if len(fit.effects) > 1:
            table.rows.append([title])
        for row in fit.effects:
            label = view.subject(fit, row) or title
            effects = [_effect_cell(view, table, fit, row, measure) for measure in measures]
            tests = _test_cells(view, table, fit, row, bool(multiplicity))
            table.rows.append(
                [label + view.marks(table, row.messages), *events_of(view, fit, row), *effects, *tests]
            )
            if row.measure == settings.main_measure:
                lines.append(Line.of(", ".join(dict.fromkeys((title, label))), effect(row), row))
    table.notes = events_notes(first, first.primary)
    if covariates := first.covariates(first.primary):
        table.notes.append(f"The effects allow for {joined(covariates)}.")
    if settings.estimator.within_cluster and settings.main_measure == settings.estimator.measure:
        table.notes.append(
            f"The odds ratio is within a {first.design.cluster_unit}, and the difference is marginal."
        )
    if multiplicity:
        level = f"{1 - settings.confidence:.3g}"
        table.notes.append(
            f"Adjusted by {MULTIPLICITY[multiplicity]}, at the level {level}. The intervals are not adjusted."
        )
    if len(views) == 1 or settings.estimator.is_test:
        return [table]
    is_shared = all(view.primary.settings.margin == settings.margin for view in views)
    figure = forest(
        "outcomes",
        "The effect on each outcome.",
        lines,
        settings.main_measure,
        settings.margin if is_shared else None,
    )
    if "margin" in figure.content:
        figure.caption += " The dashed line is the margin."
    return [table, figure]
