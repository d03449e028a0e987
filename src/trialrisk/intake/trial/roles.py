"""The stages that give a type to each column that has a role."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, listing
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.covariates import amount_column, covariate, stratum
from trialrisk.intake.values.identifiers import identifier
from trialrisk.intake.values.marks import warn_of_marks, warn_of_unanswered
from trialrisk.intake.values.outcome import binary_outcome, check_counts, count_column
from trialrisk.intake.values.visit_order import visit_column
from trialrisk.plan import limits


def type_visits(trial: Trial, problems: Problems) -> Trial:
    """The trial with its visits and its periods as levels, in the order of time where that is known."""
    roles, records = trial.roles, trial.records
    before = records.spec.pre_treatment or ()
    if roles.time:
        with problems.collect("time: "):
            column, ordered = visit_column(trial.cells(roles.time), records.visits, before=before)
            trial = trial.with_column(column, visits_ordered=ordered)
    if roles.period:
        with problems.collect("period: "):
            stated = records.spec.periods or (records.visits if roles.period == roles.time else ())
            column, ordered = visit_column(trial.cells(roles.period), stated, "periods", before)
            trial = trial.with_column(column, periods_ordered=ordered)
    return trial


def type_exposure(trial: Trial, problems: Problems) -> Trial:
    """The trial with its exposure as arms, or as a number if the plan has no `reference`."""
    if trial.roles.exposure:
        reference = trial.records.spec.reference
        with problems.collect():
            return _with_dose(trial) if reference is None else _with_arms(trial, reference)
    return trial


def _with_dose(trial: Trial) -> Trial:
    name = trial.roles.exposure
    cells = trial.cells(name)
    column = trial.columns.get(name) or covariate(cells)
    if column.levels is not None and not column.numeric:
        try:
            cells.refuse_numbered_labels()
        except InputError as error:
            raise InputError(f"exposure: {error} If these are arms, set 'reference'.") from None
        raise InputError(f"reference: the exposure '{name}' has levels. Name one: {listing(column.levels)}.")
    return trial.with_column(column)


def _with_arms(trial: Trial, reference: str) -> Trial:
    name, listed = trial.roles.exposure, trial.records.spec.arms
    cells = trial.cells(name)
    cells.read()
    cells.read_not_available(True, keep=[reference])
    if len(cells.levels) > limits.GROUPS:
        raise InputError(
            f"exposure: '{name}' has {len(cells.levels):,} levels and the limit is {limits.GROUPS}. "
            "Remove 'reference' if it is continuous."
        )
    warn_of_unanswered(cells)
    warn_of_marks(cells, "an arm", but=reference)
    cells.as_levels()
    try:
        reference = cells.level(reference)
    except InputError as error:
        raise InputError(f"reference: {error}") from None
    if len(cells.levels) < 2:
        raise InputError(f"exposure: '{name}' has only the level '{cells.levels[0]}', so nothing to compare.")
    arms = _arms_in_order(cells, listed, reference) if listed else ()
    column = trial.columns.get(name) or cells.typed(cells.codes, cells.levels)
    codes = tuple(cells.codes_of_labels.get(level, "") for level in column.levels or ())
    return trial.with_column(column, reference=reference, arms=arms, arm_codes=codes if any(codes) else ())


def _arms_in_order(cells: Cells, listed: tuple[str, ...], reference: str) -> tuple[str, ...]:
    """The levels that the key `arms` lists, without the reference, which it need not list."""
    try:
        levels = [cells.level(typed) for typed in listed]
    except InputError as error:
        raise InputError(f"arms: {error}") from None
    if repeated := [level for level in cells.levels if levels.count(level) > 1]:
        raise InputError(f"arms: {listing(repeated)} is listed twice. List each arm once.")
    if unlisted := [level for level in cells.levels if level not in (reference, *levels)]:
        raise InputError(
            f"arms: it does not list {listing(unlisted)}. Add it, or leave it out of the data with 'where'."
        )
    return tuple(level for level in levels if level != reference)


def type_outcome(trial: Trial, problems: Problems) -> Trial:
    """The trial with its outcome as 0 or 1, or as the number of events among the people of each row."""
    name, people = trial.roles.outcome, trial.roles.trials
    if not name or people == "":  # a column was not found
        return trial
    with problems.collect("outcome: "):
        if people:
            trial = trial.with_column(count_column(trial.cells(people)))
        return _with_outcome(trial)
    return trial


def _with_outcome(trial: Trial) -> Trial:
    name, people, spec = trial.roles.outcome, trial.roles.trials, trial.records.spec
    event = trial.roles.event
    if spec.trials and people:
        column = count_column(trial.cells(name))
        check_counts(column, trial.columns[people], trial.records.table.rows)
    else:
        column, event = binary_outcome(trial.cells(name), spec)
        trial = replace(trial, had_event=column.values)
        if people:  # from here on, a row with a frequency is a row of counts
            column = replace(column, values=column.values * np.nan_to_num(trial.columns[people].values))
    if np.isnan(column.values).all():
        raise InputError(f"column '{name}' holds no values. Check the export, 'missing' and 'where'.")
    return trial.with_column(column, event=event)


def type_sampling_weight(trial: Trial, problems: Problems) -> Trial:
    """The trial with its sampling weights as numbers from 0 up."""
    if name := trial.roles.sampling_weight:
        with problems.collect("sampling_weight: "):
            return trial.with_column(amount_column(trial.cells(name)))
    return trial


def type_groups(trial: Trial, problems: Problems) -> Trial:
    """The trial with its clusters and participants as ids, and its strata as levels."""
    exposure = trial.columns.get(trial.roles.exposure)
    arms = exposure.values if exposure else None
    for key in ("cluster", "participant", "strata"):
        for name in getattr(trial.roles, key):
            if name and name not in trial.columns:
                with problems.collect(f"{key}: "):
                    cells = trial.cells(name)
                    trial = trial.with_column(stratum(cells) if key == "strata" else identifier(cells, arms))
    return trial
