"""Check a plan against its data before any fit, and gather every problem."""

from contextlib import suppress
from pathlib import Path

from trialrisk.errors import NotEstimable, Problems
from trialrisk.files import Json
from trialrisk.intake.clean import clean
from trialrisk.intake.formats import read_file
from trialrisk.plan.analyses import analyses_of, column_conflicts, conflicts
from trialrisk.plan.model import Study
from trialrisk.results.design import Design
from trialrisk.results.selection import parse_terms


def check_study(study: Study, data: Path) -> Json:
    """What was read, if all is well."""
    problems = Problems()
    with problems.collect():
        table = clean(read_file(data, study), study, problems)
        sound = not problems and not column_conflicts(study)
        for name in study.labels:
            with problems.collect("labels: "):
                table.parser().column(name)
        width, columns = 1, []
        for analysis in analyses_of(study).values():
            with problems.collect(), suppress(NotEstimable):
                columns += parse_terms(table, analysis).columns()
                if sound and not conflicts(study, analysis):
                    width = max(width, len(Design(table, analysis).model().X))
    problems.raise_any()
    return {
        "rows": len(table),
        "megabytes": 8e-6 * len(table) * (width + 10),
        "file_megabytes": 8e-6 * table.read * len(table.names),
        "notes": [note._asdict() for note in table.log(columns)],
    }
