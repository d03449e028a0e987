"""The step `describe`: the flow, the baseline characteristics, the crude risks and the clustering."""

from trialrisk import layout
from trialrisk.files import Contents, as_csv
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.analyses import subgroups_of
from trialrisk.plan.model import Analysis
from trialrisk.plan.subgroups import SubgroupNames


def job(outcome: StudyOutcome) -> Job:
    """The job that describes one outcome of a study."""
    return Job(
        name=f"describe/{outcome.name}",
        inputs=[outcome.path(layout.TABLE)],
        outputs=[outcome.path(layout.DESCRIPTION), outcome.path(layout.SET_ASIDE_BY_ANALYSIS)],
        settings={
            "analyses": {label: one.model_dump() for label, one in outcome.analyses.items()},
            "describe": list(outcome.study.describe),
            "subgroups": {column: list(names) for column, names in subgroups_of(outcome.study).items()},
            "seed": outcome.seed if outcome.primary.pools else 0,
        },
        function=run,
        megabytes=outcome.megabytes,
        seconds=outcome.megabytes / 50,
    )


def run(work: Work, job: Job) -> Contents:
    """The description, and the rows that each analysis sets aside beyond those that all do."""
    from trialrisk.intake import store
    from trialrisk.results.matrices.sample import Sample
    from trialrisk.results.matrices.selection import missing_by_reason
    from trialrisk.results.summaries.describe import describe

    table = store.load(work.folder / job.inputs[0])
    samples = {name: Sample(table, Analysis(**keys)) for name, keys in job.settings["analyses"].items()}
    logged = missing_by_reason(table, [])
    lines = (
        (name, row, reason)
        for name, sample in samples.items()
        for reason, rows in sample.set_aside.items()
        if reason not in logged
        for row in sample.table.rows[rows].tolist()
    )
    described = describe(table, list(samples.values()), job.settings["seed"], job.settings["describe"])
    described.subgroups = {name: SubgroupNames(*names) for name, names in job.settings["subgroups"].items()}
    return dict(zip(job.outputs, (described.as_json(), as_csv(("analysis", "row", "reason"), lines))))
