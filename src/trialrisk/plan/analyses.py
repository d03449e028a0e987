"""Turn a study into its list of complete analyses, and refuse combinations that make no sense."""

from typing import Any

from trialrisk.errors import Problems, listing
from trialrisk.messages import Message, say
from trialrisk.plan.design import FEW_CLUSTERS, Design
from trialrisk.plan.methods import METHOD_FOR_MEASURE, METHODS
from trialrisk.plan.model import Analysis, Columns, Plan, Study
from trialrisk.plan.objections import of_margin_and_imputation, of_sampling_weights
from trialrisk.plan.outcomes import outcome_conflicts, studies_by_outcome
from trialrisk.plan.subgroups import SubgroupNames, subgroup_analyses

_DEFAULT = Analysis()
_HINTS = {
    "weight": " Name a column of survey weights as 'sampling_weight', and one that says how many people each "
    "row stands for as 'frequency'."
}
_IMPUTATION_KEYS = ("auxiliary", "imputations", "shift", "reference_shift")
_RESERVED = ("published", "simulations", "templates")


def method_of(keys: dict[str, Any]) -> str:
    """The method that these keys name. If they name none, it is the usual one for their `measure`."""
    return keys.get("method") or METHOD_FOR_MEASURE.get(keys.get("measure") or "", _DEFAULT.method)


def _standard_set(study: Study) -> dict[str, dict[str, Any]]:
    """The keys of each analysis of a study that lists none, chosen from the design alone."""
    design, plain = Design.of(study), {"method": _DEFAULT.method, "correlation": _DEFAULT.correlation}
    chosen: dict[str, dict[str, Any]] = {"primary": {"correlation": _DEFAULT.correlation}}
    if _inherit(study, {}).method != _DEFAULT.method:
        chosen = {"primary": {}, "poisson": dict(plain)}
    within = study.correlation if "correlation" in study.model_fields_set else design.usual_correlation
    chosen |= design.standard_set(
        within
        if design.clustered and study.weighting != "cluster" and not design.weighted
        else "independence"
    )
    if design.visits and not design.exposure_is_visit:
        chosen["by-visit"] = plain | {"by": study.time}
    for name, keys in chosen.items():
        if name != "primary" and conflicts(design, _inherit(study, keys)):
            keys["variance"] = _DEFAULT.variance
    for name, method in METHODS.items():
        is_candidate = method.for_few_clusters and design.clustered and name != study.method
        if is_candidate and not conflicts(design, _inherit(study, {"method": name})):
            chosen[name] = {"method": name}
    return chosen


def _inherit(study: Study, own: dict[str, Any]) -> Analysis:
    """An analysis from its own keys, with those of the study's defaults that its method takes."""
    name = method_of(study.model_dump(include={"method", "measure"}, exclude_unset=True) | own)
    method = METHODS[name]
    keys = {key: getattr(study, key) for key in Analysis.model_fields if method.takes(key)} | {"method": name}
    if study.measure not in method.measures:
        keys.pop("measure", None)
    if study.margin and study.margin.measure not in method.measures:
        del keys["margin"]
    if not Analysis(impute=(keys | own).get("impute", "none")).pools:
        keys = {key: value for key, value in keys.items() if key not in _IMPUTATION_KEYS}
    return Analysis(**keys | own)


def _planned(study: Study) -> dict[str, Analysis]:
    """A study's complete analyses by name, the primary first: its own, or the standard set."""
    given = {name: analysis.model_dump(exclude_unset=True) for name, analysis in study.analyses.items()}
    return {name: _inherit(study, own) for name, own in (given or _standard_set(study)).items()}


def analyses_of(study: Study) -> dict[str, Analysis]:
    """Every analysis of a study by name: the primary first, and those that `subgroups` adds last."""
    planned = _planned(study)
    return planned | subgroup_analyses(next(iter(planned.values())), study.subgroups, planned)[0]


def subgroups_of(study: Study) -> dict[str, SubgroupNames]:
    """For each column in `subgroups`, the names of its analyses."""
    planned = _planned(study)
    return subgroup_analyses(next(iter(planned.values())), study.subgroups, planned)[1]


