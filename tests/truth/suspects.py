"""Cases in which three or more choices meet to invite a bias. A covering of pairs would miss most of them."""

from choices import case_with

AT_RANDOM = {"loss": "at random", "auxiliary": "unset"}
AS_OBSERVED = AT_RANDOM | {"impute": "none"}
SURVEY = {"sampling_weight": "survey"}
COMPLIERS = {"method": "complier", "effect": "strong"}
MIXED = {"method": "mixed", "effect": "strong"}

SUSPECTS = {
    "covariates of a few clusters": {
        "design": "few clusters",
        "method": "cluster-level",
        "adjust": "covariates",
        "effect": "strong",
    },
    "subgroups with their own trends": {"design": "stepped wedge", "by": "subgroup", "effect": "none"},
    "subgroups with their own strata": {"strata": "sites", "by": "subgroup", "effect": "none"},
    "subgroups with their own strata over periods": {
        "design": "stepped wedge",
        "strata": "sites",
        "by": "subgroup",
        "effect": "none",
    },
    "three arms over periods": {
        "design": "stepped wedge",
        "method": "permutation",
        "comparison": "three arms",
    },
    "baseline outside the schedule": {"design": "visits", "pre_treatment": "baseline", "visits": "named"},
    "unequal allocation": {"strata": "sites", "method": "standardized", "effect": "none"},
    "odds ratio in small strata": {"strata": "small", "method": "logistic", "effect": "strong"},
    "imputation in small strata": {"strata": "small", "method": "mantel-haenszel", "loss": "at random"},
    "imputation in a cohort": {"design": "closed cohort"} | AT_RANDOM,
    "imputation of gaps": {"design": "visits", "loss": "gaps", "by": "visit"},
    "imputation for the average cluster": {"design": "clusters", "weighting": "cluster", "loss": "at random"},
    "average cluster over periods": {"design": "stepped wedge", "weighting": "cluster"},
    "informative sizes in pairs": {"design": "clusters", "strata": "pairs"},
    "correlation that decays": {"design": "stepped wedge", "correlation": "decay", "strata": "sites"},
    "reference-based over visits": {"design": "visits", "impute": "reference", "by": "visit"} | AT_RANDOM,
    "reference-based in clusters": {"design": "clusters", "impute": "reference", "loss": "at random"},
    "reference-based over periods": {"design": "cluster crossover", "impute": "reference"},
    "default model of dropout": {"design": "visits", "method": "weighted-gee"} | AS_OBSERVED,
    "stated model of dropout": {"design": "visits", "method": "weighted-gee", "dropout": "terms"}
    | AS_OBSERVED,
    "arms with their own mix of visits": {"design": "visits", "loss": "by arm"},
    "shift in small strata": {"strata": "small", "shift": "up", "reference_shift": "down"},
    "the living": {"design": "visits", "loss": "death", "baseline": "time"},
    "death as an event": {"design": "visits", "loss": "death", "impute": "event"},
    "death imputed": {"design": "visits", "loss": "death", "impute": "multiple"},
    "factorial of people": {"comparison": "factorial in adjust"},
    "factorial of clusters": {"design": "clusters", "comparison": "factorial in strata"},
    "factorial as counts of four arms": {"comparison": "factorial as four arms", "frequency": "counts"},
    "survey of clusters": {"design": "clusters", "method": "standardized"} | SURVEY,
    "survey of the average cluster": {"design": "clusters", "weighting": "cluster"} | SURVEY,
    "survey of the average person": {"design": "visits", "weighting": "cluster"} | SURVEY,
    "survey with imputation": {"loss": "by chance", "impute": "multiple"} | SURVEY,
    "survey with visits to fill": {"design": "visits", "impute": "worst case", "missed visits": "absent"}
    | SURVEY,
    "survey with censoring": {"method": "kaplan-meier", "frequency": "counts"} | SURVEY,
    "compliers in strata": COMPLIERS | {"strata": "sites", "received": "one-sided"},
    "compliers in three arms": COMPLIERS | {"comparison": "three arms", "by": "subgroup"},
    "compliers over periods": COMPLIERS | {"design": "stepped wedge"},
    "compliers with imputation": COMPLIERS | {"loss": "at random"},
    "censoring in clusters": {"design": "clusters", "method": "kaplan-meier", "effect": "none"},
    "censoring with no use of the times": {"follow_up": "censored"},
    "worst case of censoring": {"follow_up": "censored", "impute": "worst case", "loss": "none"},
    "one arm filled in": {"impute": "one arm", "method": "standardized", "comparison": "three arms"},
    "missing covariates left out": {"covariates": "some missing", "method": "standardized"},
    "missing covariates and outcomes": {"missing_covariates": "indicator", "loss": "at random"},
    "odds ratio within a person": MIXED | {"design": "visits", "baseline": "time"},
    "odds ratio within a period": MIXED | {"design": "stepped wedge", "random": "periods"},
    "odds ratio within a cohort": MIXED | {"design": "closed cohort", "random": "periods and people"},
    "exact odds ratio in small strata": {"strata": "small", "method": "exact", "effect": "strong"},
}
# These need so many trials for their bias to show, and are left out of a quick run.
MORE_TRIALS = {
    "covariates of a few clusters": 150,
    "subgroups with their own strata over periods": 12,
    "odds ratio in small strata": 120,
    "imputation in small strata": 80,
    "shift in small strata": 30,
    "informative sizes in pairs": 50,
    "arms with their own mix of visits": 15,
}
SUSPECTS = {name: case_with(chosen) for name, chosen in SUSPECTS.items()}
