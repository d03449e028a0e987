"""Warnings of values that seem to mark a missing one, and are used all the same."""

import re
from collections.abc import Container

import numpy as np

from trialrisk.errors import listing
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import Array, name_rows, spell
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.far_codes import far_codes, usual_code
from trialrisk.intake.values.sharing import FEW_LEVELS
from trialrisk.intake.words import MARK, NOT_AVAILABLE, UNANSWERED
from trialrisk.messages.privacy import Quoted

_CODE_AS_A_NAME = re.compile(r"-[0-9]+|9+[6-9]?|88+|77+")
_CODE_AS_AN_ID = re.compile(r"-[0-9]+|99+")  # 77 and 998 are as good as any other id
_MOST_OFFERED = 20  # values in a list that a message offers
_MINUS = ("-", "–", "−")  # beside a plus, the sign of a negative test


def marks(cells: Cells, of_ids: bool = False) -> list[str]:
    """The levels that look like marks for a missing value, by their shape beside the other levels.

    A level that the file labels, or that the plan recodes to, is none.
    """
    code = _CODE_AS_AN_ID if of_ids else _CODE_AS_A_NAME
    found = [level for level in cells.levels if not level[-1].isdigit() and MARK.fullmatch(level)]
    if len(found) == len(cells.levels):  # as with grades of *, ** and ***
        return []
    if found and any("+" in level and not level[0].isdigit() for level in cells.levels):
        found = [level for level in found if level not in _MINUS]
    if suspects := [level for level in cells.levels if level[0] in "-789" and code.fullmatch(level)]:
        found += _codes_among(cells, suspects)
    return [level for level in found if whole(level) not in cells.labels and not is_confirmed(cells, level)]


def _codes_among(cells: Cells, suspects: list[str]) -> list[str]:
    """Those of these numbers that stand among words, or far from the other numbers."""
    numbers = np.array([*map(number, cells.levels), None], float)
    others = np.count_nonzero(numbers == numbers) - len(suspects)
    if others < 2 <= len(cells.levels) - len(suspects):
        return [level for level in suspects if len(level) > 1]
    far = far_codes(numbers[cells.codes])
    return [level for level in suspects if float(level) in far]


def is_confirmed(cells: Cells, level: str) -> bool:
    """Whether the plan vouches for a level, by a `recode` to it."""
    return whole(level) in map(whole, cells.recode.values())


def as_a_list(cells: Cells, levels: list[str]) -> Quoted:
    """These levels as they would stand between the brackets of a list in a plan."""
    public = cells.listed(levels, _MOST_OFFERED)
    items = ", ".join(f'"{level}"' if "'" in level else f"'{level}'" for level in levels[:_MOST_OFFERED])
    more = len(levels) - _MOST_OFFERED
    return Quoted(f"{items} and {more:,} more" if more > 0 else items, public.stored)


def warn_of_marks(cells: Cells, noun: str, of_ids: bool = False, but: str = "") -> list[str]:
    """Warn of the levels that look like marks for a missing value, and give them.

    `noun` says what each is used as. `but` is a level that the plan names, and so vouches for.
    """
    found = [level for level in marks(cells, of_ids) if level != but]
    if of_ids:  # 'Unknown' may be a category, but it is not one village or one person
        words = (level for level in cells.levels if level[-1].isalpha() and UNANSWERED.fullmatch(level))
        found += [level for level in words if level not in found and not is_confirmed(cells, level)]
    if found:
        cells.note("mark-kept", values=cells.cite(found), noun=noun, codes=cells.listed(found))
    return found


def may_hold_a_code(ids: Array) -> bool:
    """Whether an end of these numeric ids is written as a code for 'missing' is, and lies far out."""
    ends = (float(np.fmin.reduce(ids)), float(np.fmax.reduce(ids)))
    return any(_CODE_AS_AN_ID.fullmatch(spell(end)) for end in ends) and bool(far_codes(ids))


def warn_of_unanswered(cells: Cells, words: re.Pattern[str] = UNANSWERED, but: Container[str] = ()) -> None:
    """Warn of each level whose label, such as 'Refused', says that there is no answer, `but` for these."""
    if not cells.labels:
        return
    for level in cells.levels:
        label = cells.labels.get(whole(level), "")
        is_a_mark = label in NOT_AVAILABLE or (MARK.fullmatch(label) and label not in _MINUS)
        if (words.search(label) or is_a_mark) and not cells.declared and level not in but:
            cells.note(
                "label-unanswered", values=cells.cite([level]), label=cells.quoted(label, label, level)
            )


def warn_of_codes(cells: Cells, values: Array, only_as: str, among: Array | None = None) -> None:
    """Warn of far values that may be codes for 'missing', unless a label already says so.

    `only_as` is the use of the column for which the warning counts; see `Table.log`. With the mask
    `among`, only the values of those rows are in doubt.
    """
    if not (far := far_codes(values)):
        return
    labelled = {
        number(code) for code, label in cells.labels.items() if is_number(code) and UNANSWERED.search(label)
    }
    texts = {value: usual_code(value) or spell(value) for value in far if value not in labelled}
    texts = {value: text for value, text in texts.items() if not is_confirmed(cells, text)}
    if among is not None:
        texts = {value: text for value, text in texts.items() if value in values[among]}
    if not texts:
        return
    codes = list(texts.values())
    if all(map(_CODE_AS_A_NAME.fullmatch, codes)) and len(np.unique(values)) <= FEW_LEVELS:
        only_as = ""  # among a few small codes it is as doubtful a level as it is a number
    if all(map(usual_code, texts)):  # such a code names nobody
        quoted, bare = Quoted(listing(codes), listing(codes)), listing(codes, quote=False)
    else:
        quoted, bare = cells.listed(codes), cells.listed(codes, quote=False)
    rows = name_rows(cells.table.rows[np.isin(values, list(texts))])
    cells.note("far-code", values=quoted, rows=rows, codes=bare, only_as=only_as)
