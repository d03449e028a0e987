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


def of_profile(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to profile limits where the rows are not independent, and so have no likelihood."""
    yield (
        analysis.variance_rule.profiles and design.clustered,
        f"the 'profile' variance of {analysis.method} needs independent rows. With clusters, use the method "
        "mixed, or 'variance: small-sample'.",
    )


def of_mixed(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to random effects for units that the design does not have."""
    random = analysis.random
    yield (
        not design.clustered,
        "mixed needs clusters, or people who are seen several times. Set 'cluster', or use logistic.",
    )
    yield (
        design.clustered and "period" in random and not design.has_cells,
        "'random: period' is an effect for each period or visit of a cluster, so it needs several people in "
        "each. Set 'period' beside 'cluster', or remove it from 'random'.",
    )
    yield (
        "participant" in random and not design.follows_people,
        "'random: participant' needs people who are seen several times. Set 'participant'.",
    )
    yield (
        {"cluster", "participant"} <= set(random) and design.people_are_clusters,
        "here each cluster is one participant, so 'random' would give them two intercepts. List one.",
    )
    yield (
        design.clustered and "cluster" not in random and not design.people_are_clusters,
        "without 'cluster' in 'random', the interval would ignore the unit that was randomised. Add it.",
    )
    yield (
        design.continuous and analysis.main_measure != analysis.estimator.measure,
        f"mixed gives the {analysis.main_measure} between arms. Set 'reference', or remove 'measure'.",
    )
    yield (
        len(random) > 1 and (analysis.quadrature or 1) > 1,
        "several random effects take Laplace's approximation. Remove 'quadrature'.",
    )


def of_complier(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a complier effect with no record of the treatment that was taken."""
    yield from of_allocated_arms(design, analysis)
    yield not design.knows_uptake, "complier needs 'received', the column of the treatment that was taken."
    yield design.continuous, "complier compares arms. Set 'reference'."
    yield (
        analysis.impute == "reference",
        "'impute: reference' takes a missing outcome to be untreated, whatever 'received' says, so it has no "
        "complier effect. Use 'impute: multiple'.",
    )


def of_kaplan_meier(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to Kaplan-Meier risks with no times, or over periods."""
    yield (
        not design.followed_up,
        "kaplan-meier needs 'follow_up', the column of times to the event or to censoring, and 'horizon'.",
    )
    yield (
        design.periods,
        "kaplan-meier cannot allow for 'period'. Use modified-poisson, which counts the events up to "
        "'horizon'.",
    )


def of_sampling_weights(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a method, a correlation or a variance that cannot allow for sampling weights."""
    if not design.weighted:
        return
    rule = analysis.variance_rule
    yield (
        not analysis.estimator.takes_sampling_weight,
        f"{analysis.method} cannot use 'sampling_weight'. Use modified-poisson, logistic, linear or "
        "standardized.",
    )
    yield (
        not analysis.working_correlation.independent,
        "'sampling_weight' needs 'correlation: independence'; any other would reweight the rows.",
    )
    yield (
        rule.model_based or rule.methods_own,
        f"the '{analysis.variance}' variance does not allow for 'sampling_weight'. Use 'small-sample'.",
    )


def of_margin_and_imputation(design: Design, analysis: Any) -> Iterator[Objection]:
    """Object to a margin or an imputation that the method or the design cannot support."""
    name, method, shifted = analysis.method, analysis.estimator, analysis.shift or analysis.reference_shift
    if analysis.margin:
        yield (
            analysis.margin.measure not in analysis.measures,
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
        analysis.pools and analysis.variance_rule.profiles,
        "Rubin's rules pool standard errors, and no profile likelihood. Use 'variance: small-sample'.",
    )
    yield (
        design.continuous and (shifted or analysis.impute == "reference"),
        "'shift' and 'impute: reference' need arms. Set 'reference'.",
    )
