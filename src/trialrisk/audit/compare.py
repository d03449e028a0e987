"""Which estimates differ between two runs, and what differs upstream of them."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from trialrisk import layout
from trialrisk.audit.corrections import CORRECTIONS, Difference, explaining
from trialrisk.audit.stored import StoredRun
from trialrisk.audit.withholding import without_marks
from trialrisk.errors import RunError
from trialrisk.files import Json
from trialrisk.plan.methods import METHODS
from trialrisk.plan.model import Analysis, DataFile

RERUN_TOLERANCE = 1e-6  # relative, as docs/audit.md states
_KEY = ("analysis", "term", "group", "measure")
_NUMBERS = (
    "estimate",
    "conf_low",
    "conf_high",
    "coefficient",
    "std_error",
    "df",
    "p_value",
    "p_adjusted",
    "n",
    "clusters",
    "events",
)
_NEAR_ZERO = 1e-10  # an absolute tolerance, since a relative one fails at zero
_DIGITS = (5, 10, 17)  # tried in turn; 17 tell any two floats apart


def _estimates(run: StoredRun) -> dict[tuple[str, ...], dict[str, str]]:
    """Every row of a run's results.csv files, by study and outcome, analysis, term, group and measure."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for study in run.manifest["studies"]:
        name = layout.RESULTS.format(study=study)
        if not run.inside(name).is_file():
            raise RunError(f"lost: {name}")
        with run.inside(name).open(encoding="utf-8", newline="") as stream:
            for row in csv.DictReader(stream):
                unit = (
                    f"{study}.{row['outcome']}" if run.manifest["studies"][study].get("outcomes") else study
                )
                rows[(unit, *(row[key] for key in _KEY))] = {"p_adjusted": ""} | row
    return rows


def _differs(old: str, new: str, tolerance: float) -> bool:
    """Whether two cells of a CSV file differ by more than a relative tolerance, or just one is empty."""
    if not old or not new:
        return old != new
    return abs(float(old) - float(new)) > tolerance * abs(float(old)) + (_NEAR_ZERO if tolerance else 0)


class Move(NamedTuple):
    """One row that differs between two runs, in words, with the corrections that explain it."""

    text: str
    corrections: Sequence[str] = ()  # those that explain it

    @property
    def moves_a_number(self) -> bool:
        """False where the only cause is a changed warning, or the new methods for few clusters."""
        return list(self.corrections) not in (["warnings"], ["few-clusters"])


def _corrections_between(older: StoredRun, newer: StoredRun) -> list[str]:
    """The names of the corrections that the newer run had and the older did not."""
    had, has = (run.manifest.get("corrections", []) for run in (older, newer))
    between = [name for name in CORRECTIONS if name in has and name not in had]
    # Every release that corrects anything also adds or withdraws warnings.
    return list(dict.fromkeys([*between, "warnings"])) if between else []


def _explaining(
    first: StoredRun, second: StoredRun, old: dict[str, str], new: dict[str, str], changed: set[str]
) -> list[str]:
    """The corrections that explain a changed row; none if its own data or settings changed."""
    if _corrections_between(second, first):
        return _explaining(second, first, new, old, changed)
    candidates, name = _corrections_between(first, second), new["study"]
    if not candidates or _changed_files(first, second, name):
        return []
    old_study, old_analysis = _settings(first, name, new["analysis"])
    new_study, new_analysis = _settings(second, name, new["analysis"])
    if old_study != new_study or old_analysis | {"update": None} != new_analysis | {"update": None}:
        return []
    found = Difference(Analysis(**new_analysis), _studies(first)[name], old, new)
    return explaining(found, changed, candidates)


def _changed_files(first: StoredRun, second: StoredRun, study: str) -> list[str]:
    """The files of a study whose content differs between two runs, by their names in the manifest."""
    old, new = first.manifest["data"], second.manifest["data"]
    return [
        name
        for name in sorted(old.keys() & new.keys())
        if name.partition("/")[0] == study and old[name]["sha256"] != new[name]["sha256"]
    ]


def _settings(run: StoredRun, study: str, analysis: str) -> tuple[Json, Json]:
    """The keys of a study and of one of its analyses, in a form that compares between runs."""
    keys = _studies(run)[study]
    return keys | {"analyses": None, "data": Path(keys["data"]).name}, keys["analyses"][analysis]


def _studies(run: StoredRun) -> Json:
    """The settings of a run's studies, with each key that a later release added at its default.

    An added key then does not read as a change.
    """

    def defaults(model: type[BaseModel]) -> Json:
        optional = {name: key for name, key in model.model_fields.items() if not key.is_required()}
        return to_jsonable_python(
            {name: key.get_default(call_default_factory=True) for name, key in optional.items()}
        )

    of_study, of_analysis = defaults(DataFile), defaults(Analysis)
    return {
        name: of_study
        | study
        | {"analyses": {label: of_analysis | keys for label, keys in study["analyses"].items()}}
        for name, study in without_marks(run.manifest["studies"], run.folder / layout.PLAN_COPY).items()
    }


def _simulated(run: StoredRun) -> dict[str, dict[str, str]]:
    """A simulation's summary, by its scenario and quantity."""
    if "simulation" not in run.manifest:
        return {}
    with run.inside(layout.SUMMARY.format(simulation=run.manifest["simulation"]["name"])).open(
        newline=""
    ) as stream:
        rows = list(csv.DictReader(stream))
    names = list(rows[0])
    keys, numbers = names[1 : names.index("replicates")], names[names.index("replicates") :]
    return {
        " ".join(filter(None, (row[key] for key in keys))): {key: row[key] for key in numbers} for row in rows
    }


