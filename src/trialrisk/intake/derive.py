"""The rows of the analysis, from those of the file: `subjects`, `wide`, `fill`, and then `where`."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems, counted
from trialrisk.intake.codebook import Codebook
from trialrisk.intake.numbers import whole
from trialrisk.intake.people import Population, filled, owners
from trialrisk.intake.raw import Array, Names, RawColumn, RawTable, name_rows, tidy
from trialrisk.intake.reshape import lengthen
from trialrisk.intake.selecting import meeting
from trialrisk.plan import limits
from trialrisk.records.cleaning import Note


def tally(codes: Array, levels: list[str]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for level, count in zip(["", *levels], np.bincount(codes + 1).tolist()):
        counts[level or "no arm"] += count
    return dict(sorted((+counts).items())[: limits.GROUPS])


class Derived:
    """`table` is what the analysis reads. `stored` has the same rows, with each cell as the file holds it."""

    def __init__(self, raw: RawTable, codebook: Codebook, problems: Problems) -> None:
        self.codebook, self.spec, self.problems = codebook, codebook.spec, problems
        spec = self.spec
        if not len(raw.rows):
            raise InputError("the data has no rows.")
        self.population = Population(raw, codebook, spec.subjects) if spec.subjects else None
        self.person = self.population.person if self.population else None
        self.excluded = self.population.outside if self.population else np.empty(0, int)
        self.table = self.stored = self.population.table() if self.population else raw
        self.visits = spec.visits
        if spec.wide and spec.time:
            self._lengthen(spec.time)
        self.names, self.notes = Names(self.table.names), list(self.table.notes)
        self.read = int(np.count_nonzero(self.table.rows > 0)) + len(self.excluded)
        self.unfiltered = self.table
        if spec.fill:
            self._fill()
        if spec.where or self.population:
            self._select()

    def name(self, key: str, typed: str) -> str:
        """The data's own name for a column, or '' and a problem."""
        with self.problems.collect(f"{key}: "):
            name = self.names.need(typed)
            if name != typed and (note := Note(f"Took the column '{name}' for '{typed}'.")) not in self.notes:
                self.notes.append(note)
            return name
        return ""

    def take(self, rows: Array) -> None:
        self.table, self.stored = self.table.take(rows), self.stored.take(rows)
        self.person = None if self.person is None else self.person[rows]

    def count_by_arm(self, rows: Array) -> dict[str, int] | None:
        """Before the exposure has been cleaned."""
        name = self.names.find(self.spec.exposure)
        if self.spec.reference is None or not name:
            return None
        raw = self.table.column(name)
        codes, texts = raw.coded()
        return tally(codes[rows], [raw.value_labels.get(text) or whole(tidy(text)) for text in texts])

    def _lengthen(self, time: str) -> None:
        wide = self.table

        def with_own_codes(name: str) -> RawColumn:
            if name in self.spec.wide or not self.codebook.has_own_codes(wide, name):
                return wide.column(name)
            cells = self.codebook.cells(wide, name)
            cells.read()
            return replace(cells.as_raw(), notes=tuple(cells.notes))

        self.stored = lengthen(wide, self.spec.wide, time, wide.column)[0]
        self.table, visits = lengthen(wide, self.spec.wide, time, with_own_codes)
        self.visits = self.visits or visits
        self.person = None if self.person is None else np.tile(self.person, len(visits))

    def _fill(self) -> None:
        table = self.table
        names = list(filter(None, (self.name("fill", typed) for typed in self.spec.fill)))
        typed_ids = (*self.spec.cluster, *self.spec.participant)
        ids = [name for typed in typed_ids if (name := self.names.find(typed)) and name not in names]
        if self.person is None and not ids:
            if typed_ids and not self.problems:
                self.problems.append(
                    "fill: the id itself must be written in every row. Leave it out of 'fill'."
                )
            return
        owner = owners(self.codebook, table, ids) if self.person is None else self.person
        # Beside `subjects`, a column that is written once for each cluster holds for all of its people.
        within_clusters = self.person is not None and ids and not self.spec.participant
        cluster = owners(self.codebook, table, ids) if within_clusters else None
        columns = {}
        for name in names:
            if cluster is not None and (cluster[table.rows > 0] >= 0).all():
                with suppress(InputError):  # it varies within a cluster, so it is the person's own
                    columns[name] = filled(self.codebook.cells(table, name), cluster, self.notes)
                    continue
            with self.problems.collect():
                columns[name] = filled(self.codebook.cells(table, name), owner, self.notes)
        self.table = replace(table, column=lambda name: columns.get(name) or table.column(name))

    def _select(self) -> None:
        is_record = self.table.rows > 0
        keep, faults = np.ones(len(is_record), bool), len(self.problems)
        for typed, condition in self.spec.where.items():
            if name := self.name("where", typed):
                with self.problems.collect():
                    rows, words = meeting(
                        self.codebook.cells(self.table, name), condition, "where", self.notes
                    )
                    rows |= self._exempt(name, rows, is_record)
                    out = keep & ~rows & is_record
                    self.notes.append(
                        Note(
                            f"'where' kept {words} and left out {counted(out.sum(), 'row')}.",
                            by_arm=self.count_by_arm(out),
                        )
                    )
                    keep &= rows
        if len(self.problems) > faults or not (keep & is_record).any():
            raise InputError(*self.problems or ["where: no row meets all the conditions."])
        self.excluded = np.append(self.excluded, self.table.rows[~keep & is_record])
        if self.person is not None:
            keep &= is_record | ~np.isin(self.person, self.person[keep & is_record])
            self._check_people(keep, is_record)
        self.take(keep)

    def _exempt(self, name: str, meets: Array, is_record: Array) -> Array:
        """A condition on the records takes nobody out of the population."""
        if self.population is None or self.person is None or self.population.lends(name):
            return np.zeros(len(meets), bool)
        is_filled = name in map(self.names.find, self.spec.fill)
        if is_filled or (self.spec.wide and name in (*self.spec.wide, self.spec.time)):
            unknown = ~np.isin(self.person, self.person[is_record]) & (name != self.spec.time)
            if is_filled and unknown.any():
                people = counted(len(np.unique(self.person[unknown])), "participant")
                text = (
                    f"where: '{name}' is not known for {people} with no record, who stay in the population. "
                    "If it picks a subgroup, that is wrong: add the column to the file of 'subjects'."
                )
                self.notes.append(Note(text, warn=True))
            return unknown
        meeting_it, failing = (np.unique(self.person[is_record & rows]) for rows in (meets, ~meets))
        if len(failing) and not np.isin(failing, meeting_it).any():
            self.notes.append(
                Note(
                    f"where: '{name}' is not a column of 'subjects', so the "
                    f"{counted(len(failing), 'participant')} whose records all fail it stay in the "
                    "population, with a missing outcome. To leave them out, add the column to that file, or "
                    "list it under 'fill' if everyone has a record.",
                    warn=True,
                )
            )
        return ~is_record

    def _check_people(self, keep: Array, is_record: Array) -> None:
        assert self.person is not None
        if absent := len(np.unique(self.person[keep & ~is_record])):
            text = (
                f"The outcome is missing for {counted(absent, 'participant')} of 'subjects' with no record."
            )
            self.notes.append(Note(text, by_arm=self.count_by_arm(keep & ~is_record)))
            if self.spec.time and not self.spec.wide and "" in self.spec.recode.get(self.spec.outcome, {}):
                self.notes.append(
                    Note(
                        "recode: those with no record have no visit, so a recoded outcome does not bring "
                        "them in.",
                        True,
                    )
                )
        records = np.bincount(self.person[keep])
        if not (self.spec.cluster or self.spec.participant) and records.max() > 1:
            rows = name_rows(self.table.rows[keep & (self.person == records.argmax())])
            raise InputError(
                f"subjects: {counted((records > 1).sum(), 'participant')} would count more than once, as in "
                f"{rows}. Keep one record of each with 'where', or set 'participant' and 'time' to analyse "
                "their visits."
            )
