"""Find a data file and refuse it early if it is absent or too large. Imports nothing slow."""

import os
from pathlib import Path

from trialrisk.errors import InputError, suggest
from trialrisk.plan import limits

TOO_LARGE = f"is over the limit of {limits.FILE_BYTES // 2**30} GB. Keep fewer columns, or use Parquet."


def locate(folder: Path, name: str) -> Path:
    path = folder / name
    if not os.path.isfile(path):
        beside = sorted(os.listdir(path.parent)) if os.path.isdir(path.parent) else []
        hint = suggest(path.name, beside) if beside else ""
        raise InputError(f"data: there is no file '{name}' (paths are relative to the plan). {hint}".strip())
    if not os.access(path, os.R_OK):
        raise InputError(f"data: '{name}' cannot be read. Check its permissions.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"data: '{name}' {TOO_LARGE}")
    return path
