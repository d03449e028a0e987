"""Where the report has each item of the results in CONSORT 2025, and which only the authors can supply."""

from trialrisk.report.content.view import joined
from trialrisk.report.model.document import Document, Figure, ReportTable
from trialrisk.report.model.sources import cite

SOURCE = "consort"
_AUTHORS = "Only the authors can supply this."
# Each item's number and subject, the keys of the tables and figures that hold it, and what they cannot.
_ITEMS = (
    (
        "22a",
        "Numbers randomised, treated and analysed",
        ("flow",),
        "The authors must add anyone who is not in the data, and the numbers treated.",
    ),
    (
        "22b",
        "Losses and exclusions after randomisation",
        ("flow", "missing"),
        "The authors must add the reasons.",
    ),
    ("23a", "Dates of recruitment and follow-up", (), ""),
    ("23b", "Why the trial ended or was stopped", (), ""),
    ("24a", "The interventions as they were given", (), ""),
    ("24b", "Other care received during the trial", (), ""),
    ("25", "Baseline characteristics", ("baseline", "baseline-clusters"), ""),
    (
        "26",
        "Numbers analysed, results in each arm, and the absolute and relative effects",
        ("outcomes", "missing"),
        "",
    ),
    ("27", "Harms", (), "A harm that is in the data can be one of the plan's outcomes."),
    (
        "28",
        "Subgroup and sensitivity analyses",
        (
            "subgroups",
            "estimators",
            "sensitivity",
            "extreme-cases",
            "tipping",
            "exposure-time",
            "leave-one-out",
        ),
        "The authors must say which were planned in advance.",
    ),
)


def checklist(report: Document) -> ReportTable:
    """Map the items to the tables and figures that the report holds so far."""
    caption = f"The results items of CONSORT 2025{cite(SOURCE)}, and where to find them."
    table = ReportTable("consort", caption, ["Item", "Subject", "In this report"], "", text_columns=3)
    shown: list[ReportTable | Figure] = [*report.tables, *report.figures]
    # One estimator beside no other is no sensitivity analysis.
    shown = [
        one
        for one in shown
        if not (isinstance(one, ReportTable) and one.key == "estimators" and len(one.rows) == 1)
    ]
    for number, subject, keys, lacking in _ITEMS:
        places = [f"{block.kind.capitalize()} {block.number}" for block in shown if block.key in keys]
        where = f"{joined(places)}." if places else _AUTHORS
        table.rows.append([number, subject, f"{where} {lacking}".strip()])
    return table
