"""The wording of messages about further files, and other shapes of file."""

WARNINGS: dict[str, str] = {}
REMARKS: dict[str, str] = {}
