"""The step `word`: a report as a Word file."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, document, drawn_figures


def job(report: Report) -> Job:
    """The job that writes a report for Word."""
    return Job(
        name=f"word/{report.name}",
        inputs=[report.results, report.path(layout.FIGURE_LIST)],
        outputs=[report.path(layout.WORD)],
        settings=report.page | {"templates": {}},
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The Word file."""
    from trialrisk.report.renderers.word import to_word

    content = document(job.subject, job.settings, work.folder)
    return {job.outputs[0]: to_word(content, drawn_figures(job.subject, work.folder))}
