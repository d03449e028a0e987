"""The wording of messages about visits and periods before randomisation."""

WARNINGS: dict[str, str] = {}
REMARKS: dict[str, str] = {}
