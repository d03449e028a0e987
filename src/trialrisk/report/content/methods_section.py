"""The methods, written from what was run: a paragraph for a paper, and the settings of every analysis."""

from trialrisk import __version__
from trialrisk.plan.methods import CORRELATIONS, METHODS, MULTIPLICITY, VARIANCES
from trialrisk.records.fits import FitRecord
from trialrisk.report.content.opening import direction, margin_in_words, random_units, summary_measure
from trialrisk.report.content.view import View, joined, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Paragraph, ReportTable
from trialrisk.report.model.sources import cite


def _own_variance(view: View, fit: FitRecord) -> str:
    """An analysis's variance in words where it is the method's own, and "" where a general rule gives it."""
    settings, design = fit.settings, view.design
    if settings.variance_rule.satterthwaite and settings.estimator.within_cluster:
        return "model-based variance with a correction for few clusters and t limits"
    if settings.variance_rule.satterthwaite and settings.estimator.follows_up:
        return (
            ""
            if design.clustered or design.weighted or settings.weighting == "cluster"
            else "Greenwood's variance"
        )
    if settings.measure in settings.estimator.on_request:
        return (
            f"Robins, Breslow and Greenland's variance of the odds ratio, {settings.estimator.own_variance}"
        )
    return settings.estimator.own_variance


def _settings(view: View, fit: FitRecord) -> str:
    """Describe one analysis as it was run: its method, covariates, options, variance and seed."""
    settings, details = fit.settings, fit.details
    method = settings.estimator

    def terms(key: str) -> str:
        return joined(map(view.column, getattr(settings, key))) or "an intercept alone"

    covariates = joined(view.covariates(fit))
    parts = [f"adjusted for {covariates}" if covariates else "unadjusted"]
    if "correlation" in method.options and view.design.clustered:
        value = details.correlation
        parts.append(
            f"{CORRELATIONS[settings.correlation].label} working correlation"
            + (f" ({rounding.coefficient(value)})" if isinstance(value, float) else "")
        )
    optional = (
        (settings.weighting == "cluster", f"each {view.design.cluster_unit} weighted equally"),
        (
            fit.by,
            f"one effect and one set of baseline risks for each level of {view.column(fit.by or '')}"
            + (", with shared covariate effects" if settings.adjust else ""),
        ),
        (settings.impute != "none", view.imputation(settings)),
        (settings.pools, f"{settings.imputations} imputations"),
        (settings.auxiliary, f"also on {terms('auxiliary')}"),
        (settings.shift, f"shift {settings.shift:g} outside the reference arm"),
        (settings.reference_shift, f"shift {settings.reference_shift:g} within it"),
        (
            settings.adjust and settings.missing_covariates == "indicator",
            "missing covariates marked by a term",
        ),
        (settings.continuity, "continuity correction in the test"),
        (settings.limits == "fisher", "limits that invert Fisher's test"),
        (method.within_cluster, f"a random intercept for each {joined(random_units(view, fit))}"),
        (details.quadrature == 1, "Laplace's approximation"),
        ((details.quadrature or 0) > 1, f"adaptive quadrature with {details.quadrature} points"),
        (settings.iterate, "iterated to convergence"),
        (settings.update == "published", "the paper's uncentred update"),
        (details.absent, f"a separate model for the first visit, which {details.absent} missed"),
        (details.degree, f"series of degree {details.degree}"),
        (settings.sampling == "population", "exposure prevalence estimated"),
        (settings.modifiers, f"effect modified by {terms('modifiers')}"),
        (settings.weight, f"weight {terms('weight')}"),
    )
    parts += [text for applies, text in optional if applies]
    if "propensity" in method.options:
        parts.append(
            "propensity modelled on "
            f"{'the same covariates' if settings.propensity is None else terms('propensity')}"
        )
    if "dropout" in method.options:
        parts.append(
            "dropout modelled on "
            f"{'exposure, previous outcome and visit' if settings.dropout is None else terms('dropout')}"
        )
    if settings.resamples:
        parts.append(f"bootstrap variance ({settings.replicates:,} replicates)")
    else:
        parts.append(_own_variance(view, fit) or settings.variance_rule.in_words)
    if fit.seed is not None:
        parts.append(f"seed {fit.seed}")
    text = f"{method.label}; {'; '.join(parts)}."
    if not any(row.estimable for row in fit.rows):
        text += " Not estimable."
    return text


