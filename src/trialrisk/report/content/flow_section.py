"""The flow of participants, as CONSORT asks for it."""

from trialrisk.errors import counted
from trialrisk.plan.design import PARALLEL
from trialrisk.records.description import Flow, Stage
from trialrisk.report.content.design_sections import sequences_in_words
from trialrisk.report.content.view import View, sequence_names
from trialrisk.report.model.document import MOST_ARMS_ACROSS, Figure, ReportTable
from trialrisk.report.model.rounding import count

_STAGES = ("In the data", "Set aside", "Analysed")


def _before_allocation(view: View, found: Flow) -> list[str]:
    """The lines of the diagram's first box: the rows read, and what became of those that are in no arm."""
    top = [f"{counted(found.read, 'row')} read"]
    if found.read > found.selected:
        top.append(f"{count(found.read - found.selected)} left out by the plan's selection")
    if found.combined:
        top.append(f"{count(found.combined)} combined with another record")
    if found.before_treatment:
        top.append(f"{count(found.before_treatment)} from before treatment")
    if found.no_record:
        so = ", so no event" if found.no_record_is_no_event else ""
        top.append(f"{count(found.no_record)} in the population with no record{so}")
    if found.no_arm:
        top.append(f"{count(found.no_arm)} with no arm")
    if found.clusters:
        top.append(f"{counted(found.clusters, view.design.cluster_unit)} in all")
    if not view.design.follows_people and (found.no_record or found.combined):
        top.append(f"{counted(sum(found.allocated.people) + found.no_arm, 'participant')} in all")
    return top


def flow(view: View) -> tuple[Figure | None, ReportTable]:
    """Build the flow of the primary analysis as a table, with a diagram if its branches are few.

    Where clusters or people change arm it goes by sequence, as in CONSORT's extension to stepped wedges.
    """
    by_sequence = view.description.flow_by_sequence
    found = by_sequence or view.description.flow
    branches = sequence_names(len(found.allocated.people)) if by_sequence else view.arms
    table = ReportTable(
        "flow",
        f"Flow of {view.design.cluster_unit + 's and ' if view.design.clustered else ''}{view.design.unit}s "
        "through the primary analysis.",
        ["Stage", *branches],
        view.source([view.primary_name]),
    )
    boxes: dict[str, list[list[str]]] = {label: [[] for _ in branches] for label in _STAGES}

    def add_stage(label: str, stage: Stage) -> None:
        units = {view.design.cluster_unit: stage.clusters, f"{view.design.cluster_unit}-period": stage.cells}
        for unit, numbers in (
            *units.items(),
            ("participant", stage.participants),
            (view.design.unit, stage.people),
        ):
            if numbers is not None:
                table.rows.append([f"{label}: {unit}s", *map(count, numbers)])
                for box, number in zip(boxes[label], numbers):
                    box.append(counted(number, unit))

    def add_set_aside(unit: str, reason: str, numbers: list[int]) -> None:
        table.rows.append([f"Set aside: {unit}s ({reason})", *map(count, numbers)])
        for box, number in zip(boxes["Set aside"], numbers):
            if number:
                box.append(
                    f"{count(number) if unit == view.design.unit else counted(number, unit)} ({reason})"
                )

    add_stage("In the data", found.allocated)
    for entry in found.set_aside:
        add_set_aside(view.design.unit, view.reason(entry.reason), entry.people)
    for unit, before, after in (
        (view.design.cluster_unit, found.allocated.clusters, found.analysed.clusters),
        ("participant", found.allocated.participants, found.analysed.participants),
    ):
        if before and after and before != after:
            add_set_aside(unit, "nothing to analyse", [one - left for one, left in zip(before, after)])
    add_stage("Analysed", found.analysed)
    if found.imputed and any(found.imputed):
        table.rows.append(["Analysed: with an imputed outcome", *map(count, found.imputed)])
        for box, number in zip(boxes["Analysed"], found.imputed):
            box.append(f"{count(number)} imputed")
    top = _before_allocation(view, found)
    table.notes = [f"{'; '.join(top)}. Anyone randomised but absent from the file cannot be counted here."]
    if by_sequence:
        table.notes += sequences_in_words(view)
    if found.periods_absent:
        table.notes.append(
            f"In all, the participants have no row for {counted(found.periods_absent, 'period')}. Those are "
            "not counted as missing outcomes."
        )
    if view.primary.settings.estimator.follows_up:
        table.notes += (note.text() for note in view.description.log if note.kind == "counted-to-horizon")
    if not by_sequence and view.design.allocation.layout not in ("", PARALLEL):
        table.notes.append(f"A {view.design.cluster_unit} counts in each arm that it had.")
    if len(branches) > MOST_ARMS_ACROSS:
        return None, table.turned_if_wide("Sequence" if by_sequence else "Arm")
    return Figure(
        "flow",
        "CONSORT-style flow of the primary analysis.",
        "flow",
        {"top": top, "arms": branches, "stages": boxes},
    ), table
