"""The sections that show the plan's analyses."""

from collections.abc import Iterator
from math import inf, isnan, log

from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content.view import MEASURES, View, from_analyses, joined, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Line, ReportTable
from trialrisk.report.model.rounding import NONE, coefficient, count, effect, p_value

_MOST_COEFFICIENTS = 60  # rows of one table; the rest are in results.csv


def _is_attributable(fit: FitRecord) -> bool:
    return fit.settings.estimator.measure == "attributable_risk"


def _forest_line(label: str, row: ResultRow) -> Line:
    return Line.of(label, effect(row), row)


def estimators(view: View) -> tuple[ReportTable | None, Figure | None]:
    """Compare the ratio estimates of the analyses without subgroups, in a table and a forest plot."""
    names = view.where(lambda fit: not fit.by and fit.settings.estimator.is_ratio)
    if not names:
        return None, None
    variances = view.collected.relative_variance
    header = [
        "Estimator",
        "log(Risk ratio)",
        "Std. Error",
        f"{view.confidence} CI",
        f"Risk ratio ({view.confidence} CI)",
        "Relative variance",
    ]
    terms = [row.term for row in view.fits[names[0]].effects]
    subject = view.comparison(terms[0]) if len(terms) == 1 else "each comparison"
    table = ReportTable(
        "estimators", f"The estimators side by side, for {subject}.", header, from_analyses(names)
    )
    lines: list[Line] = []
    for place, term in enumerate(terms):
        if len(terms) > 1:
            table.rows.append([view.comparison(term)])
            lines.append(Line(view.comparison(term)))
        for name in names:
            row = view.fits[name].effects[place]
            odds = "An odds ratio, not a risk ratio." if row.measure == "odds_ratio" else ""
            label = view.estimator(name)
            interval = (
                NONE
                if isnan(row.conf_low)
                else " to ".join(
                    coefficient(log(limit) if limit else -inf) for limit in (row.conf_low, row.conf_high)
                )
            )
            relative = variances[name].ratios.get(term) if name in variances else None
            numbers = (
                coefficient(row.coefficient),
                coefficient(row.std_error),
                interval,
                effect(row),
                rounding.ratio(relative),
            )
            table.rows.append([label + table.mark(odds) + view.marks(table, row.messages), *numbers])
            lines.append(_forest_line(f"{label}, odds ratio" if odds else label, row))
    against = dict.fromkeys(
        found.against for name, found in variances.items() if name in names and found.ratios
    )
    if set(names) & set(view.where(lambda fit: fit.settings.estimator.gives_risks)):
        table.notes.append(
            "Standardized estimates are marginal; the others are conditional on any covariates."
        )
    if any(variances[name].against != name for name in names if name in variances and variances[name].ratios):
        table.notes.append(
            "Each variance is relative to the modified Poisson analysis with the most similar settings, out "
            f"of: {joined(map(view.estimator, against))}."
        )
    else:  # each analysis would be compared with itself
        table.header, table.rows = header[:-1], [row[: len(header) - 1] for row in table.rows]
    for name in names:
        for row in view.fits[name].rows:
            if row.measure == "equality_test" and name == names[0]:
                table.notes.append(f"Joint test, {view.estimator(name)}: {view.test(row)}")
            elif row.measure == "association_test":
                table.notes.append(f"Association, {view.comparison(row.term)}: {view.test(row)}")
    if not any(line.estimate > 0 for line in lines):
        return table, None
    caption = f"Forest plot of the estimators, with {view.confidence} limits."
    if any(line.odds for line in lines):
        caption += " An open marker is an odds ratio."
    if view.ratio_margin:
        caption += " The dashed line is the margin."
    return table, Figure(
        "forest",
        caption,
        "forest",
        {"lines": lines, "x_label": "Ratio (log scale)", "margin": view.ratio_margin},
    )


def coefficients(view: View) -> Iterator[ReportTable]:
    """Tabulate the coefficients of the first regression, and of any other with effect modifiers."""
    regressions = view.where(
        lambda fit: fit.settings.estimator.is_ratio and not fit.settings.estimator.marginal
    )
    with_modifiers = [name for name in regressions if view.fits[name].settings.modifiers]
    for name in dict.fromkeys(regressions[:1] + with_modifiers):
        fit = view.fits[name]
        odds = fit.settings.estimator.measure == "odds_ratio"
        header = ["Parameter", "Estimate", "SE", "P value", "Odds ratio" if odds else "Relative risk"]
        key = "coefficients" if name == regressions[0] else f"coefficients-{name}"
        table = ReportTable(key, f"Coefficients: {view.estimator(name)}.", header, from_analyses([name]))
        rows = sorted((row for row in fit.rows if row.role != "test"), key=lambda row: row.role != "baseline")
        shared = fit.effects[0].messages if fit.effects[0].estimable else ()
        for row in rows[:_MOST_COEFFICIENTS]:
            label = ", ".join(filter(None, (view.term(row.term), view.group(fit, row))))
            if row.role == "baseline":
                label += table.mark("The risk, with every other term at zero or at its reference.")
            label += view.marks(table, (said for said in row.messages if said not in shared))
            last = "Not estimable" if not row.estimable else rounding.ratio(row.estimate)
            table.rows.append(
                [label, coefficient(row.coefficient), coefficient(row.std_error), p_value(row.p_value), last]
            )
        table.notes += map(view.said, shared)
        if len(rows) > _MOST_COEFFICIENTS:
            table.notes.append(f"{len(rows) - _MOST_COEFFICIENTS} more rows are in results.csv.")
        yield table


