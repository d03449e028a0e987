"""The step `figures`: each figure of a report as SVG, PDF and PNG."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.reports import Report, document, with_their_list


def job(report: Report) -> Job:
    """The job that draws a report's figures."""
    return Job(
        name=f"figures/{report.name}",
        inputs=[report.results],
        outputs=[report.path(layout.FIGURE_LIST)],
        settings=report.untitled | {"templates": {}},
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The figures, and the list of them."""
    from trialrisk.report.renderers.figures import draw_figures

    drawn = draw_figures(document(job.subject, job.settings, work.folder))
    return with_their_list(drawn, layout.FIGURES.format(report=job.subject), job.outputs[0])
