"""The sections that describe the data: crude risks, clustering, time and cleaning."""

from itertools import groupby

from trialrisk.errors import counted
from trialrisk.report.content.view import MEASURES, View, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Figure, Paragraph, ReportTable
from trialrisk.report.model.rounding import count, percent

_DESCRIBED = "From the cleaned data, with no model."


def risks(view: View) -> ReportTable:
    """Tabulate events and risks by arm, with crude effects unless the design would make them mislead."""
    found = view.description
    source = "Unadjusted, by the standardized method with no covariates and the small-sample variance."
    caption = "Events and risks by arm, with unadjusted absolute and relative effects."
    measures, notes = ["risk", "risk_difference", "risk_ratio"], []
    if view.design.continuous:
        caption, measures, source = "Events.", [], _DESCRIBED
    elif view.crude_may_mislead:
        caption, measures = "Events and risks by arm.", ["risk"]
        notes.append(f"These take no account of the {view.crude_may_mislead}, so comparing them may mislead.")
    is_plain = not (view.design.weighted or view.primary.settings.estimator.follows_up)
    if view.primary.settings.estimator.follows_up:
        source = "By Kaplan and Meier's method, which allows for those censored before the horizon."
    if view.design.weighted:
        notes.append("The risks and effects are weighted, and the counts are not.")
    if view.primary.settings.pools:
        notes.append("Of the observed outcomes alone.")
    table = ReportTable("risks", caption, ["Measure", *view.arms], source)
    table.notes = notes
    table.rows = [
        [
            f"Events / {view.design.unit}s",
            *(f"{count(e)} / {count(n)}" for e, n in zip(found.events, found.n)),
        ]
    ]
    rows = {(row.measure, row.term): row for row in found.crude}
    for measure in measures:
        cells = []
        for place, term in enumerate(view.arm_terms):
            row = rows.get((measure, term)) or rows.get(("risk_ratio", term))
            if not is_plain and (not row or not row.estimable) and (place or measure == "risk"):
                cells.append("Not estimable" + view.marks(table, row.messages if row else ()))
            elif measure == "risk" and (not row or not row.estimable):
                cells.append(percent(found.events[place] / found.n[place] if found.n[place] else None))
            elif measure == "risk_difference" and row and not row.estimable and found.n[place] and found.n[0]:
                difference = found.events[place] / found.n[place] - found.events[0] / found.n[0]
                cells.append(f"{rounding.natural(measure, difference)} (no interval)")
            else:
                cells.append(
                    "Reference" if row is None else rounding.effect(row) + view.marks(table, row.messages)
                )
        table.rows.append([f"{MEASURES[measure]} ({view.confidence} CI)", *cells])
    return table.turned_if_wide("Arm")


def clustering(view: View) -> ReportTable | None:
    """Tabulate each arm's clusters, their sizes, the ICC and the design effect."""
    if not view.description.clustering or view.design.exposure_is_visit:
        return None
    header = [
        "Arm",
        f"{sentence_case(view.design.cluster_unit)}s",
        "Mean size",
        "Size range",
        "ICC",
        "Design effect",
    ]
    table = ReportTable("clustering", "Intracluster correlation (ICC) and design effect.", header, _DESCRIBED)
    table.notes = ["One-way ANOVA ICC. The design effect is 1 + (Σn²/N − 1) × ICC."]
    for arm, found in zip(view.arms, view.description.clustering):
        low, mean, high = found.sizes or (None, None, None)
        sizes = rounding.fixed(mean, 1), f"{count(low)} to {count(high)}"
        table.rows.append(
            [
                arm,
                count(found.clusters),
                *sizes,
                rounding.coefficient(found.icc),
                rounding.ratio(found.design_effect),
            ]
        )
    return table


