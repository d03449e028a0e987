"""What a method cannot do. Each function gives pairs: whether it is being asked to, and what to say."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from trialrisk.plan.design import Design

Objection = tuple[object, str]
Objections = Callable[[Design, Any], Iterable[Objection]]


def of_one_step(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a one-step analysis with no `weight`."""
    yield not analysis.weight, "one-step needs 'weight'."


def of_two_stage(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to the published variance of a two-stage method where rows are clustered."""
    text = f"the published variance of {analysis.method} holds only for independent rows. Use 'small-sample'."
    yield analysis.variance_rule.methods_own and design.clustered, text


def of_attributable_risk(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to the published variance of the attributable risk beyond a plain 2×2 table."""
    if analysis.variance_rule.methods_own:
        yield (
            analysis.weighting == "cluster",
            "the 'published' variance does not allow for 'weighting: cluster'. Use 'small-sample'.",
        )
        yield (
            analysis.adjusted or analysis.sampling == "population",
            "the published variance of attributable-risk covers neither covariates nor 'sampling: "
            "population'. Use 'small-sample', or set 'adjust: []'.",
        )
        yield (
            design.has_terms,
            "the published variance of attributable-risk allows for neither 'period' nor 'strata'. Use "
            "'small-sample'.",
        )


def of_allocated_arms(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to an exposure that is the visit, and so was not allocated."""
    yield design.exposure_is_visit, f"{analysis.method} needs an exposure that was allocated, not the visit."


def of_cluster_level(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a cluster-level analysis with no clusters, with periods, or of the visit."""
    yield from of_allocated_arms(design, analysis)
    yield (
        not design.clustered,
        "cluster-level summarises each cluster that was randomised, and the plan has no 'cluster'. Use "
        "modified-poisson.",
    )
    yield (
        design.periods,
        "cluster-level is for parallel trials, and cannot allow for 'period'. Use modified-poisson or "
        "permutation.",
    )


def of_tables(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a method for 2×2 tables where the rows are not independent."""
    yield (
        design.clustered,
        f"{analysis.method} takes the rows as independent participants, and here they share a 'cluster' or a "
        "'participant'. Use modified-poisson with 'strata', which allows for both.",
    )


def of_margin_and_imputation(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a margin or an imputation that the method or the design cannot support."""
    name, method, shifted = analysis.method, analysis.estimator, analysis.shift or analysis.reference_shift
    if analysis.margin:
        yield (
            analysis.margin.measure not in method.measures,
            f"{name} reports no {analysis.margin.measure}, so 'margin' cannot apply. Use standardized, or "
            "for independent participants score or mantel-haenszel.",
        )
        yield design.continuous, "'margin' compares arms. Set 'reference'."
        yield (
            design.better not in (None, analysis.margin.implies_better),
            f"the margin of {analysis.margin.value:g} is a gain, since a {design.better} risk is better. "
            "'margin' is the largest acceptable loss, for the arm against the reference. For a loss of that "
            f"size, set margin: {analysis.margin.mirrored}.",
        )
    yield (
        analysis.pools and not method.has_errors,
        f"{name} has no standard error for Rubin's rules to pool. Use "
        f"{'mantel-haenszel' if method.tabular else 'modified-poisson'}, or 'impute: non-event'.",
    )
    yield (
        design.continuous and (shifted or analysis.impute == "reference"),
        "'shift' and 'impute: reference' need arms. Set 'reference'.",
    )
