"""The columns of results.csv and of `Result.table`."""

from typing import Any

COLUMNS = (
    "study", "analysis", "method", "term", "group", "measure", "estimate", "conf_low", "conf_high",
    "coefficient", "std_error", "df", "p_value", "n", "clusters", "events", "status", "message",
)  # fmt: skip


def tidy_rows(study: str, analysis: str, record: dict[str, Any]) -> list[list[Any]]:
    shared = {"study": study, "analysis": analysis, "method": record["settings"]["method"], **record["counts"]}
    return [[row[name] if name in row else shared[name] for name in COLUMNS] for row in record["rows"]]
