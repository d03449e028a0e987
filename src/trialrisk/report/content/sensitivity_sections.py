"""The sections that test the primary result."""

from math import isnan

from trialrisk.plan.methods import CORRELATIONS, METHODS, VARIANCES
from trialrisk.records.fits import ResultRow
from trialrisk.report.content.view import MEASURES, View, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, ReportTable
from trialrisk.report.model.rounding import coefficient, count, effect, p_value

_LISTED = 5  # the most influential clusters that the table lists
_REFITTED = "The primary analysis, refitted with one change at a time."


def _subject(view: View, row: ResultRow) -> str:
    return view.comparison(row.term) + (f" ({view.level(view.primary.by, row.group)})" if row.group else "")


def settings(view: View) -> list[Block]:
    """Tabulate the primary result under other variance rules, working correlations and estimands."""
    found = view.sensitivity
    if not found.row:
        return []
    error = "SE of log(1 − AR)" if found.row.measure == "attributable_risk" else "SE"
    header = [
        "Setting",
        f"{MEASURES[found.row.measure]} ({view.confidence} CI)",
        error,
        "df",
        "P value",
    ]
    table = ReportTable(
        "sensitivity",
        f"The result for {_subject(view, found.row)} under other settings.",
        header,
        _REFITTED,
    )

    def add(label: str, row: ResultRow) -> None:
        numbers = (effect(row), coefficient(row.std_error), rounding.fixed(row.df, 1), p_value(row.p_value))
        table.rows.append([label + view.marks(table, row.messages), *numbers])

    if found.variances:
        table.rows.append(["Variance"])
    for varied in found.variances:
        add(sentence_case(VARIANCES[varied.setting].in_words), varied.row)
    if found.correlations:
        table.rows.append(["Working correlation"])
    for varied in found.correlations:
        value = f", estimated as {coefficient(varied.value)}" if isinstance(varied.value, float) else ""
        add(sentence_case(CORRELATIONS[varied.setting].label) + value, varied.row)
    if found.estimands:
        table.rows.append(["Estimand (independence, small-sample variance)"])
        add(f"Average {view.design.unit}", found.estimands.participant)
        add(f"Average {view.design.cluster_unit}", found.estimands.cluster)
    if found.variance != view.primary.settings.variance:
        table.notes.append("The small-sample variance stands in for the bootstrap in these refits.")
    return [table] if table.rows else []


def criteria(view: View) -> ReportTable | None:
    """Tabulate QIC and CIC for each working correlation, where they were computed."""
    found = view.sensitivity.criteria
    if not found:
        return None
    caption = f"Information criteria for the working correlation ({METHODS[found.method].label})."
    table = ReportTable(
        "criteria", caption, ["Working correlation", "QIC", "CIC"], "On the primary analysis's terms."
    )
    table.rows = [
        [CORRELATIONS[name].label, rounding.ratio(x.qic), rounding.ratio(x.cic)]
        for name, x in found.values.items()
    ]
    table.notes = ["Lower is better. They are shown for information; no analysis was chosen by them."]
    return table


def leave_one_out(view: View) -> list[Block]:
    """Tabulate and plot the primary estimate with one cluster left out at a time, most influential first."""
    found, row = view.sensitivity.leave_one_out, view.sensitivity.row
    if not (found and row):
        return []
    refits, unit = found.refits, view.design.cluster_unit
    measure = MEASURES[row.measure]
    header = [f"{sentence_case(unit)} left out", "Size", measure, "Shift, in SEs"]
    table = ReportTable(
        "leave-one-out",
        f"The {unit}s whose removal moves the estimate for {_subject(view, row)} most.",
        header,
        _REFITTED,
    )
    for refit in refits[:_LISTED]:
        value = "Not estimable" if isnan(refit.estimate) else rounding.natural(row.measure, refit.estimate)
        table.rows.append(
            [refit.cluster or f"Rank {refit.rank}", count(refit.size), value, rounding.ratio(refit.shift)]
        )
    table.notes = [f"With every {unit}: {effect(row)}."]
    if not refits[0].cluster:
        table.notes.append(
            "Ids are withheld, since they may identify people; influential.csv under results/ has them."
        )
    which = f"each of the {len(refits)} {unit}s"
    if len(refits) < found.clusters:
        which = f"each of the {len(refits)} most influential of {count(found.clusters)} {unit}s"
    scale = 1 if row.measure.endswith("_ratio") else 100
    content = {
        "values": [refit.estimate * scale for refit in refits if not isnan(refit.estimate)],
        "whole": [value * scale for value in (row.estimate, row.conf_low, row.conf_high)],
        "x_label": f"{sentence_case(unit)} left out, in order of influence",
        "y_label": measure,
    }
    caption = (
        f"The estimate without {which}. The solid and dashed lines are the full estimate and its limits."
    )
    return (
        [table, Figure("leave-one-out", caption, "leave_one_out", content)] if content["values"] else [table]
    )
