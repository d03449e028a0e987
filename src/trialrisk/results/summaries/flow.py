"""The flow of participants through the primary analysis, by arm or by sequence."""

import numpy as np

from trialrisk.intake.assemble.records import BEFORE_TREATMENT, COMBINED, left_out_late
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import sequence_of_clusters
from trialrisk.intake.trial.schedule import periods_without_a_row
from trialrisk.records.description import Flow, Stage
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.summaries.record import Arms

_MOST_SEQUENCES = 24  # with more, nothing is counted by sequence


def by_sequence(table: Table) -> Arms | None:
    """Counts by sequence, where clusters or people change arm over periods."""
    codes = sequence_of_clusters(table)
    if codes is None or codes.max() >= _MOST_SEQUENCES:
        return None
    names = [str(number) for number in range(1, codes.max() + 2)]
    return Arms(table, (np.append(codes, -1)[table.cluster], names))


def flow(as_read: Table, primary: Sample, arms: Arms) -> Flow:
    """The flow in each of these arms or sequences, which are of the primary analysis's table."""
    table = primary.table
    imputed = None if primary.imputed is None else arms.total(primary.used, arms.people * primary.imputed)

    # Someone who is followed and has no record keeps an empty row. That is a participant, but no observation.
    is_observation = np.ones(len(table), bool)
    if table.design.follows_people:
        is_observation = table.rows > 0
        is_observation[primary.used] = True
    reasons = {why: rows & is_observation for why, rows in primary.set_aside.items()}

    def stage(rows: Array | slice) -> Stage:
        clusters = None if table.cluster is None else arms.distinct(rows, table.cluster)
        found = Stage(people=arms.total(rows, arms.people * is_observation), clusters=clusters)
        if table.roles.period and table.cluster is not None and not table.design.people_are_clusters:
            period = table[table.roles.period].values
            found.cells = arms.distinct(
                rows, np.where(period < 0, -1, table.cluster * (period.max() + 1) + period)
            )
        found.participants = None if table.person is None else arms.distinct(rows, table.person)
        return found

    late = left_out_late(as_read.notes)
    return Flow(
        read=table.read,
        selected=min(table.read, int((as_read.rows > 0).sum()) + sum(late.values())),
        no_record=len(np.unique(as_read.rows[as_read.rows < 0])),
        no_record_is_no_event=any(note.kind == "no-record-no-event" for note in as_read.notes),
        combined=late.get(COMBINED, 0),
        before_treatment=late.get(BEFORE_TREATMENT, 0),
        periods_absent=periods_without_a_row(as_read) if table.design.follows_people else 0,
        no_arm=int((arms.codes < 0).sum()),
        clusters=None if table.cluster is None else int(table.cluster.max()) + 1,
        allocated=stage(slice(None)),
        set_aside=arms.set_aside({why: rows for why, rows in reasons.items() if rows.any()}),
        analysed=stage(primary.used),
        imputed=imputed,
    )
