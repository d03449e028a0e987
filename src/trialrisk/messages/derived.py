"""The wording of messages about columns that the plan derives."""

WARNINGS: dict[str, str] = {}
REMARKS: dict[str, str] = {}
