"""The step `tables`: each table of a report as LaTeX, CSV and RTF."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, document, with_their_list


def job(report: Report) -> Job:
    """The job that exports a report's tables."""
    return Job(
        name=f"tables/{report.name}",
        inputs=[report.results],
        outputs=[report.path(layout.TABLE_LIST)],
        settings=report.untitled,
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The tables, and the list of them."""
    from trialrisk.report.renderers.exports import export_tables

    exported = export_tables(document(job.subject, job.settings, work.folder), job.settings["templates"])
    return with_their_list(exported, layout.TABLES.format(report=job.subject), job.outputs[0])
