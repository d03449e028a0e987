"""The columns that the plan derives."""

from trialrisk.report.content.view import View
from trialrisk.report.model.document import ReportTable
from trialrisk.report.model.rounding import count


def derived_columns(view: View) -> ReportTable | None:
    """Tabulate each expression of `derive`, with the counts of its values and of those missing."""
    table = ReportTable(
        "derived",
        "Each column that the plan derives.",
        ["Column", "Expression", "Values", "Rows missing"],
        "Among all records, before the plan selects any. A column that needs only the file of subjects is "
        "counted once for each person.",
        text_columns=3,
    )
    for note in view.description.log:
        if note.kind == "derived":
            found = note.values
            expression = " ".join(found["expression"].split())
            table.rows.append([found["column"], expression, found["values"], count(found["count"])])
    return table if table.rows else None
