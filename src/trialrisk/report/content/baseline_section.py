"""The tables of baseline characteristics: of the participants, and of the clusters."""

from trialrisk.records.description import Baseline, Characteristic
from trialrisk.report.content.design_sections import sequences_in_words
from trialrisk.report.content.view import View, sequence_names
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Paragraph, ReportTable
from trialrisk.report.model.rounding import count, share


def _decimals(moments: list[tuple[float, float]]) -> int:
    """The decimals that give every mean three digits."""
    return max(len(rounding.fixed(mean, 1, 3).partition(".")[2]) for mean, _ in moments)


def _medians(column: Characteristic) -> list[str]:
    decimals = _decimals(column.moments)
    rounded = ([rounding.fixed(value, decimals) for value in three] for three in column.quartiles)
    return [f"{median} ({lower} to {upper})" for lower, median, upper in rounded]


def _when(column: Characteristic) -> str:
    """The footnote on the time at which a characteristic that changes was taken."""
    if column.before_treatment:
        return "This is each participant's last known value before treatment."
    if column.varies:
        return (
            "It changes over time. This is each participant's first known value, which may follow treatment."
        )
    return ""


def _means(moments: list[tuple[float, float]]) -> list[str]:
    """Each mean with its standard deviation, all to the same decimals."""
    decimals = _decimals(moments)
    return [
        f"{rounding.fixed(mean, decimals)} ({rounding.fixed(spread, decimals)})" for mean, spread in moments
    ]


def _table(view: View, found: Baseline, key: str, unit: str) -> ReportTable:
    groups = sequence_names(len(found.n)) if found.sequences else view.arms
    header = ["Characteristic", *(f"{group} (n = {count(n)})" for group, n in zip(groups, found.n))]
    caption = f"Baseline characteristics of the {unit}s, by {'sequence' if found.sequences else 'arm'}."
    table = ReportTable(key, caption, header, "")
    if found.size:
        table.rows.append([f"{_members(view).capitalize()}s in a cluster, mean (SD)", *_means(found.size)])
    for column in found.columns:
        name = view.column(column.name)
        changes = table.mark(_when(column))
        if column.moments:
            table.rows.append([f"{name}, mean (SD){changes}", *_means(column.moments)])
        if column.quartiles:
            table.rows.append([f"{name}, median (quartiles){changes}", *_medians(column)])
        for level in view.in_order(column.name, column.levels):
            label = f"{name}: {view.level(column.name, level)}{changes}"
            table.rows.append([label, *map(share, column.levels[level], column.known)])
        if any(column.missing):
            table.rows.append([f"{name}: missing", *map(count, column.missing)])
    if any(column.levels for column in found.columns):
        table.notes.append("Percentages are of those with a known value.")
    if found.sequences:
        table.notes += sequences_in_words(view)
    if view.design.weighted:
        table.notes.append("The figures are not weighted.")
    return table


def _members(view: View) -> str:
    """What the first table counts. Rows of counts do not say who is seen again."""
    return (
        "observation"
        if view.design.counted and (view.design.visits or view.design.people_named)
        else "participant"
    )


def baseline(view: View) -> list[Block]:
    """Tabulate the characteristics of everyone in the population, whether or not their outcome is known."""
    people, clusters = view.description.baseline, view.description.of_clusters
    blocks: list[Block] = []
    if people.columns:
        blocks.append(_table(view, people, "baseline", _members(view)))
    if clusters:
        table = _table(view, clusters, "baseline-clusters", "cluster")
        blocks.append(table.turned_if_wide("Sequence" if clusters.sequences else "Arm"))
    if not (people.columns or (clusters and clusters.columns)):
        blocks.append(
            Paragraph("The plan names no characteristic. To show some, list their columns under 'describe'.")
        )
    return blocks
