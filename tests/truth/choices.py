"""Everything that the battery varies. A new key, design or method is added here.

A case is one level of each choice. The first level of a choice is its default.
"""

from functools import cache

import numpy as np
from event_times import HORIZON
from lost_outcomes import LOSSES, Loss
from simulated_trials import ARMS, CLUSTER_COVARIATES, EFFECTS, LAYOUTS, OCCASIONS, Scenario

from trialrisk.plan.analyses import column_conflicts, conflicts
from trialrisk.plan.design import Design
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis, Columns, Study

CANNOT_AFFECT_AN_ESTIMATE = {
    **dict.fromkeys(
        ("data", "sheet", "header", "encoding", "delimiter", "decimal"), "It says how to read a file."
    ),
    **dict.fromkeys(("title", "source", "labels", "estimand"), "It is text for the report."),
    **dict.fromkeys(("describe", "subgroups"), "It only adds a table to the report."),
    "reported": "It holds printed figures, which the report compares with the estimates.",
    "analyses": "It names sets of the analysis keys, each of which is varied here.",
}

# How many arms each level has. A factorial trial's level says where the plan names the second factor.
COMPARISONS = {
    "two arms": 2,
    "three arms": 3,
    "dose": 3,
    "factorial as four arms": 4,
    "factorial": 2,
    "factorial in adjust": 2,
    "factorial in strata": 2,
    "factorial in by": 2,
}
TRIAL_CHOICES = {
    "design": list(LAYOUTS),
    "comparison": list(COMPARISONS),
    "strata": ["none", "sites", "small", "pairs"],
    "effect": list(EFFECTS),
    "loss": list(LOSSES),
    "missed visits": ["empty", "absent"],  # whether the file has a row for them
    "covariates": ["known", "some missing"],
}


def _covariates(case):
    return ["severity", *CLUSTER_COVARIATES] if layout_of(case).has_clusters else ["severity"]


def _occasions(case):
    return OCCASIONS[: layout_of(case).periods]


def _margin(measure, below, above):
    return lambda case: {measure: below if case.get("better") == "higher" else above}


def _before(case):
    """The occasion before randomisation, which `presenting.py` adds."""
    return ["before" if names_occasions(case) else 0]


def _wide(case):
    visits = _occasions(case) if names_occasions(case) else range(1, layout_of(case).periods + 1)
    if case["pre_treatment"] != UNSET:
        visits = [*_before(case), *visits]
    varying = ["y", "arm"] if layout_of(case).sequences else ["y"]
    varying += ["took"] if layout_of(case).sequences and case["received"] != UNSET else []
    return {column: {str(visit): f"{column}_{visit}" for visit in visits} for column in varying}


def _written_once(case):
    layout = layout_of(case)
    if not layout.sequences:
        return ["arm"]
    return ["severity", "old"] if layout.follows_people else list(CLUSTER_COVARIATES)


def _rules_by_arm(for_reference, for_others):
    return lambda case: (
        dict.fromkeys(ARMS[: COMPARISONS[case["comparison"]]], for_others) | {ARMS[0]: for_reference}
    )


