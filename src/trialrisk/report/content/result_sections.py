"""The sections that show the plan's analyses."""

from collections.abc import Iterator
from math import inf, isfinite, isnan, log

from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content.view import MEASURES, View, forest, joined
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Line, ReportTable
from trialrisk.report.model.rounding import NONE, coefficient, count, effect, p_value

_MOST_COEFFICIENTS = 60  # rows of one table; the rest are in results.csv
_SUMMARIES = {
    "uptake": "Took the treatment, %",
    "standard_deviation": "Standard deviation of the log odds",
    "latent_icc": "ICC on the latent scale",
}


def _is_attributable(fit: FitRecord) -> bool:
    return fit.settings.estimator.measure == "attributable_risk"


def _ratios(fit: FitRecord) -> list[ResultRow]:
    """The effects in the first measure that is a ratio; of an analysis that failed, its empty rows."""
    measure = next((one for one in fit.settings.measures if one.endswith("_ratio")), None)
    return (fit.of_measure(measure) or fit.effects) if measure else []


def _association_tests(view: View, name: str) -> list[str]:
    fit = view.fits[name]
    notes = []
    for row in fit.of_measure("association_test"):
        parts = (view.estimator(name), view.comparison(row.term), view.group(fit, row))
        notes.append(f"{', '.join(filter(None, parts))}: {view.test(row)}")
    return notes


def _forest_line(label: str, row: ResultRow) -> Line:
    return Line.of(label, effect(row), row)


def estimators(view: View) -> tuple[ReportTable | None, Figure | None]:
    """Compare the ratio estimates of the analyses without subgroups, in a table and a forest plot."""
    names = view.where(lambda fit: not fit.by and _ratios(fit))
    if not names:
        return None, None
    variances = view.collected.relative_variance
    measures = {row.measure for name in names for row in _ratios(view.fits[name])}
    ratio = MEASURES[measures.pop()] if len(measures) == 1 else "Ratio"
    header = [
        "Estimator",
        f"log({ratio})",
        "Std. Error",
        f"{view.confidence} CI",
        f"{ratio} ({view.confidence} CI)",
        "Relative variance",
    ]
    terms = [row.term for row in _ratios(view.fits[names[0]])]
    subject = view.comparison(terms[0]) if len(terms) == 1 else "each comparison"
    table = ReportTable(
        "estimators", f"The estimators side by side, for {subject}.", header, view.source(names)
    )
    lines: list[Line] = []
    for place, term in enumerate(terms):
        if len(terms) > 1:
            table.rows.append([view.comparison(term)])
            lines.append(Line(view.comparison(term)))
        for name in names:
            row, odds = _ratios(view.fits[name])[place], ""
            if row.measure == "odds_ratio" and view.fits[name].settings.estimator.within_cluster:
                odds = f"An odds ratio within a {view.design.cluster_unit}, not a risk ratio."
            elif row.measure == "odds_ratio" and ratio != MEASURES["odds_ratio"]:
                odds = "An odds ratio, not a risk ratio."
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
    if len({"marginal" in view.estimand(view.fits[name]) for name in names}) > 1:
        table.notes.append("Some estimates are marginal and some are not. Appendix A gives each estimand.")
    if any(variances[name].against != name for name in names if name in variances and variances[name].ratios):
        table.notes.append(
            "Each variance is relative to the modified Poisson analysis with the most similar settings, out "
            f"of: {joined(map(view.estimator, against))}."
        )
    else:  # each analysis would be compared with itself
        table.header, table.rows = header[:-1], [row[: len(header) - 1] for row in table.rows]
    for row in view.fits[names[0]].of_measure("equality_test"):
        table.notes.append(f"Joint test, {view.estimator(names[0])}: {view.test(row)}")
    table.notes += [note for name in names for note in _association_tests(view, name)]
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
        {"lines": lines, "x_label": f"{ratio} (log scale)", "margin": view.ratio_margin},
    )


def coefficients(view: View) -> Iterator[ReportTable]:
    """Tabulate the coefficients of the first regression, and of any other with effect modifiers."""
    regressions = view.where(lambda fit: not fit.settings.estimator.marginal)
    with_modifiers = [name for name in regressions if view.fits[name].settings.modifiers]
    for name in dict.fromkeys(regressions[:1] + with_modifiers):
        fit = view.fits[name]
        measure = fit.settings.estimator.measure
        header = ["Parameter", "Estimate", "SE", "P value", MEASURES[measure]]
        key = "coefficients" if name == regressions[0] else f"coefficients-{name}"
        table = ReportTable(key, f"Coefficients: {view.estimator(name)}.", header, view.source([name]))
        rows = [row for row in fit.rows if row.role == "baseline"]
        rows += [row for row in fit.rows if row.measure == measure]
        shared = fit.effects[0].messages if fit.effects[0].estimable else ()
        for row in rows[:_MOST_COEFFICIENTS]:
            label = ", ".join(filter(None, (view.term(row.term), view.group(fit, row))))
            if row.role == "baseline":
                risk = "not shown" if isnan(row.estimate) else f"{rounding.percent(row.estimate)}%"
                label += f" (risk {risk})" + table.mark("With every other term at zero or at its reference.")
            label += view.marks(table, (said for said in row.messages if said not in shared))
            last = NONE if row.role == "baseline" else rounding.natural(measure, row.estimate)
            last = last if row.estimable else "Not estimable"
            table.rows.append(
                [
                    label,
                    coefficient(row.coefficient),
                    coefficient(row.std_error),
                    NONE if row.role == "baseline" else p_value(row.p_value),
                    last,
                ]
            )
        table.notes += (view.said(said) for said in shared if said.is_warning)
        if len(rows) > _MOST_COEFFICIENTS:
            table.notes.append(f"{len(rows) - _MOST_COEFFICIENTS} more rows are in results.csv.")
        yield table


