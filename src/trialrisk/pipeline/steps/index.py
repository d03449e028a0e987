"""The step `index`: the page that links the reports."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, document
from trialrisk.pipeline.studies import CheckedPlan


def job(checked: CheckedPlan, reports: list[Report]) -> Job:
    """The job that lists a plan's reports."""
    return Job(
        name="index",
        inputs=[report.results for report in reports],
        outputs=[layout.INDEX],
        settings={
            "title": checked.plan.title,
            "pages": {report.name: report.page for report in reports},
            "templates": checked.templates,
        },
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The index, with each report's result and its number of warnings."""
    from trialrisk.report.model.document import Document, Link
    from trialrisk.report.renderers.templating import to_html

    page = Document(job.settings["title"])
    for report, settings in job.settings["pages"].items():
        linked = document(report, settings, work.folder)
        page.add(
            Link(
                f"{report}/report.html",
                linked.title,
                f"{linked.verdict} {linked.lead}".strip(),
                len(linked.warnings),
            )
        )
    return {layout.INDEX: to_html(page, {}, job.settings["templates"])}