# Values that the schema does not list. A function takes the case.
# `presenting.py` rewrites the trial to suit each key that describes the file.
EXAMPLES = {
    "adjust": {"covariates": _covariates},
    "by": {"subgroup": "old", "visit": "visit"},
    "confidence": {"90%": 0.9},
    "degree": {"2": 2},
    "dropout": {"terms": ["C(arm)*previous_outcome", "C(arm)*marker"]},
    "propensity": {"terms": ["marker"]},
    "modifiers": {"subgroup": ["old"]},
    "margin": {
        "ratio": _margin("risk_ratio", 0.7, 1.25),
        "difference": _margin("risk_difference", -0.1, 0.1),
    },
    "impute": {"worst case": _rules_by_arm("non-event", "event"), "one arm": _rules_by_arm("event", "none")},
    "random": {
        "periods": ["cluster", "period"],
        "people": ["cluster", "participant"],
        "periods and people": ["cluster", "period", "participant"],
        "people alone": ["participant"],
    },
    "quadrature": {"Laplace": 1, "9 points": 9},
    "sampling_weight": {"survey": "stands_for"},
    "received": {"one-sided": "took", "two-sided": "took"},
    "follow_up": {"complete": "months", "censored": "months"},  # either comes with `horizon`
    "auxiliary": {"marker": ["marker"]},
    "shift": {"up": 1.0},
    "reference_shift": {"down": -1.0},
    "arms": {"reversed": lambda case: ARMS[1 : COMPARISONS[case["comparison"]]][::-1]},
    "outcomes": {"two": {"first": {"outcome": "y"}, "again": {"outcome": "y"}}},
    "event": {"value": "ill", "list": ["ill", "very ill"], "threshold": {"at_least": 3}},
    "missing": {"code": {"y": [99]}},
    "trials": {"counts": "people"},
    "frequency": {"counts": "people"},
    "where": {"flag": {"analysed": "Y"}, "range": {"age": {"at_least": 18, "below": 70}}},
    "non_event": {"listed": ["well"]},
    "pre_treatment": {"baseline": _before},
    "records": {"last": {"last": "sent"}},
    "derive": {
        "outcome": {"y": "died OR stroke = 1"},
        "covariates": {"old": "CASE WHEN born < 1950 THEN 1 ELSE 0 END", "severity": "grade / 10 - 1"},
    },
    "join": {"file": [{"data": "a data frame", "key": {"code": "KEY"}}]},
    "recode": {"arm": lambda case: {"arm": {"untreated": 0 if case["comparison"] == "dose" else ARMS[0]}}},
    "categorical": {"severity": ["severity"]},
    "visits": {"named": _occasions},
    "periods": {"named": _occasions},
    "wide": {"visits": _wide},
    "subjects": {"file": {"data": "a data frame", "key": "person"}},
    "fill": {"once": _written_once},
}

# What a choice needs beside it to be allowed, or to have an effect, unless the case says otherwise.
NEEDS = {
    "non_event": {"event": "list"},
    "auxiliary": {"impute": "multiple"},
    "shift": {"impute": "multiple"},
    "reference_shift": {"impute": "multiple"},
    ("loss", "at random"): {"impute": "multiple", "auxiliary": "marker"},
    ("loss", "gaps"): {"impute": "multiple"},
    ("method", "complier"): {"received": "two-sided"},
    ("method", "kaplan-meier"): {"follow_up": "censored"},
    "covariates": {"adjust": "covariates", "effect": "differs by subgroup"},
    "missing_covariates": {
        "adjust": "covariates",
        "covariates": "some missing",
        "effect": "differs by subgroup",
    },
}

# The fewest that the plan allows, or that leave a steady standard error.
REPLICATES, IMPUTATIONS = 20, 5
UNSET = "unset"


def _values_in(schema):
    """Those that a key's schema lists, in any member of a union."""
    if schema.get("type") == "boolean":
        return [False, True]
    members = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    return [*schema.get("enum", ()), *(value for member in members for value in _values_in(member))]


def listed_values():
    """Each key of a study whose values the schema lists, with its default first."""
    found = {}
    for key, schema in Study.model_json_schema()["properties"].items():
        if (values := _values_in(schema)) and key not in CANNOT_AFFECT_AN_ESTIMATE:
            default = Study.model_fields[key].default
            found[key] = list(dict.fromkeys([UNSET if default is None else default, *values]))
    return found


LISTED = listed_values()
CHOICES = (
    TRIAL_CHOICES
    | LISTED
    | {key: [*LISTED.get(key, [UNSET]), *examples] for key, examples in EXAMPLES.items()}
)
DEFAULTS = {choice: levels[0] for choice, levels in CHOICES.items()}


def case_with(chosen):
    """These levels, what they need, and otherwise the defaults."""
    needed = {}
    for choice, level in chosen.items():
        if level != DEFAULTS[choice]:
            needed |= NEEDS.get(choice, {}) | NEEDS.get((choice, level), {})
    if "auxiliary" in needed and chosen.get("impute", "multiple") not in ("multiple", "reference"):
        del needed["auxiliary"]
    if (needed | chosen).get("impute", "none") != "none":
        needed["loss"] = "by chance"
    return DEFAULTS | needed | chosen


def name_of(case):
    always = ("design", "method")
    others = (f"{key}={level}" for key, level in case.items() if level != DEFAULTS[key] and key not in always)
    return ", ".join([*(case[key] for key in always), *others])


def layout_of(case):
    return LAYOUTS[case["design"]]


def names_occasions(case):
    return (case["visits"], case["periods"]) != (UNSET, UNSET)


