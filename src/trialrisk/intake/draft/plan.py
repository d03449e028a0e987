"""Draft a commented plan from a data file. Each guess is marked, and what cannot be told is left open."""

import json
import re
from pathlib import Path

from trialrisk.errors import listing
from trialrisk.intake.column_names import is_like
from trialrisk.intake.draft.guess import Guess, Seen, guess_roles, look
from trialrisk.intake.formats import read_file
from trialrisk.intake.numbers import is_number
from trialrisk.intake.words import TRUTH
from trialrisk.plan.model import DataFile

_ADAM_FILTERS = {"PARAMCD": "VALUE", "ANL01FL": "Y", "DTYPE": '""'}
_MANY_EMPTY = 0.3  # share of rows with no arm, above which `fill` is suggested
_LONGEST_NAME = 50  # characters in the name of the study
_COVARIATES_LISTED = 20  # in the comment on `adjust`


def _quoted(text: str) -> str:
    return (
        text if re.fullmatch(r"\w[\w./-]*", text) and text != "null" else json.dumps(text, ensure_ascii=False)
    )


def _line(key: str, value: str, comment: str) -> str:
    return f"    {f'{key}: {value}':<34} # {' '.join(comment.split())}"


def _guessed(key: str, column: Seen, why: str) -> str:
    return _line(key, _quoted(column.name), f"GUESS: {why}")


def _open(key: str, choices: list[str], what: str) -> str:
    """A line for a key that the user must choose. It is a comment, so a required key stops the plan."""
    among = f", from {listing(choices)}" if choices else ""
    return _line(f"# {key}", "?", f"CHOOSE {what}{among}")


def _event(outcome: Seen) -> list[str]:
    levels = outcome.levels
    if all(level.casefold() in TRUTH for level in levels):
        return []
    codes = [level for level in levels if level.casefold() not in TRUTH]
    if len(codes) == len(levels) - 2 and all(re.fullmatch(r"-[0-9]+|9+|88+|77+", level) for level in codes):
        return [
            _line(
                "missing", f"{{{_quoted(outcome.name)}: [{', '.join(codes)}]}}", "GUESS: codes for no answer"
            )
        ]
    events = [level for level in levels if not is_like(level, "non_event")]
    if len(levels) == 2 and len(events) == 1:
        return [_line("event", _quoted(events[0]), "GUESS: the value that counts as an event")]
    if len(levels) > 2 and all(map(is_number, levels)):
        return [
            _open(
                "event",
                [],
                f"a threshold such as {{at_least: {levels[len(levels) // 2]}}}, or a list of values",
            )
        ]
    what = "the value that counts as an event"
    if len(levels) > 2:
        what += ", or a list"
    return [_open("event", levels, what)]


def _outcome(guess: Guess) -> list[str]:
    if len(guess.outcome) != 1:
        what = "the column that counts events" if guess.trials else "the column of outcomes"
        lines = [_open("outcome", [column.name for column in guess.outcome], what)]
    elif guess.trials:
        lines = [_guessed("outcome", guess.outcome[0], "the number of events")]
    else:
        outcome = guess.outcome[0]
        lines = [_guessed("outcome", outcome, f"it holds {listing(outcome.levels, 4)}"), *_event(outcome)]
    if guess.trials:
        lines.append(_guessed("trials", guess.trials, "out of this many"))
    if guess.frequency:
        lines.append(_guessed("frequency", guess.frequency, "the people that each row stands for"))
    return lines


def _exposure(guess: Guess) -> list[str]:
    what = "the arm that the others are compared with"
    if len(guess.exposure) != 1:
        return [
            _open("exposure", [column.name for column in guess.exposure], "the column of arms"),
            _open("reference", [], what),
        ]
    arm = guess.exposure[0]
    controls = [level for level in arm.levels if is_like(level, "reference", whole=True)]
    reference = (
        _line("reference", _quoted(controls[0]), f"GUESS: {what}")
        if len(controls) == 1
        else _line("reference", _quoted(arm.levels[0]), f"GUESS, by its order alone: {what}")
    )
    return [_guessed("exposure", arm, f"it holds {listing(arm.levels)}"), reference]


