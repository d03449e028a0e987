"""The rows that an analysis uses, and the arrays that its estimator takes."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from trialrisk.errors import InputError, counted
from trialrisk.estimators.engine.clusters import Clusters
from trialrisk.estimators.engine.model import Model, Target
from trialrisk.intake.raw import Array, run_lengths
from trialrisk.intake.table import Column, Table, reorder
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT
from trialrisk.intake.trial.missing_covariates import mark_missing
from trialrisk.intake.trial.schedule import completed, periods_without_a_row
from trialrisk.messages import Message, NotEstimable, say
from trialrisk.plan.model import Analysis
from trialrisk.plan.terms import Factor, Term
from trialrisk.records.fits import Counts
from trialrisk.results.matrices.arrival import Arrival
from trialrisk.results.matrices.columns import Expander, Named, check_width, crossed, indicators, standardised
from trialrisk.results.matrices.deaths import filled_after_the_end, missing_through_death
from trialrisk.results.matrices.other_schedules import groups_never_seen
from trialrisk.results.matrices.pitfalls import (
    about_marked_covariates,
    arms_with_no_rule,
    cancelled_weights,
    censored_as_missing,
    check_each_arm_is_seen,
    mostly_filled,
    shared_strata,
)
from trialrisk.results.matrices.schedule import Schedule
from trialrisk.results.matrices.selection import CENSORED, missing_by_reason, parse_terms
from trialrisk.results.matrices.weights import with_equal_clusters, with_sampling_weights

AFTER_A_GAP = "after a missed visit"


class Sample:
    """The rows of a table that one analysis uses, and the reason for each row that it sets aside.

    `used` selects those rows of `table`. `imputed` marks the outcomes that `impute` supplies, or is None.
    """

    def __init__(self, table: Table, analysis: Analysis) -> None:
        self.terms, self.analysis = parse_terms(table, analysis), analysis
        self.as_cleaned = table
        table, self.imputed = completed(table, analysis)
        self.table, self._marked = table, mark_missing(table, analysis)
        needed = self.terms.columns()
        if analysis.estimator.among_compliers:
            needed.append(table.roles.received or "")
        self.set_aside = missing_by_reason(self._marked.table, needed)
        self.used: Array | slice = slice(None)
        self.schedule = self.arrival = None
        if self.set_aside or analysis.estimator.full_schedule:
            self.used = ~np.any([np.zeros(len(table), bool), *self.set_aside.values()], axis=0)
            if analysis.estimator.full_schedule and self.used.any():
                self.schedule = Schedule(self._marked.table, self.used)
                if (self.used & ~self.schedule.used).any():
                    self.set_aside[AFTER_A_GAP] = self.used & ~self.schedule.used
                self.used = self.schedule.used
                self.arrival = Arrival(self.schedule, self.terms)
        self.arms = table.arms()
        exposure = table.roles.exposure
        self.arm_terms = (
            tuple(f"{exposure}[{level}]" for level in self.arms[1]) if self.arms else ("", exposure)
        )
        self.groups = table[self.terms.by].coded()[1] if self.terms.by else [""]
        self.effects = [
            Target(self.arm_terms[arm], "effect", "", arm, group)
            for arm in range(1, len(self.arm_terms))
            for group in range(len(self.groups))
        ]

    def counts(self) -> Counts:
        """People (or visits), clusters and events. Of outcomes that are drawn, no event is counted."""
        events = self.table[self.table.roles.outcome].values[self.used]
        people = self.table.people()
        n = len(events) if people is None else int(people[self.used].sum())
        return Counts(n, n if self.table.cluster is None else len(self._lengths), int(events.sum()))

    def count_people(self) -> int:
        """The participants analysed, each once however many visits they have."""
        if self.table.design.follows_people and not self.table.design.counted:
            return len(np.unique(self.table.owner[self.used]))
        return self.counts().n

    def count_imputed(self) -> int:
        """The number of analysed outcomes that `impute` fills in or draws."""
        if self.imputed is None:
            return 0
        people = self.table.people()
        imputed = self.imputed if people is None else self.imputed * people
        return int(imputed[self.used].sum())

    def remarks(self) -> list[Message]:
        """A note of how many outcomes were filled in, and with what; empty without `impute`."""
        if self.imputed is None:
            return []
        outcome = " or ".join("an event" if value else "no event" for value in self.analysis.filled_values)
        if not isinstance(self.analysis.impute, str):
            outcome += ", by arm"
        if rows := self.count_imputed():
            return [say("filled", rows=rows, outcome=outcome)]
        return [say("nothing-missing")]

    def doubts(self) -> list[Message]:
        """Warnings about the design, less those about periods for which the analysis has a term."""
        roles = self.table.roles
        # A covariate gives all subgroups one trend, and only a baseline gives each its own.
        modelled = [self.terms.by] if self.terms.by else self.terms.columns()
        modelled += self._baselines()
        found = [
            one
            for one in roles.doubts
            if one.kind != "period-unstated" or one.values["column"] not in modelled
        ]
        found += shared_strata(self.table, self.terms, self.analysis)
        found += censored_as_missing(self.as_cleaned, self.analysis)
        found += cancelled_weights(self.table, self.analysis)
        found += arms_with_no_rule(self.table, self.analysis)
        found += about_marked_covariates(self._marked, self.used, self.analysis)
        return found + missing_through_death(self.as_cleaned, self.analysis)

    def warnings(self) -> list[Message]:
        """Every warning about the design, the rows set aside and the outcomes filled in.

        A missing outcome is expected and shows in the counts; any other lost row is flagged.
        """
        roles = self.table.roles
        expected = [f"missing {roles.outcome}", CENSORED]
        if roles.frequency:
            expected.append(f"{roles.trials} is 0")
        lost = [
            f"{counted(rows.sum(), 'row')} ({why})"
            for why, rows in self.set_aside.items()
            if why not in expected
        ]
        set_aside = [say("set-aside", reasons=", ".join(lost))] if lost else []
        if AFTER_A_GAP in self.set_aside:
            set_aside.append(say("gaps-left-out"))
        arrival = self.arrival.warnings if self.arrival else []
        return self.doubts() + set_aside + self._filling_warnings() + arrival + self._not_due

    @cached_property
    def _not_due(self) -> list[Message]:
        """A warning where the analysis fills in, or weights for, a visit that a whole group lacks."""
        if self.imputed is None and self.schedule is None:
            return []
        return groups_never_seen(self.as_cleaned, self.terms)

    def _filling_warnings(self) -> list[Message]:
        """What `impute` leaves missing, and what the data says against the values that it gives."""
        table, found = self.table, []
        if self.imputed is None:
            return []
        if absent := periods_without_a_row(table):
            found.append(say("periods-not-imputed", periods=absent))
        if table.design.follows_visits and (period := table.roles.period):
            placed = table[table.roles.time or ""].values >= 0
            if rows := int((self.imputed & placed & (table[period].values < 0)).sum()):
                found.append(say("period-not-known", rows=rows, column=period))
        if not self.analysis.pools:
            found += mostly_filled(table, self.imputed, self.arm_terms)
        return found + filled_after_the_end(table, self.used, self.imputed[self.used], self.analysis)

    def _baselines(self) -> list[str]:
        """The columns whose every level has its own baseline risk."""
        roles, analysis = self.table.roles, self.analysis
        by_visit = analysis.baseline == "time" or (analysis.estimator.is_test and not roles.period)
        return [name for name in dict.fromkeys((roles.period, roles.time if by_visit else None)) if name]

    @cached_property
    def _lengths(self) -> Array:
        """The number of rows used in each cluster that has any."""
        assert self.table.cluster is not None
        return run_lengths(self.table.cluster[self.used])

    def _outcome_rows(self) -> tuple[Array | slice, Array, Clusters]:
        """Each model row's source in the table, its outcome, and the clusters."""
        table, roles = self.table, self.table.roles
        y = table[roles.outcome].values[self.used]
        if not len(y):
            raise NotEstimable("no-rows")
        source, people = self.used, None
        lengths = np.ones(len(y), np.intp) if table.cluster is None else self._lengths
        if roles.trials:
            # A row of counts becomes a row of events and a row of non-events, each with a frequency.
            people = np.column_stack([y, table[roles.trials].values[source] - y]).ravel().astype(float)
            kept = people > 0
            source = np.repeat(np.arange(len(table))[source], 2)[kept]
            y, people = np.tile([1.0, 0.0], len(y))[kept], people[kept]
            if table.cluster is None:
                return source, y, Clusters(np.ones(len(y), np.intp), copies=people)
            lengths = np.add.reduceat(kept, 2 * (np.cumsum(lengths) - lengths), dtype=np.intp)
        clusters = Clusters(lengths, people, person=None if table.person is None else table.person[source])
        if roles.time:
            clusters.visit, clusters.visits = (
                table[roles.time].values[source],
                len(table[roles.time].levels or ()),
            )
        return source, y, clusters

    def model(self) -> Model:
        """The arrays that the estimator takes: the outcome, the model matrix and the clusters."""
        table, schedule = self._marked.table, self.schedule
        if self.imputed is not None:
            check_each_arm_is_seen(table, self.imputed, self.arm_terms)
        source, y, clusters = self._outcome_rows()
        column: Callable[[str], Column]
        if schedule is None:
            rows = table.rows[source]

            def column(name: str) -> Column:
                return table[name].take(source)

        else:
            rows, y = schedule.rows, schedule.outcome().ravel()
            clusters = Clusters.of_schedule(schedule.cluster, schedule.visits)
            needed = schedule.seen | (not self.analysis.working_correlation.independent)

            def column(name: str) -> Column:
                return schedule.column(name, needed)

        if occasion := table.roles.occasion:
            clusters.period, clusters.periods = column(occasion).values, len(table[occasion].levels or ())
        stratum = None
        if table.strata:
            stratum = table.strata.take(source) if schedule is None else schedule.lasting(table.strata)
        model = self._with_columns(y, clusters, Expander(column, rows, clusters.total_weight), stratum)
        if schedule is not None:
            at_risk = np.roll(schedule.seen, 1, axis=1) | schedule.seen
            named = Expander(lambda name: schedule.column(name, at_risk), rows, None).expand(
                self._marked.with_markers(self.terms.dropout)
            )
            model.extra |= {"seen": schedule.seen.ravel(), "dropout": _matrix(named, len(y))}
        model.extra |= self._uptake_and_follow_up(column)
        if weights := table.roles.sampling_weight:
            model.clusters = with_sampling_weights(clusters, column(weights).values)
        if self.analysis.weighting == "cluster":
            are_people = self.table.design.people_are_clusters
            model.clusters = with_equal_clusters(model.clusters, model.group, are_people)
        return self.arrival.add_to(model) if self.arrival else model

    def _uptake_and_follow_up(self, column: Callable[[str], Column]) -> dict[str, Array]:
        """The further arrays of a method that needs the treatment taken, or the times of follow-up."""
        roles, method = self.table.roles, self.analysis.estimator
        if method.among_compliers and roles.received and self.arms:
            taken = reorder(
                column(roles.received).values, self.table[roles.exposure].coded()[1], self.arms[1]
            )
            return {"received": np.equal.outer(np.arange(1, len(self.arms[1])), taken) * 1.0}
        if method.follows_up and roles.follow_up and roles.horizon:
            times, ended = column(roles.follow_up).values * 1.0, column(ENDED_IN_EVENT).values
            return {"follow_up": times, "ended_in_event": ended, "reached": (times >= roles.horizon) * 1.0}
        return {}

    def _with_columns(
        self, y: Array, clusters: Clusters, expander: Expander, stratum: Column | None
    ) -> Model:
        """The model with its standardised matrix of baselines, strata, effects and covariates."""
        terms, roles, baselines = self.terms, self.table.roles, self._baselines()
        # These are in the model already, so a term that repeats one is left out.
        built_in = {name: (Factor(name, "C"),) for name in (*baselines, terms.by, *roles.strata) if name}
        beside = tuple(built_in.values())

        def covariate_columns(wanted: list[Term]) -> list[tuple[Target, Array]]:
            repeats = [*beside, *((Factor(name),) for name in built_in)]
            new = self._marked.with_markers([term for term in wanted if term not in repeats])
            return [
                (Target(name, "covariate", part_of=place), values)
                for place, term in enumerate(new)
                for name, values in expander.expand([term], (*beside, *new))
            ]

        first, by_period = "(Intercept)", expander.expand([built_in[name] for name in baselines[:1]])
        period = expander.column(baselines[0]).coded() if baselines else None
        if period:
            first = f"{baselines[0]}[{period[1][period[0].min()]}]"
            by_period = [(name, values) for name, values in by_period if name != first]
        others = [name for name in built_in if name not in (*baselines[:1], *roles.strata)]
        levels = [
            (name, values)
            for name, values in expander.expand([built_in[name] for name in others])
            if not values.all()
        ]
        strata = indicators(stratum) if stratum and not self.analysis.estimator.tabular else []
        by_group = self._baselines_of_groups(expander)
        covariates = covariate_columns(terms.adjust)
        arm, group, exposure = self._exposure(expander.column)
        modifiers = expander.expand(terms.modifiers)
        width = len(self.effects) * (1 + len(modifiers)) + len(covariates)
        check_width(width + len(by_period + levels + by_group), "the analysis")
        columns = [
            *((Target(name, "baseline"), values) for name, values in by_period),
            *((Target(name, "stratum"), values) for name, values in strata),
            *((Target(name, "covariate"), values) for name, values in levels),
            *self._effect_columns(arm, group, exposure, modifiers),
            *covariates,
            *((Target(name, "stratum"), values) for name, values in by_group),
        ]
        X, centre, spread = standardised([values for _, values in columns], len(y))
        targets = [Target(first, "baseline"), *(target for target, _ in columns)]
        model = Model(y, X, centre, spread, targets, clusters, arm, group, self.arm_terms)
        model.baseline, model.stratum = period[0] if period else None, stratum.values if stratum else None
        model.groups, model.exposure = self.groups, roles.exposure
        model.adjusted = self.analysis.adjusted or self.table.design.has_terms

        if "propensity" in self.analysis.estimator.options:
            own = [(target.term, values) for target, values in covariate_columns(terms.propensity)]
            model.extra["propensity"] = _matrix(by_period + strata + levels + own + by_group, len(y))
            if group is None:
                model.extra["modifiers"] = _matrix(modifiers, len(y))
            else:
                model.extra["modifiers"] = np.equal.outer(np.arange(len(self.groups)), group) * 1.0
            model.extra["exposure"] = _matrix([("", exposure)], len(y))[1]
        if terms.weight:  # the design's own terms are their own weights
            own = [*(by_period if roles.period else ()), *strata, *by_group]
            weights = expander.expand(terms.weight)
            if len(own + weights) != len(X) - 1:
                names = ", ".join(target.term for target in targets[1:] if target.term not in dict(own))
                raise InputError(
                    f"weight: its terms give {len(weights)} columns; give one for each of {names}."
                )
            model.extra["weight"] = _matrix(own + weights, len(y))[1:]
        return model

    def _baselines_of_groups(self, expander: Expander) -> Named:
        """The columns that give each subgroup its own baseline at each period or visit.

        A time trend that the subgroups shared would turn a difference in trend into an interaction.
        """
        by = self.terms.by
        if by is None or self.analysis.estimator.tabular:
            return []
        times = [name for name in self._baselines() if name != by]
        return [one for name in times for one in crossed(expander.column(name), expander.column(by))]

    def _effect_columns(
        self, arm: Array | None, group: Array | None, exposure: Array, modifiers: Named
    ) -> Iterator[tuple[Target, Array]]:
        for effect in self.effects:
            values = exposure if arm is None else arm == effect.arm
            yield (
                effect._replace(within=effect.group),
                values if group is None else values * (group == effect.group),
            )
            for place, (name, modifier) in enumerate(modifiers, 1):
                yield (
                    Target(f"{effect.term}:{name}", "modifier", "", effect.arm, within=place),
                    values * modifier,
                )

    def _exposure(self, column: Callable[[str], Column]) -> tuple[Array | None, Array | None, Array]:
        """Arm codes, group codes and the exposure's values on the model's rows."""
        exposure = column(self.table.roles.exposure)
        group = None
        if self.terms.by:
            group = reorder(*column(self.terms.by).coded(), self.groups)
        arm = reorder(*exposure.coded(), self.arms[1]) if self.arms else None
        values = exposure.values if self.arms else exposure.numbers()
        assert values is not None  # cleaning refuses levels that have no reference
        return arm, group, values


def _matrix(named: Named, rows: int) -> Array:
    return standardised([values for _, values in named], rows)[0]