def _own_weight(X, beta):
    return np.tanh(X)


def plan_of(case):
    """The keys for `trialrisk.fit`."""
    comparison = case["comparison"]
    plan = {"outcome": "y", "exposure": "arm"} | layout_of(case).keys
    if comparison != "dose":
        plan["reference"] = ARMS[0]
    if case["strata"] != "none":
        plan["strata"] = ["site"]
    plan |= {key: case[key] for key in LISTED if case[key] != DEFAULTS[key]}
    for key, examples in EXAMPLES.items():
        if case[key] in examples:
            example = examples[case[key]]
            plan[key] = example(case) if callable(example) else example

    if names_occasions(case) and plan.get("time") == plan.get("period") == "period":
        plan["visits"] = plan["periods"] = _occasions(case)
    if "records" in plan and "period" in plan:
        plan["participant"] = "person"  # a cluster over periods may be one person, or many
    if "follow_up" in plan:
        plan["horizon"] = HORIZON
    if comparison == "factorial in by":
        plan["by"] = "second"
    for key in ("adjust", "strata"):
        if comparison == f"factorial in {key}":
            plan[key] = [*plan.get(key, ()), "second"]
    if case["loss"] == "death":
        plan["missing"] = {"y": [*plan.get("missing", {}).get("y", ()), "died"]}
    analysis = Analysis(method=case["method"], variance=case["variance"], impute=plan.get("impute", "none"))
    if analysis.resamples:
        plan["replicates"] = REPLICATES
    if analysis.pools:
        plan["imputations"] = IMPUTATIONS
    if analysis.estimator.takes("weight"):
        plan["weight"] = _own_weight
    return plan


def analysis_of(plan):
    keys = {key: value for key, value in plan.items() if key in Analysis.model_fields}
    return Analysis(**keys | ({"weight": "a function"} if "weight" in keys else {}))


def _intercepts_of(case):
    """A mixed model's trial has the random intercepts that its plan names."""
    if not METHODS[case["method"]].within_cluster:
        return ()
    units = {"cluster": layout_of(case).keys.get("cluster"), "period": "period", "participant": "person"}
    return tuple(units[level] for level in EXAMPLES["random"].get(case["random"], ["cluster"]))


def scenario_of(case):
    comparison = case["comparison"]
    return Scenario(
        layout_of(case),
        arms=COMPARISONS[comparison],
        is_dose=comparison == "dose",
        is_factorial=comparison.startswith("factorial") and COMPARISONS[comparison] == 2,
        strata=case["strata"],
        effect=case["effect"],
        # Under any other correlation the truth would be a wide range, which would hide a bias.
        size_modifies_effect=case["correlation"] == "independence" and not _intercepts_of(case),
        names_occasions=names_occasions(case),
        noncompliance="none" if case["received"] == UNSET else case["received"],
        lacks_covariates=case["covariates"] == "some missing",
        intercepts=_intercepts_of(case),
    )


def loss_of(case):
    """Losses at random follow the marker only where the plan allows for it, or needs no such assumption."""
    is_filled = case["impute"] in ("event", "non-event", *EXAMPLES["impute"])
    has_marker = case["auxiliary"] != UNSET or (case["dropout"] != UNSET and case["impute"] == "none")
    kind, layout = case["loss"], layout_of(case)
    # Losses that grew would give the worst case another effect in each period, even in one with no treated.
    if (kind, case["impute"]) == ("by chance", "worst case") and layout.sequences and layout.follows_people:
        kind = "at the start"
    return Loss(kind, follows_marker=is_filled or has_marker, is_censored=case["follow_up"] == "censored")


def _hides_its_people(case):
    """Whether each cluster is one person, and no rows of visits tell the plan so."""
    keys = layout_of(case).keys
    has_visits = "time" in keys and case["trials"] == UNSET
    return keys.get("cluster") == "person" and not has_visits


