"""The step `published`: the source papers' applications, recomputed from the bundled data."""

from trialrisk import files, layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work


def job() -> Job:
    """The job that recomputes the published examples."""
    data = sorted((files.BUNDLE / "config" / "data").glob("*.csv"))
    return Job(
        name="published",
        inputs=[],
        outputs=[layout.PUBLISHED],
        settings={"data": [files.sha256(path) for path in data]},
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The recomputed examples."""
    from trialrisk.results.api.published import recompute

    return {job.outputs[0]: recompute().as_json()}