def is_optional(study: Study, name: str) -> bool:
    """Whether this analysis stays in the standard set only if the table has few clusters."""
    return not study.analyses and name in METHODS and bool(METHODS[name].for_few_clusters)


def suits(design: Design, analysis: Analysis) -> bool:
    """Whether the trial has few clusters, in a layout for which this method joins the standard set."""
    applies = analysis.estimator.for_few_clusters
    return bool(applies and applies(design.allocation.layout)) and design.allocation.clusters < FEW_CLUSTERS


def analyses_for(study: Study, design: Design) -> dict[str, Analysis]:
    """The analyses that are run, once the cleaned table has shown the design."""
    planned = analyses_of(study).items()
    return {name: one for name, one in planned if not is_optional(study, name) or suits(design, one)}


def _giving(measure: str) -> str:
    """The methods that can give a measure, for a message."""
    return listing([name for name, method in METHODS.items() if measure in method.measures], len(METHODS))


def conflicts(design: Design, analysis: Analysis) -> list[str]:
    """A message for each way in which an analysis's keys clash with each other or with the design."""
    name, method = analysis.method, analysis.estimator
    found = []
    changed = [key for key, default in vars(_DEFAULT).items() if getattr(analysis, key) != default]
    for key in changed:
        if not method.takes(key):
            takers = [other for other in METHODS if METHODS[other].takes(key)]
            found.append(
                f"'{key}' does not apply to {name}. Remove it, or use one of "
                f"{listing(takers)}.{_HINTS.get(key, '')}"
            )
    if method.takes("variance") and analysis.variance not in method.variances:
        found.append(
            f"{name} has no '{analysis.variance}' variance. Choose from {listing(method.variances)}."
        )

    if analysis.measure and method.takes("measure") and analysis.measure not in method.measures:
        givers = _giving(analysis.measure)
        found.append(f"{name} gives no {analysis.measure}. Remove 'measure', or use one of {givers}.")

    for key in () if analysis.pools else _IMPUTATION_KEYS:
        if key in changed:
            found.append(f"'{key}' needs 'impute: multiple' or 'impute: reference'.")

    correlation = analysis.working_correlation
    correlated, by_cluster = not correlation.independent, analysis.weighting == "cluster"
    by_visit = method.full_schedule or correlation.most_visits
    working = f"correlation '{analysis.correlation}'"
    needing = name if method.full_schedule else working
    or_period = ", which may be the column of 'period'" if design.people_named and design.periods else ""
    objections = {
        f"{working} needs clusters. Set 'cluster'.":
            correlated and not design.clustered,
        f"{needing} needs visits. Set 'time'{or_period}.":
            by_visit and not design.visits,
        f"{working} relates the visits of a cluster that is one participant. With 'participant' within "
        "'cluster', use 'nested'.":
            correlation.most_visits and design.people_within,
        f"{working} needs periods within clusters. Set 'period', or use 'exchangeable'.":
            correlation.by_period and design.clustered and not (design.periods or design.visits),
        f"{working} needs several people in a cluster, and here each is one participant. Use 'exchangeable'.":
            correlation.by_period and design.people_are_clusters,
        f"{working} is for fresh samples in each period. With 'participant', use 'nested'.":
            correlation.fresh_samples and design.people_within,
        f"{needing} needs one row for each participant and visit, so it cannot use 'trials'.":
            by_visit and design.counted,
        "'baseline: time' needs visits. Set 'time'.": analysis.baseline == "time" and not design.visits,
        "'baseline: time' would absorb the exposure, which is the visit. Remove 'baseline'.":
            analysis.baseline == "time" and design.exposure_is_visit,
        "'weighting: cluster' needs clusters. Set 'cluster'.": by_cluster and not design.clustered,
        "'weighting: cluster' needs 'correlation: independence'; any other would reweight the clusters.":
            by_cluster and correlated,
        f"{name} has its own weights. Remove 'weighting'.": by_cluster and method.full_schedule,
        "the 'model' variance does not allow for 'weighting: cluster'. Use 'small-sample'.":
            by_cluster and analysis.variance_rule.model_based,
        f"{name} compares levels. Set 'reference'.": method.marginal and design.continuous,
        "'by' and 'modifiers' do the same job here. Keep one.": analysis.by and analysis.modifiers,
        **{message: applies for applies, message in method.objections(design, analysis)},
        "'impute' by arm needs arms. Set 'reference'.":
            design.continuous and isinstance(analysis.impute, dict),
        **{message: applies for applies, message in of_sampling_weights(design, analysis)},
        **{message: applies for applies, message in of_margin_and_imputation(design, analysis)},
    }  # fmt: skip
    return found + [message for message, applies in objections.items() if applies]


