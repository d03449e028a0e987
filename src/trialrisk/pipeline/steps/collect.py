"""The step `collect`: all that a study's report shows in one file, and its results.csv."""

from trialrisk import layout
from trialrisk.files import Contents, as_csv
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.records.cleaning import Checked
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord
from trialrisk.records.reports import Checks, Collected
from trialrisk.records.reproduction import Reproduction
from trialrisk.records.sensitivity import SensitivityRecord


def job(study: str, outcomes: list[StudyOutcome]) -> Job:
    """The job that collects the results of every outcome of a study."""
    double_programming, inputs = outcomes[0].checked.plan.double_programming, []
    for outcome in outcomes:
        inputs += [outcome.path(layout.FIT, label) for label in outcome.analyses]
        inputs += map(outcome.path, (layout.CHECKED, layout.DESCRIPTION, layout.SENSITIVITY))
        if double_programming:
            inputs.append(outcome.path(layout.SECOND_PROGRAM))
        if outcome.study.reported:
            inputs.append(outcome.path(layout.SEARCH))
    return Job(
        name=f"collect/{study}",
        inputs=inputs,
        outputs=[layout.COLLECTED.format(study=study), layout.RESULTS.format(study=study)],
        settings={
            "outcomes": {outcome.name: list(outcome.analyses) for outcome in outcomes},
            "multiplicity": outcomes[0].whole_study.multiplicity,
        },
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The collected results, adjusted for multiplicity; results.csv; and the files of any verdict."""
    from trialrisk.report.content.verdict_file import verdict_file
    from trialrisk.results.inference.multiplicity import Analysed, adjust
    from trialrisk.results.summaries import reproduction, tidy

    study, outcomes = job.subject, [_collected(work, job, name) for name in job.settings["outcomes"]]
    first = outcomes[0]
    first.others, first.multiplicity = outcomes[1:], job.settings["multiplicity"]
    if first.multiplicity:
        fitted = [
            [Analysed(name, fit.settings, fit.rows) for name, fit in one.fits.items()] for one in outcomes
        ]
        adjust(fitted, first.multiplicity)
    rows, tried = [], list[list[object]]()
    for one in outcomes:
        roles = one.description.roles
        outcome = one.outcome or roles.outcome
        for name, fit in one.fits.items():
            names = {"study": study, "outcome": outcome, "analysis": name, "method": fit.settings.method}
            rows += tidy.tidy_rows(fit.rows, fit.counts, **names)
        if one.reproduction:
            one.reproduction = reproduction.completed(one.reproduction, one)
            tried += reproduction.as_rows(one.reproduction, outcome, roles)
    contents: Contents = dict(zip(job.outputs, (first.as_json(), as_csv(tidy.COLUMNS, rows))))
    if any(one.reproduction for one in outcomes):
        contents[layout.REPRODUCTION.format(study=study)] = as_csv(reproduction.COLUMNS, tried)
        contents[layout.VERDICT.format(study=study)] = verdict_file(study, outcomes)
    return contents


def _collected(work: Work, job: Job, outcome: str) -> Collected:
    from trialrisk.results.summaries.tidy import relative_variances

    fits = {}
    for name in job.settings["outcomes"][outcome]:
        if (fit := FitRecord.load(work.folder / layout.FIT.format(study=outcome, analysis=name))).rows:
            fits[name] = fit
    collected = Collected(
        outcome=outcome.partition(".")[2],
        fits={name: fit.for_report() for name, fit in fits.items()},
        relative_variance=relative_variances(fits),
        checked=Checked.load(work.folder / layout.CHECKED.format(study=outcome)),
        description=Description.load(work.folder / layout.DESCRIPTION.format(study=outcome)),
        sensitivity=SensitivityRecord.load(work.folder / layout.SENSITIVITY.format(study=outcome)),
        second_program=None,
    )
    if (checks := layout.SECOND_PROGRAM.format(study=outcome)) in job.inputs:
        collected.second_program = Checks.load(work.folder / checks).analyses
    if (search := layout.SEARCH.format(study=outcome)) in job.inputs:
        collected.reproduction = Reproduction.load(work.folder / search)
    return collected
