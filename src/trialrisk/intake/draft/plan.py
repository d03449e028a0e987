"""Draft a commented plan from a data file. Each guess is marked, and what cannot be told is left open."""

import re
from pathlib import Path

from trialrisk.errors import InputError, Problems, counted
from trialrisk.intake.draft.arms import MOST_ARMS, find_reference
from trialrisk.intake.draft.columns import Choice, Seen, combined, look, says_only
from trialrisk.intake.draft.guess import Guess, guess_roles
from trialrisk.intake.draft.lines import Writer, as_list, line, open_line, quoted
from trialrisk.intake.draft.outcomes import find_event, unanswered
from trialrisk.intake.formats import read_file
from trialrisk.intake.numbers import is_number
from trialrisk.intake.raw import Names, RawTable
from trialrisk.intake.values.sharing import People
from trialrisk.intake.words import TRUTH
from trialrisk.plan.model import DataFile

_ADAM_FILTERS = {"ANL01FL": "Y", "DTYPE": '""'}
_MOSTLY_FILLED = 0.7  # share of rows with an arm, below which `fill` is suggested
_LONGEST_NAME = 50  # characters in the name of the study
_COVARIATES_LISTED = 20  # in the comment on `adjust`
_TIME_ZERO = re.compile(
    r"((visit|day|week|wk|month|time|round|period|[vdwmt])[ _]?)?(0+|-[0-9]+)", re.IGNORECASE
)


def _event(outcome: Seen, writer: Writer) -> list[str]:
    lines, missing = [], unanswered(outcome)
    if missing and all(writer.shows(outcome, level) for level in missing):
        codes = f"{{{quoted(outcome.name)}: {as_list(missing)}}}"
        lines.append(line("missing", codes, "GUESS: these stand for no answer"))
    answers = [level for level in outcome.levels if level not in missing]
    event = find_event(outcome)
    is_plain = all(level.casefold() in TRUTH for level in answers)
    if is_plain and not outcome.is_labelled and (event is None or TRUTH[event.casefold()]):
        return lines
    if event and writer.shows(outcome, event):
        return [*lines, line("event", quoted(event), "GUESS: the value that counts as an event")]
    held = writer.values(outcome)
    if len(answers) == 2:
        return [*lines, open_line("event", f"the value that counts as an event, from {held}")]
    if all(map(is_number, answers)):
        return [open_line("event", f"a threshold, as in {{at_least: N}} or {{below: N}}; it holds {held}")]
    return [
        open_line("event", f"the values that count as an event, from {held}", "[?]"),
        open_line("non_event", "the values that do not, so that any other is refused", "[?]"),
    ]


def _outcome(guess: Guess, writer: Writer) -> list[str]:
    is_counted = guess.trials.column or guess.trials.candidates
    what = "the number of events" if is_counted else "the outcome"
    lines = writer.role("outcome", guess.outcome, what, is_required=True)
    if guess.outcome.column and not guess.trials.column:
        lines += _event(guess.outcome.column, writer)
    lines += writer.role("trials", guess.trials, "the people whom the events are among")
    return lines + writer.role("frequency", Choice(guess.frequency), "the people that each row stands for")


def _exposure(guess: Guess, writer: Writer) -> list[str]:
    what, arm = "the arm that the others are compared with", guess.exposure.column
    lines = writer.role("exposure", guess.exposure, "the arms", is_required=True)
    if not arm:
        return [*lines, open_line("reference", what)]
    is_numeric = all(map(is_number, arm.levels))
    if is_numeric and len(arm.levels) > MOST_ARMS:
        return [*lines, "    # With no reference, the effect is for each unit of the exposure."]
    reference = find_reference(arm)
    if reference is not None and writer.shows(arm, reference):
        return [*lines, line("reference", quoted(reference), f"GUESS: {what}")]
    lines.append(open_line("reference", f"{what}, from {writer.values(arm)}"))
    if is_numeric:  # or the plan would run without its reference, and take the codes for doses
        lines.append(
            line("categorical", as_list([arm.name]), "GUESS: its numbers name arms, and are not doses")
        )
    return lines


