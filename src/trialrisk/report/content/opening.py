"""The estimand and the primary result in plain words."""

from math import isnan

from trialrisk.messages import Message, say
from trialrisk.plan.model import Margin
from trialrisk.records.fits import FitRecord, ResultRow
from trialrisk.report.content.design_sections import in_words
from trialrisk.report.content.view import View, joined
from trialrisk.report.model import rounding


def _p_text(row: ResultRow) -> str:
    p_value = rounding.p_value(row.p_value)
    return f"P < {p_value[1:]}" if p_value.startswith("<") else f"P = {p_value}"


def _adjusted_p(row: ResultRow) -> str:
    return "" if isnan(row.p_adjusted) else f"; adjusted {_p_text(row._replace(p_value=row.p_adjusted))}"


def _result(view: View, fit: FitRecord, row: ResultRow) -> str:
    subject = f"for {view.comparison(row.term)}"
    if row.group:
        subject += f" at {view.group(fit, row)}"
    if row.role == "test" and row.estimable:
        return f"{_p_text(row)} {subject}"
    if isnan(row.estimate):
        return f"not estimable {subject}"
    unit = "" if row.measure.endswith("_ratio") else "%"
    value = rounding.estimate(row) + unit
    if row.measure == "risk_difference":
        value, unit = value.replace("%", " percentage points"), ""
    if isnan(row.conf_low):
        return f"{value} (no valid interval) {subject}"
    adjusted = "" if fit.settings.margin else _adjusted_p(row)
    level = rounding.level(fit.settings.confidence)
    return f"{value} ({level} CI {rounding.limits(row, unit)}; {_p_text(row)}{adjusted}) {subject}"


def margin_in_words(margin: Margin) -> str:
    """Write a non-inferiority margin as a ratio, or in percentage points for a risk difference."""
    return f"{margin.value:g}" if margin.risk_ratio else f"{100 * margin.value:g} percentage points"


def rules_out_margin(fit: FitRecord, test: ResultRow) -> bool:
    """Whether non-inferiority is shown: the one-sided P, adjusted if it was, is below half the level."""
    p_value = test.p_value if isnan(test.p_adjusted) else test.p_adjusted
    return p_value < (1 - fit.settings.confidence) / 2


def is_unadjusted(test: ResultRow) -> bool:
    """Whether this test of a margin stands outside the plan's adjustment for multiplicity."""
    return any(message.kind == "margin-unadjusted" for message in test.messages)


def direction(view: View, margin: Margin | None) -> str:
    """Say whether a higher or a lower risk is better, where the plan says or its margin implies it."""
    if view.design.better:
        return f"A {view.design.better} risk of the event is better."
    if margin:
        return f"The margin takes a {margin.implies_better} risk of the event to be better."
    return ""


def margin_verdict(view: View, name: str) -> str:
    """Say whether the named analysis shows non-inferiority or, with no margin, only which risk is better."""
    fit = view.fits[name]
    margin = fit.settings.margin
    if not margin:
        return direction(view, None)
    verdicts = []
    for test in fit.of_measure("noninferiority_test"):
        subject = ", ".join(filter(None, (view.comparison(test.term), view.group(fit, test))))
        evidence = f"one-sided {_p_text(test)}{_adjusted_p(test)}" if test.estimable else "not estimable"
        if is_unadjusted(test):
            evidence += ", with no adjustment for multiplicity"
        verdicts.append(
            f"{'shown' if rules_out_margin(fit, test) else 'not shown'} for {subject} ({evidence})"
        )
    return (
        f"{direction(view, margin)} The null hypothesis was a {margin.measure.replace('_', ' ')} of "
        f"{margin_in_words(margin)} or {'less' if margin.on_working_scale < 0 else 'more'}. At the one-sided "
        "level of "
        f"{(1 - fit.settings.confidence) / 2:.3g}, "
        f"non-inferiority is {joined(verdicts) or 'not shown, since the analysis gave no estimate'}."
    )


def _finding(view: View, fit: FitRecord, measure: str) -> str:
    """Word what an analysis found in one measure, as in "the risk ratio was 0.80 (…) for A versus B"."""
    method = fit.settings.estimator
    adjusted = "adjusted " if view.covariates(fit) else ""
    results = joined(_result(view, fit, row) for row in fit.of_measure(measure) or fit.effects)
    verb = "gave" if method.is_test and fit.effects[0].estimable else "was"
    name = measure.replace("_", " ")
    if method.within_cluster:
        name = view.estimand(fit, measure)
    elif method.among_compliers:
        name += " among compliers"
    return f"the {adjusted}{name} {verb} {results}"


def _in_printed_measure(view: View) -> FitRecord | None:
    """The analysis that leads the report in place of the primary one, which lacks the printed measure."""
    found = view.collected.reproduction
    measure = found.reported.measure if found else None
    if not (found and measure) or view.primary.of_measure(measure):
        return None
    for fit in view.fits.values():
        is_estimable = any(row.estimable for row in fit.of_measure(measure))
        if is_estimable and fit.settings.stands_in_for(view.primary.settings, measure):
            return fit
    return found.in_printed_measure


