"""A study's report: its sections, in order. Each shows only what applies to the design.

What a paper needs comes first, then the other estimators and the sensitivity analyses, then the appendices.
"""

from trialrisk.records.reports import Collected, Page
from trialrisk.report.content import audit_sections as audit
from trialrisk.report.content import confirmatory_sections as confirmatory
from trialrisk.report.content import consort, opening, verdict
from trialrisk.report.content import data_sections as data
from trialrisk.report.content import design_sections as design
from trialrisk.report.content import methods_section as methods
from trialrisk.report.content import missing_sections as missing
from trialrisk.report.content import result_sections as results
from trialrisk.report.content import sensitivity_sections as sensitivity
from trialrisk.report.content.baseline_section import baseline
from trialrisk.report.content.derived_sections import derived_columns
from trialrisk.report.content.flow_section import flow
from trialrisk.report.content.outcome_section import outcomes
from trialrisk.report.content.subgroup_section import subgroups
from trialrisk.report.content.view import View
from trialrisk.report.model.document import Block, Document, Figure, Paragraph, ReportTable, part
from trialrisk.report.model.sources import references


def _opening(views: list[View], page: Page) -> Document:
    """A report with its title, its primary result, any verdicts, and the warnings of every outcome."""
    view, *others = views
    warnings = opening.warnings(view)
    for other in others:
        warnings += [
            f"{other.outcome_title()}: {text}" for text in opening.warnings(other) if text not in warnings
        ]
    report = Document(
        page.title or "", page.source or "", opening.lead(view), opening.estimand(view), warnings
    )
    verdicts = [(one.outcome_title(), verdict.headline(one)) for one in views]
    report.verdict = " ".join(
        text.replace("Verdict", f"Verdict for “{title}”" if others else "Verdict", 1)
        for title, text in verdicts
        if text
    )
    return report


def _other_analyses(view: View, by_period: list[Block]) -> list[Block]:
    return [
        *part(
            "Risks and absolute effects",
            data.risks(view),
            confirmatory.differences(view),
            results.standardized(view),
        ),
        *part(
            "Estimators",
            *results.estimators(view),
            design.permutation_tests(view),
            *results.coefficients(view),
            results.summaries(view),
        ),
        *part("Attributable risk", *results.attributable(view)),
        *part("Clustering", data.clustering(view), design.correlations(view)),
        *part("Risk over time", *by_period, *data.over_time(view), *results.subgroups(view, over_time=True)),
        *part("Effects by level", *results.subgroups(view, over_time=False)),
    ]


def _sensitivity(view: View) -> list[Block]:
    gaps = missing.counts(view), data.missingness(view), *results.weights(view)
    return [
        *part("Other settings", *sensitivity.settings(view), sensitivity.criteria(view)),
        *part("Missing outcomes", *gaps, missing.extreme_cases(view), *missing.tipping(view)),
        *part("Time since crossover", *design.exposure_time(view)),
        *part(f"Influential {view.design.cluster_unit}s", *sensitivity.leave_one_out(view)),
    ]


def _with_own_keys(view: View, blocks: list[Block]) -> list[Block]:
    """A further outcome's blocks, whose tables and figures must not take the first outcome's file names."""
    for block in blocks:
        if isinstance(block, ReportTable | Figure):
            block.key += f"--{view.collected.outcome}"
    return blocks


def _further_outcome(view: View, first: View) -> list[Block]:
    """What the table of outcomes does not say of a further outcome, without what it shares with the first."""
    own_flow, estimators = flow(view)[1], results.estimators(view)[0]
    gaps = missing.counts(view), missing.extreme_cases(view), *missing.tipping(view)
    others = design.permutation_tests(view), results.summaries(view), *results.attributable(view)[1:]
    by_level = [block for over_time in (True, False) for block in results.subgroups(view, over_time)]
    blocks = [
        Paragraph(opening.lead(view)),
        *part("Reproduction", *verdict.section(view)),
        *part("Flow", None if own_flow.rows == flow(first)[1].rows else own_flow),
        *part("Non-inferiority", *confirmatory.margins(view)),
        *part("Subgroups", *(block for block in subgroups(view) if not isinstance(block, Paragraph))),
        *part("Other analyses", estimators, confirmatory.differences(view), *others, *by_level),
        *part("Other settings", *sensitivity.settings(view)),
        *part("Missing outcomes", *gaps),
    ]
    return _with_own_keys(view, blocks)


def _cleaning(view: View, others: list[View]) -> list[Block | None]:
    """The derivation and the cleaning log, and for each further outcome the lines that are its own."""
    values, log = data.derivation(view), data.cleaning(view)
    blocks: list[Block | None] = [
        derived_columns(view),
        values,
        log or Paragraph("Nothing was guessed, recoded or set aside."),
    ]
    for other in others:
        own_log = data.cleaning(other)
        if own_log and log:
            own_log.rows = [row for row in own_log.rows if row not in log.rows]
        own = part(
            other.outcome_title(),
            data.derivation(other, of_exposure=False),
            own_log if own_log and own_log.rows else None,
        )
        blocks += _with_own_keys(other, own)
    return [*blocks, next(filter(None, map(data.withheld, (view, *others))), None)]


def study_report(collected: Collected, page: Page) -> Document:
    """Build a study's whole report."""
    view, *others = views = [View(one, page) for one in (collected, *collected.others)]
    report, by_period = _opening(views, page), design.by_period(view)
    report.section("Flow", *by_period[:1], *flow(view))
    report.section("Baseline characteristics", *baseline(view))
    report.section("Outcomes", *outcomes(views), *part("Non-inferiority", *confirmatory.margins(view)))
    report.section("Subgroups", *subgroups(view))
    report.section("Methods", methods.paragraph(view, others), confirmatory.estimand(view))
    report.section("Reproduction", *verdict.section(view))
    report.section("Other analyses", *_other_analyses(view, by_period[1:]))
    report.section("Sensitivity analyses", *_sensitivity(view))
    for other in others:
        report.section(f"Further outcome: {other.outcome_title()}", *_further_outcome(other, view))
    report.section("Appendix A. The analyses as run", *methods.as_run(view))
    report.section("Appendix B. Data cleaning", *_cleaning(view, others))
    report.section("Appendix C. Audit trail", audit.second_program(views), audit.provenance(view))
    report.section("Appendix D. CONSORT 2025", consort.checklist(report))
    report.add(*references([*methods.cited(view), consort.SOURCE]))
    return report
