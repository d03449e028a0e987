"""The wording of messages about what a file shows of its own design."""

WARNINGS: dict[str, str] = {}
REMARKS: dict[str, str] = {}