def _design(guess: Guess, writer: Writer) -> list[str]:
    layout, people = guess.layout, guess.layout.people
    names = [column.name for column in people.key]
    groups = "the clusters, if whole groups were randomised"
    if layout.cluster.column:
        lines = writer.role("cluster", layout.cluster, "the clusters")
        if layout.person:
            names = [name for name in names if name != layout.cluster.column.name]
            person = as_list(names) if len(names) > 1 else quoted(names[0])
            lines.append(line("participant", person, "GUESS: followed within a cluster"))
    elif layout.person:
        lines = [line("cluster", as_list(names), "GUESS: identifies a participant")]
        if layout.cluster.candidates:
            lines.append(
                "    # If whole groups were randomised, that id is the 'participant', and the cluster one of:"
            )
            lines += writer.candidates(layout.cluster.candidates)
    elif people.time.candidates or (people.key and not people.kinds and not layout.cluster.candidates):
        lines = [
            open_line("cluster", "this id, if a person's rows are visits, eyes or the like", as_list(names))
        ]
        lines += writer.candidates([*people.key, *layout.cluster.candidates])
    else:
        lines = writer.role("cluster", layout.cluster, groups) or [
            "    # GUESS: the rows are independent. If clusters were randomised or people seen twice, set:",
            "    # cluster: COLUMN",
        ]
    if not (layout.period.column and layout.period.column is people.time.column):
        lines += writer.role("time", people.time, "the visit")
    lines += writer.role("period", layout.period, "the period, if the trial had periods")
    if strata := layout.strata.column:
        return [*lines, line("strata", as_list([strata.name]), "GUESS: the randomisation was within these")]
    return lines + (
        writer.role("strata", layout.strata, "the strata, if the randomisation was stratified or matched")
        or ["    # If the randomisation was stratified or matched, set:", "    # strata: [COLUMN]"]
    )


def _at_time_zero(visit: Seen, columns: list[Seen]) -> list[str]:
    """The visits that are numbered 0 or less, or at which a column of actual times is always so."""
    clocks = [one for one in columns if one is not visit and one.is_just("occasion")]
    found = []
    for code, level in enumerate(visit.levels):
        times = ({one.levels[at] for at in set(one.codes[visit.codes == code]) - {-1}} for one in clocks)
        if any(held and all(map(_TIME_ZERO.fullmatch, held)) for held in ({level}, *times)):
            found.append(level)
    return found


def _pre_treatment(guess: Guess, columns: list[Seen], writer: Writer) -> list[str]:
    """The line for `pre_treatment`. A visit's name can say that it is a baseline, but its number cannot."""
    layout, arm = guess.layout, guess.exposure.column
    visit = layout.people.time.column or layout.period.column
    # Where the arm changes with time, the first period is already analysed as untreated.
    if not visit or visit is arm or (arm and layout.unit and arm.varies_within(layout.unit)):
        return []
    named = [
        level
        for level, meaning in zip(visit.levels, visit.meanings)
        if says_only(re.sub(r"_arm_[0-9]+$", "", meaning), "first_visit", "occasion")
    ]
    early = [level for level in visit.levels if level in (*named, *_at_time_zero(visit, columns))]
    if not early or len(early) == len(visit.levels) or not all(writer.shows(visit, one) for one in early):
        return []
    if early == named:
        return [line("pre_treatment", as_list(early), "GUESS: before randomisation, so not an outcome")]
    return [open_line("pre_treatment", "this if it came before randomisation, or else []", as_list(early))]


