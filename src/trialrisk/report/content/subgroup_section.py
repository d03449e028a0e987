"""The table and forest plot of the primary analysis within the subgroups that the plan names."""

from math import isfinite

from trialrisk.plan.subgroups import SubgroupNames
from trialrisk.report.content.outcome_section import events_header, events_notes, events_of
from trialrisk.report.content.view import MEASURES, View, forest
from trialrisk.report.model.document import Block, Line, Paragraph, ReportTable
from trialrisk.report.model.rounding import effect, p_value

_CAUTION = (
    "Do not read a subgroup alone. Among several subgroups some will differ by chance, and one with few "
    "events can miss a real effect. The test of interaction says whether the effect differs between the "
    "levels. It is not adjusted for the number of such tests, and has little power."
)


def _of_column(view: View, table: ReportTable, names: SubgroupNames, term: str) -> list[Line]:
    """Add one column's levels to the table with its test of interaction, and give their lines."""
    fit, tested = (view.collected.fits[name] for name in names)
    test = next((row for row in tested.of_measure("equality_test") if row.term == term), None)
    title, by_level = view.column(fit.by), {row.group: row for row in fit.effects if row.term == term}
    rows = [by_level[level] for level in view.in_order(fit.by, by_level)]
    interaction = p_value(test.p_value) if test and test.estimable else "Not estimable"
    if test:
        shown = (one for one in test.messages if one.kind == "test-partial" or not test.estimable)
        interaction += view.marks(table, shown)
    lines = [Line(f"{title} (interaction: {p_value(test.p_value if test else None)})")]
    for place, row in enumerate(rows):
        level = view.level(fit.by, row.group)
        label = f"{title}: {level}" + view.marks(table, row.messages)
        table.rows.append([label, *events_of(view, fit, row), effect(row), "" if place else interaction])
        lines.append(Line.of(level, effect(row), row))
    for entry in fit.set_aside:
        if entry.reason == f"missing {fit.by}":
            table.notes.append(
                f"{title} is missing for {sum(entry.people):,}, who are in none of its levels."
            )
    return lines


def subgroups(view: View) -> list[Block]:
    """Tabulate and plot the effect in each level of each subgroup, with counts and tests of interaction."""
    columns = list(view.description.subgroups.values())
    if not columns:
        return []
    fit, tested = (view.collected.fits[name] for name in columns[0])
    measure, method = fit.settings.main_measure, fit.settings.estimator
    header = [
        "Subgroup",
        *events_header(view),
        f"{MEASURES[measure]} ({view.confidence} CI)",
        "P for interaction",
    ]
    is_primary = method == view.primary.settings.estimator
    source = (
        "The primary analysis, within each subgroup."
        if is_primary
        else f"By the {method.label} method, since the primary analysis cannot be divided."
    )
    if tested is not fit:
        source += f" The tests of interaction are by the {tested.settings.estimator.label} method."
    table = ReportTable(
        "subgroups", "The effect within subgroups.", header, source, notes=events_notes(view, fit)
    )
    lines: list[Line] = []
    for term in dict.fromkeys(row.term for row in fit.effects):
        if view.several_comparisons:
            table.rows.append([view.comparison(term)])
            lines.append(Line(view.comparison(term)))
        for row in view.primary.effects if is_primary else ():
            if row[:2] == (term, ""):
                table.rows.append(["Overall", *events_of(view, view.primary, row), effect(row), ""])
                lines.append(Line.of("Overall", effect(row), row))
        lines += [line for names in columns for line in _of_column(view, table, names, term)]
    table.notes = list(dict.fromkeys(table.notes))
    blocks: list[Block] = [Paragraph(_CAUTION), table]
    if any(isfinite(line.estimate) for line in lines):
        caption = "The effect within subgroups, with the P value of each test of interaction."
        blocks.append(forest("subgroups", caption, lines, measure))
    return blocks
