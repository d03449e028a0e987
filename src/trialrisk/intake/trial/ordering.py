"""The stage that puts the rows in the order of their clusters and visits."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.repeats import DATE, PARAMETER, SEQUENCE, telling_apart
from trialrisk.intake.raw import Array, factorise, name_rows, run_lengths
from trialrisk.intake.table import Column
from trialrisk.intake.trial.trial import Trial
from trialrisk.plan.design import Design
from trialrisk.records.cleaning import Roles

_MANY_REPEATS = 4  # rows at one visit, from which an id that keeps its arm is taken for a cluster
_MOST_RESENT = 0.5  # of the rows; more repeats than that are no forms that were sent again


def sort_rows(trial: Trial, problems: Problems) -> Trial:
    """The trial with the order of its rows, and a code for each row's cluster and participant."""
    roles = trial.roles
    if (
        roles.cluster
        and not trial.is_stacked
        and trial.columns.keys() >= {*roles.cluster, *roles.participant}
    ):
        with problems.collect():
            order, cluster, person = _in_order(trial.records, roles, trial.columns)
            unsorted = None if isinstance(order, slice) else order
            return replace(trial, order=unsorted, cluster=cluster, person=person)
    return trial


def _key(parts: list[Column]) -> tuple[Array, bool]:
    """A value for each row's id that sorts, −1 where a part of it is missing; and whether any is."""
    if len(parts) == 1 and parts[0].missing() is None:
        return parts[0].values, False
    key, unknown = np.zeros(len(parts[0].values), np.intp), np.zeros(len(parts[0].values), bool)
    for part in parts:
        codes = part.values if part.levels else factorise(part.values)[0]
        key = np.unique(key * (codes.max() + 2) + codes, return_inverse=True)[1]
        unknown |= codes < 0
    key[unknown] = -1
    return key, bool(unknown.any())


def _in_order(
    records: Records, roles: Roles, columns: Mapping[str, Column]
) -> tuple[Array | slice, Array, Array | None]:
    """The order by cluster, participant and visit, and each row's codes for the first two."""
    key, lost = _key([columns[name] for name in roles.cluster])
    person = None
    if roles.participant and Design.of(roles).people_within:
        person = _key([columns[name] for name in (*roles.cluster, *roles.participant)])[0]
    time = columns.get(roles.time or roles.period or "")
    order: Array | slice = slice(None)
    unsorted = (key[1:] < key[:-1]).any()
    if time and not unsorted:
        unsorted = ((key[1:] == key[:-1]) & (time.values[1:] < time.values[:-1])).any()
    if unsorted or person is not None:
        order = np.lexsort(
            [part for part in (time.values if time else None, person, key) if part is not None]
        )
        key = key[order]
    lengths = run_lengths(key)
    first_code = -1 if lost else 0  # rows with no id sort first
    owner = cluster = np.arange(first_code, first_code + len(lengths)).repeat(lengths)
    if person is not None:
        owner = person = factorise(np.where(person < 0, np.nan, person)[order])[0]
    if time and roles.time and not roles.trials:
        visit = time.values[order]
        twice = (owner[1:] == owner[:-1]) & (visit[1:] == visit[:-1]) & (visit[1:] >= 0) & (owner[1:] >= 0)
        if twice.any():
            raise _repeated_visit(records, roles, columns, np.arange(len(key))[order], owner, visit, twice)
    return order, cluster, person


def _repeated_visit(
    records: Records,
    roles: Roles,
    columns: Mapping[str, Column],
    order: Array,
    cluster: Array,
    visit: Array,
    twice: Array,
) -> InputError:
    """The error for a participant who has one visit twice, with the remedies that the data suggests."""
    raw, first = records.table, int(np.argmax(twice))
    rows = raw.rows[order[(cluster == cluster[first]) & (visit == visit[first])]]
    known = (cluster >= 0) & (visit >= 0)
    cell = (cluster * (visit.max() + 1) + visit)[known]
    explaining = []
    for name in raw.names:
        if name in columns or raw.names.count(name) > 1:
            continue
        with suppress(InputError):
            codes, texts = raw.column(name).coded()
            codes = codes[order][known] + 1
            units = len(np.unique(cluster[known] * (len(texts) + 1) + codes))
            if len(np.unique(cell * (len(texts) + 1) + codes)) == len(cell) and units < len(cell):
                explaining.append((units, len(texts), name))
    remedy = "Remove the extra rows, select one set with 'where', or say how they become one with 'records'."
    owner = np.full(len(order), -1)
    owner[order[known]] = np.unique(cell, return_inverse=True)[1]
    telling = telling_apart(records, owner, columns)
    if telling and telling.kind != PARAMETER and not roles.participant and twice.mean() > _MOST_RESENT:
        telling = None  # these may be other people of one cluster, each with their own date
    is_of_records = telling is not None and telling.kind in (PARAMETER, SEQUENCE, DATE)
    ids = ", ".join(roles.participant or roles.cluster)
    arm = columns[roles.exposure].values[order] if roles.exposure in columns else cluster
    keeps_arm = (arm[1:] == arm[:-1])[twice].all()  # as a group that was randomised does
    if telling and telling.kind == PARAMETER:
        name = telling.name
        remedy = (
            f"'{name}' tells them apart. Keep the one that is the outcome, with 'where: {{{name}: VALUE}}'."
        )
    elif telling and is_of_records:
        remedy = (
            f"They differ in '{telling.name}'. If the latest at each visit holds, set 'records: {{last: "
            f"{telling.name}}}'; for an event in any of them, set 'records: any'."
        )
    elif explaining:
        name = min(explaining)[2]
        compound = (
            f"If '{ids}' numbers people afresh in each level of '{name}', set "
            f"{'participant' if roles.participant else 'cluster'}: [{name}, {ids}]"
        )
        if not roles.participant:
            compound += ", which makes each person the unit of inference"
        within = (
            f"If whole levels of '{ids}' were randomised and '{name}' is the person, set 'participant: "
            f"{name}'"
        )
        if roles.participant:
            choices = [compound]
        elif not keeps_arm:
            choices = [compound, within]
        elif len(rows) < _MANY_REPEATS:
            choices = [within, compound]
        else:
            choices = [within]
        remedy = f"{'. '.join(choices)}. If '{name}' tells measurements apart, select one with 'where'."
    if keeps_arm and not roles.participant and not is_of_records:
        remedy += f" If other people are seen each time, set 'period: {roles.time}' in place of 'time'."
    return InputError(
        f"cluster: one participant has the same visit twice, in {name_rows(rows)} "
        f"({counted(twice.sum(), 'repeat')} in all). {remedy}"
    )
