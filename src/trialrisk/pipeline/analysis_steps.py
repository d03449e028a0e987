"""The steps from a data file to collected results. Each imports only what it needs, and gives its files."""

from pathlib import Path
from typing import TYPE_CHECKING

from trialrisk import files, layout
from trialrisk.errors import RunError
from trialrisk.files import Contents, as_csv
from trialrisk.pipeline.work import Job, Work
from trialrisk.plan.analyses import suits
from trialrisk.plan.model import Analysis, DataFile, Reported, Study
from trialrisk.records.cleaning import Checked, Cleaning
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord
from trialrisk.records.reports import Checks, Collected
from trialrisk.records.reproduction import Reproduction
from trialrisk.records.sensitivity import SensitivityRecord

if TYPE_CHECKING:
    from trialrisk.intake.table import Table


def _table(work: Work, job: Job) -> "Table":
    from trialrisk.intake import store

    return store.load(work.folder / job.reads[0])


def _was_checked(job: Job) -> bool:
    """Whether the command that planned this job has just read the same files."""
    findings = job.context["findings"]
    return bool(findings) and [file.sha256 for file in findings.files] == list(
        map(files.sha256, job.sources.values())
    )


def check(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.results.summaries.checking import check_study

    findings = (
        job.context["findings"]
        if _was_checked(job)
        else check_study(
            Study(**job.settings["study"]),
            job.sources,
            job.settings["of_outcomes"],
            job.settings["multiplicity"],
        )[0]
    )
    return {job.writes[0]: findings.as_json()}


def clean(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.intake import store
    from trialrisk.intake.clean import clean as clean_table
    from trialrisk.intake.formats import read_study
    from trialrisk.results.matrices.selection import missing_by_reason

    spec, table = DataFile(**job.settings["columns"]), job.context["table"]
    if table is None or not _was_checked(job):
        table = clean_table(read_study(job.sources, spec), spec)
    reasons = {"left out by where": table.excluded}
    reasons |= {reason: table.rows[rows] for reason, rows in missing_by_reason(table, []).items()}
    lines = sorted((row, reason) for reason, rows in reasons.items() for row in rows.tolist())
    lines = [
        (row, reason) if row > 0 else (-row, "no record for this row of subjects") for row, reason in lines
    ]
    log = Cleaning(log=table.log(), set_aside={why: len(rows) for why, rows in reasons.items()})
    return dict(zip(job.writes, (store.as_parquet(table), log.as_json(), as_csv(("row", "reason"), lines))))


def describe(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.results.matrices.sample import Sample
    from trialrisk.results.matrices.selection import missing_by_reason
    from trialrisk.results.summaries.describe import describe as describe_table

    table = _table(work, job)
    samples = {name: Sample(table, Analysis(**keys)) for name, keys in job.settings["analyses"].items()}
    logged = missing_by_reason(table, [])
    lines = (
        (name, row, reason)
        for name, sample in samples.items()
        for reason, rows in sample.set_aside.items()
        if reason not in logged
        for row in sample.table.rows[rows].tolist()
    )
    described = describe_table(table, list(samples.values()), job.settings["seed"])
    return dict(zip(job.writes, (described.as_json(), as_csv(("analysis", "row", "reason"), lines))))


def fit(work: Work, job: Job, study: str, analysis: str) -> Contents:
    from trialrisk.results.inference.pooling import analyse
    from trialrisk.results.summaries.record import record

    table, settings = _table(work, job), Analysis(**job.settings["analysis"])
    if job.settings["optional"] and not suits(table.design, settings):
        return {job.writes[0]: FitRecord(settings=settings).as_json()}
    return {job.writes[0]: record(analyse(table, settings, job.settings["seed"])).as_json()}


def sensitivity(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.results.inference.missing import tipping
    from trialrisk.results.inference.sensitivity import Sensitivity, without_bootstrap

    table, seed = _table(work, job), job.settings["seed"]
    found = Sensitivity(table, Analysis(**job.settings["analysis"]), seed)
    recorded = found.record()
    if job.settings["pooled"]:
        recorded.tipping = tipping(table, without_bootstrap(Analysis(**job.settings["pooled"])), seed)
    influential = as_csv(("rank", "cluster", "coefficient"), found.influential)
    return dict(zip(job.writes, (recorded.as_json(), influential)))


def reproduce(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.results.summaries.reproduction import Search

    primary, reported = Analysis(**job.settings["analysis"]), Reported(**job.settings["reported"])
    return {job.writes[0]: Search(_table(work, job), primary, reported, job.settings["seed"]).run().as_json()}


def _fits(work: Work, unit: str, names: list[str]) -> dict[str, FitRecord]:
    stored = {
        name: FitRecord.load(work.folder / layout.FIT.format(study=unit, analysis=name)) for name in names
    }
    return {name: fit for name, fit in stored.items() if fit.rows}


def second_program(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.audit.second.program import check

    table = _table(work, job)
    checks = {name: check(table, fit) for name, fit in _fits(work, study, job.settings["analyses"]).items()}
    if failed := [
        f"{study}/{name}: {one.reason}" for name, one in checks.items() if one.status == "disagrees"
    ]:
        raise RunError(f"Double programming disagrees, so no report was written. {'; '.join(failed)}.")
    return {job.writes[0]: Checks(analyses=checks).as_json()}


def _collected(work: Work, job: Job, unit: str) -> Collected:
    from trialrisk.results.summaries.tidy import relative_variances

    def path(pattern: str) -> Path:
        return work.folder / pattern.format(study=unit)

    fits, checked_twice = _fits(work, unit, job.settings["units"][unit]), job.settings["double_programming"]
    return Collected(
        outcome=unit.partition(".")[2],
        fits={name: fit.for_report() for name, fit in fits.items()},
        relative_variance=relative_variances(fits),
        checked=Checked.load(path(layout.CHECKED)),
        description=Description.load(path(layout.DESCRIPTION)),
        sensitivity=SensitivityRecord.load(path(layout.SENSITIVITY)),
        second_program=Checks.load(path(layout.SECOND_PROGRAM)).analyses if checked_twice else None,
        reproduction=Reproduction.load(path(layout.SEARCH))
        if layout.SEARCH.format(study=unit) in job.reads
        else None,
    )


def collect(work: Work, job: Job, study: str) -> Contents:
    from trialrisk.results.inference.multiplicity import Analysed, adjust
    from trialrisk.results.summaries import reproduction, tidy

    outcomes = [_collected(work, job, unit) for unit in job.settings["units"]]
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
        tried += reproduction.as_rows(one.reproduction, outcome, roles) if one.reproduction else ()
    contents: Contents = dict(zip(job.writes, (first.as_json(), as_csv(tidy.COLUMNS, rows))))
    if any(one.reproduction for one in outcomes):
        contents[layout.REPRODUCTION.format(study=study)] = as_csv(reproduction.COLUMNS, tried)
    return contents


def published(work: Work, job: Job) -> Contents:
    from trialrisk.results.api.published import recompute

    return {layout.PUBLISHED: recompute().as_json()}
