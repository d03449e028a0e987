"""The term `pre_treatment_outcome`: each person's or cluster's share of events before treatment."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.conditions import meeting
from trialrisk.intake.assemble.fill import fill
from trialrisk.intake.assemble.ids import ids_of
from trialrisk.intake.assemble.people import decides
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column
from trialrisk.intake.trial.one_record import combine_records
from trialrisk.intake.trial.ordering import sort_rows
from trialrisk.intake.trial.roles import type_groups, type_outcome, type_visits
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.codebook import Codebook
from trialrisk.messages import say
from trialrisk.plan.terms import PRE_TREATMENT_OUTCOME

_LABEL = "Outcome before treatment"


def with_periods(records: Records, periods: tuple[str, ...]) -> Records:
    """The records under a plan that has this list of `periods`."""
    return replace(records, codebook=Codebook(records.spec.model_copy(update={"periods": periods})))


def before_where(records: Records) -> Records:
    """The records as they were before `where`, with no schedule and no population."""
    table = records.unfiltered
    whole = replace(with_periods(records, ()), table=table, stored=table, person=None, visits=(), notes=())
    return fill(whole, Problems())  # its faults were reported when the records were first filled


def outcome_before(trial: Trial, whole: Records, is_before: Array, ids: list[str], unit: str) -> Column:
    """The term in each row of the trial. If it cannot be had, the column carries the reason.

    `is_before` marks the rows of `whole` that came before treatment, and `ids` say whose each row is.
    """
    unknown = Column(PRE_TREATMENT_OUTCOME, np.full(len(trial.records.table.rows), np.nan), label=_LABEL)
    try:
        if not ids:
            raise InputError(
                "nothing links a later row to one before treatment. Set 'participant' or 'cluster'."
            )
        earlier = _typed(whole, is_before, trial.roles.pre_treatment or "")
        shares = _shares(earlier, ids)
        later = ids_of(trial.records.codebook, trial.records.table, ids)
        values = np.array([shares.get(one, np.nan) for one in later])
        if np.isnan(values).all():
            raise InputError(f"no {unit} has a known outcome before treatment. Remove the term.")
    except InputError as error:
        return replace(unknown, problem=f"{PRE_TREATMENT_OUTCOME}: {' '.join(error.problems)}")
    doubts = [note for note in earlier.columns[earlier.roles.outcome].notes if note.is_warning]
    return replace(unknown, values=values, notes=[say("pre-treatment-term", unit=unit), *doubts])


def _typed(whole: Records, is_before: Array, occasion: str) -> Trial:
    """The rows before treatment that meet the plan's other conditions, typed as the later ones are."""
    visit = whole.table.column(occasion).coded()[0]
    has_visit = visit >= 0
    is_before, is_analysed = is_before & whole.is_record, whole.is_record
    for typed, condition in whole.spec.where.items():
        name = whole.names.need(typed)
        met = meeting(whole.cells(name), condition).rows
        is_analysed = is_analysed & met
        # A column with one value at each visit, as a visit's number has, only picks visits.
        if name != occasion and not decides(visit[has_visit], whole.table.column(name).coded()[0][has_visit]):
            is_before = is_before & met
            if not is_before.any():
                raise InputError(
                    f"no row before treatment meets the condition on '{name}' in 'where'. Widen it to keep "
                    f"those rows, or select by '{occasion}' instead."
                )
    # With the later rows, so that the plan's `event` is found even where nobody had it before treatment.
    rows, problems = is_before | is_analysed, Problems()
    trial = type_outcome(Trial.of(whole.take(rows), problems), problems).take(is_before[rows])
    for stage in (type_visits, type_groups, combine_records, sort_rows):
        problems.raise_any()
        trial = stage(trial, problems)
    problems.raise_any()
    return trial


def _shares(earlier: Trial, ids: list[str]) -> dict[object, float]:
    """For each id, the events as a share of the known outcomes."""
    roles, records = earlier.roles, earlier.records
    events = earlier.columns[roles.outcome].values
    people = earlier.columns[roles.trials].values if roles.trials else np.ones(len(events))
    known = ~np.isnan(events) & (people > 0)
    totals: dict[object, tuple[float, float]] = {}
    rows = zip(ids_of(records.codebook, records.table, ids), events.tolist(), people.tolist(), known.tolist())
    for one, own_events, own_people, is_known in rows:
        if is_known and one is not None:
            events_so_far, people_so_far = totals.get(one, (0, 0))
            totals[one] = events_so_far + own_events, people_so_far + own_people
    return {one: events / people for one, (events, people) in totals.items()}
