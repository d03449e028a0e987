"""The step `check`: the plan against its data, with every problem and each key that has no effect."""

from trialrisk import layout
from trialrisk.files import Contents
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.model import Study
from trialrisk.plan.outcomes import outcome_columns


def job(outcome: StudyOutcome) -> Job:
    """The job that checks one outcome of a study."""
    return Job(
        name=f"check/{outcome.name}",
        sources=outcome.sources,
        inputs=[],
        outputs=[outcome.path(layout.CHECKED)],
        settings={
            "study": outcome.study.model_dump(exclude_unset=True, exclude={"title", "source", "estimand"}),
            "of_outcomes": outcome_columns(outcome.whole_study.outcomes),
            "multiplicity": outcome.whole_study.multiplicity,
            "names": [path.name for path in outcome.sources.values()],
        },
        function=run,
        context={"findings": outcome.checked.findings.get(outcome.name)},
        megabytes=outcome.megabytes + outcome.file_megabytes,
        seconds=outcome.file_megabytes / 2,
    )


def run(work: Work, job: Job) -> Contents:
    """What the check finds. The command that planned the job may have just found it, from the same bytes."""
    from trialrisk.results.summaries.checking import check_study

    findings, settings = job.context["findings"], job.settings
    if not (findings and job.began_with([file.sha256 for file in findings.files])):
        study = Study(**settings["study"])
        others, multiplicity = settings["of_outcomes"], settings["multiplicity"]
        findings = check_study(study, job.sources, others, multiplicity, job.reading())[0]
    return {job.outputs[0]: findings.as_json()}
