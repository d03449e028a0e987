"""A study's report: its sections, in order. Each shows only what applies to the design."""

from trialrisk.records.reports import Collected, Page
from trialrisk.report.content import audit_sections as audit
from trialrisk.report.content import confirmatory_sections as confirmatory
from trialrisk.report.content import data_sections as data
from trialrisk.report.content import design_sections as design
from trialrisk.report.content import missing_sections as missing
from trialrisk.report.content import opening, verdict
from trialrisk.report.content import result_sections as results
from trialrisk.report.content import sensitivity_sections as sensitivity
from trialrisk.report.content.derived_sections import derived_columns
from trialrisk.report.content.view import View
from trialrisk.report.model.document import Block, Document, Figure, Heading, Paragraph, ReportTable
from trialrisk.report.model.sources import references


def _results(report: Document, view: View) -> None:
    """Add one outcome's sections of results to a report, from the risks to the sensitivity analyses."""
    report.section("Risks", data.risks(view), confirmatory.differences(view), results.standardized(view))
    report.section("Non-inferiority", *confirmatory.margins(view))
    report.section(
        "Estimators",
        *results.estimators(view),
        design.permutation_tests(view),
        *results.coefficients(view),
        results.summaries(view),
    )
    report.section("Attributable risk", *results.attributable(view))
    report.section("Clustering", data.clustering(view), design.correlations(view))
    report.section("Risk over time", *data.over_time(view), *results.subgroups(view, over_time=True))
    report.section("Missing outcomes", missing.counts(view), data.missingness(view), *results.weights(view))
    report.section("Subgroups", *results.subgroups(view, over_time=False))
    report.section(
        "Sensitivity",
        *sensitivity.settings(view),
        missing.extreme_cases(view),
        *missing.tipping(view),
        *design.exposure_time(view),
        *sensitivity.leave_one_out(view),
        sensitivity.criteria(view),
    )


def _cleaning(view: View) -> list[Block | None]:
    return [
        data.derivation(view),
        data.cleaning(view) or Paragraph("Nothing was guessed, recoded or set aside."),
        data.withheld(view),
    ]


def _further_outcome(view: View) -> list[Block]:
    """Build a further outcome's results as one section, its tables and figures under keys of their own."""
    part = Document("")
    _results(part, view)
    blocks = [
        Paragraph(opening.lead(view)),
        *verdict.section(view),
        data.flow(view)[1],
        *part.blocks,
        *_cleaning(view),
    ]
    blocks += audit.second_program(view) if view.collected.second_program else []
    for block in blocks:
        if isinstance(block, ReportTable | Figure):
            block.key += f"--{view.collected.outcome}"
    return [block for block in blocks if block and not isinstance(block, Heading)]


def study_report(collected: Collected, page: Page) -> Document:
    """Build a study's whole report: the first outcome in full, then a section for each further one."""
    view, *others = views = [View(one, page) for one in (collected, *collected.others)]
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
    report.section("Reproduction", *verdict.section(view))
    report.section("Outcomes", *confirmatory.outcomes(views))
    report.section("Estimand", confirmatory.estimand(view))
    report.section("Design", *design.by_period(view))
    report.section("Flow", *data.flow(view))
    report.section("Baseline characteristics", data.baseline(view))
    _results(report, view)
    for other in others:
        report.section(f"Further outcome: {other.outcome_title()}", *_further_outcome(other))
    methods, cited = audit.methods(view, others)
    report.section("Methods", *methods)
    report.section("Data cleaning", derived_columns(view), *_cleaning(view))
    report.section("Audit trail", *audit.second_program(view), audit.provenance(view))
    report.add(*references(cited))
    return report
