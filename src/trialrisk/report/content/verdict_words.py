"""A specification and its figures, in a reader's words."""

from math import isnan, log10

from trialrisk.plan.methods import CORRELATIONS, IMPUTATIONS, VARIANCES
from trialrisk.records.reproduction import (
    ABOVE_PARTICIPANT,
    ADJUSTED,
    ARMS,
    CLUSTER,
    EVENT,
    ODDS,
    PERIOD,
    STRATA,
    WITHOUT_CLUSTER,
    Reproduction,
    Specification,
    Tried,
)
from trialrisk.report.content.view import View, joined
from trialrisk.report.model import rounding

FAULTS = {
    CLUSTER: "clustering is ignored",
    ABOVE_PARTICIPANT: "the clusters above the participants are ignored",
    STRATA: "the strata are ignored",
    PERIOD: "the periods are ignored",
    ODDS: "an odds ratio is read as the risk ratio",
    ARMS: "the arms are reversed",
    EVENT: "the event and the non-event are reversed",
}
_FIGURES = {
    "risk": "risk in the arm compared",
    "reference_risk": "risk in the reference arm",
    "events": "events in the arm compared",
    "reference_events": "events in the reference arm",
    "conf_low": "lower limit",
    "conf_high": "upper limit",
    "std_error": "standard error",
    "p_value": "P value",
    "margin_p_value": "P value against the margin",
    "n": "number analysed",
}
_OPTIONS: dict[tuple[str, object], str] = {
    ("continuity", True): "continuity correction",
    ("limits", "fisher"): "limits that invert Fisher's test",
    ("quadrature", 1): "Laplace's approximation",
    ("weighting", "cluster"): "clusters weighted equally",
    ("baseline", "time"): "a baseline for each visit",
    ("missing_covariates", "indicator"): "missing covariates marked",
    ("iterate", True): "iterated",
    ("update", "published"): "the source paper's update",
    ("sampling", "population"): "sampling from a population",
}
_TESTS = {
    "noninferiority_test": "the test against the margin",
    "equality_test": "the test that all the arms are alike",
    ADJUSTED: "the adjustment for multiplicity",
}
_MOST_DECIMALS = 8  # of our value beside a printed one
_LEAST_P = 1e-12  # a smaller P is written as a bound


def figure_name(figure: str) -> str:
    """Name a printed figure, given by its key."""
    return _FIGURES.get(figure, figure.replace("_", " "))


def shown(found: Reproduction, one: Tried, figure: str) -> str:
    """Write our value of a printed figure in that figure's units, with one digit more."""
    value, typed = one.value(figure), str(getattr(found.reported, figure))
    if isnan(value) or figure in found.reported.beyond_reach:
        return rounding.NONE
    if figure not in found.reported.measured():
        return rounding.count(value)
    if figure.endswith("p_value") and value <= _LEAST_P:
        return f"<{_LEAST_P:g}"
    scale, unit = (100, "%") if "%" in typed else (1, "")
    decimals = max(1 - round(log10(found.reported.figures()[figure].step * scale)), 1)
    return rounding.fixed(value * scale, min(decimals, _MOST_DECIMALS), 2) + unit


def variance(one: Specification) -> str:
    """Name a specification's variance, or give "" where its method has only its own."""
    method, rule = one.estimator, VARIANCES[one.variance]
    if method.own_variance or (method.tabular and rule.satterthwaite):
        return ""
    has_scale = method.family not in ("", "gaussian") and not rule.profiles
    if rule.model_based and has_scale and not one.unit_scale:
        return f"{rule.in_words} with an estimated scale"
    return rule.in_words


def _option(view: View, key: str, value: object) -> str:
    if (key, value) in _OPTIONS:
        return _OPTIONS[key, value]
    if key == "random" and isinstance(value, tuple):
        return f"random intercepts by {joined(value)}"
    text = joined(map(view.column, value)) if isinstance(value, tuple) else str(value)
    return f"{key.replace('_', ' ')} {text or 'with no terms'}"


def method_choices(view: View, one: Specification) -> list[str]:
    """List how a specification is fitted: its method, correlation, variance and further settings."""
    method = one.estimator
    choices = [method.label]
    if method.takes("correlation") and one.keeps_clusters(view.design, view.roles.time):
        correlation = CORRELATIONS[one.correlation]
        choices.append(
            "working independence" if correlation.independent else f"{correlation.label} correlation"
        )
    choices += filter(None, [variance(one)])
    return choices + [_option(view, key, value) for key, value in one.options]


