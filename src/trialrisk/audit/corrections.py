"""The corrections that moved a released number, and which differences each one can explain.

A manifest lists those that its run had. docs/upgrading.md describes them for users.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from trialrisk.files import Json
from trialrisk.plan.model import Analysis

_LIMITS = frozenset(("conf_low", "conf_high", "p_value", "p_adjusted"))
_VARIANCE = _LIMITS | {"std_error", "df"}
_ESTIMATE = _VARIANCE | {"estimate", "coefficient"}
_COUNTS = frozenset(("n", "clusters", "events"))
_DATE = re.compile(r"[0-9]+[-/. ]?[A-Za-z]{3}|[0-9][-/.][0-9]|[A-Za-z]{3}[-/. ]*[0-9]{2}")
# The attributable risk's own correction moves its degrees of freedom by a hair: they stay above this share.
_LEAST_DF_SHARE = 0.98


class Difference(NamedTuple):
    """One row of results.csv, without a correction and with it."""

    analysis: Analysis
    study: Json
    old: dict[str, str]
    new: dict[str, str]

    def says(self, words: str) -> bool:
        """Whether the row's message holds these words in either run."""
        return words in self.old["message"] or words in self.new["message"]

    @property
    def recounts(self) -> bool:
        """Whether the count of observations, clusters or events changed."""
        return any(self.old[name] != self.new[name] for name in _COUNTS)

    @property
    def is_test(self) -> bool:
        """Whether the row is a test and not an estimate."""
        return self.new["measure"].endswith("_test")

    @property
    def is_default(self) -> bool:
        """Whether the analysis uses the default variance rule, small-sample."""
        return self.analysis.variance == "small-sample"


class Correction(NamedTuple):
    """One correction: its description, the columns that it can move, and the rows that it applies to."""

    text: str
    columns: frozenset[str]  # those that it can move
    applies: Callable[[Difference], object]


def _is_attributable(found: Difference) -> bool:
    return found.analysis.estimator.measure == "attributable_risk"


def _varies_beyond_the_ratio(analysis: Analysis) -> bool:
    return analysis.adjusted or analysis.sampling == "population"


def _has_fewer_df(found: Difference) -> bool:
    if not (found.old["df"] and found.new["df"]):
        return False
    share = _LEAST_DF_SHARE if _is_attributable(found) and _varies_beyond_the_ratio(found.analysis) else 1
    return float(found.new["df"]) < share * float(found.old["df"])


def _has_another_limit_on_df(found: Difference) -> bool:
    clustered = found.study["cluster"] or found.study["participant"]
    return bool(clustered) and found.is_default and found.old["df"] != found.new["df"]


def _has_a_margin(study: Json) -> bool:
    outcomes = study.get("outcomes", {}).values()
    return any(keys.get("margin") for keys in (*outcomes, *study["analyses"].values()))


def _is_text_file(name: str) -> bool:
    suffixes = name.lower().split(".")[1:]
    return bool({"csv", "tsv", "tab", "txt", "dat"} & set(suffixes))


def _is_a_contrast_of_times(found: Difference) -> bool:
    names = filter(None, (found.study["period"], found.study["time"]))
    term = found.new["term"]
    return any(term.startswith(f"{name}[") for name in names) and bool(_DATE.search(term))


def _takes_the_centred_step(found: Difference) -> bool:
    analysis = found.analysis
    has_covariates = analysis.adjusted or found.study["reference"] is None
    return "update" in analysis.estimator.options and analysis.update == "centred" and bool(has_covariates)