def standardized(view: View) -> ReportTable | None:
    """Tabulate the marginal risks and effects of each standardized analysis with covariates or subgroups."""
    names = view.where(lambda fit: fit.settings.estimator.gives_risks and (view.covariates(fit) or fit.by))
    if not names:
        return None
    table = ReportTable(
        "standardized",
        "Standardized (marginal) risks and effects.",
        ["Measure", "For", f"Estimate ({view.confidence} CI)", "P value"],
        from_analyses(names),
        text_columns=2,
    )
    for name in names:
        fit = view.fits[name]
        table.rows.append([view.estimator(name)])
        for row in sorted(
            (row for row in fit.rows if row.role != "test"), key=lambda row: row.role != "risk"
        ):
            subject = view.exposed(row.term) if row.role == "risk" else view.comparison(row.term)
            subject += f", {view.level(fit.by, row.group)}" if row.group else ""
            table.rows.append(
                [
                    MEASURES[row.measure],
                    subject,
                    effect(row) + view.marks(table, row.messages),
                    p_value(row.p_value),
                ]
            )
    return table


def attributable(view: View) -> list[ReportTable]:
    """Tabulate exposure by outcome, and the attributable risk of each analysis that estimates it."""
    names = view.where(_is_attributable)
    if not names:
        return []
    cells = view.fits[names[0]].cells
    arms = range(len(view.arms))
    events = [sum(cell.events[arm] for cell in cells) for arm in arms]
    totals = [sum(cell.n[arm] for cell in cells) for arm in arms]
    counts = ReportTable(
        "two-by-two",
        "Exposure by outcome.",
        ["Exposure", "Event", "No event", "Total"],
        from_analyses(names[:1]),
    )
    if view.fits[names[0]].settings.pools:
        counts.notes = ["Imputed outcomes are shown here as no event."]
    lines = [
        *zip(view.arms[1:], events[1:], totals[1:]),
        (view.arms[0], events[0], totals[0]),
        ("Total", sum(events), sum(totals)),
    ]
    counts.rows = [[label, count(cases), count(total - cases), count(total)] for label, cases, total in lines]
    header = [
        "Estimator",
        f"Attributable risk, % ({view.confidence} CI)",
        "θ = log(1 − AR)",
        "SE of θ",
        "P value",
    ]
    table = ReportTable("attributable-risk", "Attributable risk (AR).", header, from_analyses(names))
    table.notes = [
        "In a trial the attributable risk depends on the allocation ratio, so it describes this trial's "
        "mix of arms and not a population. A negative value means that the exposure lowers the risk."
    ]
    if design := view.fits[names[0]].details.design:
        table.notes.append(f"The clusters form a {design} design.")
    for name in names:
        fit = view.fits[name]
        for row in view.fits[name].effects:
            parts = [view.estimator(name), view.subject(fit, row)]
            numbers = (
                effect(row),
                coefficient(row.coefficient),
                coefficient(row.std_error),
                p_value(row.p_value),
            )
            table.rows.append([", ".join(filter(None, parts)) + view.marks(table, row.messages), *numbers])
    return [counts, table]


def subgroups(view: View, over_time: bool) -> Iterator[Block]:
    """Tabulate and plot each analysis's effects by visit if `over_time`, and otherwise by subgroup."""
    for name, fit in view.fits.items():
        by = fit.by
        if not by or (by == view.roles.time) != over_time:
            continue
        rows = view.fits[name].effects
        measure = MEASURES[rows[0].measure]
        header = [
            view.column(by),
            *(f"{arm}: events / n" for arm in view.arms),
            f"{measure} ({rounding.level(fit.settings.confidence)} CI)",
            "P value",
        ]
        table = ReportTable(
            f"by-{name}",
            f"{measure}: {view.estimator(name)}.",
            header,
            from_analyses([name]),
        )
        cells, term = {cell.group: cell for cell in fit.cells}, None
        lines: list[Line] = []
        for row in rows:
            if view.several_comparisons and row.term != term:
                term = row.term
                table.rows.append([view.comparison(term)])
                lines.append(Line(view.comparison(term)))
            cell, label = cells[row.group], view.level(by, row.group)
            counts = (f"{count(events)} / {count(n)}" for events, n in zip(cell.events, cell.n))
            table.rows.append(
                [label + view.marks(table, row.messages), *counts, effect(row), p_value(row.p_value)]
            )
            lines.append(_forest_line(f"{view.column(by)} {label}" if label[:1].isdigit() else label, row))
        table.notes = [
            f"Test of equality, {view.comparison(row.term)}: {view.test(row)}"
            for row in fit.of_measure("equality_test")
        ]
        if fit.settings.pools:
            table.notes.append("The events are those observed, and n counts the imputed too.")
        yield table
        if rows[0].measure != "attributable_risk" and any(line.estimate > 0 for line in lines):
            content = {"lines": lines, "x_label": f"{measure} (log scale)"}
            yield Figure(
                f"by-{name}",
                f"{sentence_case(measure)}: {view.estimator(name)}.",
                "forest",
                content,
            )


def weights(view: View) -> Iterator[ReportTable]:
    """Tabulate the inverse-probability weights at each visit, for each analysis that has them."""
    visits = [view.level(view.roles.time, visit.visit) for visit in view.description.over_time]
    for name in view.where(lambda fit: fit.details.weights):
        if (found := view.fits[name].details.weights) and visits:
            header = [view.column(view.roles.time), "Used", "Lowest weight", "Mean weight", "Highest weight"]
            table = ReportTable(
                f"weights-{name}",
                "Inverse-probability weights of the visits used.",
                header,
                from_analyses([name]),
            )
            for visit, summary in zip(visits, found):
                table.rows.append([visit, count(summary.seen), *map(rounding.ratio, summary[1:])])
            yield table
