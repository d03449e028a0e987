"""The step `second_program`: double programming. A disagreement fails the run."""

from trialrisk import layout
from trialrisk.errors import RunError
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord
from trialrisk.records.reports import BASELINE_CHECK, STANDARDIZED_CHECK, Checks


def job(outcome: StudyOutcome) -> Job:
    """The job that computes each analysis of one outcome, and its baseline table, a second time."""
    fits = [outcome.path(layout.FIT, label) for label in outcome.analyses]
    return Job(
        name=f"second_program/{outcome.name}",
        inputs=[outcome.path(layout.TABLE), outcome.path(layout.DESCRIPTION), *fits],
        outputs=[outcome.path(layout.SECOND_PROGRAM)],
        settings={"analyses": list(outcome.analyses)},
        function=run,
        megabytes=3 * outcome.megabytes,
        seconds=len(fits) * outcome.megabytes,
        preload=("trialrisk.audit.second.regression",),
    )


def run(work: Work, job: Job) -> Contents:
    """What was compared for each analysis. Raises `RunError` if the two programs disagree."""
    from trialrisk.audit.second.program import check, check_baseline
    from trialrisk.intake import store

    table, checks = store.load(work.folder / job.inputs[0]), {}
    for name, path in zip(job.settings["analyses"], job.inputs[2:]):
        if (fit := FitRecord.load(work.folder / path)).rows:
            checks[name] = check(table, fit)
    description = Description.load(work.folder / job.inputs[1])
    checks[BASELINE_CHECK] = check_baseline(table, description)
    if description.standardized:
        checks[STANDARDIZED_CHECK] = check(table, description.standardized)
    failed = [
        f"{job.subject}/{name}: {one.reason}" for name, one in checks.items() if one.status == "disagrees"
    ]
    if failed:
        raise RunError(f"Double programming disagrees, so no report was written. {'; '.join(failed)}.")
    return {job.outputs[0]: Checks(analyses=checks).as_json()}