def _records(guess: Guess, raw: RawTable, writer: Writer) -> list[str]:
    """The lines for `where` and `records`, where a person has more records than the plan explains."""
    people = guess.layout.people
    filters = {quoted(kind.name): "?" for kind in people.kinds[:1]}
    filters |= {name: value for name, value in _ADAM_FILTERS.items() if name in raw.names}
    lines = []
    if people.has_spare_records:
        spare = combined([*filter(None, [people.time.column]), *people.key]).repeats
        again = f"{quoted(people.key[-1].name)}{' and visit' if people.time.column else ''}"
        lines.append(
            f"    # Some people have several records: an earlier {again} is in {counted(spare, 'row')}."
        )
    if filters:
        pairs = ", ".join(f"{name}: {value}" for name, value in filters.items())
        lines.append(open_line("where", "the records to analyse", f"{{{pairs}}}"))
        lines += writer.candidates(people.kinds)
    elif people.has_spare_records:
        lines.append(
            open_line("records", "how several become one: any, all, {first: COLUMN} or {last: COLUMN}")
        )
    return lines


def _fill(guess: Guess) -> list[str]:
    """The line for `fill`, where the arm is written in only some rows of each participant or cluster."""
    layout, arm = guess.layout, guess.exposure.column
    unit = combined(layout.person) if layout.person else layout.unit
    if not arm or not unit or arm.varies_within(unit) or arm.filled >= _MOSTLY_FILLED:
        return []
    return [line("fill", quoted(arm.name), "GUESS: it is not written in every row; add any such covariate")]


def _people(guess: Guess, raw: RawTable) -> People:
    """Whose each row is, so that a value in many rows of one person is not taken for a shared one."""
    if key := guess.layout.people.key:
        return People(combined(key).codes + 1, None, key[-1].name)
    return People(raw.rows)


def _given(raw: RawTable, outcome: str | None, exposure: str | None) -> list[str]:
    """The headers of the columns that the user named, with '' for one that was not named."""
    found, problems = [], Problems()
    for option, name in (("--outcome", outcome), ("--exposure", exposure)):
        with problems.collect(f"{option}: "):
            found.append("" if name is None else Names(raw.names).need(name))
    problems.raise_any()
    if found[0] and found[0] == found[1]:
        raise InputError(f"--outcome and --exposure both name '{found[0]}'. Name two columns.")
    return found


def draft_plan(
    path: Path, relative: str, sheet: str | None, outcome: str | None = None, exposure: str | None = None
) -> str:
    """The YAML text of a first plan for a data file. `relative` is the file's path from the plan.

    `outcome` and `exposure` name those columns, where the user knows them.
    """
    raw = read_file(path, DataFile(data=relative, outcome="", exposure="", sheet=sheet))
    given = _given(raw, outcome, exposure)
    columns = look(raw, list(filter(None, given)))
    by_name = {column.name: column for column in columns if column.name}
    guess = guess_roles(columns, len(raw.names), *map(by_name.get, given))
    writer = Writer(_people(guess, raw))
    stem = path.name.partition(".")[0] or path.stem
    study = re.sub(r"[^A-Za-z0-9_-]+", "-", stem).strip("-_")[:_LONGEST_NAME] or "trial"
    taken = guess.taken
    others = [one.name for one in columns if one not in taken and not one.is_just("individual")]
    lines = [
        f"# Drafted from {len(raw.rows):,} rows. Confirm each line marked GUESS, and fill in any marked "
        "CHOOSE.",
        "# To fill one in, put a value in the place of its '?' and remove the '#' before its key.",
        f"title: {quoted(f'Reanalysis of {stem}')}",
        "seed: 1",
        "studies:",
        f"  {study}:",
        line("data", quoted(relative), "relative to this plan"),
        *([line("sheet", quoted(sheet), "of the file")] if sheet else []),
        *_outcome(guess, writer),
        *_exposure(guess, writer),
        *_design(guess, writer),
        *_pre_treatment(guess, columns, writer),
        *_fill(guess),
        *_records(guess, raw, writer),
        "    # Covariates belong to the protocol, so none is guessed. The other columns are:",
        f"    # adjust: {as_list(others[:_COVARIATES_LISTED])}",
        "    # With no analyses the study gets the standard set for its design. The first is the primary "
        "one.",
        "    # analyses:",
        "    #   primary: {method: modified-poisson}",
    ]
    return "\n".join(lines) + "\n"
