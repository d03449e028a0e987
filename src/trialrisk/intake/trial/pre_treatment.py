"""The stage for `pre_treatment`: the visits or periods before randomisation leave the outcomes."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, listing, suggest
from trialrisk.intake.assemble.ids import ids_of, owners
from trialrisk.intake.assemble.records import BEFORE_TREATMENT, Records
from trialrisk.intake.assemble.written_once import is_written
from trialrisk.intake.raw import Array, is_filtered_out, without_a_record
from trialrisk.intake.table import Column
from trialrisk.intake.trial.earlier_values import EarlierValues
from trialrisk.intake.trial.outcome_before import before_where, outcome_before, with_periods
from trialrisk.intake.trial.roles import type_exposure, type_visits
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.codebook import fold
from trialrisk.messages import say
from trialrisk.messages.privacy import Quoted
from trialrisk.plan.design import Design
from trialrisk.plan.terms import PRE_TREATMENT_OUTCOME

_COHORT = 0.5  # the least share of those seen later who were seen before; with fewer, the samples are fresh


def set_aside_pre_treatment(trial: Trial, problems: Problems) -> Trial:
    """The trial without its rows from before treatment, and with their outcome as a term.

    Someone who has no other row keeps one, with no visit and no outcome.
    """
    roles = trial.roles
    named = (roles.occasion, roles.outcome, roles.exposure, *roles.cluster, *roles.participant)
    if not (trial.records.spec.pre_treatment and all(named)):
        return trial
    with problems.collect("pre_treatment: "):
        trial = _set_aside(trial)
        if roles.outcome in trial.columns:
            trial = _typed_again(trial, problems)
        return trial
    # So that a plan which uses the term is told of the fault above, and of no other.
    unknown = Column(PRE_TREATMENT_OUTCOME, np.full(len(trial.records.table.rows), np.nan))
    return trial.with_column(unknown, pre_treatment=roles.occasion)


def _typed_again(trial: Trial, problems: Problems) -> Trial:
    """The trial with the levels that are left, where its columns were typed before those rows went."""
    roles, outcome = trial.roles, trial.columns[trial.roles.outcome]
    unseen = is_filtered_out(trial.records.table.rows)
    had_event = None if trial.had_event is None else np.where(unseen, np.nan, trial.had_event)
    stale = (roles.time, roles.period, roles.exposure)
    kept = {name: column for name, column in trial.columns.items() if name not in stale}
    kept[outcome.name] = replace(outcome, values=np.where(unseen, np.nan, outcome.values))
    trial = replace(trial, columns=kept, had_event=had_event)
    return type_exposure(type_visits(trial, problems), problems)


def _set_aside(trial: Trial) -> Trial:
    if name := trial.records.names.find(PRE_TREATMENT_OUTCOME):
        raise InputError(f"it gives the term '{name}', and the data has a column of that name. Rename it.")
    whole = before_where(trial.records)
    cells, levels = _find_levels(trial, whole)
    is_before = _read(trial.records, cells.name).rows_of(*levels)
    if not (trial.records.is_record & ~is_before).any():
        raise InputError("no row is left after the visits or periods that it lists. Check it, and 'where'.")
    roles, was_before = trial.roles.changed(pre_treatment=cells.name), cells.rows_of(*levels)
    trial, design = replace(trial, roles=roles), Design.of(roles)

    # The copies of a course of visits have an id of their own, which the file does not hold.
    ids = [name for name in dict.fromkeys((*roles.cluster, *roles.participant)) if name in whole.table.names]
    is_fresh = _is_fresh(trial, is_before, whole.take(was_before), ids)
    if is_fresh:
        ids = list(roles.cluster) if design.people_within else []
    are_people = bool(ids) and not (is_fresh or design.counted) and _rows_are_people(trial, ids)
    unit = "participant" if are_people or (roles.participant and not is_fresh) else "cluster"
    trial = trial.with_column(outcome_before(trial, whole, was_before, ids, unit))
    if are_people:
        in_order = np.concatenate([np.flatnonzero(cells.rows_of(level)) for level in levels])
        trial = replace(trial, earlier=EarlierValues(whole, in_order, ids))

    trial = _without(trial, is_before, _in_words(cells, levels), are_people)
    for name in (roles.exposure, *roles.strata):
        refuse_if_only_before(trial, name)
    return replace(trial, records=_off_the_schedule(trial, cells, levels))


def _read(records: Records, name: str) -> Cells:
    cells = records.cells(name)
    cells.read()
    cells.read_not_available(False)
    return cells


def _find_levels(trial: Trial, whole: Records) -> tuple[Cells, list[str]]:
    """The column of visits or of periods, as it was before `where`, and its levels that the plan lists."""
    records, roles = trial.records, trial.roles
    scheduled = set(map(fold, (*records.visits, *records.spec.periods)))
    found, faults = [], []
    for name in filter(None, dict.fromkeys((roles.time, roles.period))):
        cells = _read(whole, name)
        matcher = cells.matcher()
        matches = {typed: matcher.find(typed) for typed in records.spec.pre_treatment or ()}
        levels = list(dict.fromkeys(level for own in matches.values() for level in own))
        unknown = [typed for typed, own in matches.items() if not own and fold(typed) not in scheduled]
        if levels and not unknown:
            found.append((cells, levels))
        else:
            typed, known = (unknown or list(matches))[0], [*cells.levels, *matcher.labels.values()]
            faults.append(f"'{typed}' is not a value of column '{name}'. {suggest(typed, known)}")
    if not found:
        raise InputError(" ".join(faults))
    first, last = (cells.rows_of(*levels) for cells, levels in (found[0], found[-1]))
    if (first != last).any():
        raise InputError(
            f"it fits both '{roles.time}' and '{roles.period}', in different rows. With 'recode', give the "
            "visit or period that you mean a name of its own, and list that."
        )
    return found[0]


def _off_the_schedule(trial: Trial, cells: Cells, levels: list[str]) -> Records:
    """The records with these levels struck from `visits` or `periods`, which need not have listed them."""
    records, matcher = trial.records, cells.matcher()
    listed = set(map(fold, records.spec.pre_treatment or ()))

    def later(schedule: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(
            one for one in schedule if fold(one) not in listed and not set(matcher.find(one)) & set(levels)
        )

    if cells.name == trial.roles.time:
        records = replace(records, visits=later(records.visits))
    if cells.name == trial.roles.period:
        records = with_periods(records, later(records.spec.periods))
    return records


def _in_words(cells: Cells, levels: list[str]) -> Quoted:
    """These levels for a message, by their labels where they have any."""
    labels, sharing = cells.matcher().labels, cells.sharing()
    words = listing([labels.get(level, level) for level in levels])
    return Quoted(words, lambda: words if all(map(sharing.shows, levels)) else sharing.listing(levels))


def _is_fresh(trial: Trial, is_before: Array, earlier: Records, ids: list[str]) -> bool:
    """Whether the plan names people over periods, and those seen later are mostly other people."""
    records = trial.records
    if trial.roles.time or not trial.roles.participant:
        return False
    later = set(ids_of(records.codebook, records.table.take(records.is_record & ~is_before), ids))
    return len(later.intersection(ids_of(earlier.codebook, earlier.table, ids))) < _COHORT * len(later)


def _rows_are_people(trial: Trial, ids: list[str]) -> bool:
    """Whether each id is one person: the plan says so, or it has one row a period, as in a crossover."""
    if Design.of(trial.roles).follows_people:
        return True
    cell = owners(trial.records.codebook, trial.records.table, [*ids, trial.roles.period or ""])
    return bool(np.bincount(cell[cell >= 0]).max(initial=0) == 1)


def _without(trial: Trial, is_before: Array, visits: Quoted, are_people: bool) -> Trial:
    """The trial without these rows, and with a log of them."""
    records, roles = trial.records, trial.roles
    ids = [*roles.cluster, *roles.participant] if are_people else list(roles.cluster)
    lost = _a_row_of_each_lost(records, is_before, ids)
    leaves, notes = is_before.copy(), []
    if len(lost) and are_people:
        leaves[lost] = False
        trial = replace(trial, records=_as_unseen(trial, lost, is_before))
        notes.append(say("only-before-treatment", count=len(lost)))
    elif len(lost):
        notes.append(say("clusters-only-before", count=len(lost), unit=Design.of(roles).cluster_unit))
    left_out = is_before & records.is_record
    counts = {"count": int(left_out.sum()), "by_arm": records.count_by_arm(left_out)}
    notes.insert(0, say(BEFORE_TREATMENT, column=roles.pre_treatment, visits=visits, **counts))
    excluded = np.append(records.excluded, records.table.rows[left_out])
    return replace(trial, records=replace(trial.records, excluded=excluded)).take(~leaves).noting(*notes)


def _a_row_of_each_lost(records: Records, is_before: Array, ids: list[str]) -> Array:
    """One row of each id that has rows before treatment alone."""
    if not ids:
        return np.empty(0, np.intp)
    owner = owners(records.codebook, records.table, ids)
    rows = np.flatnonzero((owner >= 0) & ~np.isin(owner, owner[~is_before]))
    return rows[np.unique(owner[rows], return_index=True)[1]]


def _as_unseen(trial: Trial, lost: Array, is_before: Array) -> Records:
    """The records where these rows stand for people with no record, who have no visit and no outcome."""
    roles, numbers, places = trial.roles, trial.records.table.rows.copy(), np.arange(len(is_before))
    numbers[lost] = np.where(numbers[lost] > 0, without_a_record(numbers[lost]), numbers[lost])
    emptied = places.copy()
    emptied[lost] = -1
    sources = {name: emptied for name in (roles.outcome, roles.time, roles.period) if name}
    sources.setdefault(roles.exposure, _rows_with_the_arm(trial, lost, is_before))
    return trial.records.gathered(places, lambda name: sources.get(name, places), numbers)


def _rows_with_the_arm(trial: Trial, lost: Array, is_before: Array) -> Array:
    """For each row, the row that holds its arm, or −1.

    Before treatment the column may say 'control' for everyone, or nothing. The arm of someone who was never
    seen again is then that of their cluster, if it has one arm later, and is otherwise unknown.
    """
    records, rows = trial.records, np.arange(len(is_before))
    arm = _read(records, trial.roles.exposure).codes
    if len(np.unique(arm[is_before & (arm >= 0)])) > 1:
        return rows
    cluster = owners(records.codebook, records.table, list(trial.roles.cluster))
    later = np.flatnonzero(~is_before & (arm >= 0) & (cluster >= 0))
    example = np.full(cluster.max() + 1, -1)
    example[cluster[later]] = later
    example[cluster[later][arm[later] != arm[example[cluster[later]]]]] = -1
    rows[lost] = example[cluster[lost]]
    return rows


def refuse_if_only_before(trial: Trial, name: str) -> None:
    """Raise `InputError` for a column that is written before treatment alone, as on a baseline form."""
    records = trial.records
    if not name or is_written(records.table.column(name))[records.is_record].any():
        return
    if is_written(records.unfiltered.column(name)).any():
        raise InputError(
            f"column '{name}' is empty at every visit or period that is analysed. If it is written once, "
            "before treatment, list it under 'fill'."
        )
