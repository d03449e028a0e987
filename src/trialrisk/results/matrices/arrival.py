"""Participants who miss the first visit. Weighted GEE lets those who came stand for them."""

from dataclasses import replace

import numpy as np

from trialrisk.estimators.engine.clusters import Clusters
from trialrisk.estimators.engine.model import Model
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column
from trialrisk.messages import Message, say
from trialrisk.plan.terms import PREVIOUS_OUTCOME, Term
from trialrisk.results.matrices.columns import Expander, standardised
from trialrisk.results.matrices.schedule import Schedule
from trialrisk.results.matrices.selection import Terms

_MOSTLY_KNOWN = 0.5  # a column counts as known at baseline if over this share of the absent have it


class Arrival:
    """The participants who missed the first visit, and the dropout terms known for them at baseline."""

    def __init__(self, schedule: Schedule, terms: Terms) -> None:
        self.schedule, self.table = schedule, schedule.table
        table, roles = self.table, self.table.roles
        self.first_row = np.full(table.owner.max() + 1, -1)
        at_first = np.flatnonzero((table.owner >= 0) & (schedule.time.values == 0))
        self.first_row[table.owner[at_first]] = at_first
        came = (self.first_row >= 0) & self._known(roles.outcome)[self.first_row]
        randomised = self._any_row(roles.exposure) >= 0
        self.absent = np.flatnonzero(~came & randomised)
        self.terms: list[Term] = []
        self.warnings: list[Message] = []
        if len(self.absent):
            # Those who are used must also stand for any who came and lack a covariate.
            self.absent = np.setdiff1d(np.flatnonzero(randomised), schedule.participants)
            self._choose_terms(terms)

    def _known(self, name: str) -> Array:
        missing = self.table[name].missing()
        return np.ones(len(self.table), bool) if missing is None else ~missing

    def _any_row(self, name: str) -> Array:
        """For each participant, a row in which this column is known, or −1."""
        rows = np.flatnonzero(self._known(name) & (self.table.owner >= 0))
        found = np.full(len(self.first_row), -1)
        found[self.table.owner[rows]] = rows
        return found

    def _baseline_row(self, name: str) -> Array:
        """The first visit's row, or any row if the column never changes within a participant; else −1."""
        known, values, any_row = self._known(name), self.table[name].values, self._any_row(name)
        placed = known & (self.table.owner >= 0)
        if (values == values[any_row[self.table.owner]])[placed].all():
            return any_row
        return np.where((self.first_row >= 0) & known[self.first_row], self.first_row, -1)

    def _choose_terms(self, terms: Terms) -> None:
        """Keep the dropout terms known at baseline, and the absentees who have all of them."""
        time = self.schedule.time.name
        names = [name for name in Terms(dropout=terms.dropout).columns() if name != time]
        known = {name: self._baseline_row(name)[self.absent] >= 0 for name in names}
        at_baseline = [name for name in names if known[name].mean() > _MOSTLY_KNOWN]
        unknown: list[str] = []
        for term in terms.dropout:
            columns = {factor.column for factor in term} - {time}
            lasting = tuple(factor for factor in term if factor.column != time)
            if columns.issubset(at_baseline) and lasting and lasting not in self.terms:
                self.terms.append(lasting)
            unknown += list(columns - {*at_baseline, PREVIOUS_OUTCOME})
        if unknown:
            self.warnings.append(say("arrival-terms", columns=sorted(set(unknown))))
        complete = np.all([np.ones(len(self.absent), bool), *(known[name] for name in at_baseline)], axis=0)
        if not complete.all():
            lacked = [name for name in at_baseline if not known[name].all()]
            self.warnings.append(say("arrival-people", people=int((~complete).sum()), columns=lacked))
        self.absent = self.absent[complete]

    def add_to(self, model: Model) -> Model:
        """The model with a schedule of unseen visits for each absentee, in their cluster.

        Clusters in which nobody came are the last.
        """
        if not len(self.absent):
            return model
        table, visits = self.table, model.clusters.visits
        everyone = np.concatenate([self.schedule.participants, self.absent])
        some_row = self._any_row(table.roles.exposure)

        def column(name: str) -> Column:
            return table[name].take(self._baseline_row(name)[everyone])

        assert table.cluster is not None
        cluster = table.cluster[some_row[everyone]]
        order = np.lexsort((cluster, ~np.isin(cluster, self.schedule.cluster)))
        rows = (order[:, None] * visits + np.arange(visits)).ravel()

        def padded(values: Array, of_absent: Array | int = 0) -> Array:
            added = np.zeros((*values.shape[:-1], len(self.absent) * visits), values.dtype)
            added[:] = of_absent
            return np.concatenate([values, added], axis=-1)[..., rows]

        def lasting(values: Array | None, codes: Array) -> Array | None:
            return None if values is None else padded(values, np.repeat(codes[some_row[self.absent]], visits))

        named = Expander(column, table.rows[some_row[everyone]], None).expand(self.terms)
        arrival = np.zeros((len(named) + 1, len(everyone) * visits))
        arrival[:, ::visits] = standardised([values for _, values in named], len(everyone))[0]
        arms, clusters = table.arms(), Clusters.of_schedule(cluster[order], visits)
        assert model.clusters.period is not None
        clusters.period, clusters.periods = padded(model.clusters.period), model.clusters.periods
        return replace(
            model,
            y=padded(model.y),
            X=padded(model.X),
            clusters=clusters,
            arm=lasting(model.arm, arms[0]) if arms else None,
            group=None if model.group is None else padded(model.group),
            baseline=None if model.baseline is None else padded(model.baseline),
            stratum=lasting(model.stratum, np.maximum(table.strata.values, 0)) if table.strata else None,
            extra={name: padded(values) for name, values in model.extra.items()}
            | {"arrival": arrival[:, rows]},
        )