def _has_a_known_truth(case, analysis):
    """Whether what is left out or filled in leaves the estimand with one value."""
    method, loss = analysis.estimator, case["loss"]
    is_censored = case["follow_up"] == "censored" and not method.follows_up
    changes_outcomes = (
        analysis.impute not in ("none", "multiple") or analysis.shift or analysis.reference_shift
    )
    leaves_out = case["impute"] in ("none", "one arm")
    unknown = (
        # Censoring hides more non-events than events, so it is not at random.
        is_censored and (analysis.pools or layout_of(case).follows_people),
        # The arms would be compared at different visits.
        case["impute"] == "one arm" and layout_of(case).follows_people,
        # The outcomes that are filled in follow no odds ratio within a person.
        changes_outcomes and "person" in _intercepts_of(case),
        # Weights add up to 1 in each cluster, so they cancel in one that is not known to be a person.
        case["sampling_weight"] != UNSET and case["weighting"] == "cluster" and _hides_its_people(case),
        # Each arm would keep a different share of its compliers.
        method.among_compliers and leaves_out and (is_censored or loss in ("at random", "death")),
    )
    return not any(unknown)


def _meets_its_assumptions(case, analysis):
    """Whether outcomes are lost in a way that the analysis claims to allow for."""
    layout, loss = layout_of(case), case["loss"]
    is_shifted = analysis.shift or analysis.reference_shift
    is_weighted = analysis.estimator.full_schedule and analysis.impute == "none"
    restores_outcomes = is_weighted or (analysis.impute == "multiple" and not is_shifted)
    if loss in ("none", "by chance"):
        return True
    if loss == "by arm":
        return layout.follows_people and not layout.sequences and case["trials"] == UNSET
    if not layout.follows_people:
        return loss == "at random" and analysis.impute != "none" and loss_of(case).follows_marker
    if case["trials"] != UNSET:  # counts do not say whose earlier outcome is whose
        return False
    if loss == "gaps":
        return restores_outcomes and not is_weighted
    if layout.sequences:  # a loss under one arm would carry over into the next
        return restores_outcomes
    if analysis.impute == "none" and not is_weighted:  # the effect among the living
        return (
            loss == "death"
            and analysis.working_correlation.independent
            and analysis.weighting == "participant"
            and not analysis.estimator.within_cluster
        )
    return True


def _sets_any(case, *keys):
    return any(case[key] != UNSET for key in keys)


def _can_be_simulated(case):
    layout, comparison = layout_of(case), case["comparison"]
    impossible = (
        case["strata"] == "pairs" and not layout.has_clusters,
        case["strata"] == "small" and layout.has_clusters,
        case["strata"] in ("pairs", "small") and comparison == "factorial in strata",
        comparison == "factorial as four arms" and layout.sequences,
        comparison == "factorial in by" and case["by"] != UNSET,
        comparison == "dose" and case["arms"] != UNSET,
        comparison == "dose" and case["measure"] not in (UNSET, METHODS[case["method"]].measure),
        layout.keys.get("cluster") == "person" and "period" in _intercepts_of(case),
        case["covariates"] == "some missing" and case["adjust"] == UNSET,
        case["by"] == "visit" and layout.keys.get("time") != "visit",
        case["fill"] != UNSET and not layout.keys,
        case["pre_treatment"] != UNSET and layout.periods == 1,
        case["wide"] != UNSET and "time" not in layout.keys,
        case["non_event"] != UNSET and case["event"] not in ("value", "list"),
        case["derive"] == "outcome"
        and (case["loss"] == "death" or _sets_any(case, "event", "missing", "wide", "trials")),
        case["derive"] == "covariates" and _sets_any(case, "fill"),
        case["records"] != UNSET and _sets_any(case, "trials", "frequency", "wide"),
        # Under `any`, someone with no record has no event, and here their outcome would be lost.
        case["records"] == "any" and case["subjects"] != UNSET and case["missed visits"] == "absent",
        # Only a schedule of visits in one arm says what an absent row would have held.
        case["missed visits"] == "absent" and (layout.keys.get("time") != "visit" or case["trials"] != UNSET),
    )
    return not any(impossible)


def is_allowed(case):
    """Whether a plan may hold these keys together, and its trial has a known truth."""
    return _is_allowed(tuple(case[choice] for choice in CHOICES))


@cache
def _is_allowed(levels):
    case = dict(zip(CHOICES, levels))
    if not _can_be_simulated(case):
        return False
    plan = plan_of(case)
    analysis = analysis_of(plan)
    columns = Columns(**{key: value for key, value in plan.items() if key in Columns.model_fields})
    if not (_meets_its_assumptions(case, analysis) and _has_a_known_truth(case, analysis)):
        return False
    return not (column_conflicts(columns) or conflicts(Design.of(columns), analysis))
