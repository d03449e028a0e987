"""The step `pdf`: a report as a PDF."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, drawn_figures


def job(report: Report) -> Job:
    """The job that compiles a report. Its output is TeX's log, so a broken TeX cannot fail the run."""
    return Job(
        name=f"pdf/{report.name}",
        inputs=[report.path(layout.TEX), report.path(layout.FIGURE_LIST)],
        outputs=[report.path(layout.TEX_LOG)],
        settings={},
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """TeX's log, and the PDF if TeX made one."""
    from trialrisk.report.renderers.pdf import compile_pdf

    made, log = compile_pdf(
        (work.folder / job.inputs[0]).read_bytes(), drawn_figures(job.subject, work.folder)
    )
    contents: Contents = {job.outputs[0]: log}
    if made:
        contents[layout.PDF.format(report=job.subject)] = made
    return contents