def _first_sentences(view: View) -> str:
    """Give the primary result in the measure that was printed, or else in the plan's.

    Where the primary method lacks the printed measure, the same analysis by a method that has it comes first.
    """
    primary, found = view.primary, view.collected.reproduction
    settings, event = primary.settings, f"For the event “{view.outcome_title()}”"
    if found and found.groups and not primary.by:  # the verdict is on one group or visit, and this is not
        event += " in the whole trial"
    printed = found.reported.measure if found else None
    if printed and primary.of_measure(printed):
        return f"{event}, {_finding(view, primary, printed)}."
    own = _finding(view, primary, settings.margin.measure if settings.margin else settings.main_measure)
    other = _in_printed_measure(view)
    if not (printed and other):
        return f"{event}, {own}."
    method = other.settings.estimator
    variance = "" if method.own_variance else f" ({other.settings.variance_rule.in_words})"
    return (
        f"{event}, {_finding(view, other, printed)}. That is the printed measure, by the method "
        f"“{method.label}”{variance}. In the plan's primary analysis, {own}."
    )


def lead(view: View) -> str:
    """Write the report's opening sentences: the primary result, and any verdict on non-inferiority."""
    settings, sentence = view.primary.settings, _first_sentences(view)
    tests = view.primary.of_measure("association_test")
    if len(tests) == 1 and tests[0].estimable and settings.estimator.test_name:
        sentence += f" {settings.estimator.test_name} gave {_p_text(tests[0])}."
    verdict = margin_verdict(view, view.deciding_name)
    if view.deciding_name != view.primary_name:
        verdict += f" That test is by {view.estimator(view.deciding_name)}."
    return f"{sentence} {verdict}".strip()


def random_units(view: View, fit: FitRecord) -> list[str]:
    """Name the units to which a mixed model gives random intercepts."""
    unit = view.design.cluster_unit
    names = {"cluster": unit, "period": f"{unit}-period", "participant": "participant"}
    return [names[name] for name in fit.settings.random]


def summary_measure(view: View) -> str:
    """Word the primary estimand's population-level summary: its measure, covariates and weighting."""
    settings = view.primary.settings
    covariates, method = view.covariates(view.primary), settings.estimator
    measure = settings.margin.measure if settings.margin else settings.main_measure
    if method.is_test:
        text = "none, since this is a test of no effect"
    else:
        text = f"the {view.estimand(view.primary, measure)}"
    if covariates:
        is_averaged = method.marginal or measure != method.measure
        how = "allowing for" if method.own_variance else "averaged over" if is_averaged else "given"
        text += f", {how} {joined(covariates)}"
    if settings.modifiers:
        text += f", at {joined(map(view.column, settings.modifiers))} = 0"
    if settings.pools and view.description.missing:
        text += ", had every outcome been observed"
    if view.design.weighted:
        text += f", in the population that the weights “{view.column(view.roles.sampling_weight)}” stand for"
    if method.within_cluster:
        text += f", with a normal random intercept for each {joined(random_units(view, view.primary))}"
    elif settings.weighting == "cluster":
        text += f", for the average {view.design.cluster_unit}"
    elif method.full_schedule:
        text += ", had every visit been attended"
    elif not settings.working_correlation.independent:
        text += (
            f", with {view.design.cluster_unit}s weighted by the {settings.correlation} working correlation"
        )
    elif view.design.clustered and view.design.stratified and not method.own_variance:
        text += f", with each stratum weighted by its {view.design.unit}s and their balance between the arms"
    elif view.design.clustered and not method.own_variance:
        text += f", for the average {view.design.unit}"
    return text


def estimand(view: View) -> str:
    """Write the paragraph that gives the design, the estimand, the method and the numbers analysed."""
    settings, counts, design = view.primary.settings, view.primary.counts, view.design
    clusters = f" in {counts.clusters:,} {design.cluster_unit}s" if design.clustered else ""
    imputed = sum(view.description.flow.imputed or ())
    missing = f" Outcomes imputed: {imputed:,} ({view.imputation(settings)})." if imputed else ""
    events = "observed events" if settings.pools else "events"
    return (
        f"{in_words(view)} Estimand: {summary_measure(view)}. Method: {settings.estimator.label}, on "
        f"{counts.events:,} {events} among {counts.n:,} "
        f"{design.unit}s{clusters}.{missing}"
    )


def estimands_differ(view: View) -> Message | None:
    """The warning that the estimate depends on how clusters are weighted, where it does."""
    found = view.sensitivity.estimands
    if not found or not found.differ:
        return None
    if found.exchangeable and not found.by_size:
        independence, exchangeable = rounding.effect(found.participant), rounding.effect(found.exchangeable)
        return say("correlation-matters", independence=independence, exchangeable=exchangeable)
    size = "The number of visits" if view.design.people_are_clusters else "Cluster size"
    # Within strata, equal weights no longer give the effect for the average participant.
    weighted = "with each {} weighted equally" if view.design.stratified else "for the average {}"
    rows = {
        weighted.format(view.design.unit): found.participant,
        weighted.format(view.design.cluster_unit): found.cluster,
        "under exchangeable correlation": found.exchangeable,
    }
    estimates = joined(f"{rounding.effect(row)} {text}" for text, row in rows.items() if row)
    return say("size-informative", size=size, estimates=estimates)


def warnings(view: View) -> list[str]:
    """Every warning that a reader must see beside the primary result, in words."""
    leading = filter(None, (view.primary, _in_printed_measure(view)))
    found = [message for fit in leading for row in fit.effects for message in row.messages]
    found += [*view.description.log, *view.collected.checked.idle]
    if differ := estimands_differ(view):
        found.append(differ)
    by_time = view.sensitivity.exposure_time
    if by_time and by_time.test.p_value < 1 - view.primary.settings.confidence:
        average = rounding.effect(by_time.average)
        found.append(say("effect-varies", p_value=_p_text(by_time.test), average=average))
    if view.collected.second_program is None:
        found.append(say("programmed-once"))
    return list(dict.fromkeys(view.said(message) for message in found if message.is_warning))
