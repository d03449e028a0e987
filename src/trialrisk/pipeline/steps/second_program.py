"""The step `second_program`: double programming. A disagreement fails the run."""

from trialrisk import layout
from trialrisk.errors import RunError
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.records.fits import FitRecord
from trialrisk.records.reports import Checks


def job(outcome: StudyOutcome) -> Job:
    """The job that computes each analysis of one outcome a second time."""
    fits = [outcome.path(layout.FIT, label) for label in outcome.analyses]
    return Job(
        name=f"second_program/{outcome.name}",
        inputs=[outcome.path(layout.TABLE), *fits],
        outputs=[outcome.path(layout.SECOND_PROGRAM)],
        settings={"analyses": list(outcome.analyses)},
        function=run,
        megabytes=3 * outcome.megabytes,
        seconds=len(fits) * outcome.megabytes,
        preload=("trialrisk.audit.second.regression",),
    )


def run(work: Work, job: Job) -> Contents:
    """What was compared for each analysis. Raises `RunError` if the two programs disagree."""
    from trialrisk.audit.second.program import check
    from trialrisk.intake import store

    table, checks = store.load(work.folder / job.inputs[0]), {}
    for name, path in zip(job.settings["analyses"], job.inputs[1:]):
        if (fit := FitRecord.load(work.folder / path)).rows:
            checks[name] = check(table, fit)
    failed = [
        f"{job.subject}/{name}: {one.reason}" for name, one in checks.items() if one.status == "disagrees"
    ]
    if failed:
        raise RunError(f"Double programming disagrees, so no report was written. {'; '.join(failed)}.")
    return {job.outputs[0]: Checks(analyses=checks).as_json()}
