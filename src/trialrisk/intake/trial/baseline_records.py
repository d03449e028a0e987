"""Records from before treatment that `records` would take for a person's, or a visit's, outcome."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import holding
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.before_treatment import is_named_before, is_not_after_zero
from trialrisk.intake.values.marks import as_a_list
from trialrisk.messages import Message, say
from trialrisk.messages.privacy import Quoted

_STUDY_DAY = re.compile(r"A(ST)?DY|(?!BODY)[A-Z]{2}(ST)?DY|VISITDY|(?i:study.?day)")
_MOST_NAMES = 60  # levels of a column that could name visits
_SCHEDULED = 0.5  # the least share of the people with a record at time 0, for that to be a visit


def baseline_as_outcome(trial: Trial, person: Array, group: Array, deciding: Array) -> list[Message]:
    """A warning if records that seem to precede treatment are the `deciding` ones of any group."""
    records, occasion = trial.records, trial.roles.time or trial.roles.period
    if records.spec.pre_treatment == ():
        return []
    is_analysed, outcome = records.is_record & ~_at_a_first_visit(trial), trial.columns[trial.roles.outcome]
    for name, is_before, condition in _signs(trial, person):
        early, later = is_analysed & is_before, is_analysed & ~is_before
        if not (holding(group, early) & holding(group, later)).any():
            continue
        taken = early & deciding & ~holding(group, later & deciding)[group]
        # With no record at all, the outcome would be no event under `any`, and otherwise missing.
        as_if_absent = outcome.values == 0 if records.spec.records == "any" else np.isnan(outcome.values)
        taken &= holding(group, later)[group] | ~as_if_absent
        if taken.any():
            about = {"column": name, "people": len(np.unique(person[taken])), "condition": condition}
            if occasion:
                return [say("window-holds-baseline", factor=occasion, **about)]
            return [say("baseline-as-outcome", **about)]
    return []


def _at_a_first_visit(trial: Trial) -> Array:
    """The rows of the visits that `pre_treatment` lists, or whose own names put them before treatment."""
    rows = np.zeros(len(trial.records.table.rows), bool)
    for name in filter(None, (trial.roles.time, trial.roles.period)):
        cells = trial.cells(name)
        cells.read()
        cells.as_levels()
        matcher = cells.matcher()
        listed = (level for typed in trial.records.spec.pre_treatment or () for level in matcher.find(typed))
        named = (level for level in cells.levels if is_named_before(level) or is_not_after_zero(level))
        rows |= cells.rows_of(*listed, *named)
    return rows


def _signs(trial: Trial, person: Array) -> Iterator[tuple[str, Array, Quoted]]:
    """Each column that puts rows before treatment, those rows, and the condition that leaves them out.

    Names come before numbers, since they are the surer sign.
    """
    roles, names = trial.roles, trial.records.table.names
    taken = {roles.outcome, roles.exposure, roles.time, roles.period, *roles.cluster, *roles.participant}
    of_times = []
    for name in (name for name in names if name not in taken and names.count(name) == 1):
        is_timed = is_like(name, "time") or bool(_STUDY_DAY.fullmatch(name))
        with suppress(InputError):
            raw = trial.records.table.column(name)
            if is_timed and not raw.value_labels:
                with suppress(InputError):
                    of_times.append((name, trial.cells(name).number_column().values))
                    continue
            if 0 < len(raw.value_labels or raw.texts or ()) <= _MOST_NAMES:
                yield from _by_name(trial, name, is_timed)
    for name, times in of_times:
        # An event on the day of the first dose is no baseline, and few people have one.
        is_visit = holding(person, times == 0).sum() > _SCHEDULED * len(np.unique(person))
        condition = "{above: 0}" if is_visit else "{at_least: 0}"
        yield name, times <= 0 if is_visit else times < 0, Quoted(condition, condition)


def _by_name(trial: Trial, name: str, is_timed: bool) -> Iterator[tuple[str, Array, Quoted]]:
    cells = trial.cells(name)
    cells.read()
    cells.as_levels()
    before = [
        level
        for level in cells.levels
        if is_named_before(level, whole=not is_timed) or (is_timed and is_not_after_zero(level))
    ]
    if before:
        listed = as_a_list(cells, before)
        yield (
            name,
            cells.rows_of(*before),
            Quoted(f"{{not: [{listed}]}}", lambda: f"{{not: [{listed.stored()}]}}"),
        )
