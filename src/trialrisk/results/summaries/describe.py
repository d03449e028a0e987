"""What a report says about the data before any model: flow, baseline, crude risks, clustering, time."""

from collections import Counter
from dataclasses import replace

import numpy as np

from trialrisk.estimators.methods import shoukri
from trialrisk.estimators.variance import rules
from trialrisk.intake.assemble.records import BEFORE_TREATMENT, COMBINED, left_out_late
from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.intake.trial.allocation import Grid
from trialrisk.intake.trial.schedule import with_every_visit
from trialrisk.plan.design import SPLIT
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis
from trialrisk.records.description import (
    Baseline,
    Characteristic,
    Clustering,
    Course,
    Description,
    Flow,
    Missing,
    Pattern,
    Periods,
    Stage,
    Visit,
)
from trialrisk.records.fits import ResultRow
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import analyse
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.summaries.record import Arms

_MOST_LEVELS = 12  # of a baseline characteristic; further levels are counted together
_MOST_PATTERNS = 10  # of attendance; rarer patterns are counted together
_MOST_VISITS = 40  # with more, nothing is tabulated by visit
_MOST_DRAWN = 40  # clusters; with more, only the sequences are given by period


def describe(table: Table, samples: list[Sample], seed: int = 1) -> Description:
    """The description of a trial: flow, baseline table, crude risks, clustering and missing outcomes.

    `samples` has one sample for each analysis, with the primary analysis's first.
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
    named = (roles.outcome, roles.exposure, *table.role_columns(), *columns)
    design = table.design
    return Description(
        roles=roles,
        design=design,
        arms=arms.levels,
        labels={name: table[name].label for name in named if name and table[name].label},
        flow=_flow(table, primary),
        baseline=_baseline(
            arms, [name for name in columns if name not in (roles.time, roles.period, roles.exposure)]
        ),
        events=counted.events(crude.sample.used),
        n=counted.total(crude.sample.used, counted.people),
        crude=[] if design.continuous else crude.infer().rows,
        differences=_differences(table, samples, seed),
        clustering=_clustering(crude) if design.clustered else [],
        over_time=_over_time(arms, observed, confidence) if design.visits else [],
        patterns=_patterns(arms, observed) if design.follows_visits else [],
        log=table.log([factor for sample in samples for factor in sample.terms.named()]),
        missing=_missing(primary.table if primary.analysis.estimator.follows_up else table),
        derivation=list(table.derivation()),
        periods=_periods(arms, observed)
        if design.periods and design.allocation.layout not in ("", SPLIT)
        else None,
    )


def _gives_difference(analysis: Analysis) -> bool:
    """Whether the analysis gives the risk difference between the arms as they were allocated."""
    return "risk_difference" in analysis.measures and not analysis.estimator.among_compliers


def _differences(table: Table, samples: list[Sample], seed: int) -> list[ResultRow]:
    """The risk difference allowing for all that the primary analysis does, unless an analysis gives it.

    Standardization cannot weight for dropout, so there is none beside a primary analysis that does.
    """
    primary, standardized = samples[0].analysis, METHODS["standardized"]
    others = [sample.analysis for sample in samples if _gives_difference(sample.analysis)]
    others = [one for one in others if one.estimator.follows_up == primary.estimator.follows_up]
    asked = any(not one.unlike(primary) and one.by == primary.by for one in others)
    asked = asked and not primary.estimator.summarises_clusters
    if asked or table.design.continuous or primary.estimator.full_schedule:
        return []
    keys = {key: value for key, value in primary if standardized.takes(key)}
    keys |= {"method": "standardized", "measure": None, "variance": "small-sample", "margin": None}
    if primary.estimator.summarises_clusters:
        keys["weighting"] = "cluster"
    rows = analyse(table, Analysis(**keys), seed).infer().rows
    differences = [row for row in rows if row.measure == "risk_difference"]
    return differences or [row._replace(measure="risk_difference") for row in rows]


def _flow(as_read: Table, primary: Sample) -> Flow:
    table, arms = primary.table, Arms(primary.table)
    imputed = None if primary.imputed is None else arms.total(primary.used, arms.people * primary.imputed)

    def stage(rows: Array | slice) -> Stage:
        clusters = None if table.cluster is None else arms.distinct(rows, table.cluster)
        found = Stage(people=arms.total(rows, arms.people), clusters=clusters)
        if table.roles.period and table.cluster is not None:
            period = table[table.roles.period].values
            found.cells = arms.distinct(
                rows, np.where(period < 0, -1, table.cluster * (period.max() + 1) + period)
            )
        found.participants = None if table.person is None else arms.distinct(rows, table.person)
        return found

    late = left_out_late(as_read.notes)
    return Flow(
        read=table.read,
        selected=min(table.read, int((as_read.rows > 0).sum()) + sum(late.values())),
        no_record=len(np.unique(as_read.rows[as_read.rows < 0])),
        no_record_is_no_event=any(note.kind == "no-record-no-event" for note in as_read.notes),
        combined=late.get(COMBINED, 0),
        before_treatment=late.get(BEFORE_TREATMENT, 0),
        no_arm=int((arms.codes < 0).sum()),
        clusters=None if table.cluster is None else int(table.cluster.max()) + 1,
        allocated=stage(slice(None)),
        set_aside=arms.set_aside(primary.set_aside),
        analysed=stage(primary.used),
        imputed=imputed,
    )


def _baseline(arms: Arms, names: list[str]) -> Baseline:
    table = arms.table
    rows = arms.codes >= 0
    if table.design.follows_people and not table.design.counted:
        # One row for each participant in each arm: the first.
        key = np.where(rows & (table.owner >= 0), table.owner * len(arms.levels) + arms.codes, -1)
        values, first = np.unique(key, return_index=True)
        rows = np.isin(np.arange(len(table)), first[values >= 0])
    return Baseline(
        n=arms.total(rows, arms.people), columns=[_summary(arms, table[name], rows) for name in names]
    )


def _summary(arms: Arms, column: Column, rows: Array) -> Characteristic:
    missing = column.missing()
    known = rows if missing is None else rows & ~missing
    summary = Characteristic(name=column.name, missing=arms.total(rows & ~known, arms.people))
    if column.categorical or len(np.unique(column.values[known])) <= 2:
        codes, levels = column.coded()
        counts = {
            level: arms.total(known & (codes == code), arms.people)
            for code, level in enumerate(levels[:_MOST_LEVELS])
        }
        if len(levels) > _MOST_LEVELS:
            counts[f"{len(levels) - _MOST_LEVELS} more levels"] = arms.total(
                known & (codes >= _MOST_LEVELS), arms.people
            )
        summary.levels, summary.known = counts, arms.total(known, arms.people)
        return summary
    for code in range(len(arms.levels)):
        members = known & (arms.codes == code)
        values, weight = column.values[members], arms.people[members]
        total = weight.sum()
        mean = weight @ values / total if total else np.nan
        summary.moments.append(
            (mean, np.sqrt(weight @ (values - mean) ** 2 / (total - 1)) if total > 1 else np.nan)
        )
    return summary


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
    by_sequence: dict[tuple[int, ...], list[int]] = {}
    for cluster in sorted(
        seen, key=lambda at: [(-part[at]).tolist() for part in (grid.sequences, n, events)]
    ):
        by_sequence.setdefault(tuple(grid.sequences[cluster]), []).append(cluster)

    def course(members: list[int]) -> Course:
        counts = {"events": events[members].sum(axis=0).tolist(), "n": n[members].sum(axis=0).tolist()}
        return Course(clusters=len(members), arms=grid.arms[members].max(axis=0).tolist(), **counts)

    drawn = len(seen) <= _MOST_DRAWN and not table.design.people_are_clusters
    return Periods(
        names=table[table.roles.period or ""].levels or [],
        sequences=list(map(course, by_sequence.values())),
        clusters=[course([one]) for members in by_sequence.values() for one in members] if drawn else [],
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