def unused_keys(study: Study) -> list[Message]:
    """A warning for each analysis key that is set and reaches no analysis."""
    analyses = _planned(study)
    found = []
    for key in Analysis.model_fields:
        value = getattr(study, key)
        reached = [one for one in analyses.values() if one.estimator.takes(key)]
        if value == getattr(_DEFAULT, key) and (reached or not value or key not in study.model_fields_set):
            continue
        if any(getattr(one, key) == value for one in reached):
            continue
        takers, hint = [name for name in METHODS if METHODS[name].takes(key)], _HINTS.get(key, "")
        if key in _IMPUTATION_KEYS and not any(one.pools for one in analyses.values()):
            found.append(say("needs-imputation", key=key))
        elif takers and not any(one.method in takers for one in analyses.values()):
            found.append(say("no-method-takes", key=key, methods=listing(takers, quote=False), hint=hint))
        else:
            found.append(say("each-has-its-own", key=key, hint=hint))
    if not any(one.resamples for one in analyses.values()) and study.replicates != _DEFAULT.replicates:
        found.append(say("needs-bootstrap"))
    if study.missing_covariates != _DEFAULT.missing_covariates and not any(
        one.adjust for one in analyses.values()
    ):
        found.append(say("needs-covariates"))
    found += unused_uptake(study, list(analyses.values()))
    for name, one in analyses.items():
        found += [warning.about(f"analyses.{name}") for warning in unused_in(one, study.replicates)]
    return found


def unused_uptake(columns: Columns, analyses: list[Analysis]) -> list[Message]:
    """A warning if the plan names the treatment that was taken, and every analysis goes by the arm alone."""
    if columns.received and not any(one.estimator.among_compliers for one in analyses):
        return [say("no-method-takes", key="received", methods="complier", hint="")]
    return []


def unused_in(analysis: Analysis, inherited_replicates: int = _DEFAULT.replicates) -> list[Message]:
    """A warning for each key of one analysis that has no effect.

    A key that the method does not take is refused elsewhere, unless it is given its default.
    """
    found = [
        say("not-for-method", key=key, method=analysis.method)
        for key in sorted(analysis.model_fields_set)
        if not analysis.estimator.takes(key) and getattr(analysis, key)
    ]
    if analysis.replicates != inherited_replicates and not analysis.resamples:
        found.append(say("needs-bootstrap"))
    return found