def _imputation_model(view: View) -> str:
    design = view.design
    by_visit = " and occasion, given the person's other outcomes" if design.follows_people else ""
    has_effects = design.clustered and not (design.people_are_clusters and design.visits)
    random_effect = f", with a random effect for each {design.cluster_unit}" if has_effects else ""
    return (
        f"Multiple imputation drew from a logistic model for each arm{by_visit}, on the analysis's terms"
        f"{random_effect}. Results were pooled by Rubin's rules{cite('rubin')}."
    )


def _rule(view: View, fit: FitRecord) -> str:
    """The variance rule that an analysis went by, or "" if its variance is the method's own."""
    if _own_variance(view, fit):
        return ""
    return "bootstrap" if fit.settings.resamples else fit.settings.variance


def _defined(rule: str) -> str:
    return f"the {VARIANCES[rule].summary}{cite(*VARIANCES[rule].sources)}"


def _design(view: View) -> list[str]:
    """What kind of trial it was, where it is more than parallel groups of independent people."""
    design, roles = view.design, view.roles
    sentences = []
    if design.kind not in ("independent", "clustered", "longitudinal") and (
        design.allocation.periods == 2 or roles.periods_ordered
    ):
        sentences.append(f"The trial had a {design.kind} design, with {design.allocation.periods} periods.")
    if design.clustered and not design.people_are_clusters:
        names = joined(f"“{view.column(name)}”" for name in roles.cluster)
        sentences.append(f"The data had {design.allocation.clusters:,} clusters, identified by {names}.")
    if design.visits and not design.exposure_is_visit and view.primary.by != roles.time:
        sentences.append(f"The effect is pooled over the levels of “{view.column(roles.time)}”.")
    return sentences


def _what_was_compared(view: View, others: list[View]) -> list[str]:
    roles = view.roles
    out_of = f", counted out of “{view.column(roles.trials)}”" if roles.trials and not roles.frequency else ""
    sentences = [f"The {'primary outcome' if others else 'outcome'} was “{view.outcome_in_full()}”{out_of}."]
    if others:
        sentences.append(f"The others were {joined(f'“{other.outcome_in_full()}”' for other in others)}.")
    if view.design.continuous:
        sentences.append(f"The exposure, “{view.column(roles.exposure)}”, was a continuous term.")
    else:
        sentences.append(f"We compared {joined(view.arms[1:])} with {view.arms[0]}.")
    if roles.received and view.primary.settings.estimator.among_compliers:
        sentences.append(f"The treatment that was taken was given by “{view.column(roles.received)}”.")
    return sentences


def _how_it_was_estimated(view: View) -> list[str]:
    roles, design, fit = view.roles, view.design, view.primary
    method, rule = fit.settings.estimator, _rule(view, fit)
    aim = "tested for an effect" if method.is_test else f"estimated {summary_measure(view)},"
    sentences = [f"We {aim} by the {method.label} method: {method.summary}{cite(method.source)}."]
    if roles.period and not method.pools_strata:
        sentences.append(f"Each level of “{view.column(roles.period)}” had its own baseline risk.")
    if roles.strata:
        sentences.append(
            f"The strata were the levels of {joined(f'“{view.column(name)}”' for name in roles.strata)}."
        )
    unit = "Participants were treated as independent"
    if design.clustered:
        unit = f"The {design.cluster_unit} was the unit of inference"
    if method.is_test:
        return [*sentences, f"{unit}."]
    variance = _defined(rule) if rule else _own_variance(view, fit)
    return [*sentences, f"{unit}, and for the {view.confidence} confidence intervals we used {variance}."]


def _about_missing_values(view: View, others: list[View]) -> list[str]:
    settings, sentences = view.primary.settings, []
    if not any(one.description.missing for one in (view, *others)):
        sentences.append("No outcome was missing.")
    elif settings.pools:
        sentences.append(
            f"Missing outcomes were drawn {settings.imputations} times ({view.imputation(settings)})."
        )
        sentences.append(_imputation_model(view))
    elif settings.impute != "none":
        sentences.append(f"Where an outcome was not known, we counted {view.imputation(settings)}.")
    elif not settings.estimator.full_schedule:
        sentences.append("Missing outcomes were left out.")
    if view.roles.follow_up and not settings.estimator.follows_up:
        sentences.append("Those censored before the horizon had a missing outcome.")
    if settings.adjust and settings.missing_covariates == "indicator":
        sentences.append(
            "A missing covariate was given the mean or its own level, with a term that marked it."
        )
    elif any(entry.reason.removeprefix("missing ") in settings.adjust for entry in view.primary.set_aside):
        sentences.append("Those with a missing covariate were left out.")
    return sentences


