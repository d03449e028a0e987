"""Cells that stand for a missing value, and that an expression takes for a text or a date."""

from dataclasses import replace

import numpy as np

from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.engine import Masked
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.operands import Operand
from trialrisk.intake.raw import Array
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.far_dates import warn_of_far_dates
from trialrisk.intake.values.marks import as_a_list, is_confirmed, marks
from trialrisk.intake.words import NOT_AVAILABLE, UNANSWERED
from trialrisk.messages import Message


def placeholders_used(expression: Expression, values: Masked, rows: Array, key: str) -> list[Message]:
    """A warning for each column whose placeholders get a value. `values` are the expression's in `rows`.

    One that the expression names, or leaves missing, has been thought of.
    """
    written = {text.casefold() for text in map(tree.text, tree.walk(expression.root)) if text}
    answered, found = rows[~np.ma.getmaskarray(values)], []
    for operand in expression.operands.values():
        if operand.is_derived or operand.is_id or not operand.cells.levels:
            continue
        cells = _without_its_log(operand.cells)
        is_answered = np.bincount(cells.codes[answered] + 1, minlength=len(cells.levels) + 1)[1:] > 0
        if operand.values.type == "VARCHAR":
            used = {level for level, has_value in zip(cells.levels, is_answered) if has_value}
            doubtful = [one for one in _no_answers(operand) if one in used and one.casefold() not in written]
            if doubtful:
                cited, listed = cells.cite(doubtful), as_a_list(cells, doubtful)
                cells.note("mark-kept", values=cited, noun=f"a value in {key}", codes=listed)
        elif operand.values.type in ("DATE", "TIMESTAMP"):
            known = cells.codes >= 0
            moments = np.zeros(len(cells.levels), "M8[us]")
            moments[cells.codes[known]] = np.ma.getdata(operand.values.data)[known]
            left_missing = np.setdiff1d(moments.astype("M8[D]"), moments[is_answered].astype("M8[D]"))
            warn_of_far_dates(cells, moments, {*(text[:10] for text in written), *left_missing.astype(str)})
        found += cells.notes
    return found


def _without_its_log(cells: Cells) -> Cells:
    copy = replace(cells)
    copy.codes, copy.levels, copy.labels, copy.notes = cells.codes, cells.levels, cells.labels, []
    return copy


def _no_answers(operand: Operand) -> list[str]:
    """The texts that say that there is no answer. A label need only hold such words, and free text may."""
    cells = operand.cells
    says_so = UNANSWERED.search if cells.raw.value_labels else UNANSWERED.fullmatch
    worded = (
        level
        for level in cells.levels
        if (says_so(level) or (cells.raw.value_labels and level in NOT_AVAILABLE))
        and not is_confirmed(cells, level)
    )
    return list(dict.fromkeys([*marks(cells), *worded]))
