"""The sections of a confirmatory trial: the estimand, margins and absolute effects."""

from math import ceil, isnan

from trialrisk.plan.model import Estimand, Margin
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content import opening
from trialrisk.report.content.design_sections import before_treatment
from trialrisk.report.content.view import MEASURES, View, forest, joined, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Line, Paragraph, ReportTable
from trialrisk.report.model.rounding import count, effect, p_value

_MOST_VISITS_NAMED = 12
_TEST = "noninferiority_test"
_NO_DIFFERENCE = 1e-12  # a smaller risk difference is zero, but for floating-point error
_CEILING_SLACK = 1e-9  # so that floating-point error does not round a whole number up to the next


def estimand(view: View) -> ReportTable:
    """Tabulate the primary estimand by the attributes of ICH E9(R1), with the plan's own words first."""
    added, settings = view.page.estimand or Estimand(), view.primary.settings
    handling = ""
    if view.description.missing:
        handling = f" The analysis's rule: {view.imputation(settings)}."
    treatment = f"Each unit of {view.column(view.roles.exposure)}."
    if not view.design.continuous:
        treatment = f"{sentence_case(joined(view.arms[1:]))}, against {view.arms[0]}."
    attributes = (
        ("Population", view.collected.checked.population, added.population),
        ("Treatment", treatment, added.treatment),
        ("Variable", f"{view.outcome_in_full()}.{_visits_that_count(view)}", added.variable),
        (
            "Intercurrent events",
            ("" if added.intercurrent_events else "The plan states none.") + handling,
            added.intercurrent_events,
        ),
        ("Population-level summary", f"{sentence_case(opening.summary_measure(view))}.", added.summary),
    )
    table = ReportTable(
        "estimand",
        "The primary estimand, by the attributes of ICH E9(R1).",
        ["Attribute", "From the plan"],
        "",
        text_columns=2,
    )
    for name, derived, own in attributes:
        sentence = f"{own.strip().rstrip('.')}. " if own else ""
        table.rows.append([name, sentence + derived.strip()])
    return table


def _visits_that_count(view: View) -> str:
    """Say at which visits or periods the outcome counts, and which came before treatment."""
    found, roles, text = view.description, view.roles, ""
    if found.over_time and not view.design.exposure_is_visit:
        column, levels = roles.time, [one.visit for one in found.over_time]
    else:
        column, levels = roles.period, found.periods.names if found.periods else []
    names = [view.level(column, level) for level in levels]
    if len(names) > _MOST_VISITS_NAMED:
        text = (
            f" It counts at {len(names):,} values of {view.column(column)}, from {names[0]} to {names[-1]}."
        )
    elif names:
        text = f" It counts at {view.column(column)} {joined(names)}."
    if before := before_treatment(view):
        text += f" It does not count {before}."
    return text


def number_needed(row: ResultRow) -> str:
    """Word the number needed to treat, 1 / |risk difference| rounded up, with its confidence interval.

    Where the difference may be zero, the interval runs out through infinity and back.
    """

    def treated(difference: float, direction: bool = True) -> str:
        if abs(difference) < _NO_DIFFERENCE:
            return "∞"
        number = count(ceil(1 / abs(difference) - _CEILING_SLACK))
        return f"{number} for one {'more' if difference > 0 else 'fewer'}" if direction else number

    if not row.estimable or isnan(row.conf_low):
        return rounding.NONE
    strongest, weakest = (row.conf_high, row.conf_low) if row.estimate > 0 else (row.conf_low, row.conf_high)
    estimate = treated(row.estimate)
    if abs(row.estimate) >= _NO_DIFFERENCE:
        estimate += " event"
    if row.conf_low * row.conf_high < 0:
        return f"{estimate} ({treated(strongest)}, through ∞, to {treated(weakest)})"
    return f"{estimate} ({treated(strongest, False)} to {treated(weakest, False)})"


def differences(view: View) -> ReportTable | None:
    """Tabulate each risk difference that allows for the design, with its number needed to treat."""
    names = view.where(lambda fit: fit.of_measure("risk_difference"))
    lines = [
        (view.estimator(name), view.fits[name], row)
        for name in names
        for row in view.fits[name].of_measure("risk_difference")
    ]
    source = view.source(names) if names else ""
    if view.description.differences:
        covariates = joined(view.covariates(view.primary))
        label = f"Standardized over {covariates}" if covariates else "Unadjusted"
        if view.primary.settings.estimator.summarises_clusters:
            label += ", for the average cluster"
        if names:
            label += ", as in the primary analysis"
        lines = [(label, view.primary, row) for row in view.description.differences] + lines
        own = "By the standardized method, with the terms and settings of the primary analysis."
        source = f"{own} {source}".strip()
    measure = f"{MEASURES['risk_difference']} ({view.confidence} CI)"
    header = ["Estimator", measure, "P value", "Number needed to treat"]
    table = ReportTable("differences", "Absolute effects.", header, source, prose=(3,))
    for label, fit, row in lines:
        label = ", ".join(filter(None, (label, view.subject(fit, row))))
        table.rows.append(
            [label + view.marks(table, row.messages), effect(row), p_value(row.p_value), number_needed(row)]
        )
    note = "The number treated for one more, or one fewer, to have the event."
    if view.design.better:
        note += f" One {'more' if view.design.better == 'higher' else 'fewer'} is a benefit."
    if any("∞" in row[-1] for row in table.rows):
        note += " ∞ stands for no effect."
    table.notes = [note]
    return table if lines else None


def _pairs(fit: FitRecord, margin: Margin) -> list[tuple[ResultRow, ResultRow]]:
    """Pair each estimate on the margin's scale with its test of non-inferiority."""
    return list(zip(fit.of_measure(margin.measure), fit.of_measure(_TEST)))


def margins(view: View) -> list[Block]:
    """Build a verdict, a table of tests and a forest plot for each non-inferiority margin in the plan."""
    blocks: list[Block] = []
    distinct = dict.fromkeys(fit.settings.margin for fit in view.fits.values() if fit.settings.margin)
    for number, margin in enumerate(distinct, 1):
        names = [name for name, fit in view.fits.items() if fit.settings.margin == margin]
        key = "margin" if number == 1 else f"margin-{number}"
        measure = MEASURES[margin.measure]
        header = ["Estimator", f"{measure} ({view.confidence} CI)", "One-sided P", "Non-inferiority"]
        table = ReportTable(
            key,
            f"Tests against the margin of {opening.margin_in_words(margin)}.",
            header,
            view.source(names),
            prose=(3,),
        )
        lines = []
        for name in names:
            fit = view.fits[name]
            for row, test in _pairs(fit, margin):
                label = ", ".join(filter(None, (view.estimator(name), view.subject(fit, row))))
                verdict = "Shown" if opening.rules_out_margin(fit, test) else "Not shown"
                if verdict == "Shown" and opening.is_unadjusted(test):
                    verdict = "Shown before adjustment for multiplicity"
                table.rows.append(
                    [label + view.marks(table, test.messages), effect(row), p_value(test.p_value), verdict]
                )
                lines.append(Line.of(label, effect(row), row))
        caption = "Each interval against the margin, which is the dashed line."
        if names[0] != view.deciding_name:  # whose verdict opens the report
            blocks.append(Paragraph(opening.margin_verdict(view, names[0])))
        blocks.append(table)
        blocks.append(forest(key, caption, lines, margin.measure, margin))
    return blocks