def standardized(view: View) -> ReportTable | None:
    """Tabulate the marginal risks and effects of each analysis whose risks are not the crude ones."""

    def has_own_risks(fit: FitRecord) -> object:
        method = fit.settings.estimator
        is_crude = (
            not method.within_cluster and method.follows_up == view.primary.settings.estimator.follows_up
        )
        return method.gives_risks and (view.covariates(fit) or fit.by or not is_crude)

    names = view.where(has_own_risks)
    if not names:
        return None
    table = ReportTable(
        "standardized",
        "Marginal risks and effects.",
        ["Measure", "For", f"Estimate ({view.confidence} CI)", "P value"],
        view.source(names),
        text_columns=2,
    )
    for name in names:
        fit = view.fits[name]
        table.rows.append([view.estimator(name)])
        rows = [row for row in fit.rows if row.role == "risk"]
        rows += [*fit.of_measure("risk_ratio"), *fit.of_measure("risk_difference")]
        for row in rows or fit.effects:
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


def summaries(view: View) -> ReportTable | None:
    """Tabulate the numbers that have no interval: the uptake in each arm, and a mixed model's variation."""
    names = view.where(lambda fit: any(row.role == "summary" for row in fit.rows))
    if not names:
        return None
    caption = "Further quantities of each analysis."
    table = ReportTable(
        "summaries", caption, ["Quantity", "For", "Estimate"], view.source(names), text_columns=2
    )
    for name in names:
        fit = view.fits[name]
        table.rows.append([view.estimator(name)])
        for row in (row for row in fit.rows if row.role == "summary"):
            if row.measure == "uptake":
                subject = ", ".join(filter(None, (view.exposed(row.term), view.group(fit, row))))
                table.rows.append([_SUMMARIES[row.measure], subject, rounding.percent(row.estimate)])
            else:
                table.rows.append([_SUMMARIES[row.measure], row.term, coefficient(row.estimate)])
    return table


def attributable(view: View) -> list[ReportTable]:
    """Tabulate exposure by outcome, and the attributable risk of each analysis that estimates it."""
    names = view.where(_is_attributable)
    if not names:
        return []
    cells = view.fits[names[0]].cells
    arms = range(len(view.arms))
    events = [sum(cell.events[arm] for cell in cells) for arm in arms]
    totals = [sum(cell.observed()[arm] for cell in cells) for arm in arms]
    counts = ReportTable(
        "two-by-two",
        "Exposure by outcome.",
        ["Exposure", "Event", "No event", "Total"],
        view.source(names[:1]),
    )
    if view.fits[names[0]].settings.pools:
        counts.notes = ["The counts are of observed outcomes."]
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
    table = ReportTable("attributable-risk", "Attributable risk (AR).", header, view.source(names))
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
            view.source([name]),
        )
        cells, term = {cell.group: cell for cell in fit.cells}, None
        lines: list[Line] = []
        for row in rows:
            if view.several_comparisons and row.term != term:
                term = row.term
                table.rows.append([view.comparison(term)])
                lines.append(Line(view.comparison(term)))
            cell, label = cells[row.group], view.level(by, row.group)
            counts = (f"{count(events)} / {count(n)}" for events, n in zip(cell.events, cell.observed()))
            table.rows.append(
                [label + view.marks(table, row.messages), *counts, effect(row), p_value(row.p_value)]
            )
            lines.append(_forest_line(f"{view.column(by)} {label}" if label[:1].isdigit() else label, row))
        table.notes = [
            f"Test of equality, {view.comparison(row.term)}: {view.test(row)}"
            for row in fit.of_measure("equality_test")
        ]
        table.notes += _association_tests(view, name)
        if fit.settings.pools:
            table.notes.append("The counts are of observed outcomes, and the effects use the imputed too.")
        yield table
        if rows[0].measure != "attributable_risk" and any(isfinite(row.coefficient) for row in rows):
            yield forest(f"by-{name}", f"{measure}: {view.estimator(name)}.", lines, rows[0].measure)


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
                view.source([name]),
            )
            for visit, summary in zip(visits, found):
                table.rows.append([visit, count(summary.seen), *map(rounding.ratio, summary[1:])])
            yield table
