"""The step `sensitivity`: the primary analysis under other settings, and without each cluster."""

from trialrisk import layout
from trialrisk.files import Contents, as_csv
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.model import Analysis


def job(outcome: StudyOutcome) -> Job:
    """The job that varies the primary analysis. The first that imputes gives the tipping point."""
    pooled = next((one.model_dump() for one in outcome.analyses.values() if one.pools), None)
    return Job(
        name=f"sensitivity/{outcome.name}",
        inputs=[outcome.path(layout.TABLE)],
        outputs=[outcome.path(layout.SENSITIVITY), outcome.path(layout.INFLUENTIAL)],
        settings={
            "analysis": outcome.primary.model_dump(),
            "pooled": pooled,
            "seed": outcome.seed if pooled else 0,
        },
        function=run,
        megabytes=4 * outcome.megabytes,
        seconds=(50 if pooled else 1) * outcome.megabytes,
    )


def run(work: Work, job: Job) -> Contents:
    """The sensitivity analyses, and the ids of the most influential clusters in a file of their own."""
    from trialrisk.intake import store
    from trialrisk.results.inference.missing import tipping
    from trialrisk.results.inference.sensitivity import Sensitivity, without_bootstrap

    table, seed = store.load(work.folder / job.inputs[0]), job.settings["seed"]
    found = Sensitivity(table, Analysis(**job.settings["analysis"]), seed)
    recorded = found.record()
    if job.settings["pooled"]:
        recorded.tipping = tipping(table, without_bootstrap(Analysis(**job.settings["pooled"])), seed)
    influential = as_csv(("rank", "cluster", "coefficient"), found.influential)
    return dict(zip(job.outputs, (recorded.as_json(), influential)))