def column_conflicts(columns: Columns) -> list[str]:
    """A message for each way in which the roles given to the columns clash or are incomplete."""
    ids, design = (*columns.cluster, *columns.participant), (columns.period, *columns.strata)
    others = (columns.exposure, columns.time, columns.trials, columns.frequency, *ids, *design)
    others += (columns.sampling_weight, columns.received, columns.follow_up)
    of_arms = columns.wide and not columns.time
    is_stacked = of_arms and (columns.stacks(columns.outcome) or columns.stacks(columns.frequency))
    rules = (
        (columns.time and not ids, "'time' needs 'participant', the column that says whose visit it is."),
        (columns.arms and columns.reference is None, "'arms' orders comparisons. Set 'reference'."),
        (columns.periods and not columns.period, "'periods' needs 'period'."),
        (columns.exposure == columns.period,
         "the exposure cannot be told from the period, since they are one column. A change over time is no "
         "effect of treatment; to describe it all the same, remove 'period'."),
        (columns.exposure in columns.strata, "the exposure cannot be one of the 'strata'. Remove it there."),
        (of_arms and (columns.stacks(columns.exposure) or columns.reference is None),
         "'wide' needs 'time', a name for the new column of visits. If its labels are the arms, give "
         "'exposure' a new name, and one label as 'reference'."),
        (of_arms and columns.outcome and not (columns.derive or is_stacked),
         f"with no 'time', the labels of 'wide' are the arms, so it must give the outcome "
         f"'{columns.outcome}' a column for each."),
        (columns.visits and not columns.time, "'visits' needs 'time'."),
        (columns.trials and columns.event, "with 'trials' the outcome is a count of events. Remove 'event'."),
        (columns.trials and columns.non_event,
         "with 'trials' the outcome is a count of events. Remove 'non_event'."),
        (columns.pre_treatment and not (columns.time or columns.period),
         "'pre_treatment' lists visits or periods. With 'records' and one outcome a person, remove it and "
         "leave the earlier records out, as in where: {visit: {not: Baseline}}. To analyse each visit, set "
         "'time' or 'period'."),
        (columns.trials and columns.frequency,
         "'trials' and 'frequency' both count the people in a row. Keep 'trials' if the outcome counts "
         "events."),
        (columns.follow_up and not columns.horizon,
         "'follow_up' needs 'horizon', the time at which risks are wanted, in the units of that column."),
        (columns.horizon and not columns.follow_up,
         "'horizon' needs 'follow_up', the column of times to the event or to censoring."),
        (columns.follow_up and columns.time,
         "'follow_up' needs one row for each person, and 'time' gives several. Remove 'time'."),
        (columns.follow_up and columns.trials,
         "'follow_up' gives each row one time and one outcome, so it cannot use 'trials'. If rows stand for "
         "several people, name their number as 'frequency'."),
        (columns.received and columns.reference is None, "'received' needs arms. Set 'reference'."),
        (columns.received and columns.received == columns.exposure,
         "'received' is the treatment that was taken, and 'exposure' the one that was assigned. Give each "
         "its own column."),
        (columns.fill and not (ids or columns.subjects),
         "'fill' needs to know whose rows belong together. Set 'participant' or 'cluster'."),
        (columns.outcome and columns.outcome in others,
         f"the outcome '{columns.outcome}' has a second role. Give each role its own column."),
    )  # fmt: skip
    return [message for broken, message in rules if broken]


def _same_file(names: list[str]) -> list[str]:
    """A message, if any of these names differ only in case and so would share a file."""
    folded = [name.lower() for name in names]
    twins = [name for name in names if folded.count(name.lower()) > 1]
    return [f"{listing(twins)} differ only in case, so they would share a file. Rename one."] if twins else []


def plan_problems(plan: Plan) -> Problems:
    """Every problem that shows in the plan without its data, each with its place in the plan."""
    problems = Problems(f"studies: {problem}" for problem in _same_file(list(plan.studies)))
    for name, study in plan.studies.items():
        own = outcome_conflicts(study) + _same_file(list(study.analyses)) + _same_file(list(study.outcomes))
        if name.lower() in _RESERVED:
            own.append("this name is kept for trialrisk's own reports. Rename the study.")
        problems += [f"studies.{name}: {problem}" for problem in own]
        for one in studies_by_outcome(study).values():
            problems += [f"studies.{name}{problem}" for problem in _study_problems(one)]
    return problems


def _study_problems(study: Study) -> list[str]:
    """The problems of a study with one outcome, each worded to follow the study's name."""
    found, analyses = [f": {problem}" for problem in column_conflicts(study)], analyses_of(study)
    for key, measure in (("margin", study.margin and study.margin.measure), ("measure", study.measure)):
        if measure and not any(measure in one.estimator.measures for one in analyses.values()):
            found.append(f": no analysis reports the {measure} of '{key}'. Use one of {_giving(measure)}.")
    affected: dict[str, list[str]] = {}
    for label, analysis in analyses.items():
        for text in conflicts(Design.of(study), analysis):
            affected.setdefault(text, []).append(label)
    for text, labels in affected.items():
        found.append(f".analyses.{', '.join(labels)}: {text}" if study.analyses else f": {text}")
    return found
