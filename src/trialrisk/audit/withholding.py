"""A manifest repeats the plan's settings, but has a mark in place of any value that could name a participant.

The plan's copy lies beside it, so a comparison of two runs can put the values back.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from trialrisk import files
from trialrisk.files import Json
from trialrisk.plan.load import load_leniently
from trialrisk.plan.model import Plan

_KEYS_WITH_CELLS = (
    "where", "recode", "missing", "event", "non_event", "visits", "periods", "pre_treatment", "subjects",
    "outcomes", "derive",
)  # fmt: skip
_MARK = re.compile(r"withheld:[0-9a-f]{16}")


def _mark(value: str) -> str:
    return f"withheld:{files.digest(value)[:16]}"


def _replaced(value: Any, texts: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {texts.get(key, key): _replaced(item, texts) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(item, texts) for item in value]
    return texts.get(value, value) if isinstance(value, str) else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _texts(item)


def with_marks(study: Json, personal: Iterable[str]) -> Json:
    """A study's settings, with a mark for each of these values."""
    marks = {value: _mark(value) for value in personal}
    return study | {key: _replaced(study[key], marks) for key in _KEYS_WITH_CELLS if key in study}


def without_marks(studies: Json, plan_copy: Path) -> Json:
    """The settings of a manifest's studies, with the plan's own values again if its copy is at hand."""
    if not (any(map(_MARK.fullmatch, _texts(studies))) and plan_copy.is_file()):
        return studies
    plan = load_leniently(Plan, plan_copy.read_bytes(), plan_copy)[0]
    return _replaced(studies, {_mark(text): text for text in _texts(plan.model_dump())})
