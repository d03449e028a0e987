"""Windows whose answer would depend on the order of the rows in the file."""

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.engine import POSITION
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.raw import Array, name_rows
from trialrisk.messages import Message, say

_BY_PLACE = ("row_number", "ntile", "lag", "lead")
_PICKS = ("first_value", "last_value", "nth_value")
_RANKS = ("rank", "dense_rank", "percent_rank", "cume_dist")
_SAME_FOR_COUNTS = ("min", "max", "sum", "bool_and", "bool_or", "dense_rank", "lag", "lead", *_PICKS)


def is_whole(window: Node) -> bool:
    """Whether a window gives every row of a partition the same value."""
    name = tree.function(window)
    if name in (*_BY_PLACE, *_RANKS) or window["exclude_clause"] != "NO_OTHER":
        return False
    to_the_end = window["end"] == "UNBOUNDED_FOLLOWING" or (
        window["end"] == "CURRENT_ROW_RANGE" and not window["orders"]
    )
    is_first = (
        name == "first_value" and not window["ignore_nulls"] and window["end"].startswith("CURRENT_ROW")
    )
    return window["start"] == "UNBOUNDED_PRECEDING" and (to_the_end or is_first)


def check_windows(expression: Expression, rows: Array, key: str) -> list[Message]:
    """Refuse a window that tied rows leave open, and warn of one that takes a row of counts for a person."""
    found = []
    for window in tree.windows(expression.root):
        name = tree.function(window)
        stops_here = window["orders"] and window["end"] == "CURRENT_ROW_RANGE"
        if name == "last_value" and stops_here and not window["ignore_nulls"]:
            raise InputError(
                "LAST_VALUE looks no further than the row itself, and so gives that row's own value. For "
                "the last of all, use FIRST_VALUE with ORDER BY … DESC."
            )
        if (open_rows := _left_open(expression, window)).any():
            tied = name_rows(expression.records.table.rows[rows[open_rows]])
            raise InputError(
                f"{name.upper()} depends on the order of {tied}, which no ORDER BY settles. Add a column to "
                "ORDER BY that does, or FILE_ROW() if the order of the file is the right one."
            )
        if expression.records.spec.frequency and name not in _SAME_FOR_COUNTS:
            found.append(say("window-of-counts", key=key, name=name.upper()))
    return found


def _left_open(expression: Expression, window: Node) -> Array:
    """The loaded rows whose value could change if the file were sorted in another way."""
    name, given = tree.function(window), tree.arguments(window)
    counts_rows = any(window[bound].endswith("_ROWS") for bound in ("start", "end"))
    if name in _RANKS or not (counts_rows or name in (*_BY_PLACE, *_PICKS)):
        return np.zeros(1, bool)
    if name == "ntile":
        return _changed_by_ties(expression, window, tree.reference(POSITION))
    if name in ("first_value", "last_value") and is_whole(window):
        return _changed_by_ties(expression, window, given[0])
    keys = [*window["partitions"], *(order["expression"] for order in window["orders"])]
    tied = _count_alike(expression, keys)
    if name in _PICKS and not counts_rows:
        alike = _count_alike(expression, [*keys, given[0]])
        return _is_true(expression, expression.engine.compose("a > b", a=tied, b=alike))
    return _is_true(expression, expression.engine.compose("a > 1", a=tied))


def _changed_by_ties(expression: Expression, window: Node, decider: Node) -> Array:
    """The rows whose value changes when ties are broken in opposite ways, where only some ties matter."""
    answers = []
    window = expression.without_rounding_error(window)
    for way, nulls in (("ASCENDING", "NULLS FIRST"), ("DESCENDING", "NULLS LAST")):
        orders = [*window["orders"], {"type": way, "null_order": nulls, "expression": decider}]
        answers.append(window | {"orders": orders})
    return _is_true(expression, expression.engine.compose("a IS DISTINCT FROM b", a=answers[0], b=answers[1]))


def _count_alike(expression: Expression, keys: list[Node]) -> Node:
    partitions = [expression.without_rounding_error(key) for key in keys]
    return expression.engine.compose("count(*) OVER ()") | {"partitions": partitions}


def _is_true(expression: Expression, condition: Node) -> Array:
    return np.ma.filled(expression.engine.compute(condition), False)
