"""Draft a commented plan from a data file. Every guess is marked for the user to confirm."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.cells import TRUTH, Cells
from trialrisk.intake.formats import read_file
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import Array, RawTable
from trialrisk.plan.model import DataFile

_NAMES = {
    "outcome": r"outcome|^y$|^avalc?$|respon|event|status|dea(d|th)|success|result|cure",
    "exposure": r"^trt|treat|^arm|arm$|^rx$|group|expos|interven|dose|diet|drug|alloc|random",
    "cluster": r"cluster|village|school|clinic|hospital|practice|household|family|litter|ward|communit",
    "person": r"(^|[^a-z])id$|subj|patient|particip|person|child",
    "time": r"visit|time|week|month|day|wave|period|occasion",
    "trials": r"^n$|total|trials|size|pups|patients|denom",
    "reference": r"placebo|control|usual|standard|sham|^none|^p$|^no?$|^0$|^false$|unexposed",
    "non_event": r"(^|[^a-z])(no|not|none|never|absent|alive|negative)($|[^a-z])",
}


@dataclass
class _Seen:
    name: str
    codes: Array
    levels: list[str]

    def like(self, role: str) -> bool:
        return bool(re.search(_NAMES[role], self.name.casefold()))

    def varies_within(self, key: Array) -> bool:
        return len(np.unique(self.joined(key))) > len(np.unique(key))

    def joined(self, key: Array) -> Array:
        return np.unique(key * (len(self.levels) + 1) + self.codes + 1, return_inverse=True)[1]


def _look(raw: RawTable) -> list[_Seen]:
    seen = []
    for name in raw.names:
        with suppress(InputError):
            cells = Cells(name, raw.column(name), raw, declared=True)
            cells.read()
            cells.read_not_available(True)
            cells.as_levels()
            if cells.levels and raw.names.count(name) == 1:
                seen.append(_Seen(name, cells.codes, cells.levels))
    return seen


def _quoted(text: str) -> str:
    return (
        text if re.fullmatch(r"\w[\w./-]*", text) and text != "null" else json.dumps(text, ensure_ascii=False)
    )


def _line(key: str, value: str, comment: str) -> str:
    return f"    {f'{key}: {value}':<34} # {' '.join(comment.split())}"


def _outcome(columns: list[_Seen]) -> tuple[list[_Seen], list[str]]:
    binary = [column for column in columns if len(column.levels) == 2 and not column.like("exposure")]
    counts = [
        column
        for column in columns
        if all(level.isdigit() for level in column.levels) and len(column.levels) > 2
    ]
    events = next((column for column in counts if column.like("outcome")), None)
    trials = next((column for column in counts if column.like("trials") and column is not events), None)
    if events and trials and not any(column.like("outcome") for column in binary):
        lines = [
            _line("outcome", _quoted(events.name), "GUESS: the number of events"),
            _line("trials", _quoted(trials.name), "GUESS: out of this many"),
        ]
        return [events, trials], lines
    named = [column for column in columns if column.like("outcome")]
    chosen = next((column for column in named if len(column.levels) == 2), None) or next(
        iter(named[:1] + binary[-1:]), None
    )
    if chosen is None:
        raise InputError(
            "No column has just two values, so there is no outcome to guess. Start from docs/plan.md."
        )
    lines = [_line("outcome", _quoted(chosen.name), f"GUESS: it holds {listing(chosen.levels, 4)}")]
    if not all(level.casefold() in TRUTH for level in chosen.levels):
        event = min(
            reversed(chosen.levels), key=lambda level: bool(re.search(_NAMES["non_event"], level.casefold()))
        )
        lines.append(_line("event", _quoted(event), "GUESS: the value that counts as an event"))
    return [chosen], lines


def _clustering(columns: list[_Seen], rows: int, counts: bool) -> tuple[list[_Seen], list[str]]:
    people = [column for column in columns if column.like("person") and len(column.levels) < rows]
    times = sorted(
        (column for column in columns if column.like("time") and 1 < len(column.levels) <= 60),
        key=lambda column: len(column.levels),
    )
    for person in people:
        for time in times:
            cell = time.joined(person.codes + 1)
            others = sorted(
                (column for column in columns if column is not time), key=lambda column: len(column.levels)
            )
            # Alone, or with a column such as the centre, between whose levels the ids repeat.
            for extra in (None, *(column for column in others if 1 < len(column.levels) <= 100)):
                if len(np.unique(extra.joined(cell) if extra else cell)) == rows and time.varies_within(
                    person.codes + 1
                ):
                    key = [extra, person] if extra else [person]
                    names = ", ".join(_quoted(column.name) for column in key)
                    return [*key, time], [
                        _line("cluster", f"[{names}]", "GUESS: identifies a participant"),
                        _line("time", _quoted(time.name), "GUESS: the visit"),
                    ]
    groups = [
        column for column in columns if column.like("cluster") and (counts or 4 <= len(column.levels) < rows)
    ] + people
    if groups:
        return groups[:1], [
            _line(
                "cluster",
                _quoted(groups[0].name),
                f"GUESS: {len(groups[0].levels):,} clusters of correlated rows",
            )
        ]
    return [], [
        "    # GUESS: the rows are independent. If clusters were randomised or people seen twice, set:",
        "    # cluster: COLUMN",
    ]


def draft_plan(path: Path, relative: str, sheet: str | None) -> str:
    raw = read_file(path, DataFile(data=relative, outcome="", exposure="", sheet=sheet))
    columns = _look(raw)

    def without(taken: list[_Seen]) -> list[_Seen]:
        return [column for column in columns if column.name not in {other.name for other in taken}]

    taken, outcome = _outcome(columns)
    arms = [column for column in without(taken) if 2 <= len(column.levels) <= 6]
    if not arms:
        raise InputError(
            "No other column has two to six values, so there is no exposure to guess. Start from "
            "docs/plan.md."
        )
    arm = min(arms, key=lambda column: (not column.like("exposure"), all(map(is_number, column.levels))))
    reference = min(arm.levels, key=lambda level: not re.search(_NAMES["reference"], level.casefold()))
    columns = without([*taken, arm])
    clustered, cluster = _clustering(columns, len(raw.rows), len(taken) == 2)
    study = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:50] or "trial"
    rest = ", ".join(_quoted(column.name) for column in without(clustered)[:20])
    lines = [
        f"# Drafted from {len(raw.rows):,} rows. Confirm or correct each line marked GUESS, then: "
        "trialrisk run PLAN",
        f"title: {_quoted(f'Reanalysis of {path.stem}')}",
        "seed: 1",
        "studies:",
        f"  {study}:",
        _line("data", _quoted(relative), "relative to this plan"),
        *([_line("sheet", _quoted(sheet), "of the workbook")] if sheet else []),
        *outcome,
        _line("exposure", _quoted(arm.name), f"GUESS: it holds {listing(arm.levels)}"),
        _line("reference", _quoted(reference), "GUESS: the arm that the others are compared with"),
        *cluster,
        *["    # where: {PARAMCD: VALUE}          # the rows to keep"] * ("PARAMCD" in raw.names),
        "    # Covariates belong to the protocol, so none is guessed. The other columns are:",
        f"    # adjust: [{rest}]",
        "    # With no analyses the study gets the standard set for its design. The first is the primary "
        "one.",
        "    # analyses:",
        "    #   primary: {method: modified-poisson}",
    ]
    return "\n".join(lines) + "\n"
