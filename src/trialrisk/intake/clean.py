"""From a raw table and the plan's roles to the typed analysis table."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted, listing
from trialrisk.intake import doubts
from trialrisk.intake.allocation import allocation_of, order_of_a_wedge
from trialrisk.intake.cells import Cells
from trialrisk.intake.codebook import Codebook
from trialrisk.intake.covariates import covariate, stratum, warn_of_unanswered
from trialrisk.intake.derivation import derivation
from trialrisk.intake.derive import Derived, tally
from trialrisk.intake.identifiers import identifier
from trialrisk.intake.ordering import in_order
from trialrisk.intake.outcome import binary_outcome, check_counts, count_column
from trialrisk.intake.people import owners
from trialrisk.intake.raw import Array, RawColumn, RawTable
from trialrisk.intake.table import Column, Table
from trialrisk.intake.unstated import unstated
from trialrisk.intake.visits import note_rare_visits, note_visits_left_out, visit_column
from trialrisk.plan import limits
from trialrisk.plan.design import Design
from trialrisk.plan.model import Columns
from trialrisk.records.cleaning import Derivation, Note, Roles


def clean(raw: RawTable, spec: Columns) -> Table:
    problems = Problems()
    table = Cleaner(raw, spec, problems).table()
    problems.raise_any()
    return table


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


class Cleaner:
    """Faults in the roles go to `problems`, and the table then serves only to check the covariates."""

    def __init__(self, raw: RawTable, spec: Columns, problems: Problems) -> None:
        self.spec, self.problems, self.codebook = spec, problems, Codebook(spec)
        self.derived = Derived(raw, self.codebook, problems)
        name = self.derived.name
        counts = spec.trials or spec.frequency
        participant = tuple(name("participant", typed) for typed in spec.participant)
        self.roles = Roles(
            outcome=name("outcome", spec.outcome),
            exposure=name("exposure", spec.exposure),
            trials=counts and name("trials" if spec.trials else "frequency", counts),
            cluster=tuple(name("cluster", typed) for typed in spec.cluster) or participant,
            participant=participant,
            period=spec.period and name("period", spec.period),
            strata=tuple(dict.fromkeys(name("strata", typed) for typed in spec.strata)),
            time=spec.time and name("time", spec.time),
            frequency=bool(spec.frequency),
            better=spec.better,
        )
        for key, names in (
            ("categorical", spec.categorical),
            ("recode", spec.recode),
            ("missing", self.codebook.own_missing),
        ):
            for typed in names:
                name(key, typed)
        self.columns: dict[str, Column] = {}

    def cells(self, name: str) -> Cells:
        return self.codebook.cells(self.derived.table, name, self._count_by_arm)

    def _count_by_arm(self, rows: Array) -> dict[str, int] | None:
        exposure = self.columns.get(self.roles.exposure)
        if exposure is None or self.spec.reference is None:
            return self.derived.count_by_arm(rows)
        codes, levels = exposure.coded()
        return tally(codes[rows], levels)

    def table(self) -> Table:
        roles, derived, problems = self.roles, self.derived, self.problems
        with problems.collect():
            doubts.check_imputations(derived, [roles.exposure, *roles.cluster, roles.occasion or ""])
        stacked = any("copies of the trial" in problem for problem in problems)
        if roles.frequency and (roles.time or (roles.period and roles.participant)) and not problems:
            with problems.collect("frequency: "):
                self._expand_profiles()
        if roles.time:
            with problems.collect("time: "):
                self.columns[roles.time], roles.visits_ordered = visit_column(
                    self.cells(roles.time), derived.visits
                )
        if roles.period:
            with problems.collect("period: "):
                in_order_given = self.spec.periods or (derived.visits if roles.period == roles.time else ())
                self.columns[roles.period], roles.periods_ordered = visit_column(
                    self.cells(roles.period), in_order_given, "periods"
                )
        if roles.exposure:
            with problems.collect():
                self._exposure()
        if roles.outcome:
            with problems.collect("outcome: "):
                self._outcome()
        arms = self.columns.get(roles.exposure)
        for key in ("cluster", "participant", "strata"):
            for name in filter(None, getattr(roles, key)):
                if name not in self.columns:
                    with problems.collect(f"{key}: "):
                        cells = self.cells(name)
                        self.columns[name] = (
                            stratum(cells)
                            if key == "strata"
                            else identifier(cells, arms.values if arms else None)
                        )
        if roles.trials or problems:
            self._check_totals()
        order: Array | slice = slice(None)
        cluster = person = None
        if roles.cluster and not stacked and self.columns.keys() >= {*roles.cluster, *roles.participant}:
            with problems.collect():
                order, cluster, person = in_order(derived.table, roles, self.columns)

        def load(name: str) -> Column:
            try:
                derived.names.need(name)
                column = (self.columns.get(name) or covariate(self.cells(name))).take(order)
                if cluster is not None and cluster.max() >= 0 and name != roles.outcome:
                    doubts.note_written_once(column, cluster if person is None else person)
                return column
            except InputError as error:
                return Column(name, np.full(len(derived.table.rows), np.nan), problem=str(error))

        rows = derived.table.rows[order]
        table = Table(
            derived.table.names,
            load,
            roles,
            rows,
            cluster,
            derived.notes,
            derived.read,
            derived.excluded,
            self._derivations,
            person=person,
        )
        if not problems and roles.exposure not in (roles.period, *roles.strata):
            with problems.collect():
                roles.allocation = allocation_of(table)
                roles.doubts = unstated(derived.table, order, table)
        if roles.time and cluster is not None and not (problems or roles.trials or derived.visits):
            note_rare_visits(table)
        if roles.time and derived.visits and not problems:
            note_visits_left_out(table, list(self.spec.where))
        if not (problems or self.spec.periods) and (wedge := order_of_a_wedge(table)):
            text = (
                f"{roles.period}: as sorted, the periods make a crossover, but in the order "
                f"{', '.join(wedge)} they make a stepped wedge. Give the true order as 'periods'."
            )
            table.notes.append(Note(text, warn=True))
        return table

    def _exposure(self) -> None:
        name, reference = self.roles.exposure, self.spec.reference
        cells = self.cells(name)
        if reference is None:
            column = self.columns.get(name) or covariate(cells)
            if column.levels is not None and not column.numeric:
                raise InputError(
                    f"reference: the exposure '{name}' has levels. Name one: {listing(column.levels)}."
                )
            self.columns[name] = column
            return
        cells.read()
        cells.read_not_available(True, keep=reference)
        if len(cells.levels) > limits.GROUPS:
            raise InputError(
                f"exposure: '{name}' has {len(cells.levels):,} levels and the limit is {limits.GROUPS}. "
                "Remove 'reference' if it is continuous."
            )
        warn_of_unanswered(cells)
        cells.as_levels()
        try:
            self.roles.reference = cells.level(reference)
        except InputError as error:
            raise InputError(f"reference: {error}") from None
        if len(cells.levels) < 2:
            raise InputError(
                f"exposure: '{name}' has only the level '{cells.levels[0]}', so nothing to compare."
            )
        if self.spec.arms:
            self.roles.arms = _arms_in_order(cells, self.spec.arms, self.roles.reference)
        self.columns.setdefault(name, cells.typed(cells.codes, cells.levels))

    def _outcome(self) -> None:
        name, people = self.roles.outcome, self.roles.trials
        if people == "":
            return
        if people:
            self.columns[people] = count_column(self.cells(people))
        if self.spec.trials and people:
            column = count_column(self.cells(name))
            check_counts(column, self.columns[people], self.derived.table.rows)
        else:
            column, self.roles.event = binary_outcome(self.cells(name), self.spec.event)
            self.binary = column.values
            if people:  # from here on, a row with a frequency is a row of counts
                column = replace(column, values=column.values * np.nan_to_num(self.columns[people].values))
        if np.isnan(column.values).all():
            raise InputError(f"column '{name}' holds no values. Check the export, 'missing' and 'where'.")
        self.columns[name] = column

    def _expand_profiles(self) -> None:
        """Where each id has one row a visit and one frequency, it is a course of visits that so many people
        had.
        """
        roles, derived = self.roles, self.derived
        assert roles.trials
        people, ids = count_column(self.cells(roles.trials)).values, [*roles.cluster, *roles.participant]
        owner = owners(self.codebook, derived.table, ids)
        visits = owners(self.codebook, derived.table, [*ids, roles.time or roles.period or ""])
        one_frequency = len(np.unique([owner, people], axis=1).T) == len(np.unique(owner))
        if not one_frequency or np.isnan(people).any() or len(np.unique(visits)) < len(visits):
            return
        if people.sum() > limits.EXPANDED_ROWS:
            raise InputError(f"these courses of visits stand for over {limits.EXPANDED_ROWS:,} rows.")
        source = np.repeat(np.arange(len(people)), people.astype(int))
        copy, name = (
            RawColumn(np.arange(len(source)) - np.searchsorted(source, source)),
            f"number within {roles.trials}",
        )
        derived.take(source)
        longer = derived.table
        derived.table = replace(
            longer,
            names=[*longer.names, name],
            column=lambda other: copy if other == name else longer.column(other),
        )
        derived.names.names = derived.table.names
        derived.notes.append(
            Note(
                f"Took each id for a course of visits, and made {counted(len(source), 'row')} of its people."
            )
        )
        if not Design.of(roles).people_within:
            roles.cluster = (*roles.cluster, name)
        roles.participant += (name,) * bool(roles.participant)
        roles.trials, roles.frequency = None, False

    def _check_totals(self) -> None:
        """In a table of counts; or in any table that was refused, since a total may be the cause."""
        roles, table = self.roles, self.derived.table
        typed = [
            self.columns[name]
            for name in (roles.exposure, *roles.cluster, roles.time, roles.period, *roles.strata)
            if name in self.columns
        ]
        usable = ~np.any(
            [
                np.zeros(len(table.rows), bool),
                *(rows for one in typed if (rows := one.missing()) is not None),
            ],
            axis=0,
        )
        if roles.outcome in self.columns and roles.trials in self.columns:
            counts = np.nan_to_num(
                [self.columns[name].values for name in (roles.outcome, roles.trials or "")]
            )
            usable &= ~np.isnan(self.columns[roles.outcome].values)
        elif roles.outcome and roles.outcome not in self.columns:
            counts, usable = np.zeros((2, len(usable))), np.ones(len(usable), bool)
            with suppress(InputError):
                counts[:] = np.nan_to_num(self.cells(roles.trials or roles.outcome).number_column().values)
        else:
            return
        arm = (
            self.columns[roles.exposure].coded()[0] + 1
            if roles.exposure in self.columns
            else np.zeros(len(usable), np.intp)
        )
        with self.problems.collect():
            doubts.check_totals(self.derived, counts, usable, arm, roles.exposure)

    def _derivations(self) -> list[Derivation]:
        roles, stored = self.roles, self.derived.stored
        found = []
        if not self.spec.trials:
            found += derivation(
                stored,
                roles.outcome,
                np.nan_to_num(1 - self.binary, nan=-1).astype(int),
                ["event", "no event"],
            )
        if roles.reference is not None:
            found += derivation(stored, roles.exposure, *self.columns[roles.exposure].coded())
        return found
