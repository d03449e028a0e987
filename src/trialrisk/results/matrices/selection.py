"""Which columns an analysis uses, and which rows have all of them."""

from dataclasses import dataclass, field

import numpy as np

from trialrisk.errors import InputError, Problems, listing
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT, censored_early
from trialrisk.plan import limits
from trialrisk.plan.model import Analysis
from trialrisk.plan.terms import PRE_TREATMENT_OUTCOME, PREVIOUS_OUTCOME, Factor, Term

CENSORED = "censored before the horizon"
_VISITS_LISTED = 12  # the most that an error message names


@dataclass
class Terms:
    """An analysis's terms, by the data's own column names."""

    adjust: list[Term] = field(default_factory=list)
    propensity: list[Term] = field(default_factory=list)
    modifiers: list[Term] = field(default_factory=list)
    dropout: list[Term] = field(default_factory=list)
    weight: list[Term] = field(default_factory=list)
    auxiliary: list[Term] = field(default_factory=list)  # no row is set aside for lacking one
    by: str | None = None

    def factors(self) -> list[Factor]:
        """The factors that a row needs: those of `by` and of every term but the auxiliary ones."""
        terms = (*self.adjust, *self.propensity, *self.modifiers, *self.dropout, *self.weight)
        factors = [factor for term in terms for factor in term]
        if self.by:
            factors.append(Factor(self.by, "C"))
        return [factor for factor in factors if factor.column != PREVIOUS_OUTCOME]

    def named(self) -> list[Factor]:
        """Every factor of the data that the analysis names, with the auxiliary ones."""
        return self.factors() + [factor for term in self.auxiliary for factor in term]

    def columns(self) -> list[str]:
        """The names of the columns that a row must have to be analysed, each once."""
        return list(dict.fromkeys(factor.column for factor in self.factors()))


def parse_terms(table: Table, analysis: Analysis) -> Terms:
    """An analysis's terms, checked against the table and with the method's defaults added.

    Raises `InputError` with every problem.
    """
    roles, terms, problems = table.roles, Terms(), Problems()
    for key in ("adjust", "propensity", "modifiers", "dropout", "weight", "auxiliary"):
        meanings = []
        for text in getattr(analysis, key) or ():
            with problems.collect(f"{key}: "):
                parser = table.parser(PREVIOUS_OUTCOME) if key == "dropout" else table.parser()
                for term in parser.terms([text]):
                    for factor in term:
                        _check_use(table, key, factor.column)
                    if (meaning := _meaning(table, term)) not in meanings:
                        meanings.append(meaning)
                        getattr(terms, key).append(term)
    if analysis.by is not None:
        with problems.collect("by: "):
            terms.by = table.parser().column(analysis.by)
            _check_use(table, "by", terms.by)
            if (count := len(table[terms.by].coded()[1])) > limits.GROUPS:
                raise InputError(
                    f"'{terms.by}' has {count:,} levels and the limit is {limits.GROUPS}. Group them."
                )
            if not count:
                raise InputError(f"column '{terms.by}' holds no values.")
    if roles.time in table.names and roles.time:
        with problems.collect():
            _check_visits(table, roles.time, analysis)
    if (
        analysis.working_correlation.by_period
        and analysis.working_correlation.ordered
        and not roles.periods_ordered
    ):
        problems.append(
            "the order of the periods is not known. Set periods to a list of them in the order of time."
        )
    problems.raise_any()

    if analysis.pools and _has_outcome_before_treatment(table):
        before = (Factor(PRE_TREATMENT_OUTCOME),)
        if before not in (*terms.adjust, *terms.auxiliary) and terms.by != PRE_TREATMENT_OUTCOME:
            terms.auxiliary.append(before)
    if analysis.pools and analysis.estimator.among_compliers and roles.received:
        terms.auxiliary.append((Factor(roles.received, "C"),))
    for key in ("adjust", "propensity", "dropout"):
        setattr(terms, key, table.steadied(getattr(terms, key)))
    if analysis.propensity is None and "propensity" in analysis.estimator.options:
        terms.propensity = list(terms.adjust)
    for term in terms.modifiers:  # double robustness needs a modifier in both models
        for model in (terms.adjust, terms.propensity):
            if term not in model:
                model.append(term)
    if analysis.dropout is None and analysis.estimator.full_schedule:
        names = [name for name in (roles.exposure, PREVIOUS_OUTCOME) if name != roles.time]
        terms.dropout = [*((Factor(name),) for name in names), (Factor(roles.time or "", "C"),)]
    return terms