def _about_tests(view: View) -> list[str]:
    margin, multiplicity, sentences = (
        view.fits[view.deciding_name].settings.margin,
        view.collected.multiplicity,
        [],
    )
    if margin:
        sentences.append(
            f"Non-inferiority was tested, one-sided, against a {margin.measure.replace('_', ' ')} of "
            f"{margin_in_words(margin)}. {direction(view, margin)}"
        )
    sentences.append(f"{'Other P' if margin else 'P'} values are two-sided.")
    if multiplicity:
        sentences.append(
            f"The tests in the table of outcomes were adjusted by {MULTIPLICITY[multiplicity]}, as one "
            "family. Any other P value is unadjusted unless it is marked as adjusted."
        )
    else:
        sentences.append("None is adjusted for multiplicity.")
    if names := [view.collected.fits[one.effects].by for one in view.description.subgroups.values()]:
        columns = joined(f"“{view.column(name)}”" for name in names)
        sentences.append(f"We also estimated the effect by {columns}, with Wald tests of interaction.")
    return sentences


def paragraph(view: View, others: list[View]) -> Paragraph:
    """Write the primary analysis's methods as one paragraph that could go into a paper."""
    sentences = [*_what_was_compared(view, others), *_design(view), *_how_it_was_estimated(view)]
    sentences += [*_about_missing_values(view, others), *_about_tests(view)]
    return Paragraph(" ".join([*sentences, f"We used trialrisk {__version__}."]))


def as_run(view: View) -> list[Block]:
    """Describe each further method and variance, and tabulate the settings of every analysis."""
    fits, primary = view.collected.fits, view.primary
    methods = dict.fromkeys(
        fit.settings.method for fit in fits.values() if fit.settings.method != primary.settings.method
    )
    rules = dict.fromkeys(
        rule for fit in fits.values() if (rule := _rule(view, fit)) not in ("", _rule(view, primary))
    )
    sentences = [
        f"{METHODS[name].label}: {METHODS[name].summary}{cite(METHODS[name].source)}." for name in methods
    ]
    sentences += [f"{sentence_case(VARIANCES[rule].in_words)}: {_defined(rule)}." for rule in rules]
    if view.where(
        lambda fit: fit.settings.variance_rule.satterthwaite and "attributable_risk" in fit.settings.measures
    ):
        sentences.append("Small-sample limits of the attributable risk are made on the log risk ratio scale.")
    if view.where(lambda fit: fit.settings.pools) and not primary.settings.pools:
        sentences.append(_imputation_model(view))
    sentences.append(
        "Each analysis used the rows that were complete for its own terms, after any imputation."
    )
    if view.design.people_are_clusters:
        sentences.append(f"The participants were identified by {joined(view.roles.cluster)}.")
    if view.design.people_within:
        sentences.append(f"Participants within clusters were identified by {joined(view.roles.participant)}.")
    caption, header = (
        "The analyses as run. The first is the primary analysis.",
        ["Analysis", "Estimand", "Name in results.csv", "n"],
    )
    table = ReportTable("analyses", caption, header, "", text_columns=3)
    for name, fit in fits.items():
        estimand = "none" if fit.settings.estimator.is_test else view.estimand(fit)
        table.rows.append([_settings(view, fit), estimand, name, rounding.count(fit.counts.n)])
    return [Paragraph(" ".join(sentences)), table, Paragraph(rounding.RULE)]


def cited(view: View) -> list[str]:
    """The keys of the references that the methods cite."""
    fits = view.collected.fits.values()
    keys = [fit.settings.estimator.source for fit in fits]
    keys += [key for fit in fits if (rule := _rule(view, fit)) for key in VARIANCES[rule].sources]
    return [*keys, "rubin"] if any(fit.settings.pools for fit in fits) else keys
