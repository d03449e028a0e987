"""The step `reproduce`: the search for the figures that were reported."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.model import Analysis
from trialrisk.plan.reported import Reported


def job(outcome: StudyOutcome) -> Job:
    """The job that searches for one outcome's `reported` figures."""
    assert outcome.study.reported
    is_seeded = any(analysis.seeded for analysis in outcome.analyses.values())
    return Job(
        name=f"reproduce/{outcome.name}",
        inputs=[outcome.path(layout.TABLE)],
        outputs=[outcome.path(layout.SEARCH)],
        settings={
            "analyses": [analysis.model_dump() for analysis in outcome.analyses.values()],
            "reported": outcome.study.reported.model_dump(),
            "seed": outcome.seed if is_seeded else 0,
        },
        function=run,
        megabytes=2 * outcome.megabytes,
        seconds=2 * outcome.megabytes,
    )


def run(work: Work, job: Job) -> Contents:
    """Every specification that was tried, and how near each came."""
    from trialrisk.intake import store
    from trialrisk.results.summaries.reproduction import Search

    table = store.load(work.folder / job.inputs[0])
    analyses = [Analysis(**keys) for keys in job.settings["analyses"]]
    reported = Reported(**job.settings["reported"])
    return {job.outputs[0]: Search(table, analyses, reported, job.settings["seed"]).run().as_json()}
