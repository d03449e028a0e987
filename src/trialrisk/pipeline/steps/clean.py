"""The step `clean`: the typed analysis table, its log, and the rows that no analysis can use."""

from typing import TYPE_CHECKING

from trialrisk import layout
from trialrisk.files import Contents, as_csv
from trialrisk.intake.locate import DATA
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.studies import StudyOutcome
from trialrisk.plan.model import DataFile
from trialrisk.records.cleaning import Cleaning

if TYPE_CHECKING:
    from trialrisk.intake.raw import Array
    from trialrisk.intake.table import Table

_BY_WHERE = "left out by where"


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
    reasons = _left_out(table)
    reasons |= {reason: table.rows[rows] for reason, rows in missing_by_reason(table, []).items()}
    lines = _lines(reasons)
    log = Cleaning(log=table.log(), set_aside={why: len(rows) for why, rows in reasons.items()})
    return dict(zip(job.outputs, (store.as_parquet(table), log.as_json(), as_csv(("row", "reason"), lines))))


def _left_out(table: "Table") -> dict[str, "Array"]:
    """The numbers of the rows that are not in the table, by the reason."""
    from trialrisk.intake.assemble.records import BEFORE_TREATMENT, COMBINED, left_out_late

    words = {COMBINED: "combined with another record", BEFORE_TREATMENT: "before treatment"}
    counts = left_out_late(table.notes)
    start = len(table.excluded) - sum(counts.values())
    reasons = {_BY_WHERE: table.excluded[:start]}
    for kind, count in counts.items():
        reasons[words[kind]] = table.excluded[start : start + count]
        start += count
    return reasons


def _lines(reasons: dict[str, "Array"]) -> list[tuple[int, str]]:
    """Each row with its reason. Someone with no record is at a row of theirs, or at that of `subjects`."""
    from trialrisk.intake.raw import is_filtered_out, without_a_record

    of_the_lost = {
        row for rows in reasons.values() for row in without_a_record(rows[is_filtered_out(rows)]).tolist()
    }
    lines = []
    for row, reason in sorted(
        (row, why) for why, rows in reasons.items() for row in rows[~is_filtered_out(rows)].tolist()
    ):
        if row < 0:
            lines.append((-row, "no record for this row of subjects"))
        elif row in of_the_lost and reason == _BY_WHERE:
            lines.append((row, f"{reason}; this participant has no record left"))
        else:
            lines.append((row, reason))
    return lines