def over_time(view: View) -> tuple[Figure | None, ReportTable | None]:
    """Plot and tabulate the observed risk at each visit, by arm."""
    visits, time = view.description.over_time, view.roles.time
    if not visits:
        return None, None
    arms = ["All"] if view.design.exposure_is_visit else view.arms
    names = [view.level(time, visit.visit) for visit in visits]
    table = ReportTable(
        "over-time",
        "Observed risk at each visit: events / number seen (%).",
        [view.column(time), *arms],
        _DESCRIBED,
    )
    for name, visit in zip(names, visits):
        cells = zip(visit.events, visit.n, visit.risk)
        table.rows.append([name, *(f"{count(e)} / {count(n)} ({percent(risk)})" for e, n, risk in cells)])
    series = [
        {
            "label": arm,
            "x": list(range(len(visits))),
            **{key: [getattr(visit, key)[place] for visit in visits] for key in ("risk", "low", "high")},
        }
        for place, arm in enumerate(arms)
    ]
    limits = f", with {view.confidence} Wilson limits" if view.design.people_are_clusters else ""
    caption = f"Observed risk at each visit{limits}."
    content = {"series": series, "ticks": names, "x_label": view.column(time), "y_label": "Risk, %"}
    return Figure("over-time", caption, "curves", content), table


def missingness(view: View) -> ReportTable | None:
    """Tabulate the participants with each pattern of seen and missed visits, unless all are complete."""
    patterns = view.description.patterns
    if not patterns or (len(patterns) == 1 and all(patterns[0].seen or ())):
        return None
    arms = ["All"] if view.design.exposure_is_visit else view.arms
    table = ReportTable(
        "missingness",
        "Participants with each pattern of seen (X) and missed (·) visits.",
        ["Pattern", "Kind", *arms],
        _DESCRIBED,
        text_columns=2,
    )
    for pattern in patterns:
        seen = pattern.seen
        if seen is None:
            names = ["Other patterns", ""]
        else:
            missed = "Dropout" if seen == sorted(seen, reverse=True) else "Returns after a gap"
            kind = "Complete" if all(seen) else missed
            names = ["".join("X" if visit else "·" for visit in seen), kind]
        table.rows.append([*names, *map(count, pattern.by_arm)])
    return table


def derivation(view: View, of_exposure: bool = True) -> ReportTable | None:
    """Tabulate each value of the outcome and the exposure in the file, and what it was recoded to."""
    derived = [
        line for line in view.description.derivation if of_exposure or line.column != view.roles.exposure
    ]
    columns = {line.column for line in derived}
    roles = (role for role in ("outcome", "exposure") if getattr(view.roles, role) in columns)
    table = ReportTable(
        "derivation",
        f"Each value of the {' and the '.join(roles)}, and what it became.",
        ["Value in the file", "Became", "Rows"],
        "Among the rows that the plan selects.",
        text_columns=2,
    )
    for column, lines in groupby(derived, lambda line: line.column):
        table.rows.append([view.column(column)])
        for _, value, became, rows in lines:
            is_arm = column == view.roles.exposure and became != "missing"
            table.rows.append([value, view.arm(became) if is_arm else became, count(rows)])
    return table if table.rows else None


def withheld(view: View) -> Paragraph | None:
    """Say where to find the values that the report withholds, if there are any."""
    if not view.collected.checked.withholds:
        return None
    return Paragraph(
        "A value that could name a participant is withheld from this report. The file checked.json under "
        "results/ has each one, and 'trialrisk check' prints the notes in full."
    )


def cleaning(view: View) -> ReportTable | None:
    """Tabulate the cleaning log, and the rows that the analyses set aside, by arm."""
    table = ReportTable(
        "cleaning", "Every guess, recoding and row set aside.", ["Step", "Rows by arm"], "", prose=(1,)
    )
    for note in view.description.log:
        by_arm = (
            f"{arm if arm == 'no arm' else view.arm(arm)}: {count(n)}"
            for arm, n in (note.by_arm or {}).items()
        )
        table.rows.append([note.text(), "; ".join(by_arm) or rounding.NONE])
    shared: dict[tuple[str, int, tuple[int, ...]], list[str]] = {}
    for name, fit in view.collected.fits.items():
        for entry in fit.set_aside:
            shared.setdefault((entry.reason, entry.rows, tuple(entry.by_arm)), []).append(name)
    for (reason, rows, counts), names in shared.items():
        which = (
            "every analysis"
            if len(names) == len(view.collected.fits)
            else "; ".join(map(view.estimator, names))
        )
        parts = [
            f"{arm}: {count(n)}" for arm, n in zip([*view.arms, "no arm"], [*counts, rows - sum(counts)]) if n
        ]
        table.rows.append([f"Set aside {counted(rows, 'row')} from {which}: {reason}.", "; ".join(parts)])
    table.source = "Covers every analysis. The row numbers are in the set_aside files under results/."
    return table if table.rows else None
