"""The value that each stage takes and gives, from the assembled records to the analysis table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from trialrisk.errors import Problems
from trialrisk.intake.assemble.ids import ids_of
from trialrisk.intake.assemble.records import ArmCounter, Records
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column
from trialrisk.intake.trial.earlier_values import EarlierValues
from trialrisk.intake.values.cells import Cells
from trialrisk.messages import Message, say
from trialrisk.records.cleaning import Roles


@dataclass(frozen=True)
class Trial:
    """The records, the role of each column, and the columns that have been given a type so far."""

    records: Records
    roles: Roles
    columns: Mapping[str, Column] = field(default_factory=dict)
    had_event: Array | None = None  # 0, 1 or NaN by row, before any frequency multiplies it
    earlier: EarlierValues | None = None  # where `pre_treatment` took rows from people who are followed
    is_stacked: bool = False  # its ids repeat, as in imputed copies, and that has been refused already
    order: Array | None = None  # of the rows by cluster and visit; None where they are in order
    cluster: Array | None = None  # codes in that order, as are those of
    person: Array | None = None  # people who are followed within clusters

    @classmethod
    def of(cls, records: Records, problems: Problems) -> "Trial":
        """The trial with each role's column found. A column that is not there has the name ""."""
        spec, notes = records.spec, list[Message]()

        def name(key: str, typed: str) -> str:
            found = records.name(key, typed, problems)
            if found and found != typed:
                notes.append(say("column-taken", column=found, typed=typed))
            return found

        for typed in (*spec.fill, *spec.where):
            if records.names.find(typed):
                name("", typed)
        counts = spec.trials or spec.frequency
        participant = tuple(name("participant", typed) for typed in spec.participant)
        roles = Roles(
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
            sampling_weight=spec.sampling_weight and name("sampling_weight", spec.sampling_weight),
            received=spec.received and name("received", spec.received),
            follow_up=spec.follow_up and name("follow_up", spec.follow_up),
            horizon=spec.horizon,
        )
        with_no_role = {"categorical": spec.categorical, "recode": spec.recode}
        for key, names in (*with_no_role.items(), ("missing", records.codebook.own_missing)):
            for typed in names:
                name(key, typed)
        return cls(records.noting(*notes), roles)

    @property
    def in_order(self) -> Array | slice:
        """What indexes a column of the records to put it in the order of the analysis table."""
        return slice(None) if self.order is None else self.order

    def cells(self, name: str) -> Cells:
        """One column, with all that the plan says about its cells. Its log counts rows by arm."""
        return self.records.codebook.cells(self.records.table, name, self._count_by_arm)

    def earlier_column(self, name: str) -> Column:
        """For each record, the value that its participant had in this column before treatment."""
        assert self.earlier
        return self.earlier.column(name, self._ids_linked_to_earlier)

    @cached_property
    def _ids_linked_to_earlier(self) -> list[tuple[str, ...] | None]:
        assert self.earlier
        return ids_of(self.records.codebook, self.records.table, self.earlier.ids)

    def with_column(self, column: Column, **roles: Any) -> "Trial":
        """The trial with one more typed column, and with what typing it showed about the roles."""
        return replace(self, roles=self.roles.changed(**roles), columns={**self.columns, column.name: column})

    def take(self, rows: Array) -> "Trial":
        """The trial in these rows alone, given by their places or by a mask. They are not yet sorted."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        had_event = None if self.had_event is None else self.had_event[rows]
        return replace(self, records=self.records.take(rows), columns=columns, had_event=had_event)

    def noting(self, *notes: Message) -> "Trial":
        """The same trial, with more in its log."""
        return replace(self, records=self.records.noting(*notes)) if notes else self

    def _count_by_arm(self, rows: Array) -> dict[str, int] | None:
        return self._arms.tally(rows) if self._arms else self.records.count_by_arm(rows)

    @cached_property
    def _arms(self) -> ArmCounter | None:
        exposure = self.columns.get(self.roles.exposure)
        if exposure is None or self.records.spec.reference is None:
            return None
        return ArmCounter(self.records, *exposure.coded())
