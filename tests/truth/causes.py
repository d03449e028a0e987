"""Which messages may explain a miss, and in which cases. Any other warning excuses nothing."""

from choices import UNSET, layout_of

from trialrisk.plan.methods import METHODS

# Every plan here states its design rightly, so these warnings are wrong, and their advice is harmful.
FALSE_ALARMS = {"period-unstated", "steps-unstated", "coarser-unit", "coarser-people"}


def _has_many_strata(case):
    return case["strata"] in ("small", "pairs")


def _has_thinned_strata(case):
    """So few are left in each stratum that most have one event or none."""
    is_thinned = case["sampling_weight"] != UNSET or case["covariates"] == "some missing"
    return case["strata"] == "small" and (is_thinned or case["follow_up"] == "censored")


def _has_few_clusters(case):
    return layout_of(case).most_units is not None or case["strata"] == "pairs"


def _has_high_risks(case):
    """Fitted risks may reach 1 by chance with many coefficients, or because losses count as events."""
    return _has_many_strata(case) or case["impute"] in ("event", "worst case", "one arm")


def _has_a_period_without_controls(case):
    return any("0" not in period for period in zip(*layout_of(case).sequences))


# Each kind of message, and the cases in which it is a true cause of a wrong number or of none.
CAUSES = {
    "small-strata": lambda case: case["strata"] == "small" and METHODS[case["method"]].family != "poisson",
    "strata-shared": lambda case: case["strata"] == "sites" and case["by"] == "subgroup",
    "plug-in-invalid": _has_high_risks,
    "boundary": _has_high_risks,
    "boundary-diverged": _has_high_risks,
    "no-errors-to-pool": lambda case: case["method"] == "log-binomial" and _has_high_risks(case),
    "cases-one-sided": _has_thinned_strata,
    "wild-step": _has_thinned_strata,
    "replicates-failed": _has_many_strata,
    "half-added": lambda case: layout_of(case).keys.get("cluster") == "person",
    "normal-limits": lambda case: _has_few_clusters(case) or _has_many_strata(case),
    "dropout-misfit": lambda case: case["dropout"] == UNSET and case["loss"] in ("at random", "death"),
    "visits-unbalanced": lambda case: case["loss"] == "by arm" and case["baseline"] == "common",
    "no-reference-outcome": _has_a_period_without_controls,
    "reference-changes-arm": lambda case: layout_of(case).follows_people and layout_of(case).sequences,
    "clusters-ignored": lambda case: (case["variance"], case["correlation"]) == ("model", "independence"),
    "strata-confound": lambda case: case["strata"] == "sites" and METHODS[case["method"]].pools_strata,
}


def due_kinds(case):
    """The warnings that must be given, since the truth here is not what a reader would take it for."""
    is_biased = case["follow_up"] == "censored" and not METHODS[case["method"]].follows_up
    return {"censored-missing"} if is_biased else set()


def accepted_kinds(case):
    return {kind for kind, applies in CAUSES.items() if applies(case)}
