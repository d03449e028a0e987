"""Which rows meet one condition of a `where`."""

from dataclasses import replace
from typing import NamedTuple

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.assemble.ranges import within
from trialrisk.intake.raw import Array
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.matching import no_match, shows
from trialrisk.intake.values.sharing import with_the_withheld
from trialrisk.messages import Message, say
from trialrisk.messages.privacy import Quoted
from trialrisk.plan.model import Except, Range

Condition = tuple[str, ...] | Except | Range


class Met(NamedTuple):
    """The rows that meet a condition, the condition in words, and what there is to say about it."""

    rows: Array
    words: str
    notes: list[Message]


def meeting(cells: Cells, condition: Condition) -> Met:
    """The rows that meet a condition. `recode` comes first, but a value that it replaced serves."""
    if isinstance(condition, Range):
        inside, about = within(cells, condition)
        words = f"{cells.name} {condition.in_words()}"
        return Met(inside, Quoted(words, words), about)
    stored = recoded = replace(cells)
    stored.read_as_stored()
    notes = []
    if cells.recode:
        recoded = cells
        cells.read_as_stored()
        cells.apply_recode()
        notes += [note for note in cells.notes if note.kind in ("recoded", "blank-not-recoded")]
    notes += cells.raw.notes
    recoded.refuse_errors()
    values = condition.values if isinstance(condition, Except) else condition
    matchers = [(one, one.matcher()) for one in ([recoded, stored] if cells.recode else [stored])]
    matcher, rows, unmatched = matchers[0][1], stored.rows_of(), []
    for value in values:
        found = [one.rows_of(*levels) for one, own in matchers if (levels := own.find(value))]
        if not found:
            unmatched.append(value)
            continue
        rows |= found[0]
        if (found[-1] & ~found[0]).any():
            notes.append(
                say(
                    "matched-after-recode",
                    key="where",
                    value=stored.quoted(value, f"'{value}'"),
                    column=cells.name,
                )
            )
        if len(spellings := matcher.find(value)) > 1 and value:
            notes.append(
                say("spellings-alike", key="where", values=recoded.listed(spellings), column=cells.name)
            )
    if len(unmatched) == len(values) and not isinstance(condition, Except):
        value, names = (*values, "")[0], [*recoded.levels, *matcher.labels.values()]
        raise InputError(f"where: '{value}' is not a value of column '{cells.name}'. {suggest(value, names)}")
    notes += [no_match("where", value, f"column '{cells.name}'", [matcher]) for value in unmatched]
    start = f"{cells.name} other than" if isinstance(condition, Except) else f"{cells.name} ="

    def public() -> str:
        shown = [value for value in values if shows(value, [own for _, own in matchers])]
        return f"{start} {with_the_withheld(listing(shown), len(values) - len(shown))}"

    words = Quoted(f"{start} {listing(values)}", public)
    return Met(~rows if isinstance(condition, Except) else rows, words, notes)
