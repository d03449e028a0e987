"""The step `fit`: one analysis."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.analyses import is_optional, suits
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import FitRecord


def job(outcome: StudyOutcome, label: str) -> Job:
    """The job that fits the analysis with this name."""
    analysis = outcome.analyses[label]
    fits = (analysis.replicates if analysis.resamples else 3) * (
        analysis.imputations if analysis.pools else 1
    )
    return Job(
        name=f"fit/{outcome.name}/{label}",
        inputs=[outcome.path(layout.TABLE)],
        outputs=[outcome.path(layout.FIT, label)],
        settings={
            "analysis": analysis.model_dump(),
            "seed": outcome.seed if analysis.seeded else 0,
            "optional": is_optional(outcome.study, label),
        },
        function=run,
        megabytes=outcome.megabytes,
        seconds=fits * outcome.megabytes / 100,
    )


def run(work: Work, job: Job) -> Contents:
    """The fit's record. It has no rows if the analysis is an optional one that does not suit the design."""
    from trialrisk.intake import store
    from trialrisk.results.inference.pooling import analyse
    from trialrisk.results.summaries.record import record

    table, analysis = store.load(work.folder / job.inputs[0]), Analysis(**job.settings["analysis"])
    if job.settings["optional"] and not suits(table.design, analysis):
        return {job.outputs[0]: FitRecord(settings=analysis).as_json()}
    return {job.outputs[0]: record(analyse(table, analysis, job.settings["seed"])).as_json()}
