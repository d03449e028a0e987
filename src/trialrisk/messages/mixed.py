"""The wording of what a mixed model says about its fit."""

WARNINGS: dict[str, str] = {}
REMARKS: dict[str, str] = {}
