"""Which estimates differ between two runs, and what differs upstream of them."""

import csv
from collections.abc import Iterator

from trialrisk import layout
from trialrisk.audit.stored import StoredRun
from trialrisk.errors import RunError
from trialrisk.files import Json

RERUN_TOLERANCE = 1e-6
_KEY = ("study", "analysis", "term", "group", "measure")
_NUMBERS = (
    "estimate",
    "conf_low",
    "conf_high",
    "coefficient",
    "std_error",
    "df",
    "p_value",
    "n",
    "clusters",
    "events",
)
_NEAR_ZERO = 1e-10


def _estimates(run: StoredRun) -> dict[tuple[str, ...], dict[str, str]]:
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for study in run.manifest["studies"]:
        name = layout.RESULTS.format(study=study)
        if not run.inside(name).is_file():
            raise RunError(f"lost: {name}")
        with run.inside(name).open(encoding="utf-8", newline="") as stream:
            rows |= {tuple(row[key] for key in _KEY): row for row in csv.DictReader(stream)}
    return rows


def _differs(old: str, new: str, tolerance: float) -> bool:
    if not old or not new:
        return old != new
    return abs(float(old) - float(new)) > tolerance * abs(float(old)) + (_NEAR_ZERO if tolerance else 0)


def moved(first: StoredRun, second: StoredRun, tolerance: float = 0) -> Iterator[str]:
    before, after = _estimates(first), _estimates(second)
    for key in before | after:
        name = f"{key[0]}/{key[1]} {' '.join(filter(None, key[2:]))}"
        if key not in before or key not in after:
            yield f"{name}: {'added' if key in after else 'removed'}"
            continue
        old, new = before[key], after[key]
        changed = [column for column in _NUMBERS if _differs(old[column], new[column], tolerance)]
        parts = [f"{column} {_shown(old[column], new[column])}" for column in changed]
        if old["status"] != new["status"]:
            parts.append(f"status {old['status']} -> {new['status']}")
        if parts:
            yield f"{name}: {', '.join(parts)}"


def _shown(old: str, new: str) -> str:
    for digits in (5, 10, 17):
        texts = [f"{float(value):.{digits}g}" if value else "none" for value in (old, new)]
        if texts[0] != texts[1]:
            break
    return " -> ".join(texts)


def _changes(place: str, old: object, new: object) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if key in old and key in new:
                yield from _changes(f"{place}.{key}", old[key], new[key])
            else:
                yield f"{place}.{key}: {'added' if key in new else 'removed'}"
    elif old != new:
        yield f"{place}: {old} -> {new}"


def upstream(first: StoredRun, second: StoredRun) -> Iterator[str]:
    old: Json = first.manifest
    new: Json = second.manifest
    for study in sorted(old["data"].keys() & new["data"].keys()):
        if old["data"][study]["sha256"] != new["data"][study]["sha256"]:
            yield f"data of {study}: the content of {new['data'][study]['path']} changed"
    settings = [change for key in ("studies", "seeds") for change in _changes(key, old[key], new[key])]
    if old["plan"]["sha256"] != new["plan"]["sha256"]:
        yield "plan: changed" + ("" if settings else ", but in no setting that reaches an estimate")
    yield from settings
    for key in ("software", "packages", "platform"):
        yield from _changes(key, old[key], new[key])
    for which, run in (("first", first), ("second", second)):
        yield from (
            f"since the {which} run finished, {fault}" for fault in run.faults() if "results.csv" in fault
        )
