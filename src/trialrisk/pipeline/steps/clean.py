"""The step `clean`: the typed analysis table, its log, and the rows that no analysis can use."""

from trialrisk import layout
from trialrisk.files import Contents, as_csv
from trialrisk.intake.locate import DATA
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.model import DataFile
from trialrisk.records.cleaning import Cleaning


def job(outcome: StudyOutcome) -> Job:
    """The job that cleans the data for one outcome of a study."""
    # Of the file's name only the format matters, so a renamed file is not cleaned again.
    data = "data" + "".join(outcome.sources[DATA].suffixes[-2:])
    findings = outcome.checked.findings.get(outcome.name)
    return Job(
        name=f"clean/{outcome.name}",
        sources=outcome.sources,
        inputs=[],
        outputs=[outcome.path(layout.TABLE), outcome.path(layout.CLEANING), outcome.path(layout.SET_ASIDE)],
        settings={"columns": outcome.study.data_file().model_dump() | {"data": data}},
        function=run,
        context={
            "table": outcome.checked.cleaned.get(outcome.name),
            "cleaned_from": findings and [file.sha256 for file in findings.files],
        },
        megabytes=outcome.megabytes + outcome.file_megabytes,
        seconds=outcome.file_megabytes / 2,
    )


def run(work: Work, job: Job) -> Contents:
    """The table, its log and its rows set aside. The check may have just cleaned it, from the same bytes."""
    from trialrisk.intake import store
    from trialrisk.intake.clean import clean
    from trialrisk.intake.formats import read_study
    from trialrisk.results.matrices.selection import missing_by_reason

    spec, table = DataFile(**job.settings["columns"]), job.context["table"]
    if table is None or not job.began_with(job.context["cleaned_from"]):
        table = clean(read_study(job.sources, spec, job.reading().content), spec)
    reasons = {"left out by where": table.excluded}
    reasons |= {reason: table.rows[rows] for reason, rows in missing_by_reason(table, []).items()}
    lines = sorted((row, reason) for reason, rows in reasons.items() for row in rows.tolist())
    lines = [
        (row, reason) if row > 0 else (-row, "no record for this row of subjects") for row, reason in lines
    ]
    log = Cleaning(log=table.log(), set_aside={why: len(rows) for why, rows in reasons.items()})
    return dict(zip(job.outputs, (store.as_parquet(table), log.as_json(), as_csv(("row", "reason"), lines))))
