"""The methods section, written from what was run, and the audit trail."""

from trialrisk import __version__
from trialrisk.plan.methods import CORRELATIONS, METHODS, MULTIPLICITY, VARIANCES
from trialrisk.records.fits import FitRecord
from trialrisk.report.content.opening import random_units
from trialrisk.report.content.view import View, from_analyses, joined
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Bullets, Paragraph, ReportTable
from trialrisk.report.model.sources import cite

_SMALLEST_DIFFERENCE = 1e-10  # a smaller one between the two programs is shown as this bound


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
        (settings.impute != "none", settings.imputation.words),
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
        parts.append(_own_variance(view, fit) or f"{settings.variance} variance")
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
        f" Multiple imputation drew from a logistic model for each arm{by_visit}, on the analysis's terms"
        f"{random_effect}. Results were pooled by Rubin's rules{cite('rubin')}."
    )


def methods(view: View, others: list[View]) -> tuple[list[Block], list[str]]:
    """Build the Methods section from what was run, and give it with the keys of the references it cites."""
    roles, fits = view.roles, view.fits.values()
    used = [METHODS[name] for name in dict.fromkeys(fit.settings.method for fit in fits)]
    ruled = [fit.settings for fit in fits if not _own_variance(view, fit)]
    rules = dict.fromkeys("bootstrap" if one.resamples else one.variance for one in ruled)
    imputing = any(fit.settings.impute != "none" for fit in fits)
    pooling = any(fit.settings.pools for fit in fits)
    exposure = view.column(roles.exposure)
    design = f"The {'primary outcome' if others else 'outcome'} was “{view.outcome_in_full()}”" + (
        f", counted out of “{view.column(roles.trials)}”." if roles.trials and not roles.frequency else "."
    )
    if others:
        design += f" The others were {joined(f'“{other.outcome_in_full()}”' for other in others)}."
    design += f" The exposure was “{exposure}”, " + (
        "as a continuous term." if view.design.continuous else f"with {view.arms[0]} as the reference."
    )
    if view.design.clustered:
        design += (
            f" Variances allow for correlation within {view.design.cluster_unit}s, identified by "
            f"{joined(roles.cluster)}."
        )
    else:
        design += " Participants were treated as independent."
    if view.design.people_within:
        design += f" Participants within them were identified by {joined(roles.participant)}."
    if roles.period:
        design += f" Every model had a baseline risk for each level of “{view.column(roles.period)}”."
    if roles.strata:
        design += (
            f" The strata were the levels of {joined(map(view.column, roles.strata))}, taken as one factor."
        )
    if roles.sampling_weight:
        design += f" Each {view.design.unit} was weighted by “{view.column(roles.sampling_weight)}”."
    if roles.received:
        design += f" The treatment that was taken was given by “{view.column(roles.received)}”."
    if roles.follow_up:
        design += (
            " Those censored before the horizon had a missing outcome, in any method but Kaplan and Meier's."
        )
    design += " Each analysis used the rows that were complete for its own terms"
    design += (
        ", once any outcomes were imputed as its settings say." if imputing else "; nothing was imputed."
    )

    estimators = " ".join(f"{method.label}: {method.summary}{cite(method.source)}." for method in used)
    variances = " ".join(
        f"The {rule} rule is the {VARIANCES[rule].summary}{cite(*VARIANCES[rule].sources)}." for rule in rules
    )
    if view.where(
        lambda fit: (
            fit.settings.variance_rule.satterthwaite and fit.settings.estimator.measure == "attributable_risk"
        )
    ):
        variances += " Small-sample limits of the attributable risk are made on the log risk ratio scale."
    if pooling:
        variances += _imputation_model(view)
    variances += " P values are two-sided"
    if view.where(lambda fit: fit.settings.margin):
        variances += ", except against a margin"
    multiplicity = view.collected.multiplicity
    variances += (
        f". The primary analysis's are also adjusted by {MULTIPLICITY[multiplicity]}."
        if multiplicity
        else ", with no adjustment for multiplicity."
    )
    table = ReportTable(
        "analyses",
        "The analyses as run. The first is the primary analysis.",
        ["Analysis", "Estimand", "Name in the plan", "n"],
        from_analyses(view.fits),
        text_columns=3,
    )
    for name, fit in view.fits.items():
        estimand = "none" if fit.settings.estimator.is_test else view.estimand(fit)
        table.rows.append([_settings(view, fit), estimand, name, rounding.count(fit.counts.n)])
    cited = [method.source for method in used] + [key for rule in rules for key in VARIANCES[rule].sources]
    if pooling:
        cited.append("rubin")
    paragraphs = [Paragraph(text) for text in (design, estimators, variances)]
    return [*paragraphs, table, Paragraph(rounding.RULE)], cited


def second_program(view: View) -> list[Block]:
    """Tabulate each analysis's agreement with the second program, or say that the check was turned off."""
    checks = view.collected.second_program
    if checks is None:
        return [
            Paragraph(
                "Double programming was turned off in the plan. No analysis was checked by a second program."
            )
        ]
    table = ReportTable(
        "double-programming",
        "Agreement with a second program.",
        ["Analysis", "Result", "What was compared, or why not", "Largest difference"],
        from_analyses(checks),
        text_columns=3,
    )
    for name, found in checks.items():
        if found.status == "agrees":
            table.rows.append(
                [
                    view.estimator(name),
                    "Agrees",
                    found.scope,
                    f"{found.largest:.0e}"
                    if found.largest > _SMALLEST_DIFFERENCE
                    else f"<{_SMALLEST_DIFFERENCE:.0e}",
                ]
            )
        else:
            table.rows.append([view.estimator(name), "Not checked", found.reason, rounding.NONE])
    table.notes = [
        "Differences are relative; one above 1e-06 fails the run. Both programs read the same cleaned table. "
        "The second uses statsmodels where that has the method, and otherwise the plain formula. The "
        "descriptive and sensitivity tables and the tests of equality have no second implementation."
    ]
    return [table]


def provenance(view: View) -> Bullets:
    """List the data files with their checksums, the software versions, and where the manifest is."""
    page = view.page
    return Bullets(
        [
            *(f"Data: {file.name}, SHA-256 {file.sha256}." for file in view.collected.checked.files),
            f"Software: trialrisk {__version__}, with "
            f"{joined(f'{name} {version}' for name, version in page.versions.items())}.",
            "manifest.json records the checksums of the plan, the data and every output; trialrisk verify "
            "checks them.",
        ]
    )
