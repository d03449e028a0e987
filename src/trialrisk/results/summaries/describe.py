"""What a report says about the data before any model: flow, baseline, crude risks, clustering, time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialrisk.estimators.methods import shoukri
from trialrisk.estimators.variance import rules
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import Grid
from trialrisk.intake.trial.schedule import with_every_visit
from trialrisk.plan.design import SPLIT
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis
from trialrisk.records.description import (
    MOST_LEVELS,
    Clustering,
    Course,
    Description,
    Missing,
    Pattern,
    Periods,
    Visit,
)
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import analyse
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.summaries.baseline import baseline
from trialrisk.results.summaries.flow import by_sequence, flow
from trialrisk.results.summaries.record import Arms, record

_MOST_PATTERNS = 10  # of attendance; rarer patterns are counted together
_MOST_VISITS = 40  # with more, nothing is tabulated by visit
_MOST_DRAWN = 40  # clusters; with more, only the sequences are given by period


def describe(
    table: Table, samples: list[Sample], seed: int = 1, described: Sequence[str] = ()
) -> Description:
    """The description of a trial: flow, baseline table, crude risks, clustering and missing outcomes.

    `samples` has one sample for each analysis, with the primary analysis's first. The baseline table has the
    columns in `described` or, with none, the strata and the covariates.
    """
    arms, primary = Arms(table), samples[0]
    columns = list(dict.fromkeys(name for sample in samples for name in sample.terms.columns()))
    confidence = primary.analysis.confidence
    impute = "none" if primary.analysis.pools else primary.analysis.impute
    method = "standardized" if primary.arms else "modified-poisson"
    if primary.analysis.estimator.follows_up:
        method = primary.analysis.method
    unadjusted = table.with_roles(period=None, strata=(), doubts=())
    crude = Fit(unadjusted, Analysis(method=method, confidence=confidence, impute=impute))
    counted, observed = Arms(crude.sample.table), np.zeros(len(table), bool)
    observed[Sample(unadjusted, Analysis()).used] = True
    roles = table.roles
    described = [table.parser().column(name) for name in described]
    named = (roles.outcome, roles.exposure, *table.role_columns(), *columns)
    labels = {name: table[name].label for name in named if name}
    labels |= {name: table.at_baseline(name).label for name in described}
    design, sequences = table.design, by_sequence(table)
    usual = [
        name for name in (*columns, *roles.strata) if name not in (roles.time, roles.period, roles.exposure)
    ]
    if design.allocation.strata > MOST_LEVELS:
        usual = [name for name in usual if name not in roles.strata]
    of_people, of_clusters = baseline(table, list(dict.fromkeys(described or usual)), sequences)
    lacking = _lacking(samples)
    standardized = _standardized(table, primary.analysis, seed) if lacking else None
    return Description(
        roles=roles,
        design=design,
        arms=arms.levels,
        arm_of_code=dict(zip(roles.arm_codes, table[roles.exposure].levels or ())),
        labels={name: label for name, label in labels.items() if label},
        flow=flow(table, primary, Arms(primary.table)),
        flow_by_sequence=sequences and flow(table, primary, by_sequence(primary.table) or sequences),
        baseline=of_people,
        of_clusters=of_clusters,
        events=counted.events(crude.sample.used),
        n=counted.total(crude.sample.used, counted.people),
        crude=[] if design.continuous else crude.infer().rows,
        differences=_differences(standardized) if standardized and "risk_difference" in lacking else [],
        standardized=standardized,
        clustering=_clustering(crude) if design.clustered else [],
        over_time=_over_time(arms, observed, confidence) if design.visits else [],
        patterns=_patterns(arms, observed) if design.follows_visits else [],
        log=table.log([one for sample in samples for one in sample.terms.named()], described),
        missing=_missing(primary.table if primary.analysis.estimator.follows_up else table),
        derivation=list(table.derivation()),
        periods=_periods(arms, observed)
        if design.periods and design.allocation.layout not in ("", SPLIT)
        else None,
    )


def _lacking(samples: list[Sample]) -> list[str]:
    """Of the absolute and the relative effect, those that no analysis like the primary one gives."""
    primary = samples[0].analysis
    wanted = ["risk_difference"]
    if not any(measure.endswith("_ratio") for measure in primary.measures):
        wanted.append("risk_ratio")
    return [
        one for one in wanted if not any(sample.analysis.stands_in_for(primary, one) for sample in samples)
    ]


def _standardized(table: Table, primary: Analysis, seed: int) -> FitRecord | None:
    """The standardized analysis that allows for all that the primary one does, if there is one.

    Standardization cannot weight for dropout, nor single out the compliers.
    """
    if table.design.continuous or primary.estimator.full_schedule or primary.estimator.among_compliers:
        return None
    keys = {key: value for key, value in primary if METHODS["standardized"].takes(key)}
    keys |= {"method": "standardized", "measure": None, "variance": "small-sample", "margin": None}
    if primary.estimator.summarises_clusters:
        keys["weighting"] = "cluster"
    return record(analyse(table, Analysis(**keys), seed))


def _differences(standardized: FitRecord) -> list[ResultRow]:
    found = standardized.of_measure("risk_difference")
    return found or [row._replace(measure="risk_difference") for row in standardized.rows]


def _clustering(crude: Fit) -> list[Clustering]:
    model = crude.model
    if model is None:
        return []
    arm = np.zeros(len(model.y)) if model.arm is None else model.arm
    clusters, summaries = replace(model.clusters, weight=None), []  # these describe the sample itself
    for code in range(1 if model.arm is None else len(model.arm_terms)):
        sizes = clusters.totals((arm == code) * 1.0)
        sizes = sizes[sizes > 0]
        counts = shoukri.summarise(model.y, clusters, arm == code)
        spread = (sizes.min(), sizes.mean(), sizes.max()) if len(sizes) else None
        inflation = np.nan if np.isnan(counts.icc) else counts.design_effect
        summaries.append(
            Clustering(clusters=len(sizes), sizes=spread, icc=counts.icc, design_effect=inflation)
        )
    return summaries


def _over_time(arms: Arms, observed: Array, confidence: float) -> list[Visit]:
    roles = arms.table.roles
    time = arms.table[roles.time or ""]
    if len(time.levels or ()) > _MOST_VISITS:
        return []
    z = float(rules.limits(np.zeros(1), np.ones(1), np.array([np.inf]), confidence)[1][0])
    visits = []
    for code, level in enumerate(time.levels or ()):
        rows = observed & (time.values == code)
        events, n = np.array(arms.events(rows)), np.array(arms.total(rows, arms.people))
        if arms.table.design.exposure_is_visit:
            events, n = events.sum(keepdims=True), n.sum(keepdims=True)
        with np.errstate(all="ignore"):
            # Wilson limits hold where each participant gives one row to a visit; counts are clustered.
            half = (
                np.nan
                if not arms.table.design.people_are_clusters
                else z * np.sqrt(events * (n - events) / n + z * z / 4)
            )
            low, high = (np.clip((events + z * z / 2 + sign * half) / (n + z * z), 0, 1) for sign in (-1, 1))
            risk = (events / n).tolist()
            visits.append(
                Visit(visit=level, events=events.tolist(), n=n.tolist(), risk=risk, low=low, high=high)
            )
    return visits


def _missing(table: Table) -> list[Missing]:
    """The outcomes missing and due in the whole population, by visit and arm; empty if none is missing."""
    visits = (table[table.roles.time].levels or []) if table.roles.time else []
    if len(visits) > _MOST_VISITS:
        return []
    table = with_every_visit(table)
    arms, missing = Arms(table), table[table.roles.outcome].missing()
    if missing is None:
        return []
    visit = table[table.roles.time].values if table.roles.time else np.zeros(len(table))
    return [
        Missing(
            visit=name,
            missing=arms.total(visit == code, arms.people * missing),
            due=arms.total(visit == code, arms.people),
        )
        for code, name in enumerate(visits or [""])
    ]


def _periods(arms: Arms, observed: Array) -> Periods:
    table, grid = arms.table, Grid.of(arms.table)
    n, events = (
        grid.total(np.where(observed, values, 0))
        for values in (arms.people, table[table.roles.outcome].values)
    )
    seen = np.flatnonzero((grid.arms >= 0).any(axis=1)).tolist()
    of_sequence: dict[tuple[int, ...], list[int]] = {}
    for cluster in sorted(
        seen, key=lambda at: [(-part[at]).tolist() for part in (grid.allocated, n, events)]
    ):
        of_sequence.setdefault(tuple(grid.allocated[cluster]), []).append(cluster)

    def course(members: list[int]) -> Course:
        counts = {"events": events[members].sum(axis=0).tolist(), "n": n[members].sum(axis=0).tolist()}
        return Course(clusters=len(members), arms=grid.arms[members].max(axis=0).tolist(), **counts)

    drawn = len(seen) <= _MOST_DRAWN and not table.design.people_are_clusters
    return Periods(
        names=table[table.roles.period or ""].levels or [],
        sequences=list(map(course, of_sequence.values())),
        clusters=[course([one]) for members in of_sequence.values() for one in members] if drawn else [],
    )


def _patterns(arms: Arms, observed: Array) -> list[Pattern]:
    """The commonest patterns of visits attended, with the participants of each arm who have them."""
    table = arms.table
    time = table[table.roles.time or ""]
    if len(time.levels or ()) > _MOST_VISITS or table.owner.max() < 0:
        return []
    seen = np.zeros((table.owner.max() + 1, len(time.levels or ())), bool)
    seen[table.owner[observed], time.values[observed]] = True
    arm = np.full(len(seen), -1)
    known = np.flatnonzero((table.owner >= 0) & (arms.codes >= 0))[::-1]
    arm[table.owner[known]] = 0 if table.design.exposure_is_visit else arms.codes[known]
    as_bits = seen @ (1 << np.arange(seen.shape[1]))  # one number for each pattern, with a bit for each visit
    counts = Counter(zip(as_bits.tolist(), arm.tolist()))
    totals: Counter[int] = Counter()
    for (pattern, _), count in counts.items():
        totals[pattern] += count
    order = sorted(totals, key=lambda pattern: (-totals[pattern], -pattern))
    codes = range(1 if table.design.exposure_is_visit else len(arms.levels))
    patterns = [
        Pattern(
            seen=[bool(pattern >> visit & 1) for visit in range(seen.shape[1])],
            by_arm=[counts[pattern, code] for code in codes],
        )
        for pattern in order[:_MOST_PATTERNS]
    ]
    if rest := order[_MOST_PATTERNS:]:
        patterns.append(
            Pattern(seen=None, by_arm=[sum(counts[pattern, code] for pattern in rest) for code in codes])
        )
    return patterns