def _has_outcome_before_treatment(table: Table) -> bool:
    """Whether the outcome before treatment is known for most rows and varies, so that it can predict."""
    if not table.roles.pre_treatment:
        return False
    values = table.load(PRE_TREATMENT_OUTCOME).values
    known = values[~np.isnan(values)]
    return 2 * len(known) > len(values) and bool(np.ptp(known) > 0)


def _meaning(table: Table, term: Term) -> set[Factor]:
    """A form of a term that is the same for two spellings, such as `site` and `C(site)` for levels."""
    return {
        Factor(factor.column, "C") if factor.column in table.names and table.has_levels(factor) else factor
        for factor in term
    }


def _check_use(table: Table, key: str, name: str) -> None:
    if name == table.roles.outcome:
        hint = f" Use '{PREVIOUS_OUTCOME}'." if key == "dropout" else " Remove it."
        raise InputError(f"'{name}' is the outcome.{hint}")
    if name == table.roles.exposure and key not in ("dropout", "weight"):
        raise InputError(
            f"'{name}' is the exposure, which is in the model already. For an interaction use 'by'."
        )
    if name == table.roles.received and key != "auxiliary":
        raise InputError(f"'{name}' is the treatment that was taken, which the arm affects. Remove it.")
    if name in table.names:
        table[name]  # raises the column's own problem, if it has one


def _ends_as_not_estimable(table: Table, analysis: Analysis) -> bool:
    """Whether the analysis will say itself that an arm lacks a visit, so that the others can still run."""
    doubt = table.roles.rare_visit
    if not (doubt and doubt.values.get("arm_unseen")) or analysis.estimator.full_schedule:
        return False
    return not analysis.imputation.from_reference


def _check_visits(table: Table, time: str, analysis: Analysis) -> None:
    levels = table.load(time).levels or []
    by_period = analysis.working_correlation.by_period and table.design.periods
    ordered = (analysis.working_correlation.ordered and not by_period) or (
        analysis.pools and table.design.follows_visits
    )
    needs_schedule = analysis.estimator.full_schedule or analysis.impute != "none"
    if table.roles.rare_visit and needs_schedule and not _ends_as_not_estimable(table, analysis):
        raise InputError(f"this analysis needs the schedule of visits: {table.roles.rare_visit.text()}")
    if not table.roles.visits_ordered and (ordered or analysis.estimator.full_schedule):
        raise InputError(
            "the order of the visits is not known. Set visits to a list of them in the order of time. "
            f"In no order, they are {listing(levels, _VISITS_LISTED)}."
        )
    most = analysis.working_correlation.most_visits
    if not most and needs_schedule:
        most = limits.VISITS
    if analysis.working_correlation.by_period and not table.roles.period:
        most = limits.PERIODS
    if most and len(levels) > most:
        raise InputError(
            f"'{time}' has {len(levels):,} visits and the limit for this analysis is {most:,}. "
            "Is it the exact time rather than the scheduled visit?"
        )


def missing_by_reason(table: Table, covariates: list[str]) -> dict[str, Array]:
    """Rows that cannot be used, each under the first reason that applies."""
    roles = table.roles
    reasons: dict[str, Array] = {}
    taken = np.zeros(len(table), bool)
    design = (*roles.cluster, *roles.participant, roles.time, roles.period, *roles.strata)
    names = (*design, roles.exposure, roles.outcome, roles.trials, roles.sampling_weight, *covariates)
    candidates = [(f"missing {name}", table[name].missing()) for name in dict.fromkeys(names) if name]
    if (no_outcome := table[roles.outcome].missing()) is not None:
        if roles.follow_up:
            untimed = np.isnan(table[roles.follow_up].values) & ~np.isnan(table[ENDED_IN_EVENT].values)
            candidates[:0] = [
                (CENSORED, no_outcome & censored_early(table)),
                (f"missing {roles.follow_up}", no_outcome & untimed),
            ]
        # Someone with no record, or who never came, lacks an outcome whatever else they lack.
        no_visit = table[roles.occasion].values < 0 if roles.occasion else False
        candidates.insert(0, (f"missing {roles.outcome}", no_outcome & ((table.rows < 0) | no_visit)))
    for name in filter(None, (roles.trials, roles.sampling_weight)):
        candidates.append((f"{name} is 0", table[name].values == 0))
    for reason, rows in candidates:
        if rows is not None and (rows := rows & ~taken).any():
            reasons[reason] = rows | reasons.get(reason, False)
            taken |= rows
    return reasons
