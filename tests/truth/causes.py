"""Which messages may explain a miss, and in which cases. Any other warning excuses nothing."""

from choices import layout_of

from trialrisk.plan.methods import METHODS

# Every plan here states its design rightly, so these warnings are wrong, and their advice is harmful.
FALSE_ALARMS = {"period-unstated", "steps-unstated", "coarser-unit", "coarser-people"}


def _has_many_strata(case):
    return case["strata"] in ("small", "pairs")


def _has_few_clusters(case):
    return layout_of(case).most_units is not None or case["strata"] == "pairs"


def _has_high_risks(case):
    """Fitted risks may reach 1 by chance with many coefficients, or because losses count as events."""
    return _has_many_strata(case) or case["impute"] == "event"


def _has_subgroups(case):
    return case["by"] == "subgroup"


# Each kind of message, and the cases in which it is a true cause of a wrong number or of none.
CAUSES = {
    "small-strata": lambda case: case["strata"] == "small" and METHODS[case["method"]].family != "poisson",
    "strata-shared": lambda case: case["strata"] == "sites" and _has_subgroups(case),
    "plug-in-invalid": _has_high_risks,
    "boundary": _has_high_risks,
    "boundary-diverged": _has_high_risks,
    "replicates-failed": _has_many_strata,
    "half-added": lambda case: layout_of(case).keys.get("cluster") == "person",
    "normal-limits": lambda case: _has_few_clusters(case) or _has_many_strata(case),
    "clusters-ignored": lambda case: (case["variance"], case["correlation"]) == ("model", "independence"),
}


def accepted_kinds(case):
    return {kind for kind, applies in CAUSES.items() if applies(case)}
