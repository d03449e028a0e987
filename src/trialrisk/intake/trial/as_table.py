"""The analysis table of a trial. A covariate gets its type when it is first asked for."""

from functools import partial

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.raw import Array
from trialrisk.intake.table import EARLIER, Column, Table
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT
from trialrisk.intake.trial.pre_treatment import refuse_if_only_before
from trialrisk.intake.trial.stand_ins import with_stand_ins
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.covariates import covariate
from trialrisk.intake.values.tracing import derivation
from trialrisk.messages import say
from trialrisk.plan.terms import PRE_TREATMENT_OUTCOME
from trialrisk.records.cleaning import Derivation

# A column is written once for each id if this share of its cells is empty, and this share of ids has one.
_MANY_EMPTY, _MOST_IDS = 0.3, 0.5


def as_table(trial: Trial) -> Table:
    """The table that every analysis of this trial reads."""
    records = trial.records
    return Table(
        names=[*records.table.names, *_added_columns(trial)],
        load=partial(_column, trial),
        roles=trial.roles,
        rows=records.table.rows[trial.in_order],
        cluster=trial.cluster,
        notes=list(records.notes),
        read=records.rows_read,
        excluded=records.excluded,
        derivation=partial(_derivation, trial),
        person=trial.person,
        with_earlier=partial(_with_earlier, trial),
    )


def _with_earlier(trial: Trial) -> list[str]:
    """The columns with no role whose value before treatment is not their later one."""
    names = trial.earlier.names if trial.earlier else []
    return [name for name in names if name not in (trial.roles.time, trial.roles.period, *trial.columns)]


def _added_columns(trial: Trial) -> list[str]:
    """The names of the columns that cleaning made, and that no file has."""
    before = [PRE_TREATMENT_OUTCOME] if trial.roles.pre_treatment else []
    return [*before, ENDED_IN_EVENT] if ENDED_IN_EVENT in trial.columns else before


def _column(trial: Trial, name: str) -> Column:
    """A column that cannot be typed carries its problem, which matters only if an analysis uses it."""
    if name in _added_columns(trial):
        return trial.columns[name].take(trial.in_order)
    try:
        if trial.earlier and name.startswith(EARLIER):
            return trial.earlier_column(name.removeprefix(EARLIER)).take(trial.in_order)
        trial.records.names.need(name)
        column = (trial.columns.get(name) or covariate(trial.cells(name))).take(trial.in_order)
        if trial.roles.pre_treatment:
            refuse_if_only_before(trial, name)
    except InputError as error:
        return Column(name, np.full(len(trial.records.table.rows), np.nan), problem=str(error))
    owner = trial.cluster if trial.person is None else trial.person
    if owner is not None and name != trial.roles.outcome and _is_written_once(column, owner):
        column.notes.append(say("written-once", column=name))
    return column


def _is_written_once(column: Column, owner: Array) -> bool:
    """Whether each id has this column in one row alone, as REDCap exports a baseline form."""
    missing = column.missing()
    if missing is None or missing.mean() <= _MANY_EMPTY or owner.max() < 0:
        return False
    known = np.bincount(owner[~missing & (owner >= 0)], minlength=owner.max() + 1)
    return known.max() == 1 and known.mean() > _MOST_IDS


def _derivation(trial: Trial) -> list[Derivation]:
    roles, codebook, stored, found = trial.roles, trial.records.codebook, trial.records.stored, []
    if trial.had_event is not None:
        codes = np.nan_to_num(1 - trial.had_event, nan=-1).astype(int)
        found += derivation(codebook.cells(stored, roles.outcome), codes, ["event", "no event"])
    if roles.reference is not None:
        arms = with_stand_ins(as_table(trial))[roles.exposure].coded()[1]
        codes = trial.columns[roles.exposure].coded()[0]
        found += derivation(codebook.cells(stored, roles.exposure), codes, arms)
    return found