CORRECTIONS = {
    "centred-update": Correction(
        "The one-step update no longer depends on a covariate's origin or reference level. "
        "'update: published' gives the paper's step.",
        _ESTIMATE,
        _takes_the_centred_step,
    ),
    "attributable-interval": Correction(
        "The default interval of an attributable risk no longer rescales the variance that comes from the "
        "prevalence or the covariates.",
        _LIMITS | {"df"},
        lambda found: (
            _is_attributable(found)
            and found.is_default
            and not found.is_test
            and _varies_beyond_the_ratio(found.analysis)
        ),
    ),
    "joint-test": Correction(
        "The degrees of freedom of a joint test are now those of clubSandwich's HTZ in every design.",
        frozenset(("estimate", "p_value")),
        lambda found: found.is_test and found.is_default and found.new["df"] != "1",
    ),
    "first-visit": Correction(
        "weighted-gee now weights for those who miss the first visit.",
        _ESTIMATE,
        lambda found: found.analysis.estimator.full_schedule,
    ),
    "separated-predictions": Correction(
        "Where a level has no events or only events, a standardised prediction is now the limit of the fit.",
        _ESTIMATE,
        lambda found: (
            found.analysis.estimator.marginal
            and (found.says("A level with") or found.says("a level it compares"))
        ),
    ),
    "difference-without-events": Correction(
        "'standardized' now gives a risk difference where an arm has no events, as it did with only events.",
        _ESTIMATE,
        lambda found: found.analysis.method == "standardized" and found.says("There are no events in"),
    ),
    "fixed-arms-bootstrap": Correction(
        "The attributable risk's bootstrap now keeps the arms' sizes fixed under 'sampling: fixed'.",
        _VARIANCE,
        lambda found: (
            _is_attributable(found) and found.analysis.resamples and found.analysis.sampling == "fixed"
        ),
    ),
    "bootstrap-order": Correction(
        "Bootstrap draws no longer depend on the names of levels, so the same seed gives other draws.",
        _VARIANCE,
        lambda found: found.analysis.resamples,
    ),
    "nuisance-leverage": Correction(
        "The small-sample variances of case-only and doubly-robust now allow for their own nuisance terms.",
        _VARIANCE,
        lambda found: (
            found.analysis.method in ("case-only", "doubly-robust")
            and found.analysis.variance in ("small-sample", "mancl-derouen")
        ),
    ),
    "concentrated-events": Correction(
        "Where few clusters hold the events, they now limit the degrees of freedom.",
        _LIMITS | {"df"},
        lambda found: found.study["cluster"] and found.is_default and _has_fewer_df(found),
    ),
    "value-matching": Correction(
        "A recode now keeps each label with its cells and comes before 'where', and a value of the plan "
        "finds every spelling of itself.",
        _ESTIMATE | _COUNTS,
        lambda found: (
            found.study["recode"] or (found.recounts and (found.study["missing"] or found.study["where"]))
        ),
    ),
    "merged-cells": Correction(
        "A workbook's merged cell now holds for every row that it spans.",
        _ESTIMATE | _COUNTS,
        lambda found: (
            found.recounts
            and found.study["data"].lower().endswith((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"))
        ),
    ),
    "few-clusters": Correction(
        "Below 30 clusters, the standard set gains cluster-level and permutation; it moves no number.",
        frozenset(),
        lambda found: False,
    ),
    "rarer-outcome": Correction(
        "Where few clusters hold the non-events of a common outcome, they now limit the degrees of freedom "
        "too.",
        _LIMITS | {"df"},
        _has_another_limit_on_df,
    ),
    "cluster-covariates": Correction(
        "cluster-level now fits the covariates of clusters beside the arm, and not before it.",
        _ESTIMATE,
        lambda found: found.analysis.method == "cluster-level" and found.analysis.adjust,
    ),
    "subgroup-baselines": Correction(
        "With 'by', each level now has its own baseline for each period or visit.",
        _ESTIMATE,
        lambda found: found.analysis.by and (found.study["period"] or found.analysis.baseline == "time"),
    ),
    "imputation-model": Correction(
        "Multiple imputation now uses a person's earlier periods and later visits, and its guard against "
        "separation no longer grows with the strata.",
        _ESTIMATE,
        lambda found: found.analysis.pools,
    ),
    "unseen-arm": Correction(
        "A fixed value is no longer filled in for a whole arm, at a visit that only other arms have.",
        _ESTIMATE,
        lambda found: found.says("filled-in values alone"),
    ),
    "margin-multiplicity": Correction(
        "'multiplicity' now adjusts the test of a margin that the primary analysis cannot make.",
        frozenset(("p_adjusted",)),
        lambda found: found.study.get("multiplicity") and _has_a_margin(found.study),
    ),
    "quotation-mark": Correction(
        "A stray quotation mark in a text file no longer joins the next row to a note.",
        _ESTIMATE | _COUNTS,
        lambda found: found.recounts and _is_text_file(found.study["data"]),
    ),
    "subjects-keys": Correction(
        "The key of 'subjects' now finds its partner whatever the leading zeros, and goes by labels where "
        "the two files number them differently.",
        _ESTIMATE | _COUNTS,
        lambda found: found.study["subjects"] and found.recounts,
    ),
    "filtered-dropouts": Correction(
        "Someone whose records a filter leaves out now stays in the population, so 'impute' counts them.",
        _ESTIMATE | _COUNTS,
        lambda found: found.study["where"] and found.analysis.impute != "none" and found.recounts,
    ),
    "order-of-dates": Correction(
        "Periods and visits that are dates now go in the order of time, in any usual spelling. The first of "
        "them is the baseline for the others.",
        _ESTIMATE,
        _is_a_contrast_of_times,
    ),
    "third-arm": Correction(
        "Over periods, a permutation test of one arm now leaves out the clusters that had a third arm.",
        _ESTIMATE,
        lambda found: found.analysis.estimator.is_test and found.says("several arms at one time"),
    ),
    "warnings": Correction(
        "A warning was added or withdrawn; it moves no number.",
        frozenset(("status",)),
        lambda found: {found.old["status"], found.new["status"]} == {"ok", "warning"},
    ),
}


def _movable(correction: Correction, found: Difference) -> frozenset[str]:
    """The columns of this row that the correction can have changed."""
    if "not_estimable" in (found.old["status"], found.new["status"]):
        if correction.columns & {"std_error", "estimate"}:
            return _ESTIMATE | correction.columns | {"status"}
        return frozenset()
    if found.is_test and "std_error" in correction.columns:  # a test's statistic follows its variance
        return correction.columns | {"estimate"}
    return correction.columns


def explaining(found: Difference, changed: set[str], candidates: list[str]) -> list[str]:
    """The corrections that can explain these changed columns: none, unless they account for them all."""
    movable = {
        name: _movable(CORRECTIONS[name], found) & changed
        for name in candidates
        if CORRECTIONS[name].applies(found)
    }
    names = [name for name, columns in movable.items() if columns]
    return names if changed == set().union(*movable.values()) else []
