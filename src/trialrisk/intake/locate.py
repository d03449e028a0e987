"""Find a study's files, and refuse early one that is absent or too large. Imports nothing slow."""

import os
from pathlib import Path

from trialrisk.errors import InputError, suggest
from trialrisk.plan import limits
from trialrisk.plan.model import DataFile, File

TOO_LARGE = f"is over the limit of {limits.FILE_BYTES // 2**30} GB. Keep fewer columns, or use Parquet."
CATALOGUE = ".sas7bcat"
# The parts of a study's input. A manifest lists each under the study's name followed by these.
DATA, SUBJECTS, FORMATS = "", "/subjects", "/formats"


def join_part(number: int) -> str:
    """The part that is the file of a study's first, second or later `join`."""
    return f"/join{number}"


def locate(folder: Path, name: str) -> Path:
    """The path of a file that the plan names. Refuses one that is absent, unreadable or too large."""
    path = folder / name
    if not os.path.isfile(path):
        if "://" in name:
            raise InputError(
                f"data: '{name}' is a URL, and trialrisk reads only files. Download it, and give its path."
            )
        beside = sorted(os.listdir(path.parent)) if os.path.isdir(path.parent) else []
        hint = suggest(path.name, beside) if beside else ""
        raise InputError(f"data: there is no file '{name}' (paths are relative to the plan). {hint}".strip())
    if not os.access(path, os.R_OK):
        raise InputError(f"data: '{name}' cannot be read. Check its permissions.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise InputError(f"data: '{name}' {TOO_LARGE}")
    return path


def catalogue_beside(path: Path) -> Path | None:
    """The SAS format catalogue of a data set: of its own name, or SAS's default, or the only one there."""
    if ".sas7bdat" not in map(str.lower, path.suffixes) or not path.parent.is_dir():
        return None
    found = {
        other.stem.lower(): other
        for other in sorted(path.parent.iterdir())
        if other.suffix.lower() == CATALOGUE
    }
    only = next(iter(found.values())) if len(found) == 1 else None
    return found.get(path.name.lower().partition(".sas7bdat")[0]) or found.get("formats") or only


def inputs(folder: Path, spec: DataFile) -> dict[str, str]:
    """Every file that a study reads, by part, relative to the plan's folder."""
    found = {}
    parts: dict[str, File | None] = {DATA: spec, SUBJECTS: spec.subjects}
    parts |= {join_part(number): join for number, join in enumerate(spec.join, 1)}
    for part, file in parts.items():
        if file:
            found[part] = file.data
            if catalogue := catalogue_beside(folder / file.data):
                found[part + FORMATS] = str(Path(file.data).with_name(catalogue.name))
    return found