def missing_outcomes(view: View, one: Specification) -> str:
    """Say how a specification treats missing outcomes."""
    if isinstance(one.impute, str):
        return IMPUTATIONS[one.impute].words
    return " and ".join(f"{IMPUTATIONS[rule].words} for {view.arm(arm)}" for arm, rule in one.impute.items())


def data_choices(view: View, one: Specification) -> list[str]:
    """List whom and what a specification compares: its covariates, missing outcomes and group."""
    covariates = joined(map(view.column, one.adjust))
    choices = [f"adjusted for {covariates}" if covariates else "no covariates"]
    if view.description.missing or one.impute != "none":
        choices.append(missing_outcomes(view, one))
    if one.group:
        choices.append(f"for {view.column(one.by)} {view.level(one.by, one.group)}")
    if one.sensitivity and one.sensitivity[0] == WITHOUT_CLUSTER:
        choices.append(f"without the {view.design.cluster_unit} of rank {one.sensitivity[1]} in influence")
    elif one.sensitivity:
        periods = one.sensitivity[1]
        choices.append(
            f"in period {periods} since crossover" if periods else "averaged over the time since crossover"
        )
    return choices


def choices(view: View, one: Specification) -> list[str]:
    """List all of a specification's choices, with any faults last."""
    alone = ["that group's rows alone"] if one.alone else []
    faults = [FAULTS[key] for key in (*one.ignored, *one.slips)]
    return [*method_choices(view, one), *data_choices(view, one), *alone, *faults]


def test_name(one: Tried) -> str:
    """Name the test that gave a result's P value, or give "" if that is the estimate's own."""
    if one.test == "association_test":
        name = (one.p_value_from or one.specification).estimator.test_name
        return name[:1].lower() + name[1:]
    if one.test == "equality_test" and (one.p_value_from or one.specification).by:
        return "the test of interaction"
    return _TESTS.get(one.test, "")


def _briefly(view: View, part: Specification, whole: Specification) -> str:
    """Name one method of a mixture, with the choices in which it differs from the method of the limits."""
    label, *own = method_choices(view, part)
    own += [choice for choice in choices(view, part)[1:] if choice not in (*own, *choices(view, whole))]
    if part.method == whole.method:
        label, own = "the same method", [choice for choice in own if choice not in choices(view, whole)]
    return f"{label} with {joined(own)}" if own else label


def in_words(view: View, one: Tried) -> str:
    """Describe a result's specification, with the source of any figure that comes from elsewhere."""
    words = choices(view, one.specification)
    if one.out_of_place and one.specification.estimator.pools_strata:
        words.append(FAULTS[STRATA])
    if one.estimate_from:
        words.append(f"the estimate from {_briefly(view, one.estimate_from, one.specification)}")
    if one.p_value_from:
        words.append(f"P from {p_source(view, one)}")
    elif test := test_name(one):
        words.append(f"P from {test}")
    return "; ".join(words)


def p_source(view: View, one: Tried) -> str:
    """Name the other method that gave a mixture's P value."""
    assert one.p_value_from
    source, test = _briefly(view, one.p_value_from, one.specification), test_name(one)
    return f"{test} ({source})" if test else source


def which_gives_which(view: View, one: Tried) -> str:
    """Say which method of a mixture gives which figure."""
    label, *others = choices(view, one.specification)
    found = view.collected.reproduction
    assert found
    lent = {found.measure: one.estimate_from} | dict.fromkeys(("p_value", "margin_p_value"), one.p_value_from)
    kinds = {found.measure: "estimate", "conf_low": "limits", "conf_high": "limits"}
    names = (found.measure, "conf_low", "conf_high", "std_error", "p_value", "margin_p_value")
    own = [name for name in names if name in found.reported.figures() and not lent.get(name)]
    given = joined(
        f"the {kind}" for kind in dict.fromkeys(kinds.get(name) or figure_name(name) for name in own)
    )
    parts = [f"{label} ({'; '.join(others)}) gives {given or 'the counts'}"]
    if one.estimate_from:
        parts.append(f"{_briefly(view, one.estimate_from, one.specification)} gives the estimate")
    if one.p_value_from:
        among = ", as other methods do" if one.p_value_methods > 1 else ""
        parts.append(f"{p_source(view, one)} gives the P value{among}")
    return ", and ".join(parts)