def _moved_in_simulation(first: StoredRun, second: StoredRun, tolerance: float) -> Iterator[Move]:
    before, after = _simulated(first), _simulated(second)
    for name in before | after:
        if name not in before or name not in after:
            yield Move(f"{name}: {'added' if name in after else 'removed'}")
        elif changed := [
            key for key in before[name] if _differs(before[name][key], after[name].get(key, ""), tolerance)
        ]:
            shown = (
                f"{key} {_shown(before[name][key], after[name].get(key, ''))}"
                for key in changed
                if "mcse" not in key
            )
            yield Move(f"{name}: {', '.join(shown)}")


def moved(first: StoredRun, second: StoredRun, tolerance: float = 0) -> Iterator[Move]:
    """Each row of results that was added, removed or changed by more than the relative tolerance."""
    before, after = _estimates(first), _estimates(second)
    if first.manifest.get("corrections") != second.manifest.get("corrections"):
        tolerance = RERUN_TOLERANCE  # another release rounds the last digits otherwise
    yield from _moved_in_simulation(first, second, tolerance)
    # By analysis: why it gained or lost its estimate, which also explains the rows that came or went.
    of_status: dict[tuple[str, ...], list[str]] = {}
    for key in before.keys() & after.keys():
        if "not_estimable" in (before[key]["status"], after[key]["status"]) and not of_status.get(key[:2]):
            of_status[key[:2]] = _explaining(first, second, before[key], after[key], {"status"})
    for key in before | after:
        name = f"{key[0]}/{key[1]} {' '.join(filter(None, key[2:]))}"
        if key not in before or key not in after:
            joined = key[1] in METHODS and METHODS[key[1]].for_few_clusters and key in after
            gained = joined and "few-clusters" in _corrections_between(first, second)
            yield Move(
                f"{name}: {'added' if key in after else 'removed'}",
                ["few-clusters"] if gained else of_status.get(key[:2], []),
            )
            continue
        old, new = before[key], after[key]
        changed = [column for column in _NUMBERS if _differs(old[column], new[column], tolerance)]
        parts = [f"{column} {_shown(old[column], new[column])}" for column in changed]
        if old["status"] != new["status"]:
            changed.append("status")
            parts.append(f"status {old['status']} -> {new['status']}")
        if parts:
            yield Move(f"{name}: {', '.join(parts)}", _explaining(first, second, old, new, set(changed)))


def describe(moves: list[Move]) -> list[str]:
    """A line for each move, with the corrections that explain it, and then what each of those is."""
    lines = [
        f"{move.text} [correction: {', '.join(move.corrections)}]" if move.corrections else move.text
        for move in moves
    ]
    named = [name for name in CORRECTIONS if any(name in move.corrections for move in moves)]
    if named:
        lines += ["", "These corrections came between the two versions of trialrisk (see docs/upgrading.md):"]
        lines += [f"{name}: {CORRECTIONS[name].text}" for name in named]
        if not all(move.corrections for move in moves):
            lines.append("No correction explains the lines that name none.")
    return lines


def _shown(old: str, new: str) -> str:
    """'old -> new', with enough digits to tell the two apart."""
    for digits in _DIGITS:
        texts = [f"{float(value):.{digits}g}" if value else "none" for value in (old, new)]
        if texts[0] != texts[1]:
            break
    return " -> ".join(texts)


def _changes(place: str, old: object, new: object) -> Iterator[str]:
    """A line for each difference between two nested settings, with its dotted place."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if key in old and key in new:
                yield from _changes(f"{place}.{key}", old[key], new[key])
            else:
                yield f"{place}.{key}: {'added' if key in new else 'removed'}"
    elif place.endswith(".join") and isinstance(old, list) and isinstance(new, list):
        yield from _changes(place, dict(enumerate(old, 1)), dict(enumerate(new, 1)))
    elif old != new:
        yield f"{place}: {old} -> {new}"


def _templates(manifest: Json) -> dict[str, str] | None:
    """The checksums of the user's templates, or None if the run had some and did not record them."""
    if "templates" in manifest:
        return dict(manifest["templates"]["sha256"])
    return None if any(name.startswith(f"{layout.TEMPLATE_COPIES}/") for name in manifest["outputs"]) else {}


def upstream(first: StoredRun, second: StoredRun) -> Iterator[str]:
    """A line for each difference in data, templates, plan, seeds, software or platform between two runs."""
    old: Json = first.manifest
    new: Json = second.manifest
    for study in sorted(new["studies"]):
        for name in _changed_files(first, second, study):
            yield f"data of {name}: the content of {new['data'][name]['path']} changed"
    before, after = _templates(old), _templates(new)
    if before is not None and after is not None:
        for name in sorted(before | after):
            if name not in before or name not in after:
                yield f"template {name}: {'added' if name in after else 'removed'}"
            elif before[name] != after[name]:
                yield f"template {name}: changed"
    settings = [
        *_changes("studies", _studies(first), _studies(second)),
        *_changes("simulation", old.get("simulation"), new.get("simulation")),
        *_changes("seeds", old["seeds"], new["seeds"]),
    ]
    if old["plan"]["sha256"] != new["plan"]["sha256"]:
        yield "plan: changed" + ("" if settings else ", but in no setting that reaches an estimate")
    yield from settings
    for key in ("software", "packages", "platform"):
        yield from _changes(key, old[key], new[key])


def edits(first: StoredRun, second: StoredRun) -> Iterator[str]:
    """A line for each results.csv that was changed or lost after its run finished."""
    for which, run in (("first", first), ("second", second)):
        yield from (
            f"since the {which} run finished, {fault}" for fault in run.faults() if "results.csv" in fault
        )
