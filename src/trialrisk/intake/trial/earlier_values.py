"""The value that a column had before treatment, such as weight, for the table of baseline characteristics."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.ids import ids_of, owners
from trialrisk.intake.assemble.people import decides
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.written_once import is_written
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column
from trialrisk.intake.values.covariates import covariate


@dataclass(frozen=True)
class EarlierValues:
    """Each participant's rows from before treatment, among all the records."""

    whole: Records
    rows: Array  # their places, in the order in which `pre_treatment` lists their visits
    ids: list[str]

    @cached_property
    def names(self) -> list[str]:
        """The columns that are written before treatment, and that do not stay the same for a participant."""
        table, found = self.whole.table, []
        person = owners(self.whole.codebook, table, self.ids)
        has_id = person >= 0
        for name in table.names:
            with suppress(InputError):  # a column that cannot be read is refused where it is used
                raw = table.column(name)
                if is_written(raw)[self.rows].any() and not decides(person[has_id], raw.coded()[0][has_id]):
                    found.append(name)
        return found

    @cached_property
    def _earlier(self) -> tuple[Records, list[tuple[str, ...] | None]]:
        earlier = self.whole.take(self.rows)
        return earlier, ids_of(earlier.codebook, earlier.table, self.ids)

    def column(self, name: str, people: list[tuple[str, ...] | None]) -> Column:
        """The last known value before treatment of the participant with each of these ids."""
        earlier, owner = self._earlier
        column = covariate(earlier.cells(name))
        missing = column.missing()
        known = range(len(owner)) if missing is None else np.flatnonzero(~missing).tolist()
        last = {owner[row]: row for row in known if owner[row] is not None}
        source = [last.get(one, -1) for one in people]
        with_a_gap = np.append(column.values, np.nan if column.levels is None else -1)
        return replace(column, values=with_a_gap[source])
