"""The step `render`: a report as HTML and LaTeX."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, document, drawn_figures


def job(report: Report) -> Job:
    """The job that renders a report."""
    return Job(
        name=f"render/{report.name}",
        inputs=[report.results, report.path(layout.FIGURE_LIST)],
        outputs=[report.path(layout.HTML), report.path(layout.TEX)],
        settings=report.page,
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The HTML and the LaTeX."""
    from trialrisk.report.renderers.templating import to_html, to_latex

    content, templates = document(job.subject, job.settings, work.folder), job.settings["templates"]
    html = to_html(content, drawn_figures(job.subject, work.folder), templates)
    return dict(zip(job.outputs, (html, to_latex(content, templates))))
