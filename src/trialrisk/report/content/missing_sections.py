"""Missing outcomes: how many there are, and how far they could move the result."""

from math import exp, isnan

from trialrisk.report.content.view import MEASURES, View
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Paragraph, ReportTable
from trialrisk.report.model.rounding import count, effect, p_value, percent

_CASES = {
    "left out": "Left out",
    "none": "No event in any arm",
    "all": "An event in every arm",
    "exposed": "An event in every arm but the reference: the highest case",
    "reference": "An event in the reference arm alone: the lowest case",
}


def counts(view: View) -> ReportTable | None:
    """Tabulate the outcomes missing out of those due, by arm and by any visit."""
    header = [view.column(view.roles.time) or "Outcome", *view.arms]
    table = ReportTable(
        "missing",
        "Missing outcomes: missing / due (%).",
        header,
        "Of everyone in the population who has an arm.",
    )
    for one in view.description.missing:
        cells = (
            f"{count(lost)} / {count(due)} ({percent(lost / due)})" if due else rounding.NONE
            for lost, due in zip(one.missing, one.due)
        )
        table.rows.append([view.level(view.roles.time, one.visit) or view.outcome_title(), *cells])
    return table if table.rows else None


def extreme_cases(view: View) -> ReportTable | None:
    """Tabulate the primary result with the missing outcomes left out, and filled in each extreme way."""
    cases, followed = view.sensitivity.extreme_cases, view.sensitivity.row
    if not (cases and followed):
        return None
    margin = view.primary.settings.margin
    measure, p_name = (
        (margin.measure, "One-sided P, against the margin") if margin else (followed.measure, "P value")
    )
    header = ["Missing outcomes", f"{MEASURES[measure]} ({view.confidence} CI)", p_name]
    caption = f"The best and worst cases for the missing outcomes, for {view.comparison(followed.term)}."
    table = ReportTable("extreme-cases", caption, header, "The primary analysis, refitted.")
    table.rows = [
        [
            _CASES[one.setting] + view.marks(table, one.row.messages),
            effect(one.row),
            p_value(one.row.p_value),
        ]
        for one in cases
    ]
    return table


def tipping(view: View) -> list[Block]:
    """State the shift in imputed log odds that changes the conclusion, if any, and plot P values by shift."""
    found = view.sensitivity.tipping
    if not found:
        return []
    name = view.where(lambda fit: fit.settings.pools)[0]
    what = "non-inferiority is" if found.row.role == "test" else "an effect is"
    state = (
        f"{what} {'shown' if found.row.p_value < found.level else 'not shown'} for "
        f"{view.comparison(found.row.term)}"
    )
    if isnan(found.shift):
        change = (
            f"That holds at every shift tried, as far as {found.farthest:g} in the log odds of the "
            "imputed outcomes"
        )
    else:
        change = (
            f"The tipping point is a shift of {found.shift:.2f} in the log odds, which multiplies the odds "
            f"of each imputed event by {rounding.ratio(exp(found.shift))}"
        )
    either_way = ", for an effect in either direction" if found.row.role != "test" else ""
    caption = (
        f"P values with both arms' imputed log odds shifted, from {found.imputations} imputations each. "
        f"Shaded and bold: below {found.level:.3g}{either_way}."
    )
    content = {
        "shifts": found.shifts,
        "p_values": found.p_values,
        "level": found.level,
        "reference": view.arms[0],
    }
    plan_adjusts = any(not isnan(row.p_adjusted) for row in view.primary.rows)
    unadjusted = ", with no adjustment for multiplicity" if plan_adjusts else ""
    return [
        Paragraph(f"By {view.estimator(name)}{unadjusted}, {state}. {change} outside the reference arm."),
        Figure("tipping", caption, "tipping_grid", content),
    ]