def _clustering(guess: Guess) -> list[str]:
    names = ", ".join(_quoted(column.name) for column in guess.cluster)
    if guess.time and not guess.participant:
        return [
            _line("cluster", f"[{names}]", "GUESS: identifies a participant"),
            _guessed("time", guess.time, "the visit"),
        ]
    if guess.cluster:
        return [
            _line("cluster", names, f"GUESS: {len(guess.cluster[0].levels):,} clusters of correlated rows")
        ]
    if guess.perhaps_cluster:
        names_seen = [column.name for column in guess.perhaps_cluster]
        return [_open("cluster", names_seen, "the groups, if whole groups were randomised")]
    return [
        "    # GUESS: the rows are independent. If clusters were randomised or people seen twice, set:",
        "    # cluster: COLUMN",
    ]


def _design(guess: Guess) -> list[str]:
    lines = [_guessed("participant", person, "followed within a cluster") for person in guess.participant]
    if guess.time and guess.participant:
        lines.append(_guessed("time", guess.time, "the visit"))
    if guess.period:
        lines.append(_guessed("period", guess.period, "the calendar period"))
    if names := ", ".join(_quoted(column.name) for column in guess.strata):
        return [*lines, _line("strata", f"[{names}]", "GUESS: the randomisation was within these")]
    return [*lines, "    # If the randomisation was stratified or matched, set:", "    # strata: [COLUMN]"]


def _fill(guess: Guess) -> list[str]:
    """The line for `fill`, where the arm is written in only some rows of each participant or cluster."""
    if (
        len(guess.exposure) != 1
        or not guess.cluster
        or guess.exposure[0].varies_within([*guess.cluster, *guess.participant][-1])
    ):
        return []
    arm = guess.exposure[0]
    if (arm.codes < 0).mean() > _MANY_EMPTY:
        return [_guessed("fill", arm, "it is not written in every row; add any such covariate")]
    return []


def draft_plan(path: Path, relative: str, sheet: str | None) -> str:
    """The YAML text of a first plan for a data file. `relative` is the file's path from the plan."""
    raw = read_file(path, DataFile(data=relative, outcome="", exposure="", sheet=sheet))
    columns = look(raw)
    guess = guess_roles(columns, len(raw.rows))
    stem = path.name.partition(".")[0] or path.stem
    study = re.sub(r"[^A-Za-z0-9_-]+", "-", stem).strip("-_")[:_LONGEST_NAME] or "trial"
    taken = (
        *guess.outcome,
        *guess.exposure,
        *guess.cluster,
        guess.trials,
        guess.frequency,
        guess.time,
        guess.period,
        *guess.participant,
        *guess.strata,
    )
    others = [one for one in columns if one not in taken and not one.like("person")]
    rest = ", ".join(_quoted(column.name) for column in others[:_COVARIATES_LISTED])
    filters = ", ".join(f"{name}: {value}" for name, value in _ADAM_FILTERS.items() if name in raw.names)
    lines = [
        f"# Drafted from {len(raw.rows):,} rows. Confirm each line marked GUESS, and fill in any marked "
        "CHOOSE.",
        f"title: {_quoted(f'Reanalysis of {stem}')}",
        "seed: 1",
        "studies:",
        f"  {study}:",
        _line("data", _quoted(relative), "relative to this plan"),
        *([_line("sheet", _quoted(sheet), "of the file")] if sheet else []),
        *_outcome(guess),
        *_exposure(guess),
        *_clustering(guess),
        *_design(guess),
        *_fill(guess),
        *([_line("# where", f"{{{filters}}}", "CHOOSE the records to analyse")] if filters else []),
        "    # Covariates belong to the protocol, so none is guessed. The other columns are:",
        f"    # adjust: [{rest}]",
        "    # With no analyses the study gets the standard set for its design. The first is the primary "
        "one.",
        "    # analyses:",
        "    #   primary: {method: modified-poisson}",
    ]
    return "\n".join(lines) + "\n"
