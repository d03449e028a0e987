"""What the reader of a confirmatory trial looks for: the estimand, margins, absolute effects and the
outcomes.
"""

from math import ceil, isnan

from trialrisk.plan.methods import IMPUTATIONS, MULTIPLICITY
from trialrisk.plan.model import Estimand, Margin
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content import opening
from trialrisk.report.content.view import MEASURES, View, from_analyses, joined, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Line, Paragraph, ReportTable
from trialrisk.report.model.rounding import count, effect, p_value

_TEST = "noninferiority_test"


def estimand(view: View) -> ReportTable:
    added, settings = view.page.estimand or Estimand(), view.primary.settings
    handling = f" The analysis's rule: {IMPUTATIONS[settings.impute].words}." * bool(view.description.missing)
    treatment = f"Each unit of {view.column(view.roles.exposure)}."
    if not view.design.continuous:
        treatment = f"{sentence_case(joined(view.arms[1:]))}, against {view.arms[0]}."
    attributes = (
        ("Population", view.page.population, added.population),
        ("Treatment", treatment, added.treatment),
        ("Variable", f"{view.outcome_in_full()}.", added.variable),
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
        from_analyses([view.primary_name]),
        text_columns=2,
    )
    for name, derived, own in attributes:
        sentence = f"{own.strip().rstrip('.')}. " if own else ""
        table.rows.append([name, sentence + derived.strip()])
    return table


def number_needed(row: ResultRow) -> str:
    """Rounded up. Where the difference may be zero, the interval runs out through infinity and back."""

    def treated(difference: float, direction: bool = True) -> str:
        if abs(difference) < 1e-12:
            return "∞"
        return (
            count(ceil(1 / abs(difference) - 1e-9))
            + f" for one {'more' if difference > 0 else 'fewer'}" * direction
        )

    if not row.estimable or isnan(row.conf_low):
        return rounding.NONE
    strongest, weakest = (row.conf_high, row.conf_low) if row.estimate > 0 else (row.conf_low, row.conf_high)
    estimate = treated(row.estimate) + " event" * (abs(row.estimate) >= 1e-12)
    if row.conf_low * row.conf_high < 0:
        return f"{estimate} ({treated(strongest)}, through ∞, to {treated(weakest)})"
    return f"{estimate} ({treated(strongest, False)} to {treated(weakest, False)})"


def differences(view: View) -> ReportTable | None:
    """Each risk difference with its number needed to treat. None of them ignores the design."""
    names = view.where(lambda fit: fit.of_measure("risk_difference"))
    lines = [
        (view.estimator(name), view.fits[name], row)
        for name in names
        for row in view.fits[name].of_measure("risk_difference")
    ]
    source = from_analyses(names) if names else ""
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
    return list(zip(fit.of_measure(margin.measure), fit.of_measure(_TEST)))


def margins(view: View) -> list[Block]:
    blocks: list[Block] = []
    for number, margin in enumerate(
        dict.fromkeys(fit.settings.margin for fit in view.fits.values() if fit.settings.margin)
    ):
        names = [name for name, fit in view.fits.items() if fit.settings.margin == margin]
        key, measure = "margin" + f"-{number + 1}" * bool(number), MEASURES[margin.measure]
        header = ["Estimator", f"{measure} ({view.confidence} CI)", "One-sided P", "Non-inferiority"]
        table = ReportTable(
            key,
            f"Tests against the margin of {opening.margin_in_words(margin)}.",
            header,
            from_analyses(names),
            prose=(3,),
        )
        lines, scale = [], 1 if margin.risk_ratio else 100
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
                lines.append(
                    Line(
                        label, effect(row), scale * row.estimate, scale * row.conf_low, scale * row.conf_high
                    )
                )
        content = {
            "lines": lines,
            "x_label": measure,
            "margin": scale * margin.value,
            "ratio": bool(margin.risk_ratio),
        }
        blocks += [Paragraph(opening.margin_verdict(view, names[0])), table]
        blocks.append(
            Figure(key, "Each interval against the margin, which is the dashed line.", "forest", content)
        )
    return blocks


def outcomes(views: list[View]) -> list[Block]:
    first, method = views[0], views[0].collected.multiplicity
    if len(views) == 1 and not method:
        return []
    measure, level = first.primary.settings.estimator.measure, 1 - first.primary.settings.confidence
    header = ["Outcome", "n", f"{MEASURES.get(measure, 'Statistic')} ({first.confidence} CI)", "P value"]
    header += ["Adjusted P", "Null hypothesis"] * bool(method)
    caption = (
        "The primary analysis of each outcome, in the order of testing: "
        f"{first.estimator(first.primary_name)}."
    )
    table, lines = (
        ReportTable("outcomes", caption, header, from_analyses([first.primary_name]), prose=(5,)),
        [],
    )
    for view in views:
        name = view.deciding_name if method else view.primary_name
        fit = view.fits[name]
        for row, test in zip(fit.effects, fit.of_measure(_TEST) or fit.effects):
            label = ", ".join(filter(None, (view.outcome_title(), view.subject(fit, row))))
            if name != view.primary_name:
                label += f", by {view.estimator(name)}"
            one_sided = ""
            if test is not row:
                direction = opening.direction(view, fit.settings.margin)
                one_sided = table.mark(f"One-sided, against the margin, at half the level. {direction}")
            rejected = test.p_adjusted < level / (1 if test is row else 2)
            shown = effect(row) if row.role == "effect" else rounding.coefficient(row.estimate)
            cells = [label, count(fit.counts.n), shown, p_value(test.p_value) + one_sided]
            if fit.settings.margin and fit.settings.margin.risk_difference and test is not row:
                difference = next(one for one in fit.of_measure("risk_difference") if one[:2] == row[:2])
                cells[2] = effect(difference) + table.mark(
                    f"{MEASURES['risk_difference']}, as the margin is."
                )
            table.rows.append(
                cells + [p_value(test.p_adjusted), "Rejected" if rejected else "Not rejected"] * bool(method)
            )
            lines.append(Line.of(label, shown, row))
    table.notes = [
        f"Adjusted by {MULTIPLICITY[method]}, at the level {level:.3g}. The intervals are not adjusted."
        if method
        else "Nothing is adjusted for multiplicity."
    ]
    if not first.primary.settings.estimator.is_ratio:
        return [table]
    content = {"lines": lines, "x_label": f"{MEASURES[measure]} (log scale)", "margin": first.ratio_margin}
    return [table, Figure("outcomes", "Each outcome, in the order of testing.", "forest", content)]
